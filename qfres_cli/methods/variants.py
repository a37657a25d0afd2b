"""The variants of a program, which are the distinct circuits that it stands for.

There are two kinds, and no program has both. A filter's weights depend on a patch's place, and
amplitude estimation adds Grover rounds. Each kind has one type for a single circuit, and one that
holds the variant of every column of a chunk.
"""

from collections.abc import Sequence

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.methods.filters import ColumnFilters, FilterVariant


@frozen
class Rounds:
    """Grover rounds that follow A, which is the preparation and the stages together.

    A round is Z on some output qubits, the inverse of A, a sign flip of |0...0>, and A again.
    """

    parity: int = 0
    """The bits of an outcome whose qubits get a Z."""

    count: int = 0
    """How many rounds there are. With none, this is the plain circuit."""

    @property
    def numbers(self) -> tuple[int, ...]:
        """This variant as a column of `ColumnRounds.numbers`."""
        return (self.parity, self.count)


@frozen
class ColumnRounds:
    """The `Rounds` of each column of a chunk."""

    numbers: Array
    """Of shape (2, columns): the parities, and the counts of rounds."""

    def subset(self, columns: Array | slice) -> "ColumnRounds":
        """The rounds of some columns."""
        return ColumnRounds(self.numbers[:, columns])

    def variant(self, numbers: Sequence[int]) -> Rounds:
        """The variant that one column of `numbers` stands for."""
        return Rounds(*numbers)


Variant = Rounds | FilterVariant
"""One circuit of a program. `Program.variant` takes it."""

ColumnVariants = ColumnRounds | ColumnFilters
"""The variant of every column of a chunk."""

PLAIN = Rounds()
"""The variant of a program that stands for one circuit only."""
