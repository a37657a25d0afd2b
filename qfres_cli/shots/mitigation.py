"""From the frequencies that a backend gives to those that an encoding decodes.

A mitigator drops the rejected outcomes, and may undo a device's errors with a linear map. Each kind
also says how much noise that adds, through `Frequencies.product`.
"""

from functools import partial

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.matrices import per_bit
from qfres_cli.encodings.base import Frequencies
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program

_LEAST_READABLE = 0.05
"""Of P(1 | 1) - P(1 | 0). Below it, undoing a bit's errors multiplies its noise by over 20."""


@frozen
class Mitigator:
    """Corrects nothing."""

    program: Program
    every_outcome: bool = False
    """Whether rows are all values of the measured bits, as on a device. An ideal simulator gives
    the accepted outcomes in order, and then at most one row for all rejected shots."""

    def accepted(self, rows: Array) -> Array:
        """The rows that are not rejected, as (branches, outputs, patches)."""
        if self.every_outcome:
            rows = rows[self.program.accepted_outcomes()]
        elif self.program.rejects:
            rows = rows[:-1]
        return rows.reshape(-1, self.program.outputs, rows.shape[1])

    def correct(self, frequencies: Array, shots: Array | None = None) -> Frequencies:
        """Take frequencies of shape (outcomes, patches).

        Given each patch's shots, the variances also hold any noise in the correction itself.
        """
        return Frequencies(self.accepted(frequencies))

    def subset(self, patches: Array) -> "Mitigator":
        """The mitigator for some of a chunk's patches."""
        return self

    def response(self, signs: Array, columns: Array) -> Array:
        """How measured mean parities follow the true ones: offset, contrast, and doubt about both.

        The doubt is one over the number of shots that would leave as much.

        Args:
            signs: Each parity's sign for each outcome, as (parities, outcomes).
            columns: Of shape (depths, parities, patches), as is each of the three results.
        """
        return np.multiply.outer([0, 1, 0], np.ones(columns.shape))


class BitErrors(Mitigator):
    """Undoes each measured bit's errors, given P(read | true) of shape (bits, 2, 2)."""

    def __init__(self, program: Program, readout: Array) -> None:
        super().__init__(program, every_outcome=True)
        if np.linalg.det(readout).min() < _LEAST_READABLE:
            raise QfresError(
                "the calibration says that a measured qubit reads at random, which cannot be "
                "corrected: choose another backend, or add --no-mitigate"
            )
        self.inverses = np.linalg.inv(readout)

    def correct(self, frequencies: Array, shots: Array | None = None) -> Frequencies:
        shares = self.accepted(per_bit(self.inverses, frequencies))
        return Frequencies(shares, partial(self._product, frequencies))

    def _product(self, measured: Array, first: Array, second: Array) -> Array:
        program, inverses = self.program, self.inverses
        value_bits = slice(program.output_qubits, program.output_qubits + program.value.qubits)
        # A shot adds the product of its bits' entries, so the squares go bit by bit too. Only the
        # value bits are summed with the weights before they are squared.
        squares = inverses**2
        squares[value_bits] = np.eye(2)
        by_value_read = self.accepted(per_bit(squares, measured))
        first, second = (per_bit(inverses[value_bits].mT, weights) for weights in (first, second))
        return np.einsum("bp,bop->op", first * second, by_value_read)
