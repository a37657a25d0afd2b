"""--rescale peak: stretch a patch so that its largest output is at full scale.

With u the level of a `Lifted` encoding, an output is floor + (high - floor) u / max(u), which needs
no stored gain. Sound is stretched about silence instead, or it would gain a large constant: there u
is the decoded sample, for which the gain is needed, and an output is high * u / max|u|.
"""

import math
from dataclasses import replace

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source
from qfres_cli.encodings.base import Encoded, Encoding, Frequencies, pooled_variance
from qfres_cli.encodings.lifted import Lifted

_POOLED_SHARE = 0.5
"""Of the patch's mean variance, which the too high maximum inflates for the largest outputs."""


class Peak(Encoding):
    """Another way to decode the states of `inner`."""

    def __init__(self, inner: Lifted, source: Source) -> None:
        super().__init__(inner.setting, source)
        self._inner, self._about_zero = inner, source.signed_about_zero
        self.classical_values = inner.classical_values - (0 if self._about_zero else 1)
        self.level_formula = inner.level_formula  # before the stretch

    def _from_origin(self, encoded: Encoded, levels: Array) -> Array:
        """u, which is zero where the output does not move when it is stretched."""
        if not self._about_zero:
            return levels
        return levels + encoded.offset / np.where(encoded.gain > 0, encoded.gain, np.inf)

    def _stretch(self, encoded: Encoded, largest: Array) -> Array:
        """The factor that takes a u of this size to full scale."""
        reach = self.high - (0 if self._about_zero else encoded.offset)
        return np.where(largest > 0, reach, 0) / np.where(largest > 0, largest, 1)

    def encode(self, patches: Array) -> Encoded:
        """As `inner` does. The largest u of the reference is noted for the standard errors."""
        encoded = self._inner.encode(patches)
        levels = self._from_origin(encoded, self._inner.reference_levels(encoded, patches))
        return replace(encoded, largest=np.abs(levels).max(axis=0))

    def decode(self, encoded: Encoded, shares: Array) -> Array:
        """A patch with no state stays at its floor."""
        levels = self._from_origin(encoded, self._inner.levels(shares[0]))
        samples = levels * self._stretch(encoded, np.abs(levels).max(axis=0))
        samples += encoded.offset * ((encoded.gain == 0) if self._about_zero else 1)
        return samples

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Array) -> Array:
        """The error of a ratio to the largest u, which is noisy and, as a maximum, too high."""
        plain = self._inner.levels(frequencies.shares[0])
        levels = self._from_origin(encoded, plain)
        noise = self._inner.level_variance(frequencies, shots)
        sizes, runs = np.abs(levels), np.maximum(shots, 1)
        top = sizes.argmax(axis=0)[None]
        peak, peak_level, peak_plain, peak_noise = (
            np.take_along_axis(values, top, axis=0) for values in (sizes, levels, plain, noise)
        )
        true_peak = self._true_peak(encoded, sizes, peak, np.sqrt(peak_noise / runs))
        stretch, true_stretch = self._stretch(encoded, peak), self._stretch(encoded, true_peak)
        # Two outcomes compete for the same shots: cov(f1, f2) = -f1 f2, a quarter of it for roots.
        covariance = -plain * peak_plain / self._inner.power**2
        relative = levels / np.where(peak > 0, peak_level, 1)
        # Where the maximum is known to be too high, that is the error of the scale. Otherwise the
        # scale's error is the peak's own noise.
        of_scale = stretch**2 * (relative**2 * peak_noise - 2 * relative * covariance)
        of_bias = (true_stretch - stretch) ** 2 * np.maximum(runs * sizes**2 - noise, 0)
        spread = stretch**2 * noise + np.where(true_peak < peak, of_bias, of_scale)
        np.put_along_axis(spread, top, np.take_along_axis(of_bias, top, axis=0), axis=0)
        return np.maximum(spread, 0)

    def _true_peak(self, encoded: Encoded, sizes: Array, peak: Array, deviation: Array) -> Array:
        """The largest u at infinite shots: the reference's, as far as the counts allow that.

        The largest of n equal noisy values is too high by less than sqrt(2 ln n) deviations. Its
        rivals are the outcomes that lie within that distance for n = all outputs.
        """
        assert encoded.largest is not None
        rivals = (sizes >= peak - math.sqrt(2 * math.log(self.outputs)) * deviation).sum(axis=0)
        return np.clip(encoded.largest, peak - np.sqrt(2 * np.log(rivals)) * deviation, peak)

    def squared_stderr(self, encoded: Encoded, counts: Array, variance: Array) -> Array:
        """At few counts the noise of the peak dominates, and `variance` has that."""
        return variance

    def least_squared_stderr(self, encoded: Encoded, counts: Array, variance: Array) -> Array:
        """`variance` is 0 for an outcome that never came, however far off its output is."""
        return _POOLED_SHARE * pooled_variance(counts, variance)

    def first_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """As for `inner`. Later rounds find what the stretch adds."""
        return self._inner.first_shots(encoded, tolerance)

    def guess_shares(self, encoded: Encoded, patches: Array) -> Array:
        return self._inner.guess_shares(encoded, patches)

    def without_shots(self, encoded: Encoded) -> Array:
        """As for `inner`, whose gain the report may use."""
        return self._inner.without_shots(encoded)
