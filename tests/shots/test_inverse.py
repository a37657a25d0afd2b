import numpy as np
import pytest
from scipy import special, stats

from qfres_cli.shots import inverse, inverse_numpy

ALL = slice(None)


def columns(probabilities, patches):
    return np.tile(np.array(probabilities, float)[:, None], patches)


def uneven(outcomes, patches):
    random = np.random.default_rng(outcomes)
    shots = (10 ** random.uniform(-1, 18, patches)).astype(np.int64)
    probabilities = random.random((outcomes, patches)) ** 8
    probabilities[1:] *= random.random((outcomes - 1, patches)) > 0.3
    return random.permuted(probabilities, axis=0), shots


@pytest.fixture(params=[1, 2, 3, 16, 129, 1000])
def extreme_draw(request):
    """Probabilities, shots and counts, with a flat patch and one that takes the most shots."""
    probabilities, shots = uneven(outcomes=request.param, patches=100)
    probabilities[:, 0] = 0
    shots[0] = 0
    shots[1] = 10**18
    counts = inverse.draws(2**128, (1, 2), probabilities)(ALL, shots)
    return probabilities, shots, counts


def test_counts_are_whole_numbers_that_add_up_to_the_shots(extreme_draw):
    _, shots, counts = extreme_draw
    assert counts.dtype == np.int64
    assert (counts.sum(axis=0) == shots).all()
    assert (counts >= 0).all()


def test_impossible_outcomes_never_occur(extreme_draw):
    probabilities, _, counts = extreme_draw
    assert not counts[probabilities == 0].any()


@pytest.mark.parametrize("shots", [1, 3, 12])
def test_whole_draws_have_the_multinomials_frequencies(shots):
    p = np.array([0.45, 0.2, 0.35])
    counts = inverse.draws(1, (shots,), columns(3 * p, 100_000))(ALL, np.full(100_000, shots))

    # The first two counts decide a draw. Each is at most 12, so they are its digits in base 13.
    seen = np.bincount(counts[0] * 13 + counts[1], minlength=169)
    first, second = np.divmod(np.arange(169), 13)
    left = np.maximum(shots - first, 0)
    chance = stats.binom.pmf(first, shots, 0.45) * stats.binom.pmf(second, left, 0.2 / 0.55)
    common = chance > 1e-4
    expected = chance[common] * seen[common].sum() / chance[common].sum()
    assert stats.chisquare(seen[common], expected).pvalue > 1e-3


@pytest.mark.parametrize("shots", [200, 10**5, 10**11, 10**18])
def test_means_and_covariances_are_the_multinomials(shots):
    p = np.array([0.05, 0.3, 0.1, 0.1, 0.02, 0.03, 0.4])
    patches = 20_000
    draw = inverse.draws(2, (shots,), columns(p, patches))
    passes = [draw(ALL, np.full(patches, shots))[1:] - shots * p[1:, None] for _ in range(2)]

    # Divided by the covariance's root, the errors should be white: independent, of variance 1.
    root = np.linalg.cholesky(shots * (np.diag(p) - np.outer(p, p))[1:, 1:])
    white = np.vstack([np.linalg.solve(root, errors) for errors in passes])
    white = np.vstack([white[:, ::2], white[:, 1::2]])  # passes and neighbours are independent too
    size, samples = white.shape
    assert stats.chi2.sf(samples * (white.mean(axis=1) ** 2).sum(), size) > 1e-3
    excess = white @ white.T / samples - np.eye(size)
    assert stats.chi2.sf(samples * (excess**2).sum() / 2, size * (size + 1) / 2) > 1e-3


def test_normals_are_normal_into_the_tails():
    w = inverse_numpy.normals(np.arange(2_000_000, dtype=np.uint64))
    edges = np.r_[-np.inf, np.linspace(-4.4, 4.4, 89), np.inf]
    expected = np.diff(special.ndtr(edges)) * len(w)
    assert stats.chisquare(np.histogram(w, edges)[0], expected).pvalue > 1e-3


@pytest.fixture
def chunk():
    """The probabilities and shots of more patches than one block holds with all their outcomes."""
    probabilities, shots = uneven(5, 20_000)
    return probabilities, shots % 1000


def two_passes(probabilities, shots):
    draw = inverse.draws(3, (0,), probabilities)
    first = draw(ALL, shots)
    second = draw(ALL, shots)
    return first, second


def test_changing_one_patch_changes_no_others_counts(chunk):
    probabilities, shots = chunk
    before, _ = two_passes(probabilities, shots)
    probabilities[:, 7] = 1
    shots[7] = 10**18
    after, _ = two_passes(probabilities, shots)
    has_changed = (after != before).any(axis=0)
    assert np.flatnonzero(has_changed).tolist() == [7]


def test_the_order_in_memory_does_not_change_the_counts(chunk):
    probabilities, shots = chunk
    in_fortran_order = two_passes(np.asfortranarray(probabilities), shots)
    np.testing.assert_array_equal(in_fortran_order, two_passes(probabilities, shots))


def test_each_pass_has_new_counts(chunk):
    first, second = two_passes(*chunk)
    assert (first != second).mean() > 0.2


def test_a_draw_of_no_shots_is_no_pass(chunk):
    probabilities, shots = chunk
    first, _ = two_passes(probabilities, shots)
    draw = inverse.draws(3, (0,), probabilities)
    assert not draw(ALL, 0 * shots).any()
    np.testing.assert_array_equal(draw(ALL, shots), first)


def test_a_patchs_next_pass_does_not_depend_on_the_passes_of_others(chunk):
    probabilities, shots = chunk
    _, second = two_passes(probabilities, shots)

    draw = inverse.draws(3, (0,), probabilities)
    draw(ALL, shots)
    draw(np.array([5]), np.array([10]))
    draw(np.array([4, 10, 11, 12, 13]), np.array([0, 1, 1, 1, 1]))
    few = np.array([19_999, 4, 90])
    np.testing.assert_array_equal(draw(few, shots[few]), second[:, few])


def test_the_size_of_a_block_does_not_change_the_counts(monkeypatch):
    monkeypatch.setattr(inverse, "quickest", inverse.in_numpy)
    probabilities, shots = uneven(37, 300)
    shots[::2] %= 100
    whole = inverse.draws(5, (), probabilities)(ALL, shots)
    for block in (100, 1000):
        monkeypatch.setattr(inverse_numpy, "_BLOCK", block)
        assert (inverse.draws(5, (), probabilities)(ALL, shots) == whole).all()


def test_a_rounding_difference_moves_few_counts_by_one():
    probabilities = np.random.default_rng(0).random((4, 20_000))
    shots = np.full(20_000, 10**5)
    probabilities[2:, ::2] = probabilities[:2, ::2]  # even splits, which rounding tips either way
    rounded = (probabilities * [[1], [1], [1 + 1e-7], [1 - 1e-7]]).astype(np.float32)
    one, other = (inverse.draws(4, (), p)(ALL, shots) for p in (probabilities, rounded))
    assert np.abs(one - other).max() == 1
    assert (one != other).mean() < 0.01


def test_each_seed_and_stream_has_its_own_counts():
    keys = [(0, ()), (0, (0,)), (1, (0,)), (0, (1,)), (2**64, (0,)), (2**128, (0,)), (0, (0, 1))]
    keys += [(0, (2**64,)), (12, (3,)), (1, (23,)), (21, (3,))]
    counts = {inverse.draws(*key, np.ones((2, 1)))(ALL, np.array([10**18]))[0, 0] for key in keys}
    assert len(counts) == len(keys)
