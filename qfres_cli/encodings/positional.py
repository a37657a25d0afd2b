"""What FRQI and NEQR share: positions are equally likely, and the value register holds a sample.

No number is kept outside the circuit, so every patch is measured, flat ones too. An output is read
from the shots that reached its position. If none did, it is read from all shots of its patch.
"""

from abc import abstractmethod

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.encodings.base import Encoded, Encoding

_NEVER = 1e-24
"""A probability below this is rounding error, and the position counts as not reached."""


class Positional(Encoding):
    """Suits the block methods only: a smooth filter would mix amplitudes of different values."""

    block_methods_only = True
    classical_values = 0
    imagined_counts = 0  # they would stand for values that the patch may not hold

    @abstractmethod
    def read(self, encoded: Encoded, shares: Array) -> Array:
        """The samples at positions that all were reached."""

    def encoded(
        self, states: Array, scale: float, low: float, values: Array | None = None
    ) -> Encoded:
        """States of shape (branches, inputs, patches), all on one scale that starts at `low`."""
        ones = np.ones(states.shape[2])
        return Encoded(states.reshape(-1, len(ones)), scale * ones, low * ones, low * ones, values)

    def unreached(self, shares: Array) -> Array:
        return shares.sum(axis=0) < _NEVER

    def decode(self, encoded: Encoded, shares: Array) -> Array:
        """Each output from its own shots, or else from its patch's."""
        missing = self.unreached(shares)
        if missing.any():
            shares = np.where(missing, shares.sum(axis=1, keepdims=True), shares)
        return self.read(encoded, shares)

    def guessing_variance(self, encoded: Encoded, shares: Array) -> Array:
        """The mean squared error of an output that is read from its whole patch.

        That is the spread of the outputs that were reached. With fewer than two of them nothing is
        known, and it is that between two values drawn evenly from the full scale.
        """
        reached, samples = ~self.unreached(shares), self.decode(encoded, shares)
        count = reached.sum(axis=0)
        mean = (samples * reached).sum(axis=0) / np.maximum(count, 1)
        spread = ((samples - mean) ** 2 * reached).sum(axis=0) / np.maximum(count - 1, 1)
        return np.where(count > 1, spread, self.full_scale**2 / 6)

    def guess_shares(self, encoded: Encoded, patches: Array) -> Array:
        """The block means of each branch's probabilities."""
        squares = encoded.states.reshape(-1, *patches.shape) ** 2
        return np.stack(list(map(self.setting.reference, squares))) * (self.inputs / self.outputs)

    def without_shots(self, encoded: Encoded) -> Array:
        """The middle of the scale."""
        return np.full(len(encoded.gain), (self.low + self.high) / 2)
