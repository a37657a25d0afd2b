"""A sample is in proportion to its amplitude.

With x a patch less its floor:

    state = x / |x|,                  gain = sqrt(r) |x|
    output = floor + gain sqrt(f),    variance = gain^2 (1 - f) / 4M, for large counts
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source
from qfres_cli.encodings import root_counts
from qfres_cli.encodings.base import Encoded, Frequencies, Setting
from qfres_cli.encodings.lifted import ONE_BRANCH, Lifted

_PRIOR_WITH_HEADROOM, _PRIOR_WITHOUT = 4, 0.7
"""A count's mean is taken to be gamma-distributed about the patch's usual count, with this shape:
1 / shape is its relative variance. Headroom keeps all amplitudes alike, so the spread is narrow.
Without it, means run from zero upwards. Both were fitted to the errors measured on photographs."""
_RULED_OUT_AFTER = 4
"""Without headroom some outcomes are impossible. One that has not come is believed to be so, more
firmly by a factor of e for every this many counts that the usual outcome has."""
_RELIABLE_COUNT = 16
"""Without headroom, fewer shots an output cannot tell a rare outcome from an impossible one."""


class Amplitude(Lifted):
    """Suits the smooth filters, which are linear in the amplitudes."""

    level_formula = "sqrt(p)"
    power = 2

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        # A measurement loses an amplitude's sign, so no output may fall below the floor.
        self.headroom = setting.reference.overshoot
        if self.headroom == 1:
            self.reliable_shots = _RELIABLE_COUNT * self.outputs

    def normalise(self, lifted: Array) -> tuple[Array, Array]:
        norm = np.sqrt(np.einsum("sp,sp->p", lifted, lifted))
        lifted /= np.where(norm > 0, norm, 1).astype(lifted.dtype, copy=False)
        return lifted, norm * math.sqrt(self.outputs / self.inputs)

    def level_variance(self, frequencies: Frequencies, shots: Array) -> Array:
        """(1 - f) / 4, and more for small counts or after a correction."""
        shares = frequencies.shares[0]
        widening: Array | int = 1
        if frequencies.corrected:
            one_count = 1 / np.maximum(shots, 1)
            mean_square = frequencies.product(ONE_BRANCH, ONE_BRANCH)
            widening = np.maximum(mean_square / np.maximum(shares, one_count), 1)
        return np.maximum(widening - shares, 0) * self._root_error(shares, shots)

    def _root_error(self, shares: Array, shots: Array) -> Array | float:
        """The mean squared error of each count's square root."""
        if ((shares.min(axis=0) * shots > root_counts.LARGE) | (shots == 0)).all():
            return 0.25
        counts, usual = np.maximum(shares, 0) * shots, shots / len(shares)
        # A small count says little about its own mean, so it is drawn towards the usual count.
        prior = _PRIOR_WITH_HEADROOM if self.headroom > 1 else _PRIOR_WITHOUT
        means = (counts + prior) * usual / (usual + prior)
        if self.headroom == 1:
            means *= np.where(counts == 0, np.exp(-usual / _RULED_OUT_AFTER), 1)
        roots, squares, bias = root_counts.errors_by_mean()
        # Noise in overlapping patches is independent, but the square root's bias is common.
        others = self.setting.reference.sharing - 1
        return np.interp(np.sqrt(means), roots, squares + others * bias**2)

    def squared_stderr(self, encoded: Encoded, counts: Array, variance: Array) -> Array | None:
        """With headroom all outcomes are about as likely, which `variance` already allows for."""
        return variance if self.headroom > 1 else None

    def corrected_stderr(self, encoded: Encoded, frequencies: Frequencies, shots: Array) -> Array:
        """The noise of a corrected share, taken through the square root."""
        shares = frequencies.shares[0]
        at_one_shot = np.maximum(frequencies.product(ONE_BRANCH, ONE_BRANCH) - shares**2, 0)
        # An outcome that never came shows no spread, so one count is added to the noise.
        deviation = np.sqrt((at_one_shot + 1 / shots) / shots)
        return encoded.gain * root_counts.stderr_near_ends(np.sqrt, shares, deviation)

    def first_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """All that are needed, and 1% more: the variance hardly depends on the distribution."""
        worst = np.square(encoded.gain, dtype=float) * (1 / 4 * (1 - 1 / self.outputs))
        return np.ceil(np.ceil(worst / tolerance) * 1.01)
