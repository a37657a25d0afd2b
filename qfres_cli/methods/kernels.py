"""The kernels of the filters: how much an input counts towards an output, by their distance."""

from collections.abc import Callable

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.matrices import digest

LEAST_SUPPORT = 0.5
"""With less, some outputs would lie beyond the reach of every input."""

_SINC_CUTOFF, _SINC_SHAPE, _SINC_SUPPORT = 0.957, 15, 112
"""These pass 90% of the Nyquist frequency, and stop all above it, both to better than -140 dB."""


@frozen
class Kernel:
    """A function of the distance in coarse samples, which are those at the lower rate.

    In each method, `spacing` is the distance between two outputs. All else counts input samples.
    """

    shape: Callable[[Array], Array]
    support: float
    """From this distance on, the weight is 0."""
    centred: bool = True
    """Whether the centres of input and output are aligned. If not, their first samples are."""

    def digest(self) -> str:
        """Changes when the kernel does."""
        return digest([self.support], self.shape(np.linspace(-1, 1, 4099)[1:-1] * self.support))

    def reach(self, spacing: float) -> float:
        """The distance from which on the weight is 0."""
        return self.support * max(spacing, 1)

    def weights(self, outputs: Array, inputs: int, spacing: float) -> Array:
        """Of shape (outputs, inputs), for outputs at these places and inputs at 0, 1, 2, ..."""
        # Past the end of a signal, so few weights are left that they may add up to nothing.
        places = outputs.clip(-0.5, inputs - 0.5)
        distances = (np.arange(inputs) - places[:, None]) / max(spacing, 1)
        weights, near = np.zeros_like(distances), np.abs(distances) < self.support
        weights[near] = self.shape(distances[near])

        # At a support of 0.5, an output midway between two inputs is near to neither. It takes the
        # later one, as in Pillow's box filter.
        if self.support == LEAST_SUPPORT:
            midway = np.flatnonzero(~near.any(axis=1))
            later = np.ceil(places[midway]).astype(int)
            weights[midway, np.minimum(later, inputs - 1)] = 1
        return weights


class _Area(Kernel):
    """Each input counts by the share of it that an output covers."""

    def reach(self, spacing: float) -> float:
        return (spacing + 1) / 2

    def weights(self, outputs: Array, inputs: int, spacing: float) -> Array:
        distances = np.arange(inputs) - np.maximum(outputs, -0.5)[:, None]
        return (self.reach(spacing) - np.abs(distances)).clip(0, min(spacing, 1))


def _triangle(x: Array) -> Array:
    return 1 - np.abs(x)


def _catmull_rom(x: Array) -> Array:
    x = np.abs(x)
    return np.where(x < 1, np.polyval([1.5, -2.5, 0, 1], x), np.polyval([-0.5, 2.5, -4, 2], x))


def _lanczos(x: Array) -> Array:
    return np.sinc(x) * np.sinc(x / 3)


def _kaiser_sinc(x: Array) -> Array:
    return np.sinc(_SINC_CUTOFF * x) * np.i0(_SINC_SHAPE * np.sqrt(1 - (x / _SINC_SUPPORT) ** 2))


KERNELS = {
    "area": _Area(np.ones_like, 0.5),
    "linear": Kernel(_triangle, 1),
    "cubic": Kernel(_catmull_rom, 2),
    "lanczos": Kernel(_lanczos, 3),
    "sinc": Kernel(_kaiser_sinc, _SINC_SUPPORT, centred=False),
}
