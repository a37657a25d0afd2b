"""Each method's classical equivalent. Results are compared with these and never made from them.

`boxes`, `band_limited` and `cosine_series` each resample one axis. `Reference` applies one of them
to whole patches, and `peak_gain` says how far a smooth one can overshoot.
"""

import math
from collections.abc import Callable
from functools import cached_property, lru_cache

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.matrices import along_middle
from qfres_cli.core.tiling import Tiling
from qfres_cli.methods.filters import ColumnFilters
from qfres_cli.methods.own_reference import OwnReference, ResampleLines

Resample = Callable[[Array, int], Array]
"""From samples of shape (before, n, after) and a size, to those of shape (before, size, after)."""

_MATRIX_ENTRIES = 2**16
"""Up to this size, smooth resampling is faster as one matrix product than as transforms."""

_BOX_ENTRIES = 2**12
"""The same for block means and repetition, which are quick in any case."""

_CACHED_SIZES = 32
"""Pairs of sizes whose matrix or bound is kept. A run needs one for each axis."""

_UNEVEN_ALLOWANCE = 1.25
"""Widens `peak_gain` where a size is no power of two. The tests hold it to the exact worst case."""

_LONGEST_SUM = 4096
"""The most weights that `peak_gain` adds up. A formula bounds the rest, which saves time."""

_MOST_PHASES = 64
"""The most places between two coarse samples at which `peak_gain` tries an output."""

_FINER_PHASES_ALLOWANCE = 1.001
"""The places between those add less than 0.1% to the bound."""


def boxes(samples: Array, size: int) -> Array:
    """Block means going down, and repetition going up."""
    before, n, after = samples.shape
    if size > n:
        return samples.repeat(size // n, axis=1)
    blocks = samples.reshape(before, size, n // size, after)
    return blocks.mean(axis=2)


def band_limited(samples: Array, size: int) -> Array:
    """Periodic FFT resampling with the first samples aligned, as `scipy.signal.resample` does."""
    n = samples.shape[1]
    shorter = min(n, size)
    nyquist = shorter // 2
    spectrum = np.fft.rfft(samples, axis=1, norm="forward")[:, : nyquist + 1]

    # At an even length, the positive and the negative Nyquist frequency share one bin. So going
    # down two bins merge, and going up one splits.
    if shorter % 2 == 0:
        spectrum[:, nyquist] *= 2 if size < n else 0.5
    return np.fft.irfft(spectrum, size, axis=1, norm="forward")


def cosine_series(samples: Array, size: int) -> Array:
    """DCT-II resampling with the centres aligned: the series is cut or padded with zeros."""
    n = samples.shape[1]
    n_terms = min(n, size)
    mirrored = np.concatenate([samples, samples[:, ::-1]], axis=1)
    spectrum = np.fft.rfft(mirrored, axis=1, norm="forward")[:, :n_terms]

    # Sample j lies at (j + 1/2) / n, and the half steps of the two grids differ.
    centring = np.exp(0.5j * np.pi * np.arange(n_terms) * (1 / size - 1 / n))
    spectrum *= centring[:, None]
    return np.fft.irfft(spectrum, 2 * size, axis=1, norm="forward")[:, :size]


@lru_cache(maxsize=_CACHED_SIZES)
def _matrix(resample: Resample, n: int, size: int) -> Array:
    """The resampling as a (size, n) matrix."""
    return resample(np.eye(n)[None], size)[0]


class Reference:
    """Classical resampling of a tiling's patches.

    Args:
        resample: What is done along each axis, unless the method is a filter.
        tiling: The patches' sides and window.
        own: The user's own reference, if there is one. Errors are then measured against it.
            `resample` still serves the encodings, so the states and the counts stay the same.

    Attributes:
        inputs: The samples of a patch.
        outputs: Those of a resampled patch.
        sharing: How many patches are added up in an output sample, on average.
        smooth: Whether this is the reference of a smooth method.
        window: The weight of each input as (inputs, 1), or None if patches do not fade.
        out_window: The resampled window as (outputs, 1), or None.
    """

    def __init__(
        self, resample: Resample, tiling: Tiling, own: ResampleLines | None = None
    ) -> None:
        self._resample = resample
        self._tiling = tiling
        self.inputs = math.prod(tiling.sides)
        self.outputs = math.prod(tiling.out_sides)
        self.sharing = tiling.sharing
        self.smooth = resample is not boxes or tiling.has_variants

        self._own: dict[tuple[int, int], OwnReference] = {}  # by an axis's inputs and outputs
        for n, size in zip(tiling.sides, tiling.out_sides, strict=True):
            if own is not None and n != size:
                self._own[n, size] = OwnReference(own, n, size)

        self.window = tiling.window()
        self.out_window = None
        if self.window is not None:
            # The user's filter knows best what the user's circuit makes of the window.
            are_filters = all(along_axis.is_filter for along_axis in self._own.values())
            self.out_window = self._along_each_axis(self.window, prefer_own=are_filters)

    def __call__(self, patches: Patches, variants: ColumnFilters | None = None) -> Outputs:
        """What the circuit should make of some patches.

        Args:
            patches: Their samples, before any window.
            variants: Under a filter, each patch's weights. They take the place of `resample`.
        """
        if variants is not None:
            outputs = variants.apply(patches, self._tiling.sides)
            return outputs * variants.norms.astype(outputs.dtype)

        if self.window is not None:
            patches = patches * self.window
        return self._along_each_axis(patches)

    def for_errors(self, patches: Patches, variants: ColumnFilters | None) -> Outputs:
        """What errors are measured against: the same as a call, or the user's own reference."""
        if not self._own:
            return self(patches, variants)
        if self.window is not None:
            patches = patches * self.window
        return self._along_each_axis(patches, prefer_own=True)

    def _along_each_axis(self, patches: Patches, prefer_own: bool = False) -> Outputs:
        """The resampling alone, with no window."""
        most_entries = _MATRIX_ENTRIES if self.smooth else _BOX_ENTRIES
        samples = patches
        before = 1  # the outputs of the axes that are done, multiplied

        for n, size in zip(self._tiling.sides, self._tiling.out_sides, strict=True):
            samples = samples.reshape(before, n, -1)
            before *= size
            if n == size:
                continue
            if prefer_own and self._own:
                samples = self._own[n, size](samples)
            elif n * size <= most_entries:
                matrix = _matrix(self._resample, n, size).astype(patches.dtype)
                samples = along_middle(matrix, samples)
            else:
                samples = self._resample(samples, size)
        return samples.reshape(before, -1)

    @cached_property
    def overshoot(self) -> float:
        """The most that resampling can stretch a patch's range by. Block methods never do."""
        overshoot = 1.0
        if not self.smooth:
            return overshoot

        mirrored = self._resample is cosine_series
        for n, size in zip(self._tiling.sides, self._tiling.out_sides, strict=True):
            if n != size:
                overshoot *= peak_gain(n, size, mirrored)
        return overshoot


@lru_cache(maxsize=_CACHED_SIZES)
def peak_gain(n: int, size: int, mirrored: bool) -> float:
    """A bound on how far smooth resampling can stretch the range of any signal.

    An output is a weighted sum of inputs, so the bound is the largest sum of absolute weights. The
    weights are samples of the Dirichlet kernel

        sin(pi B t / L) / (L sin(pi t / L))

    for a period of L samples at the lower rate, B kept frequencies and a distance t. An output's
    *phase* is its place between two of those samples.

    Args:
        n: The inputs along one axis.
        size: The outputs.
        mirrored: True for `cosine_series`, and False for `band_limited`.
    """
    coarse, fine = sorted((n, size))
    period = 2 * coarse if mirrored else coarse
    n_summed = min(period, _LONGEST_SUM)

    if not is_power_of_two(n * size):
        # Outputs then fall at every phase, and the kernel is sampled unevenly going down.
        summed = _absolute_sums(n_summed, _MOST_PHASES, mirrored).max()
        allowance = _UNEVEN_ALLOWANCE
    else:
        sums = _absolute_sums(n_summed, min(fine // coarse, _MOST_PHASES), mirrored)
        # Going up each output has one phase. Going down it takes the mean of all.
        summed = sums.max() if size > n else sums.mean()
        allowance = 1.0

    # Over a longer period, the sum grows by less than (2 / pi) ln L.
    remainder = 2 / np.pi * np.log(period / n_summed)
    return _FINER_PHASES_ALLOWANCE * float(summed + remainder) * allowance


def _absolute_sums(period: int, n_phases: int, mirrored: bool) -> Array:
    """The sum of the Dirichlet kernel's absolute weights at each of some evenly spaced phases."""
    # A cosine series has its samples at half steps, and no term at the Nyquist frequency.
    half_step = 0.5 if mirrored else 0.0
    n_frequencies = period - 1 if mirrored else period

    phases = (np.arange(n_phases) + half_step) / n_phases
    distances = np.arange(period)[:, None] + phases + half_step  # (period, phases)
    t = np.minimum(distances, np.abs(period - distances))  # the shorter way round

    kernel = np.sinc(n_frequencies * t / period) / np.sinc(t / period)
    weights = np.abs(kernel) * n_frequencies / period
    return weights.sum(axis=0)
