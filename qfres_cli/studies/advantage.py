"""Where the paper's operation count favours the quantum circuit."""

import math

from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import count_text, counted
from qfres_cli.report import figures
from qfres_cli.studies.bounds import (
    first_advantage,
    least_amplified_discard,
    least_discard,
    log2_ratio,
)

CAVEAT = (
    "State preparation is left out. For an arbitrary signal it takes about one gate for each "
    "sample in every shot, so no real file is resampled faster by a quantum computer."
)
_ROWS_BEFORE, _ROWS_AFTER = 4, 8
"""The table shows so many register sizes on each side of the first case."""


@frozen
class Case:
    """The qubits of an axis, and how many of them are discarded."""

    qubits: int
    discard: int


@frozen
class Row:
    """For one register size, the discards that give an advantage, and the best cost ratio."""

    qubits: int
    least_discard: float
    most_discard: int
    best_ratio: float
    """Classical over quantum cost, at `most_discard`."""
    least_amplified_discard: float


@frozen
class Advantage:
    """The smallest signal with an advantage. These are the fields of `qfres advantage --json`."""

    dims: int
    bits: int
    first: Case
    samples_per_axis: int
    samples: int
    rows: list[Row]
    first_amplified: Case
    note: str = CAVEAT

    @classmethod
    def of(cls, dims: int, bits: int) -> "Advantage":
        """For a signal with `dims` axes and samples of so many `bits`."""
        qubits, discard = first_advantage(least_discard, dims, bits)
        rows = [
            Row(
                n,
                least_discard(n, dims, bits),
                n - 1,
                2 ** log2_ratio(n, n - 1, dims, bits),
                least_amplified_discard(n, dims, bits),
            )
            for n in range(max(2, qubits - _ROWS_BEFORE), qubits + _ROWS_AFTER + 1)
        ]
        first, amplified = (
            Case(qubits, discard),
            Case(*first_advantage(least_amplified_discard, dims, bits)),
        )
        return cls(dims, bits, first, 2**qubits, 2 ** (dims * qubits), rows, amplified)

    def headline(self) -> str:
        """The first case in words."""
        qubits, discard = self.first.qubits, self.first.discard
        return (
            f"The paper's bound first holds at {qubits} qubits an axis with {discard} discarded: a "
            f"signal of {count_text(self.samples_per_axis)} samples a side "
            f"({count_text(self.samples)} in all), shrunk to {2 ** (qubits - discard)} a side. "
            f"With --amplify it first holds at {count_text(2**self.first_amplified.qubits)} a side."
        )

    def as_map(self, suffix: str) -> bytes:
        """A file with the cost ratio for registers up to twice as large as the first case's."""
        from qfres_cli.report import advantage_map

        dims, bits, sizes = self.dims, self.bits, range(2, 2 * self.first.qubits + 1)
        ratios = [
            [log2_ratio(n, k, dims, bits) * math.log10(2) if k < n else math.nan for n in sizes]
            for k in range(1, sizes[-1])
        ]
        least = [
            [f(n, dims, bits) for n in sizes] for f in (least_discard, least_amplified_discard)
        ]
        title = f"{dims}-D signal of {counted(bits, 'bit')}, state preparation left out"
        first = self.first.qubits, self.first.discard
        return figures.as_file(advantage_map.plot(sizes, ratios, least, first, title), suffix)
