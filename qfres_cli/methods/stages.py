"""The steps that a method applies to one axis register, and a circuit as a list of them.

A register is little-endian: qubit 0 is the least significant bit of the sample's index. A stage's
`start` and `count` name a run of qubits in the register as it stands when the stage is reached.

Where a ratio is no power of two, a register also has a digit: the index is radix * J + s, with J on
the qubits that the stages name, and s below the radix on further, lower qubits.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.limits import MAX_DIGIT_QUBITS
from qfres_cli.methods.filters import Filter
from qfres_cli.methods.variants import PLAIN, Rounds, Variant


@frozen
class _OnRun:
    """A stage that names a run of qubits and nothing else."""

    start: int
    count: int


class Hadamard(_OnRun):
    """H on each qubit of the run."""


@frozen
class Fourier:
    """The QFT on the lowest `count` qubits: |j> becomes sum_k exp(2 pi i j k / N) |k> / sqrt(N)."""

    count: int
    inverse: bool = False


@frozen
class FanOut:
    """A CNOT from `control` to each qubit of the run."""

    control: int
    start: int
    count: int


@frozen
class Phases:
    """A phase gate on every qubit, with one angle for each."""

    angles: tuple[float, ...]


class Insert(_OnRun):
    """New qubits in |0> take the place of the run; those above move up."""


class Discard(_OnRun):
    """The run leaves the register and is never looked at."""


class PostSelect(_OnRun):
    """The run leaves the register, and a shot counts only if all of it reads 0."""


@frozen
class Twiddle:
    """Each qubit that is set turns the phase by its angle times the digit."""

    angles: tuple[float, ...]


@frozen
class ChangeRadix:
    """The digit's lowest frequencies at one radix become those at another. Others are rejected."""

    radix: int
    out_radix: int
    delay: float
    """Frequency t is turned by t times this angle."""

    def frequencies(self) -> Array:
        """Those that both radices have."""
        count = min(self.radix, self.out_radix)
        return np.arange(count) - count // 2


@frozen
class Reverse:
    """Where `control` is set, the digit s becomes radix - 1 - s."""

    control: int


@dataclass(frozen=True)
class Gates:
    """The user's own circuit on all qubits of the register, which it may put into another order."""

    digest: str
    """Of all the rest, for which it stands in comparisons."""
    circuit: Any = field(compare=False)
    matrices: list[tuple[Array, list[int]]] = field(compare=False)
    """Those of its gates, each with its qubits from the lowest bit."""
    starts: list[int] = field(compare=False)
    ends: list[int] = field(compare=False)
    """The circuit's qubit at each place of the register, before and after."""


QubitStage = Hadamard | Fourier | FanOut | Phases | Insert | Discard | PostSelect | Gates
Stage = QubitStage | Twiddle | ChangeRadix | Reverse | Filter


def digit_qubits(radix: int) -> int:
    """The qubits that hold a digit below this radix."""
    return (radix - 1).bit_length()


def _basis_states(axes: Iterable[tuple[int, int, int]]) -> Array:
    """The basis state of each sample in C order, from each axis's length, radix and qubits."""
    states = np.zeros(1, np.int64)
    for length, radix, qubits in axes:
        high, digit = np.divmod(np.arange(length), radix)
        states = (states[:, None] << qubits | high << digit_qubits(radix) | digit).ravel()
    return states


@frozen
class Register:
    """One axis: the qubits that encode it, and what is done to them."""

    qubits: int
    stages: tuple[Stage, ...]
    radix: int = 1
    """Of the digit below the qubits. 1 means that there is none."""

    @classmethod
    def of_filter(cls, stage: Filter) -> "Register":
        """Inputs and outputs lie in the lowest states, and need not fill their qubits."""
        before, after = digit_qubits(stage.axis.side), digit_qubits(stage.axis.outputs)
        grow = Insert(before, stage.qubits - before)
        shrink = PostSelect(after, stage.qubits - after)
        return cls(before, (grow, stage, shrink))

    @cached_property
    def filter(self) -> Filter | None:
        """The filter among the stages, if there is one."""
        return next((stage for stage in self.stages if isinstance(stage, Filter)), None)

    def count(self, kind: type[Insert | Discard | PostSelect]) -> int:
        """How many qubits all stages of this kind touch."""
        return sum(stage.count for stage in self.stages if isinstance(stage, kind))

    @cached_property
    def out_radix(self) -> int:
        """The digit's radix after all stages."""
        changes = (stage.out_radix for stage in self.stages if isinstance(stage, ChangeRadix))
        return next(changes, self.radix)

    @cached_property
    def input_qubits(self) -> int:
        """The qubits that hold the axis, its digit included."""
        return self.qubits + digit_qubits(self.radix)

    @cached_property
    def width(self) -> int:
        """Those, and the further qubits that start in |0>."""
        return self.qubits + self.count(Insert) + digit_qubits(max(self.radix, self.out_radix))

    @cached_property
    def output_qubits(self) -> int:
        """The qubits that hold the resampled axis."""
        gone = self.count(Discard) + self.count(PostSelect)
        return self.qubits + self.count(Insert) - gone + digit_qubits(self.out_radix)

    @cached_property
    def inputs(self) -> int:
        """The samples along this axis of a patch."""
        return self.filter.axis.side if self.filter else self.radix << self.qubits

    @cached_property
    def outputs(self) -> int:
        """The same after resampling."""
        if self.filter:
            return self.filter.axis.outputs
        return self.out_radix << self.output_qubits - digit_qubits(self.out_radix)

    @cached_property
    def has_gates(self) -> bool:
        """Whether the digit's unitary, if there is one, can be turned into gates."""
        return not self.stages or max(self.radix, self.out_radix) <= 2**MAX_DIGIT_QUBITS


@frozen
class ValueRegister:
    """Qubits that an encoding puts beside the positions. No stage touches them."""

    qubits: int = 0
    uniform: bool = False
    """Whether all positions are equally likely, so that H gates prepare them."""


@frozen
class Program:
    """A patch's whole circuit: a position register for each axis, in array order, and its values.

    From the lowest bit up, a measured outcome holds the output's position (last axis first), the
    value register, and the qubits that must read 0.
    """

    registers: tuple[Register, ...]
    value: ValueRegister = ValueRegister()
    rounds: Rounds = PLAIN

    def variant(self, variant: Variant) -> "Program":
        """One of the circuits that this program stands for."""
        if isinstance(variant, Rounds):
            return self if variant == self.rounds else replace(self, rounds=variant)
        left = iter(variant.numbers)
        registers = (
            Register.of_filter(replace(r.filter, variant=next(left))) if r.filter else r
            for r in self.registers
        )
        return replace(self, registers=tuple(registers))

    @cached_property
    def own_gates(self) -> list[Gates]:
        """The stages that the user built."""
        return [s for register in self.registers for s in register.stages if isinstance(s, Gates)]

    @cached_property
    def filters(self) -> list[Filter | None]:
        """Each axis's filter, if it has one."""
        return [register.filter for register in self.registers]

    @cached_property
    def inputs(self) -> int:
        """The samples of a patch."""
        return math.prod(register.inputs for register in self.registers)

    @cached_property
    def outputs(self) -> int:
        """The samples of a resampled patch."""
        return math.prod(register.outputs for register in self.registers)

    @cached_property
    def branches(self) -> int:
        """How many values the value register can hold at once in a patch's ideal state."""
        return min(2**self.value.qubits, max(2, self.inputs))

    @cached_property
    def amplitudes(self) -> int:
        """How many an ideal simulator holds for one patch, before or after resampling if more."""
        return self.branches * max(self.inputs, self.outputs)

    @cached_property
    def input_qubits(self) -> int:
        """The qubits that hold an input's position."""
        return sum(register.input_qubits for register in self.registers)

    @cached_property
    def output_qubits(self) -> int:
        """The qubits that hold an output's position."""
        return sum(register.output_qubits for register in self.registers)

    @cached_property
    def measured_qubits(self) -> int:
        """The bits of an outcome on a device."""
        return self.width - sum(register.count(Discard) for register in self.registers)

    @cached_property
    def width(self) -> int:
        """All qubits of the circuit."""
        return sum(register.width for register in self.registers) + self.value.qubits

    @cached_property
    def rejects(self) -> bool:
        """Whether a shot can give an outcome that stands for no output."""
        return 2**self.measured_qubits > self.outputs * 2**self.value.qubits

    def accepted_outcomes(self) -> Array | slice:
        """The measured outcomes that count, by value and then by output in C order."""
        if is_power_of_two(self.outputs):
            return slice(self.outputs << self.value.qubits)
        values = np.arange(2**self.value.qubits)[:, None]
        return (values << self.output_qubits | self.output_states()).ravel()

    def input_states(self) -> Array:
        """For each input in C order, the basis state of the position qubits that holds it."""
        return _basis_states((r.inputs, r.radix, r.input_qubits) for r in self.registers)

    def output_states(self) -> Array:
        """The same for the outputs."""
        return _basis_states((r.outputs, r.out_radix, r.output_qubits) for r in self.registers)

    @cached_property
    def has_gates(self) -> bool:
        """Whether every unitary is narrow enough to be turned into gates."""
        return all(register.has_gates for register in self.registers)
