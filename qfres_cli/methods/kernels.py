"""The kernels of the filters: how much an input counts towards an output, by their distance.

A row of `KERNELS` is all that a filter needs. `filters` scales each output's weights to add up to
1, so a kernel's own height does not matter.
"""

from collections.abc import Callable

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.matrices import digest

LEAST_SUPPORT = 0.5
"""With less, some outputs would lie beyond the reach of every input."""

_DIGEST_POINTS = 4099
"""A kernel is known by its values at so many even steps, less the two ends. Checkpoints' keys
depend on this number, so it must not change."""

_LANCZOS_LOBES = 3
"""On each side, as in Pillow's Lanczos filter."""

# Together, the next three pass 90% of the Nyquist frequency and stop all above it, both to better
# than -140 dB.

_SINC_CUTOFF = 0.957
"""The middle of the transition band, as a share of the Nyquist frequency."""

_SINC_KAISER_SHAPE = 15
"""The Kaiser window's beta. More lowers the ripple, and widens the transition band."""

_SINC_SUPPORT = 112
"""In coarse samples. More narrows the transition band, and widens each patch."""


@frozen
class Kernel:
    """A function of the distance in coarse samples, which are those at the lower rate.

    The methods count in input samples. Their `spacing` is the distance between two outputs, so it
    is above 1 going down, where it widens the kernel.
    """

    shape: Callable[[Array], Array]
    """From an array of distances to their weights. It is asked only within the support."""

    support: float
    """From this distance on, the weight is 0."""

    centred: bool = True
    """Whether the centres of input and output are aligned. If not, their first samples are."""

    def digest(self) -> str:
        """A hash that changes when the kernel does."""
        distances = np.linspace(-1, 1, _DIGEST_POINTS)[1:-1] * self.support
        return digest([self.support], self.shape(distances))

    def reach(self, spacing: float) -> float:
        """The distance in input samples from which on the weight is 0."""
        return self.support * max(spacing, 1)

    def weights(self, outputs: Array, inputs: int, spacing: float) -> Array:
        """How much each input counts towards each output.

        Args:
            outputs: Where the outputs lie, with the inputs at 0, 1, 2, ...
            inputs: How many inputs there are.
            spacing: The distance between two outputs.

        Returns:
            An array of shape (outputs, inputs), whose rows need not add up to 1.
        """
        # Past the end of a signal, so few weights are left that they may add up to nothing.
        places = outputs.clip(-0.5, inputs - 0.5)
        distances = (np.arange(inputs) - places[:, None]) / max(spacing, 1)

        is_near = np.abs(distances) < self.support
        weights = np.zeros_like(distances)
        weights[is_near] = self.shape(distances[is_near])

        # At a support of 0.5, an output midway between two inputs is near to neither. It takes the
        # later one, as in Pillow's box filter.
        if self.support == LEAST_SUPPORT:
            midway = np.flatnonzero(~is_near.any(axis=1))
            later = np.ceil(places[midway]).astype(int)
            weights[midway, np.minimum(later, inputs - 1)] = 1
        return weights


class _Area(Kernel):
    """Each input counts by the share of it that an output covers.

    An input is 1 wide and an output is `spacing` wide. Their overlap is a trapezium in their
    distance, whose form depends on the spacing, so no fixed `shape` gives it.
    """

    def reach(self, spacing: float) -> float:
        return (spacing + 1) / 2

    def weights(self, outputs: Array, inputs: int, spacing: float) -> Array:
        places = np.maximum(outputs, -0.5)
        distances = np.arange(inputs) - places[:, None]
        overlaps = self.reach(spacing) - np.abs(distances)
        return overlaps.clip(0, min(spacing, 1))


def _triangle(distances: Array) -> Array:
    return 1 - np.abs(distances)


def _catmull_rom(distances: Array) -> Array:
    """Cubic convolution with a = -1/2, as in Pillow's bicubic filter."""
    x = np.abs(distances)
    within_one = np.polyval([1.5, -2.5, 0, 1], x)
    beyond_one = np.polyval([-0.5, 2.5, -4, 2], x)
    return np.where(x < 1, within_one, beyond_one)


def _lanczos(distances: Array) -> Array:
    return np.sinc(distances) * np.sinc(distances / _LANCZOS_LOBES)


def _kaiser_sinc(distances: Array) -> Array:
    """An ideal low-pass filter under a Kaiser window, for sound."""
    low_pass = np.sinc(_SINC_CUTOFF * distances)
    window = np.i0(_SINC_KAISER_SHAPE * np.sqrt(1 - (distances / _SINC_SUPPORT) ** 2))
    return low_pass * window


KERNELS = {
    "area": _Area(np.ones_like, support=0.5),
    "linear": Kernel(_triangle, support=1),
    "cubic": Kernel(_catmull_rom, support=2),
    "lanczos": Kernel(_lanczos, support=_LANCZOS_LOBES),
    "sinc": Kernel(_kaiser_sinc, support=_SINC_SUPPORT, centred=False),
}
"""Each filter's kernel, by the name that --method takes."""
