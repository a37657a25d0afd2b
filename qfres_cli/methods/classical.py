"""Each method's classical equivalent. Results are compared with these and never made from them.

A filter takes samples of shape (before, n, after) and returns `size` samples on the middle axis.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.matrices import along_middle
from qfres_cli.core.tiling import Tiling
from qfres_cli.methods.filters import ColumnFilters

_UNEVEN = 1.25
"""An allowance for ratios that are not whole. The tests hold it to the exact worst case."""

Resample = Callable[[Array, int], Array]

_MATRIX_ENTRIES = 2**16
"""Up to this size, a filter is faster as one matrix product than as transforms."""
_BOX_ENTRIES = 2**12
"""The same for block means and repetition, which are quick in any case."""


def boxes(samples: Array, size: int) -> Array:
    """Block means going down, repetition going up."""
    before, n, after = samples.shape
    if size > n:
        return samples.repeat(size // n, axis=1)
    return samples.reshape(before, size, n // size, after).mean(axis=2)


def band_limited(samples: Array, size: int) -> Array:
    """Periodic FFT resampling with the first samples aligned, as `scipy.signal.resample` does."""
    n = samples.shape[1]
    nyquist = min(n, size) // 2
    spectrum = np.fft.rfft(samples, axis=1, norm="forward")[:, : nyquist + 1]
    if min(n, size) % 2 == 0:
        spectrum[:, nyquist] *= 2 if size < n else 0.5  # two bins merge, or one splits
    return np.fft.irfft(spectrum, size, axis=1, norm="forward")


def cosine_series(samples: Array, size: int) -> Array:
    """DCT-II resampling with the centres aligned: the series is cut or padded with zeros."""
    n = samples.shape[1]
    terms = min(n, size)
    mirrored = np.concatenate([samples, samples[:, ::-1]], axis=1)
    spectrum = np.fft.rfft(mirrored, axis=1, norm="forward")[:, :terms]
    spectrum *= np.exp(0.5j * np.pi * np.arange(terms) * (1 / size - 1 / n))[:, None]
    return np.fft.irfft(spectrum, 2 * size, axis=1, norm="forward")[:, :size]


@lru_cache(maxsize=32)
def _matrix(resample: Resample, n: int, size: int) -> Array:
    return resample(np.eye(n)[None], size)[0]


class Reference:
    """A filter on the patches of a tiling, which are the columns of (samples, patches) arrays."""

    def __init__(self, resample: Resample, tiling: Tiling) -> None:
        self._resample, self._tiling = resample, tiling
        self.inputs, self.outputs = math.prod(tiling.sides), math.prod(tiling.out_sides)
        self.sharing, self.smooth = tiling.sharing, resample is not boxes or tiling.has_variants
        self.window = tiling.window()
        self.out_window = None if self.window is None else self.unwindowed(self.window)

    def __call__(self, patches: Array, variants: ColumnFilters | None = None) -> Array:
        """What the circuit should make of these patches, whose `variants` a kernel needs."""
        if variants is not None:
            outputs = variants.apply(patches, self._tiling.sides)
            return outputs * variants.norms.astype(outputs.dtype)
        return self.unwindowed(patches if self.window is None else patches * self.window)

    def unwindowed(self, patches: Array) -> Array:
        """The filter alone, along each axis in turn."""
        samples, before = patches, 1
        for n, size in zip(self._tiling.sides, self._tiling.out_sides, strict=True):
            samples = samples.reshape(before, n, -1)
            if n != size and n * size <= (_MATRIX_ENTRIES if self.smooth else _BOX_ENTRIES):
                matrix = _matrix(self._resample, n, size).astype(patches.dtype)
                samples = along_middle(matrix, samples)
            elif n != size:
                samples = self._resample(samples, size)
            before *= size
        return samples.reshape(before, -1)

    @cached_property
    def overshoot(self) -> float:
        """The most that the filter can stretch a patch's range by. Block methods never do."""
        if not self.smooth:
            return 1.0
        sizes = zip(self._tiling.sides, self._tiling.out_sides, strict=True)
        mirrored = self._resample is cosine_series
        return math.prod(peak_gain(n, size, mirrored) for n, size in sizes if n != size)


@lru_cache(maxsize=32)
def peak_gain(n: int, size: int, mirrored: bool) -> float:
    """A bound on how far a smooth filter from n to `size` samples can stretch a range.

    An output is a weighted sum of inputs, so the bound is the largest sum of absolute weights. The
    weights are samples of the kernel sin(pi B t / L) / (L sin(pi t / L)), for a period of L samples
    at the lower rate, B kept frequencies and a distance t.
    """
    coarse, fine = sorted((n, size))
    allowance, ratio, up = 1.0, fine // coarse, size > n
    if not is_power_of_two(n * size):
        # Outputs then fall at every phase, and the kernel is sampled unevenly going down.
        allowance, ratio, up = _UNEVEN, 64, True
    period = coarse * (1 + mirrored)
    summed = min(period, 4096)  # beyond this the sum grows by less than (2 / pi) ln L
    ratio = min(ratio, 64)  # finer phases add less than the last line's 0.1%
    t = np.arange(summed)[:, None] + (np.arange(ratio) + 0.5 * mirrored) / ratio + 0.5 * mirrored
    bins = summed - mirrored
    t = np.minimum(t, np.abs(summed - t))
    weights = np.abs(np.sinc(bins * t / summed) / np.sinc(t / summed)) * bins / summed
    by_phase = weights.sum(axis=0)
    gain = by_phase.max() if up else by_phase.mean()
    return 1.001 * float(gain + 2 / np.pi * np.log(period / summed)) * allowance
