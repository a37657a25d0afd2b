"""What a run does to an input's size."""

from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from qfres_cli.core.geometry import Dimensions, Geometry
from qfres_cli.core.limits import MAX_QUBITS
from qfres_cli.options import values

FACTOR_NAMES = {"down": "discard", "up": "pad"}


@dataclass(frozen=True)
class PowerOfTwo:
    """`down` or `up`: each axis loses or gains `qubits`, given once or for each axis."""

    name: str
    qubits: tuple[int, ...]

    @classmethod
    def read(cls, name: str, qubits: values.PerAxis) -> "PowerOfTwo":
        """From the value of --discard or --pad."""
        return cls(name, values.integers(f"--{FACTOR_NAMES[name]}", qubits, 0, MAX_QUBITS - 1))

    @property
    def flag(self) -> str:
        """The flag that sets the size."""
        return f"--{FACTOR_NAMES[self.name]}"

    def __str__(self) -> str:
        return f"{self.name} {','.join(map(str, self.qubits))}"

    def ratios(self, axes: int) -> tuple[Fraction, ...]:
        """The outputs for each input, along each of so many axes."""
        base = Fraction(2) if self.name == "up" else Fraction(1, 2)
        return tuple(base**k for k in values.per_axis(self.flag, self.qubits, axes))

    def geometry(self, dimensions: Dimensions) -> Geometry:
        """The ratios for an input."""
        return Geometry(self.ratios(len(dimensions.lengths)))

    def keywords(self) -> dict[str, Any]:
        """What a report needs to repeat this."""
        return {FACTOR_NAMES[self.name]: list(self.qubits)}


Operation = PowerOfTwo
