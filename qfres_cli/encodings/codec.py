"""Patches to quantum states, and outcome frequencies back to samples with their variances.

With x a patch less its floor, r the outputs for each input and f the share of all shots, rejected
ones too, that gave an outcome:

    encoding      state                output less the floor     variance at M shots
    probability   sqrt(x / sum(x))     r sum(x) f                gain^2 f (1 - f) / M
    amplitude     x / |x|              sqrt(r) |x| sqrt(f)       gain^2 (1 - f) / 4M

The gain is the factor before f or sqrt(f).
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from qfres_cli.core.bitwise import per_bit
from qfres_cli.core.signals import Array


@dataclass(frozen=True)
class Encoded:
    """States as columns, and the numbers kept outside the circuit for each of them.

    A flat patch has no state: its gain and its column are zero, and it gets no shots.
    """

    states: Array
    gain: Array
    floor: Array
    centre: Array
    """The level that a window fades to."""

    def kept(self, patches: Array) -> "Encoded":
        """The classical numbers of some patches, without their states."""
        return Encoded(np.empty(0), self.gain[patches], self.floor[patches], self.centre[patches])


@dataclass(frozen=True)
class Codec:
    """The rules for one run."""

    amplitude: bool
    inputs: int
    outputs: int
    headroom: float
    """How far the circuit can stretch a patch's range. A measurement loses the sign of an
    amplitude, so the floor lies low enough for every output to stay above it."""
    extent: tuple[float, float] | None = None
    """The signal's least and greatest sample, if all patches share one floor."""
    window: Array | None = None
    out_window: Array | None = None
    sharing: int = 1
    """How many windowed patches are added up in each output."""
    peak: float | None = None
    """The value of the most frequent outcome, if the stored intensity is not to be used."""
    correction: Array | None = None
    """Each measured bit's inverse readout matrix, if readout error is mitigated."""

    def encode(self, patches: Array) -> Encoded:
        """Turn each column of samples into a state."""
        if self.extent is None:
            low, high = patches.min(axis=0), None
            if self.headroom > 1 or self.window is not None:
                high = patches.max(axis=0)
        else:
            low, high = (np.full(patches.shape[1], end, patches.dtype) for end in self.extent)
        floor = centre = low
        if high is not None:
            centre = (low + high) / 2
            floor = low - (self.headroom - 1) * (high - low) / 2
        if self.extent is not None:
            floor = np.minimum(floor, 0)
        if self.window is None:
            lifted = patches - floor
        else:
            lifted = (patches - centre) * self.window + (centre - floor)
        if self.window is not None or self.extent is not None:
            np.maximum(lifted, 0, out=lifted)  # rounding may have left a sample just below
        ratio = self.outputs / self.inputs
        if self.amplitude:
            size = np.sqrt(np.einsum("sp,sp->p", lifted, lifted))
        else:
            size = lifted.sum(axis=0, dtype=None if self.inputs <= 256 else float)
        lifted /= np.where(size > 0, size, 1).astype(lifted.dtype, copy=False)
        if self.amplitude:
            return Encoded(lifted, size * math.sqrt(ratio), floor, centre)
        return Encoded(np.sqrt(lifted, out=lifted), size * ratio, floor, centre)

    def _accepted(self, frequencies: Array, measured: bool = True) -> Array:
        if measured and self.correction is not None:
            frequencies = per_bit(self.correction, frequencies)
        return frequencies[: self.outputs]

    def _levels(self, accepted: Array) -> Array:
        return np.sqrt(np.maximum(accepted, 0)) if self.amplitude else accepted

    def _gain(self, encoded: Encoded, accepted: Array) -> Array:
        if self.peak is None:
            return encoded.gain
        top = self._levels(accepted.max(axis=0))
        return np.where(top > 0, self.peak - encoded.floor, 0) / np.where(top > 0, top, 1)

    def decode(self, encoded: Encoded, frequencies: Array, measured: bool = True) -> Array:
        """The output samples. Frequencies that were not `measured` hold no readout error."""
        accepted = self._accepted(frequencies, measured)
        samples = self._levels(accepted) * self._gain(encoded, accepted)
        samples += self._baseline(encoded)
        return samples

    def _baseline(self, encoded: Encoded) -> Array:
        if self.out_window is None:
            return encoded.floor
        return encoded.centre * self.out_window + (encoded.floor - encoded.centre)

    def frequencies_of(self, encoded: Encoded, samples: Array) -> Array:
        """The frequencies that would decode to these output samples."""
        levels = (samples - self._baseline(encoded)) / np.where(encoded.gain > 0, encoded.gain, 1)
        return (levels**2 if self.amplitude else levels).clip(0, 1)

    def variance(self, encoded: Encoded, frequencies: Array, shots: Array) -> Array:
        """Each output's variance times the number of shots, if `frequencies` are the true ones."""
        accepted = self._accepted(frequencies)
        second = accepted  # the mean square of what one shot adds to an outcome
        if self.correction is not None:
            second = per_bit(self.correction**2, frequencies)[: self.outputs]
        if self.amplitude:
            widening: Array | int = 1
            if self.correction is not None:
                least = 1 / np.maximum(shots, 1)
                widening = np.maximum(second / np.maximum(accepted, least), 1)
            spread = np.maximum(widening - accepted, 0) * self._root_error(accepted, shots)
        else:
            spread = np.maximum(second - accepted * accepted, 0)
        if self.peak is not None:  # the variance of a ratio to the peak, which is an estimate too
            levels, top = self._levels(accepted), accepted.argmax(axis=0)[None]
            peak = np.take_along_axis(levels, top, axis=0)
            relative = levels / np.where(peak > 0, peak, 1)
            covariance = -levels * peak / (4 if self.amplitude else 1)
            spread += (
                relative**2 * np.take_along_axis(spread, top, axis=0) - 2 * relative * covariance
            )
            np.put_along_axis(spread, top, 0, axis=0)
        spread *= self._gain(encoded, accepted) ** 2
        return spread

    def _root_error(self, accepted: Array, shots: Array) -> Array | float:
        """The mean square error of a count's square root: 1/4, unless the count is small."""
        if ((accepted.min(axis=0) * shots > 256) | (shots == 0)).all():
            return 0.25
        counts, usual = np.maximum(accepted, 0) * shots, shots / len(accepted)
        # A small count says little about its own mean, so it is drawn towards the patch's usual
        # count: firmly where headroom keeps amplitudes alike. Without it, some outcomes are
        # impossible, and one that never came among many shots is taken to be so.
        prior = 4 if self.headroom > 1 else 0.7
        means = (counts + prior) * usual / (usual + prior)
        if self.headroom == 1:
            means *= np.where(counts == 0, np.exp(-usual / 4), 1)
        roots, squares, bias = _root_error_table()
        # Noise in overlapping patches is independent, but the square root's bias is common.
        return np.interp(np.sqrt(means), roots, squares + (self.sharing - 1) * bias**2)

    def worst_variance(self, encoded: Encoded) -> Array:
        """Each patch's mean variance at one shot if all outcomes are equally likely: the most."""
        spread = 1 / 4 if self.amplitude else 1 / self.outputs
        return np.square(encoded.gain, dtype=float) * (spread * (1 - 1 / self.outputs))


@cache
def _root_error_table() -> tuple[Array, Array, Array]:
    """sqrt(m), then the mean square and the mean of sqrt(c) - sqrt(m) for a Poisson count c."""
    roots = np.linspace(1e-4, 4, 400) ** 2
    counts = np.arange(400)[:, None]
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)), axis=0)
    poisson = np.exp(2 * counts * np.log(roots) - roots**2 - log_factorials)
    errors = np.sqrt(counts) - roots
    return roots, (poisson * errors**2).sum(axis=0), (poisson * errors).sum(axis=0)
