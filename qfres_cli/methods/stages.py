"""The steps that a method applies to one axis register, and a circuit as a list of them.

A register is little-endian: qubit 0 is the least significant bit of the sample's index. A stage's
`start` and `count` name a run of qubits in the register as it stands when the stage is reached.
"""

from dataclasses import dataclass


@dataclass(frozen=True)
class Hadamard:
    """H on each qubit of the run."""

    start: int
    count: int


@dataclass(frozen=True)
class Fourier:
    """The QFT on the lowest `count` qubits: |j> becomes sum_k exp(2 pi i j k / N) |k> / sqrt(N)."""

    count: int
    inverse: bool = False


@dataclass(frozen=True)
class FanOut:
    """A CNOT from `control` to each qubit of the run."""

    control: int
    start: int
    count: int


@dataclass(frozen=True)
class Phases:
    """A phase gate on every qubit, with one angle for each."""

    angles: tuple[float, ...]


@dataclass(frozen=True)
class Insert:
    """New qubits in |0> take the place of the run; those above move up."""

    start: int
    count: int


@dataclass(frozen=True)
class Discard:
    """The run leaves the register and is never looked at."""

    start: int
    count: int


@dataclass(frozen=True)
class PostSelect:
    """The run leaves the register, and a shot counts only if all of it reads 0."""

    start: int
    count: int


Stage = Hadamard | Fourier | FanOut | Phases | Insert | Discard | PostSelect


@dataclass(frozen=True)
class Register:
    """One axis: the qubits that encode it, and what is done to them."""

    qubits: int
    stages: tuple[Stage, ...]

    def count(self, kind: type[Insert | Discard | PostSelect]) -> int:
        """How many qubits all stages of this kind touch."""
        return sum(stage.count for stage in self.stages if isinstance(stage, kind))

    @property
    def output_qubits(self) -> int:
        """The qubits that hold the resampled axis."""
        return self.qubits + self.count(Insert) - self.count(Discard) - self.count(PostSelect)


@dataclass(frozen=True)
class Program:
    """A patch's whole circuit: one register for each axis, in array order."""

    registers: tuple[Register, ...]

    @property
    def input_qubits(self) -> int:
        """The qubits that encode the patch."""
        return sum(register.qubits for register in self.registers)

    @property
    def output_qubits(self) -> int:
        """The qubits that hold the resampled patch."""
        return sum(register.output_qubits for register in self.registers)

    @property
    def postselected_qubits(self) -> int:
        """The qubits that must read 0."""
        return sum(register.count(PostSelect) for register in self.registers)

    @property
    def width(self) -> int:
        """All qubits of the circuit."""
        return self.input_qubits + sum(register.count(Insert) for register in self.registers)
