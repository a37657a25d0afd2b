"""A user's kernel at the ends of what it may be."""

import numpy as np
import pytest
from PIL import Image

from qfres_cli import KernelMethod, QfresError, resize

BOX = KernelMethod(lambda distance: 1, 0.5)


@pytest.mark.parametrize("patch", [None, 2, 5])
@pytest.mark.parametrize("scale", ["3/2", "5/4", "7/4", "7/2", "5/3"])
def test_a_box_gives_pillows_nearest_neighbour(random, scale, patch):
    picture = random.random((24, 48), np.float32)
    found = resize(picture, scale=scale, method=BOX, patch=patch, exact=True).samples
    # Going up, BOX is nearest neighbour. NEAREST leaves the midway outputs to rounding errors.
    expected = Image.fromarray(picture).resize(found.shape[::-1], Image.BOX)
    np.testing.assert_allclose(found, expected, 0, 1e-6)


def test_the_gates_of_a_box_give_the_nearest_neighbour():
    found = resize([1, 5, 2, 8], scale="3/2", method=BOX, backend="aer", exact=True).samples
    np.testing.assert_allclose(found, [1, 5, 5, 2, 8, 8])


@pytest.mark.parametrize("support", [1e9, 1e19])
@pytest.mark.parametrize("scale", ["1/2", "7/4"])
def test_a_box_wider_than_the_signal_gives_its_mean(support, scale):
    wide = KernelMethod(lambda distance: 1, support)
    found = resize([1, 5, 2, 8], scale=scale, method=wide, exact=True).samples
    np.testing.assert_allclose(found, 4)


@pytest.mark.parametrize("support", [1e20, 1e300, 10**400, np.inf, np.nan])
def test_a_support_beyond_any_signal_is_refused(support):
    with pytest.raises(QfresError, match="is out of range: give a distance from"):
        resize([1, 5, 2, 8], scale="3/2", method=KernelMethod(np.cos, support))


@pytest.mark.parametrize("weight", [1e300, 1.7e308, -1e308])
def test_weights_that_would_overflow_are_refused(weight):
    with pytest.raises(QfresError, match="too large to add up: scale them down"):
        resize([1, 5, 2, 8], scale="3/2", method=KernelMethod(lambda distance: weight, 3))


@pytest.mark.parametrize("weight", [1e298, 1e-320, np.float32(3e38), 2**62, True])
def test_only_the_proportions_of_weights_matter(weight):
    box = KernelMethod(lambda distance: weight, 0.5)
    found = resize([1, 5, 2, 8], scale="1/2", method=box, exact=True).samples
    np.testing.assert_allclose(found, [3, 5])
