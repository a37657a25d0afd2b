import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from qfres_cli.shots.binomial import Quantiles


def quantiles(n, first, second, w):
    """The shots that go to the first of two sides, which have these weights."""
    n, first, second, w = (a[None].copy() for a in np.broadcast_arrays(n, first, second, w))
    counts = np.empty_like(n)
    total = first + second
    Quantiles(first / total, second / total, w, n.max()).write(slice(None), n, counts)
    return counts[0]


def assert_exact(n, p, w, slack=1e-7):
    """SciPy's distribution function passes Phi(w) at each count, whichever side is the first."""
    law = stats.binom(n, p)
    tail = special.ndtr(-np.abs(w))
    least = tail * (1 - slack) - 1e-12
    most = tail * (1 + slack) + 1e-12
    for k in (quantiles(n, p, 1 - p, w), n - quantiles(n, 1 - p, p, -w)):
        assert ((k >= 0) & (k <= n)).all()
        lower = (law.cdf(k) >= least) & (law.cdf(k - 1) <= most)
        upper = (law.sf(k) <= most) & (law.sf(k - 1) >= least)
        assert np.where(w < 0, lower, upper).all()


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.integers(0, 50) | st.floats(0, 10).map(lambda digits: int(10**digits)),
    st.floats(1e-6, 0.5) | st.floats(-14, -0.31).map(lambda digits: 10**digits),
    st.floats(-9, 9),
)
def test_quantiles_are_scipys(n, p, w):
    assert_exact(n, p, np.r_[w, np.linspace(-9, 9, 61)])


def test_quantiles_are_scipys_on_both_sides_of_a_step():
    random = np.random.default_rng(0)
    n = (10 ** random.uniform(0, 5, 5000)).astype(np.int64)
    p = np.minimum(10 ** random.uniform(-2, 4, 5000) / n, random.uniform(0.1, 0.5, 5000))
    k = stats.binom.ppf(special.ndtr(random.uniform(-5, 5, 5000)), n, p)
    step = special.ndtri(stats.binom.cdf(k, n, p))
    for beside in (-1e-5, 1e-5):
        assert_exact(n, p, np.clip(step + beside, -9, 9))


def test_quantiles_are_scipys_in_the_lower_tail_where_the_expansion_is_worst():
    mean, w = np.meshgrid(np.linspace(1, 40, 200), np.linspace(-9, -1, 200))
    assert_exact(10**9, mean.ravel() / 10**9, w.ravel())
    assert_exact(10**9, 8.6047e-9, np.array([-4.8186]))


@pytest.mark.parametrize("n", [0, 1, 2, 7, 64, 10**4, 10**9])
def test_the_quantiles_of_an_even_split_are_scipys(n):
    assert_exact(n, 0.5, np.linspace(-9, 9, 1000))


@pytest.mark.parametrize("n", [0, 1, 1000, 10**18 - 1])
def test_a_side_of_probability_0_gets_nothing(n):
    w = np.linspace(-9, 9, 101)
    assert (quantiles(n, 0, 0.3, w) == 0).all()
    assert (quantiles(n, 0.3, 0, w) == n).all()


@pytest.mark.parametrize("mean", [1e-9, 0.01, 3, 400, 1e6])
def test_a_tiny_share_of_1e18_shots_is_poisson_on_either_side(mean):
    w = np.linspace(-6.2, 6.2, 500)
    n = 10**18
    k = quantiles(n, mean / n, 1, w)
    assert (stats.poisson.sf(k, mean) <= special.ndtr(-w)).all()
    assert (stats.poisson.cdf(k - 1, mean) < special.ndtr(w)).all()
    assert (quantiles(n, 1, mean / n, -w) == n - k).all()


def test_1e18_shots_are_counted_one_by_one():
    # The standard deviation is 5e8, so these steps are one shot each.
    steps = np.arange(-100, 100)
    assert (quantiles(10**18, 1, 1, steps / 5e8) == 5 * 10**17 + steps).all()
