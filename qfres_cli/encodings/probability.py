"""The paper's encoding (arXiv:2501.16283): a sample is in proportion to its outcome's probability.

With x a patch less its offset, and the other symbols as in `base`:

    state    = sqrt(x / sum(x))
    gain     = r sum(x)
    output   = offset + gain f
    variance = gain^2 f (1 - f) / M
"""

import numpy as np

from qfres_cli.core.arrays import Outputs, Patches, PerPatch, Shots, States
from qfres_cli.encodings.base import Encoded, Frequencies, nonzero_divisor
from qfres_cli.encodings.lifted import ONE_BRANCH, Lifted

_SHOTS_IN_ONE_PASS = 1024
"""A patch that needs no more shots gets them at once, as a second pass could save too few."""

_FIRST_PASS_SHARE = 1 / 8
"""A first pass takes this share of what the worst distribution would need. Few real patches need
less, so little is wasted."""

_LONGEST_SINGLE_SUM = 256
"""Longer patches are summed in double precision, as single precision would lose levels."""


class Probability(Lifted):
    """Suits the block methods, which add up probabilities."""

    linear = True
    prior_counts = 1.0
    reading_formula = "p"
    power = 1

    def normalise(self, lifted: Patches) -> tuple[States, PerPatch]:
        precision = float if self.inputs > _LONGEST_SINGLE_SUM else None
        total = lifted.sum(axis=0, dtype=precision)

        lifted /= nonzero_divisor(total).astype(lifted.dtype, copy=False)
        states = np.sqrt(lifted, out=lifted)
        gain = total * (self.outputs / self.inputs)
        return states, gain

    def reading_variance(self, frequencies: Frequencies, shots: Shots) -> Outputs:
        """f (1 - f), and more after a correction."""
        shares = frequencies.shares[0]
        mean_square = frequencies.product(ONE_BRANCH, ONE_BRANCH)
        # This runs for every output in every pass, so one array serves all three steps.
        variance = np.square(shares, dtype=np.result_type(shares, mean_square))
        np.subtract(mean_square, variance, out=variance)
        return np.maximum(variance, 0, out=variance)

    def first_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """A part of the worst case's shots. The counts then show how many more are needed."""
        worst_case = self.sure_shots(encoded, tolerance)
        at_least = np.minimum(worst_case, _SHOTS_IN_ONE_PASS)
        return np.maximum(at_least, worst_case * _FIRST_PASS_SHARE)

    def sure_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """What equally likely outcomes need, which are the worst case."""
        even_share = 1 / self.outputs
        reading_variance = even_share * (1 - even_share)
        variance = np.square(encoded.gain, dtype=float) * reading_variance
        return np.ceil(variance / tolerance)
