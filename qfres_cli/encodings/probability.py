"""The paper's encoding: a sample is in proportion to its outcome's probability.

With x a patch less its floor:

    state = sqrt(x / sum(x)),    gain = r sum(x)
    output = floor + gain f,     variance = gain^2 f (1 - f) / M
"""

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.encodings.base import Encoded, Frequencies
from qfres_cli.encodings.lifted import ONE_BRANCH, Lifted

_ONE_ROUND = 1024
"""A patch that needs no more shots gets them at once: a second round could save too few."""
_PILOT_SHARE = 1 / 8
"""Of what the worst distribution would need. Few real patches need less, so little is wasted."""
_EXACT_IN_SINGLE = 256
"""Longer patches are summed in double precision, as single precision would lose levels."""


class Probability(Lifted):
    """Suits the block methods, which add up probabilities."""

    linear = True
    prior_counts = 1.0
    level_formula = "p"
    power = 1

    def normalise(self, lifted: Array) -> tuple[Array, Array]:
        intensity = lifted.sum(axis=0, dtype=None if self.inputs <= _EXACT_IN_SINGLE else float)
        lifted /= np.where(intensity > 0, intensity, 1).astype(lifted.dtype, copy=False)
        return np.sqrt(lifted, out=lifted), intensity * (self.outputs / self.inputs)

    def level_variance(self, frequencies: Frequencies, shots: Array) -> Array:
        """f (1 - f), and more after a correction."""
        shares = frequencies.shares[0]
        return np.maximum(frequencies.product(ONE_BRANCH, ONE_BRANCH) - shares * shares, 0)

    def sure_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """What equally likely outcomes, the worst case, need."""
        even = 1 / self.outputs
        return np.ceil(np.square(encoded.gain, dtype=float) * (even * (1 - even)) / tolerance)

    def first_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """A part of the worst case's."""
        enough = self.sure_shots(encoded, tolerance)
        return np.maximum(np.minimum(enough, _ONE_ROUND), enough * _PILOT_SHARE)
