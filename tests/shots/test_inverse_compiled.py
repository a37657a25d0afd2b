"""The compiled draw, in each version that this processor runs, against NumPy's and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

from qfres_cli.shots import inverse, inverse_numpy
from qfres_cli.shots.places import NODE_STEP

VERSIONS = inverse.compiled()
pytestmark = pytest.mark.skipif(not VERSIONS, reason="the compiled draw was not built")
every_version = pytest.mark.parametrize("version", VERSIONS, ids=lambda version: version.name)


def drawn(version, probabilities, shots, places):
    counts = np.full(probabilities.shape, -1, np.int64)
    version.share_out(probabilities, shots, places, counts)
    return counts


def random_places(random, n_patches):
    return random.integers(2**64, size=n_patches, dtype=np.uint64)


LAYOUTS = {
    "C order": np.ascontiguousarray,
    "Fortran order": np.asfortranarray,
    "reversed, with gaps": lambda array: np.repeat(array[::-1], 2, axis=1)[::-1, ::2],
}


@settings(max_examples=200)
@given(
    seed=st.integers(0, 2**32),
    shape=st.sampled_from([(1, 5), (2, 1), (2, 700), (3, 257), (16, 300), (129, 40), (1000, 3)]),
    most_digits=st.floats(0, 18),
    unevenness=st.sampled_from([0, 1, 8, 60]),
    dtype=st.sampled_from([np.float32, np.float64]),
    layout=st.sampled_from(list(LAYOUTS)),
)
def test_the_counts_are_numpys(seed, shape, most_digits, unevenness, dtype, layout):
    random = np.random.default_rng(seed)
    probabilities = random.random(shape) ** unevenness * (random.random(shape) > 0.1)
    probabilities = LAYOUTS[layout](probabilities.astype(dtype))
    shots = (10 ** random.uniform(most_digits - 3, most_digits, shape[1])).astype(np.int64)
    places = random_places(random, shape[1])

    expected = drawn(inverse.in_numpy(), probabilities, shots, places)
    for version in VERSIONS:
        np.testing.assert_array_equal(drawn(version, probabilities, shots, places), expected)


@every_version
@pytest.mark.parametrize("shots", [1, 2**38, 2**38 + 1, 10**18])
def test_a_patch_larger_than_a_block_has_numpys_counts(version, random, shots):
    arrays = random.random((70_001, 2)) ** 4, np.full(2, shots), random_places(random, 2)
    np.testing.assert_array_equal(drawn(version, *arrays), drawn(inverse.in_numpy(), *arrays))


@settings(max_examples=100)
@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 50) | st.floats(0, 10).map(lambda digits: int(10**digits)),
    p=st.floats(1e-6, 1 - 1e-6) | st.floats(-14, -0.31).map(lambda digits: 10**digits),
)
def test_the_counts_of_two_outcomes_are_scipys_quantiles(seed, n, p):
    places = random_places(np.random.default_rng(seed), 300)
    u = special.ndtr(inverse_numpy.normals(places + NODE_STEP))
    law = stats.binom(n, p)
    for version in VERSIONS:
        k = drawn(version, np.tile([[1 - p], [p]], 300), np.full(300, n), places)[1]
        assert (law.cdf(k) >= u - 1e-7).all()
        assert (law.cdf(k - 1) <= u + 1e-7).all()


def usable_arrays():
    return {
        "probabilities": np.ones((3, 4)),
        "shots": np.ones(4, np.int64),
        "places": np.zeros(4, np.uint64),
        "counts": np.zeros((3, 4), np.int64),
    }


@every_version
@pytest.mark.parametrize(
    ("name", "wrong"),
    [
        ("probabilities", np.ones((3, 4), np.float16)),
        ("probabilities", np.ones((3, 4), ">f8")),
        ("probabilities", np.ones((3, 4), np.int64)),
        ("probabilities", np.ones(12)),
        ("probabilities", np.ones((3, 5))),
        ("probabilities", np.zeros(97, np.uint8)[1:].view(float).reshape(3, 4)),
        ("probabilities", np.full((3, 4), np.nan)),
        ("probabilities", np.full((3, 4), np.inf)),
        ("probabilities", np.full((3, 4), -1.0)),
        ("probabilities", [[1.0] * 4] * 3),
        ("shots", np.ones(4, np.int32)),
        ("shots", np.ones(4)),
        ("shots", np.ones(3, np.int64)),
        ("shots", np.ones(8, np.int64)[::2]),
        ("shots", np.full(4, -1)),
        ("shots", np.full(4, 2**62)),
        ("places", np.zeros(4, np.int64)),
        ("places", np.zeros(5, np.uint64)),
        ("counts", np.zeros((2, 4), np.int64)),
        ("counts", np.zeros((3, 4), np.int64, order="F")),
        ("counts", np.broadcast_to(np.zeros((3, 4), np.int64), (3, 4))),
    ],
)
def test_a_wrong_array_is_refused(version, name, wrong):
    version.share_out(*usable_arrays().values())
    with pytest.raises((TypeError, ValueError)):
        version.share_out(*(usable_arrays() | {name: wrong}).values())


def test_no_outcome_is_refused():
    with pytest.raises(ValueError, match="no outcome"):
        drawn(VERSIONS[0], np.ones((0, 2)), np.ones(2, np.int64), np.zeros(2, np.uint64))


def test_the_list_of_backends_names_the_draw(qfres):
    assert "draw their shots in compiled C" in qfres("backends").stdout
