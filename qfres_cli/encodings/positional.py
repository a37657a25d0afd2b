"""What FRQI and NEQR share: positions are equally likely, and the value register holds a sample.

No number is kept outside the circuit, so every patch is measured, flat ones too. An output is read
from the shots that reached its position. If none did, it is read from all shots of its patch.
"""

from abc import abstractmethod

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches, PerPatch, Shares
from qfres_cli.encodings.base import Encoded, Encoding

_LEAST_PROBABILITY = 1e-24
"""A probability below this, which is an amplitude of 1e-12, is rounding error. Its position counts
as not reached."""


class Positional(Encoding):
    """Suits the block methods only: a smooth method would mix amplitudes of different values."""

    block_methods_only = True
    classical_values = 0
    imagined_counts = 0  # they would stand for values that the patch may not hold

    @abstractmethod
    def read(self, encoded: Encoded, shares: Shares) -> Outputs:
        """The output samples, if every position was reached."""

    def on_one_scale(
        self, states: Array, *, gain: float, offset: float, values: Array | None = None
    ) -> Encoded:
        """The `Encoded` of patches that all have the same gain and offset.

        Args:
            states: Of shape (branches, inputs, patches).
            gain: What a reading of 1 adds to a sample.
            offset: The sample whose reading is 0.
            values: See `Encoded.values`.
        """
        n_patches = states.shape[2]
        ones = np.ones(n_patches)
        return Encoded(
            states=states.reshape(-1, n_patches),
            gain=gain * ones,
            offset=offset * ones,
            centre=offset * ones,
            values=values,
        )

    def unreached(self, shares: Shares) -> Outputs:
        return shares.sum(axis=0) < _LEAST_PROBABILITY

    def decode(self, encoded: Encoded, shares: Shares) -> Outputs:
        """Each output from its own shots, or else from its patch's."""
        unreached = self.unreached(shares)
        if unreached.any():
            whole_patch = shares.sum(axis=1, keepdims=True)
            shares = np.where(unreached, whole_patch, shares)
        return self.read(encoded, shares)

    def without_shots(self, encoded: Encoded) -> PerPatch:
        """The middle of the scale."""
        middle = (self.low + self.high) / 2
        return np.full(len(encoded.gain), middle)

    def guessing_variance(self, encoded: Encoded, shares: Shares) -> PerPatch:
        """The mean squared error of an output that is read from its whole patch.

        That is the variance of the outputs that were reached. With fewer than two of them nothing
        is known, and it is that between two values drawn evenly from the full scale.
        """
        reached = ~self.unreached(shares)
        n_reached = reached.sum(axis=0)
        samples = self.decode(encoded, shares)

        mean = (samples * reached).sum(axis=0) / np.maximum(n_reached, 1)
        squares = (samples - mean) ** 2 * reached
        variance = squares.sum(axis=0) / np.maximum(n_reached - 1, 1)

        knowing_nothing = self.full_scale**2 / 6  # twice a uniform distribution's 1/12
        return np.where(n_reached > 1, variance, knowing_nothing)

    def guess_shares(self, encoded: Encoded, patches: Patches) -> Shares:
        """The block means of each branch's probabilities, scaled to add up to 1 again."""
        branches = encoded.states.reshape(-1, *patches.shape) ** 2
        resampled = [self.setting.reference(branch) for branch in branches]
        return np.stack(resampled) * (self.inputs / self.outputs)
