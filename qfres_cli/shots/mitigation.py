"""Turn the frequencies that a backend gives into the shares that an encoding decodes.

A mitigator drops the rejected outcomes, and may undo a device's errors with a linear map. There are
three kinds: `Mitigator` corrects nothing, `BitErrors` undoes the readout errors that a device
states, and `calibration.Learned` undoes what the calibration states show.

A correction also makes the shot noise larger. With the map A, one shot with the outcome j adds the
column A[:, j] to the shares. So for the frequencies f, two weighted sums u and w of the shares have
the mean product

    sum_j f_j (u . A[:, j]) (w . A[:, j]).

Each kind works that out for `Frequencies.product`, from which the encodings get their variances.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Probabilities, Shares, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.core.matrices import per_bit
from qfres_cli.encodings.base import Frequencies
from qfres_cli.errors import QfresError
from qfres_cli.messages import Option
from qfres_cli.methods.stages import Program

_LEAST_READABLE = 0.05
"""The least that P(1 | 1) - P(1 | 0) may be, which is the determinant of a bit's readout matrix.
Below it, undoing the bit's errors multiplies its noise by over 20."""


class Response(NamedTuple):
    """How a device's mean parities follow the true ones: measured = offset + contrast * true."""

    offset: Array
    contrast: Array

    variance: Array
    """Of the measured means about that line. No number of a patch's shots removes it."""


@frozen
class Mitigator:
    """Drops the rejected outcomes, and corrects nothing. The other kinds derive from it."""

    program: Program

    every_outcome: bool = False
    """Whether the outcomes are all values of the measured bits, as on a device. An ideal simulator
    gives the accepted outcomes in order, and then at most one entry for all rejected shots."""

    def accepted(self, by_outcome: Array) -> Shares:
        """The accepted part of counts or frequencies of shape (outcomes, patches)."""
        if self.every_outcome:
            kept = by_outcome[self.program.accepted_outcomes()]
        elif self.program.rejects:
            kept = by_outcome[:-1]
        else:
            kept = by_outcome
        return kept.reshape(-1, self.program.outputs, kept.shape[1])

    def correct(self, frequencies: Probabilities, shots: Shots | None = None) -> Frequencies:
        """Undo the errors that this mitigator knows of.

        Args:
            frequencies: As they were measured, with a column for each patch.
            shots: Each patch's. With them, variances also hold any noise of the correction itself.

        Returns:
            The accepted outcomes' shares, and the means to work out their variances.
        """
        return Frequencies(self.accepted(frequencies))

    def subset(self, patches: Array) -> "Mitigator":
        """The mitigator for the columns of a chunk that have these numbers."""
        return self

    def response(self, signs: Array, columns: Array) -> Response:
        """The device's response, which amplitude estimation uses in place of `correct`.

        Args:
            signs: Each parity's sign for each outcome, as (parities, outcomes).
            columns: The numbers of the columns that measure them, as (steps, parities, patches).

        Returns:
            Arrays of the shape of `columns`. Here they are those of a perfect device.
        """
        zeros = np.zeros(columns.shape)
        return Response(offset=zeros, contrast=np.ones(columns.shape), variance=zeros)


class BitErrors(Mitigator):
    """Undoes readout errors that strike each measured bit by itself.

    The map is the tensor product of the bits' inverse readout matrices. It is applied bit by bit,
    and never formed.

    Args:
        program: The circuit that is measured.
        readout: P(read | true), of shape (bits, 2, 2), from the lowest bit up.

    Raises:
        QfresError: If a bit reads nearly at random.
    """

    def __init__(self, program: Program, readout: Array) -> None:
        super().__init__(program, every_outcome=True)
        if np.linalg.det(readout).min() < _LEAST_READABLE:
            raise QfresError(
                "the device states that a measured qubit reads at random, which cannot be "
                "corrected: choose another backend, or add ",
                Option("mitigate", value=False),
            )
        self._inverses = np.linalg.inv(readout)

    def correct(self, frequencies: Probabilities, shots: Shots | None = None) -> Frequencies:
        shares = self.accepted(per_bit(self._inverses, frequencies))
        return Frequencies(shares, partial(self._product, frequencies))

    def _product(self, frequencies: Probabilities, first: Array, second: Array) -> Outputs:
        """`Frequencies.product`, for two sets of weights of shape (branches, 1 or patches).

        An entry of the map is a product of one entry for each bit, so its square goes bit by bit
        too. Only the value bits are different, as the weights sum over them before the squaring.
        Their inverses are therefore applied to the weights, and not to the frequencies.
        """
        first_value_bit = self.program.output_qubits
        value_bits = slice(first_value_bit, first_value_bit + self.program.value.qubits)

        squares = self._inverses**2
        squares[value_bits] = np.eye(2)
        by_value_read = self.accepted(per_bit(squares, frequencies))

        transposed = self._inverses[value_bits].mT
        weights = per_bit(transposed, first) * per_bit(transposed, second)
        return np.einsum("bp,bop->op", weights, by_value_read)
