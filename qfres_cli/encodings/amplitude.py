"""The amplitude encoding: a sample is in proportion to its amplitude.

With x a patch less its offset, and the other symbols as in `base`:

    state    = x / |x|
    gain     = sqrt(r) |x|
    output   = offset + gain sqrt(f)
    variance = gain^2 (1 - f) / 4M

That variance holds for large counts. For small ones, `root_counts` gives what replaces the 1/4.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches, PerPatch, Shots, States
from qfres_cli.core.signals import Source
from qfres_cli.encodings import root_counts
from qfres_cli.encodings.base import SPARE_SHOTS, Encoded, Frequencies, Setting, nonzero_divisor
from qfres_cli.encodings.lifted import ONE_BRANCH, Lifted

_PRIOR_WITH_HEADROOM = 4
"""A count's mean is taken to be gamma-distributed about its patch's mean count, with this shape.

1 / shape is the relative variance. Headroom keeps all amplitudes alike, so the spread is narrow.
The value was fitted to the errors measured on photographs.
"""

_PRIOR_WITHOUT_HEADROOM = 0.7
"""The gamma distribution's shape without headroom, where the means run from zero upwards. It was
fitted in the same way."""

_RULED_OUT_AFTER = 4
"""Without headroom some outcomes are impossible. One that has not come is believed to be so, more
firmly by a factor of e each time that the patch's mean count grows by this much."""

_RELIABLE_COUNT = 16
"""Without headroom, fewer shots for each output cannot tell a rare outcome from an impossible
one."""


class Amplitude(Lifted):
    """Suits the smooth methods, which are linear in the amplitudes."""

    reading_formula = "sqrt(p)"
    power = 2

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        # A measurement loses an amplitude's sign, so no output may fall below the offset.
        self.headroom = setting.reference.overshoot
        if self.headroom == 1:  # a factor of 1 is no headroom
            self.reliable_shots = _RELIABLE_COUNT * self.outputs

    def normalise(self, lifted: Patches) -> tuple[States, PerPatch]:
        norm = np.sqrt(np.einsum("sp,sp->p", lifted, lifted))
        lifted /= nonzero_divisor(norm).astype(lifted.dtype, copy=False)
        gain = norm * math.sqrt(self.outputs / self.inputs)
        return lifted, gain

    def reading_variance(self, frequencies: Frequencies, shots: Shots) -> Outputs:
        """(1 - f) / 4, and more for small counts or after a correction."""
        shares = frequencies.shares[0]

        # A single shot's mean square is f, and a correction widens it by this factor.
        widening: Outputs | int = 1
        if frequencies.corrected:
            share_of_one_count = 1 / np.maximum(shots, 1)
            mean_square = frequencies.product(ONE_BRANCH, ONE_BRANCH)
            uncorrected = np.maximum(shares, share_of_one_count)
            widening = np.maximum(mean_square / uncorrected, 1)

        return np.maximum(widening - shares, 0) * self._root_error(shares, shots)

    def _root_error(self, shares: Outputs, shots: Shots) -> Outputs | float:
        """The mean squared error of each count's square root."""
        least_count = shares.min(axis=0) * shots
        has_no_small_count = (least_count > root_counts.LARGE) | (shots == 0)
        if has_no_small_count.all():
            return root_counts.LARGE_COUNT_ERROR

        table = root_counts.errors_by_mean()
        # Noise in overlapping patches is independent, but the square root's bias is common.
        other_patches = self.setting.reference.sharing - 1
        errors = table.mean_square + other_patches * table.bias**2

        means = self._likely_means(shares, shots)
        return np.interp(np.sqrt(means), table.root_of_mean, errors)

    def _likely_means(self, shares: Outputs, shots: Shots) -> Outputs:
        """The mean that each count was probably drawn from, which is its posterior mean.

        A small count says little about its own mean, so it is drawn towards the patch's.
        """
        counts = np.maximum(shares, 0) * shots
        mean_count = shots / len(shares)
        prior = _PRIOR_WITH_HEADROOM if self.headroom > 1 else _PRIOR_WITHOUT_HEADROOM
        means = (counts + prior) * mean_count / (mean_count + prior)

        if self.headroom == 1:
            still_possible = np.exp(-mean_count / _RULED_OUT_AFTER)
            means *= np.where(counts == 0, still_possible, 1)
        return means

    def first_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """All that are needed, as the mean variance hardly depends on the distribution."""
        reading_variance = root_counts.LARGE_COUNT_ERROR * (1 - 1 / self.outputs)
        variance = np.square(encoded.gain, dtype=float) * reading_variance
        needed = np.ceil(variance / tolerance)
        return np.ceil(needed * SPARE_SHOTS)

    def squared_stderr(self, encoded: Encoded, counts: Array, variance: Outputs) -> Outputs | None:
        """With headroom all outcomes are about as likely, which `variance` already allows for."""
        return variance if self.headroom > 1 else None

    def corrected_stderr(self, encoded: Encoded, frequencies: Frequencies, shots: Shots) -> Outputs:
        """The noise of a corrected share, taken through the square root."""
        shares = frequencies.shares[0]
        mean_square = frequencies.product(ONE_BRANCH, ONE_BRANCH)
        variance_at_one_shot = np.maximum(mean_square - shares**2, 0)

        # An outcome that never came shows no spread, so one count is added to the noise.
        deviation = np.sqrt((variance_at_one_shot + 1 / shots) / shots)
        return encoded.gain * root_counts.stderr_near_ends(np.sqrt, shares, deviation)
