import numpy as np
import pytest
from scipy import special, stats

from qfres_cli.shots import inverse

ALL = slice(None)


def columns(probabilities, patches):
    return np.tile(np.array(probabilities, float)[:, None], patches)


def uneven(outcomes, patches):
    random = np.random.default_rng(outcomes)
    shots = (10 ** random.uniform(-1, 18, patches)).astype(np.int64)
    probabilities = random.random((outcomes, patches)) ** 8
    probabilities[1:] *= random.random((outcomes - 1, patches)) > 0.3
    return random.permuted(probabilities, axis=0), shots


@pytest.mark.parametrize("outcomes", [1, 2, 3, 16, 129, 1000])
def test_totals_are_exact_and_impossible_outcomes_never_occur(outcomes):
    probabilities, shots = uneven(outcomes, 100)
    probabilities[:, 0], shots[:2] = 0, (0, 10**18)
    counts = inverse.draws(2**128, (1, 2), probabilities)(ALL, shots)
    assert counts.dtype == np.int64
    assert (counts.sum(axis=0) == shots).all()
    assert (counts >= 0).all()
    assert not counts[probabilities == 0].any()


@pytest.mark.parametrize("shots", [1, 3, 12])
def test_whole_draws_have_the_multinomials_frequencies(shots):
    p = np.array([0.45, 0.2, 0.35])
    counts = inverse.draws(1, (shots,), columns(3 * p, 100_000))(ALL, np.full(100_000, shots))
    seen = np.bincount(counts[0] * 13 + counts[1], minlength=169)
    first, second = np.divmod(np.arange(169), 13)
    chance = stats.binom.pmf(first, shots, 0.45) * stats.binom.pmf(
        second, np.maximum(shots - first, 0), 0.2 / 0.55
    )
    common = chance > 1e-4
    expected = chance[common] * seen[common].sum() / chance[common].sum()
    assert stats.chisquare(seen[common], expected).pvalue > 1e-3


@pytest.mark.parametrize("shots", [200, 10**5, 10**11, 10**18])
def test_means_and_covariances_are_the_multinomials(shots):
    p, patches = np.array([0.05, 0.3, 0.1, 0.1, 0.02, 0.03, 0.4]), 20_000
    draw = inverse.draws(2, (shots,), columns(p, patches))
    rounds = [draw(ALL, np.full(patches, shots))[1:] - shots * p[1:, None] for _ in range(2)]
    root = np.linalg.cholesky(shots * (np.diag(p) - np.outer(p, p))[1:, 1:])
    white = np.vstack([np.linalg.solve(root, errors) for errors in rounds])
    white = np.vstack([white[:, ::2], white[:, 1::2]])  # rounds and neighbours are independent too
    size, samples = white.shape
    assert stats.chi2.sf(samples * (white.mean(axis=1) ** 2).sum(), size) > 1e-3
    excess = white @ white.T / samples - np.eye(size)
    assert stats.chi2.sf(samples * (excess**2).sum() / 2, size * (size + 1) / 2) > 1e-3


def test_normals_are_normal_into_the_tails():
    w = inverse.normals(np.arange(2_000_000, dtype=np.uint64))
    edges = np.r_[-np.inf, np.linspace(-4.4, 4.4, 89), np.inf]
    expected = np.diff(special.ndtr(edges)) * len(w)
    assert stats.chisquare(np.histogram(w, edges)[0], expected).pvalue > 1e-3


def test_a_patchs_counts_do_not_depend_on_the_others():
    probabilities, shots = uneven(5, 20_000)
    shots %= 1000
    draw = inverse.draws(3, (0,), probabilities)
    first, second = draw(ALL, shots), draw(ALL, shots)
    probabilities[:, 7], shots[7] = 1, 10**18
    draw, few = inverse.draws(3, (0,), np.asfortranarray(probabilities)), np.array([19_999, 4, 90])
    assert np.flatnonzero((draw(ALL, shots) != first).any(axis=0)).tolist() == [7]
    assert not draw(ALL, 0 * shots).any()  # and this is no round
    draw(np.array([5]), np.array([10]))
    draw(np.array([4, 10, 11, 12, 13]), np.array([0, 1, 1, 1, 1]))
    assert (draw(few, shots[few]) == second[:, few]).all()
    assert (first != second).mean() > 0.2


def test_the_size_of_a_block_does_not_change_the_counts(monkeypatch):
    probabilities, shots = uneven(37, 300)
    shots[::2] %= 100
    whole = inverse.draws(5, (), probabilities)(ALL, shots)
    for block in (100, 1000):
        monkeypatch.setattr(inverse, "_BLOCK", block)
        assert (inverse.draws(5, (), probabilities)(ALL, shots) == whole).all()


def test_a_rounding_difference_moves_few_counts_by_one():
    probabilities, shots = np.random.default_rng(0).random((4, 20_000)), np.full(20_000, 10**5)
    probabilities[2:, ::2] = probabilities[:2, ::2]  # even splits, which rounding tips either way
    rounded = (probabilities * [[1], [1], [1 + 1e-7], [1 - 1e-7]]).astype(np.float32)
    one, other = (inverse.draws(4, (), p)(ALL, shots) for p in (probabilities, rounded))
    assert np.abs(one - other).max() == 1
    assert (one != other).mean() < 0.01


def test_each_seed_and_stream_has_its_own_counts():
    keys = [(0, ()), (0, (0,)), (1, (0,)), (0, (1,)), (2**64, (0,)), (2**128, (0,)), (0, (0, 1))]
    keys += [(0, (2**64,)), (12, (3,)), (1, (23,)), (21, (3,))]
    found = {inverse.draws(*key, np.ones((2, 1)))(ALL, np.array([10**18]))[0, 0] for key in keys}
    assert len(found) == len(keys)
