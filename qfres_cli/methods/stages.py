"""The steps that a method applies to one axis register, and a circuit as a list of them.

A register is little-endian: qubit 0 is the least significant bit of the sample's index. A stage's
`start` and `count` name a run of qubits in the register as it stands when the stage is reached.
"""

import math
from dataclasses import dataclass

from qfres_cli.core.signals import Array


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

    @property
    def inputs(self) -> int:
        """The samples along this axis of a patch."""
        return 2**self.qubits

    @property
    def outputs(self) -> int:
        """The same after resampling."""
        return 2**self.output_qubits


@dataclass(frozen=True)
class ValueRegister:
    """Qubits that an encoding puts beside the positions. No stage touches them."""

    qubits: int = 0
    uniform: bool = False
    """Whether all positions are equally likely, so that H gates prepare them."""


@dataclass(frozen=True)
class Program:
    """A patch's whole circuit: a position register for each axis, in array order, and its values.

    From the lowest bit up, a measured outcome holds the output's position (last axis first), the
    value register, and the qubits that must read 0.
    """

    registers: tuple[Register, ...]
    value: ValueRegister = ValueRegister()

    @property
    def inputs(self) -> int:
        """The samples of a patch."""
        return math.prod(register.inputs for register in self.registers)

    @property
    def outputs(self) -> int:
        """The samples of a resampled patch."""
        return math.prod(register.outputs for register in self.registers)

    @property
    def branches(self) -> int:
        """How many values the value register can hold at once in a patch's ideal state."""
        return min(2**self.value.qubits, self.inputs)

    @property
    def input_qubits(self) -> int:
        """The qubits that hold an input's position."""
        return sum(register.qubits for register in self.registers)

    @property
    def output_qubits(self) -> int:
        """The qubits that hold an output's position."""
        return sum(register.output_qubits for register in self.registers)

    @property
    def postselected_qubits(self) -> int:
        """The qubits that must read 0."""
        return sum(register.count(PostSelect) for register in self.registers)

    @property
    def width(self) -> int:
        """All qubits of the circuit."""
        added = sum(register.count(Insert) for register in self.registers)
        return self.input_qubits + self.value.qubits + added

    @property
    def rejects(self) -> bool:
        """Whether a shot can give an outcome that stands for no output."""
        return self.postselected_qubits > 0

    def accepted_outcomes(self) -> Array | slice:
        """The measured outcomes that count, by value and then by output in C order."""
        return slice(self.outputs << self.value.qubits)
