"""--rescale peak: stretch a patch so that its largest output is at full scale.

With u the reading of a `Lifted` encoding, and `high` the top of the source's range:

    output = offset + (high - offset) u / max(u)

That needs no stored gain. Sound is stretched about silence instead, or it would gain a large
constant. There u is the decoded sample over the gain, so the gain is needed, and

    output = high u / max|u|

In both cases u is called an output's *height*, and the largest |u| is the *peak*.
"""

import math
from dataclasses import replace

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches, PerPatch, Shares, Shots
from qfres_cli.core.signals import Source
from qfres_cli.encodings.base import (
    Encoded,
    Encoding,
    Frequencies,
    nonzero_divisor,
    pooled_variance,
)
from qfres_cli.encodings.lifted import Lifted

_POOLED_SHARE = 0.5
"""An output with few counts has at least this share of its patch's mean variance. It is less than
1 because a peak that is too high inflates that mean, through the largest outputs."""


class Peak(Encoding):
    """Another way to decode the states of a `Lifted` encoding.

    Args:
        inner: The encoding that makes the states.
        source: The input, whose range the outputs are stretched to.
    """

    def __init__(self, inner: Lifted, source: Source) -> None:
        super().__init__(inner.setting, source)
        self._inner = inner
        self._about_zero = source.signed_about_zero
        self.reading_formula = inner.reading_formula  # before the stretch

        self.classical_values = inner.classical_values
        if not self._about_zero:
            self.classical_values -= 1  # the gain is not needed

    def _heights(self, encoded: Encoded, readings: Outputs) -> Outputs:
        """u, which is zero where an output does not move when it is stretched."""
        if not self._about_zero:
            return readings
        gain = np.where(encoded.gain > 0, encoded.gain, np.inf)  # a flat patch has no height
        return readings + encoded.offset / gain

    def _stretch(self, encoded: Encoded, peak: Array) -> Array:
        """The factor that takes each patch's peak to full scale, or 0 if it has none."""
        room = self.high if self._about_zero else self.high - encoded.offset
        return np.where(peak > 0, room, 0) / nonzero_divisor(peak)

    def encode(self, patches: Patches) -> Encoded:
        """As `inner` does. The reference's peak is noted for the standard errors."""
        encoded = self._inner.encode(patches)
        readings = self._inner.reference_readings(encoded, patches)
        heights = self._heights(encoded, readings)
        return replace(encoded, largest=np.abs(heights).max(axis=0))

    def decode(self, encoded: Encoded, shares: Shares) -> Outputs:
        """A patch with no state stays at its offset."""
        heights = self._heights(encoded, self._inner.readings(shares[0]))
        peak = np.abs(heights).max(axis=0)
        samples = heights * self._stretch(encoded, peak)

        if self._about_zero:
            has_no_state = encoded.gain == 0
            samples += encoded.offset * has_no_state
        else:
            samples += encoded.offset
        return samples

    def without_shots(self, encoded: Encoded) -> Array:
        """As for `inner`, whose gain the report may use."""
        return self._inner.without_shots(encoded)

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Shots) -> Outputs:
        """The error of a ratio to the peak, which is noisy and, as a maximum, too high.

        An output has its own noise, and the error of the stretch. Where the peak is known to be
        too high, the latter is that bias. Otherwise it comes from the peak's own noise.
        """
        readings = self._inner.readings(frequencies.shares[0])
        noise = self._inner.reading_variance(frequencies, shots)
        heights = self._heights(encoded, readings)
        sizes = np.abs(heights)
        shots = np.maximum(shots, 1)

        # The size, height, reading and noise of the output at the peak, each as (1, patches).
        at_peak = sizes.argmax(axis=0)[None]
        peak = np.take_along_axis(sizes, at_peak, axis=0)
        peak_height = np.take_along_axis(heights, at_peak, axis=0)
        peak_reading = np.take_along_axis(readings, at_peak, axis=0)
        peak_noise = np.take_along_axis(noise, at_peak, axis=0)

        true_peak = self._true_peak(encoded, sizes, peak, deviation=np.sqrt(peak_noise / shots))
        stretch = self._stretch(encoded, peak)
        true_stretch = self._stretch(encoded, true_peak)

        # Two outcomes compete for the same shots: cov(f1, f2) = -f1 f2, a quarter of it for roots.
        covariance = -readings * peak_reading / self._inner.power**2
        relative = heights / np.where(peak > 0, peak_height, 1)
        from_peak_noise = stretch**2 * (relative**2 * peak_noise - 2 * relative * covariance)

        noiseless_square = np.maximum(shots * sizes**2 - noise, 0)  # M u^2
        from_bias = (true_stretch - stretch) ** 2 * noiseless_square

        from_stretch = np.where(true_peak < peak, from_bias, from_peak_noise)
        variance = stretch**2 * noise + from_stretch

        # The output at the peak lands on full scale whatever its noise, so it has only the bias.
        peak_bias = np.take_along_axis(from_bias, at_peak, axis=0)
        np.put_along_axis(variance, at_peak, peak_bias, axis=0)
        return np.maximum(variance, 0)

    def _true_peak(
        self, encoded: Encoded, sizes: Outputs, peak: PerPatch, deviation: PerPatch
    ) -> PerPatch:
        """The peak at infinite shots: the reference's, as far as the counts allow that.

        The largest of n equal noisy values is too high by less than sqrt(2 ln n) deviations. Here n
        counts the peak's *rivals*: the outputs that lie within that bound of it, if the bound is
        first taken for all outputs.
        """
        assert encoded.largest is not None
        rivals_from = peak - math.sqrt(2 * math.log(self.outputs)) * deviation
        n_rivals = (sizes >= rivals_from).sum(axis=0)
        least_peak = peak - np.sqrt(2 * np.log(n_rivals)) * deviation
        return np.clip(encoded.largest, least_peak, peak)

    def first_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """As for `inner`. Later passes find what the stretch adds."""
        return self._inner.first_shots(encoded, tolerance)

    def guess_shares(self, encoded: Encoded, patches: Patches) -> Shares:
        return self._inner.guess_shares(encoded, patches)

    def squared_stderr(self, encoded: Encoded, counts: Array, variance: Outputs) -> Outputs:
        """At few counts the noise of the peak dominates, and `variance` has that."""
        return variance

    def least_squared_stderr(self, encoded: Encoded, counts: Array, variance: Outputs) -> Outputs:
        """`variance` is 0 for an outcome that never came, however far off its output is."""
        return _POOLED_SHARE * pooled_variance(counts, variance)
