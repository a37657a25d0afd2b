"""The steps that a method applies to one axis's register, and a circuit as a list of them.

A stage only describes a step. `circuits/blocks.py` turns it into gates, and
`backends/simulators/numpy_stages.py` applies it to amplitudes. A `Register` holds the stages of one
axis, and a `Program` the registers of all axes.

A register is little-endian: qubit 0 is the least significant bit of the sample's index. A stage's
`start` and `count` name a *span* of qubits in the register as it stands when the stage is reached.

Where a ratio is no power of two, a register also has a *digit*: the index is radix * J + s, with J
on the qubits that the stages name, and s below the radix on further, lower qubits. `any_ratio`
explains why.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import is_power_of_two, qubits_for
from qfres_cli.core.limits import MAX_DIGIT_QUBITS
from qfres_cli.methods.filters import Filter
from qfres_cli.methods.variants import PLAIN, Rounds, Variant


@frozen
class _OnSpan:
    """A stage that names the `count` qubits from `start` upwards, and nothing else."""

    start: int
    count: int


class Hadamard(_OnSpan):
    """H on each qubit of the span."""


class Insert(_OnSpan):
    """New qubits in |0> take the place of the span, and those above move up."""


class Discard(_OnSpan):
    """The span leaves the register and is never looked at."""


class PostSelect(_OnSpan):
    """The span leaves the register, and a shot counts only if all of it reads 0."""


@frozen
class Fourier:
    """The QFT on the lowest `count` qubits: |j> becomes sum_k exp(2 pi i j k / N) |k> / sqrt(N)."""

    count: int
    inverse: bool = False


@frozen
class FanOut:
    """A CNOT from `control` to each qubit of the span."""

    control: int
    start: int
    count: int


@frozen
class Phases:
    """A phase gate on every qubit."""

    angles: tuple[float, ...]
    """In radians, from qubit 0 upwards."""


@frozen
class Twiddle:
    """Each qubit that is set turns the phase by its angle times the digit."""

    angles: tuple[float, ...]
    """In radians, from qubit 0 upwards."""


@frozen
class ChangeRadix:
    """The digit's lowest frequencies at one radix become those at another. Others are rejected."""

    radix: int
    out_radix: int

    delay: float
    """Frequency t is turned by t times this angle, in radians."""

    def frequencies(self) -> Array:
        """The frequencies that both radices have, rising from the most negative."""
        count = min(self.radix, self.out_radix)
        return np.arange(count) - count // 2


@frozen
class Reverse:
    """Where `control` is set, the digit s becomes radix - 1 - s."""

    control: int


@dataclass(frozen=True)  # `frozen` cannot leave fields out of a comparison
class Gates:
    """The user's own circuit on all qubits of the register, which it may put into another order."""

    digest: str
    """A hash of the other fields. Two stages are compared by this alone."""

    circuit: Any = field(compare=False)
    """Qiskit's `QuantumCircuit`."""

    matrices: list[tuple[Array, list[int]]] = field(compare=False)
    """The matrix of each of its gates, with the gate's qubits from the lowest bit."""

    starts: list[int] = field(compare=False)
    """The circuit's qubit at each place of the register, before the gates."""

    ends: list[int] = field(compare=False)
    """The same after the gates."""


QubitStage = Hadamard | Fourier | FanOut | Phases | Insert | Discard | PostSelect | Gates
"""The stages that never touch a digit."""

Stage = QubitStage | Twiddle | ChangeRadix | Reverse | Filter


def digit_qubits(radix: int) -> int:
    """The qubits that hold a digit below this radix."""
    return qubits_for(radix)


@frozen
class Register:
    """One axis: the qubits that encode it, and what is done to them."""

    qubits: int
    """Those that hold the input's index, without its digit."""

    stages: tuple[Stage, ...]
    """In the order in which they are applied. An axis that stays as it is has none."""

    radix: int = 1
    """Of the digit below the qubits. 1 means that there is none."""

    @classmethod
    def of_filter(cls, stage: Filter) -> "Register":
        """A filter's register. Inputs and outputs lie in the lowest states, and may not fill it."""
        input_qubits = digit_qubits(stage.axis.side)
        output_qubits = digit_qubits(stage.axis.outputs)
        grow = Insert(input_qubits, stage.qubits - input_qubits)
        shrink = PostSelect(output_qubits, stage.qubits - output_qubits)
        return cls(input_qubits, (grow, stage, shrink))

    @cached_property
    def filter(self) -> Filter | None:
        """The filter among the stages, if there is one."""
        for stage in self.stages:
            if isinstance(stage, Filter):
                return stage
        return None

    def count(self, kind: type[Insert | Discard | PostSelect]) -> int:
        """How many qubits all stages of this kind touch."""
        return sum(stage.count for stage in self.stages if isinstance(stage, kind))

    @cached_property
    def out_radix(self) -> int:
        """The digit's radix after all stages."""
        for stage in self.stages:
            if isinstance(stage, ChangeRadix):
                return stage.out_radix
        return self.radix

    @cached_property
    def input_qubits(self) -> int:
        """The qubits that hold the axis, its digit included."""
        return self.qubits + digit_qubits(self.radix)

    @cached_property
    def width(self) -> int:
        """The input's qubits, and the further ones that start in |0>."""
        larger_radix = max(self.radix, self.out_radix)
        return self.qubits + self.count(Insert) + digit_qubits(larger_radix)

    @cached_property
    def output_qubits(self) -> int:
        """The qubits that hold the resampled axis, its digit included."""
        dropped = self.count(Discard) + self.count(PostSelect)
        return self.qubits + self.count(Insert) - dropped + digit_qubits(self.out_radix)

    @cached_property
    def inputs(self) -> int:
        """The samples along this axis of a patch."""
        if self.filter:
            return self.filter.axis.side
        return self.radix << self.qubits

    @cached_property
    def outputs(self) -> int:
        """The samples along this axis of a resampled patch."""
        if self.filter:
            return self.filter.axis.outputs
        above_digit = self.output_qubits - digit_qubits(self.out_radix)
        return self.out_radix << above_digit

    @cached_property
    def has_gates(self) -> bool:
        """Whether the digit's unitary, if there is one, is narrow enough to become gates."""
        if not self.stages:
            return True
        return max(self.radix, self.out_radix) <= 2**MAX_DIGIT_QUBITS


@frozen
class ValueRegister:
    """Qubits that an encoding puts beside the positions. No stage touches them."""

    qubits: int = 0

    uniform: bool = False
    """Whether all positions are equally likely, so that H gates prepare them."""


@frozen
class Program:
    """A patch's whole circuit.

    From the lowest bit up, a measured outcome holds the output's position (last axis first), the
    value register, and the qubits that must read 0.
    """

    registers: tuple[Register, ...]
    """A position register for each axis, in the array's order."""

    value: ValueRegister = ValueRegister()

    rounds: Rounds = PLAIN
    """The Grover rounds that follow the stages, under amplitude estimation."""

    def variant(self, variant: Variant) -> "Program":
        """One of the circuits that this program stands for."""
        if isinstance(variant, Rounds):
            if variant == self.rounds:
                return self  # which keeps all that it has worked out
            return replace(self, rounds=variant)

        numbers = iter(variant.numbers)
        registers = []
        for register in self.registers:
            if register.filter:
                stage = replace(register.filter, variant=next(numbers))
                registers.append(Register.of_filter(stage))
            else:
                registers.append(register)
        return replace(self, registers=tuple(registers))

    @cached_property
    def own_gates(self) -> list[Gates]:
        """The stages that the user built."""
        gates = []
        for register in self.registers:
            gates += [stage for stage in register.stages if isinstance(stage, Gates)]
        return gates

    @cached_property
    def filters(self) -> list[Filter | None]:
        """Each axis's filter, if it has one."""
        return [register.filter for register in self.registers]

    @cached_property
    def has_gates(self) -> bool:
        """Whether every digit's unitary is narrow enough to become gates."""
        return all(register.has_gates for register in self.registers)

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
        # `neqr` has one value for each input. One value qubit uses both, even for a single input.
        most_in_a_patch = max(2, self.inputs)
        return min(2**self.value.qubits, most_in_a_patch)

    @cached_property
    def amplitudes(self) -> int:
        """The amplitudes of one patch on an ideal simulator, at the larger of its two sizes."""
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
    def width(self) -> int:
        """All qubits of the circuit."""
        return sum(register.width for register in self.registers) + self.value.qubits

    @cached_property
    def measured_qubits(self) -> int:
        """The bits of an outcome on a device."""
        discarded = sum(register.count(Discard) for register in self.registers)
        return self.width - discarded

    @cached_property
    def rejects(self) -> bool:
        """Whether a shot can give an outcome that stands for no output."""
        n_accepted = self.outputs * 2**self.value.qubits
        return 2**self.measured_qubits > n_accepted

    def accepted_outcomes(self) -> Array | slice:
        """An index of the measured outcomes that count, by value and then by output in C order."""
        if is_power_of_two(self.outputs):  # they then come first, with no gaps
            return slice(self.outputs << self.value.qubits)

        values = np.arange(2**self.value.qubits)[:, None]
        outcomes = (values << self.output_qubits) | self.output_states()
        return outcomes.ravel()

    def input_states(self) -> Array:
        """For each input in C order, the basis state of the position qubits that holds it."""
        return _joined_states(
            (_axis_states(register.inputs, register.radix), register.input_qubits)
            for register in self.registers
        )

    def output_states(self) -> Array:
        """For each output in C order, the basis state of the position qubits that holds it."""
        return _joined_states(
            (_axis_states(register.outputs, register.out_radix), register.output_qubits)
            for register in self.registers
        )


def _axis_states(length: int, radix: int) -> Array:
    """The basis state of each index along one axis. A digit may leave some states unused."""
    above_digit, digit = np.divmod(np.arange(length), radix)
    return (above_digit << digit_qubits(radix)) | digit


def _joined_states(axes: Iterable[tuple[Array, int]]) -> Array:
    """The basis state of each sample in C order, from each axis's states and qubits."""
    states = np.zeros(1, np.int64)
    for axis_states, qubits in axes:
        states = ((states[:, None] << qubits) | axis_states).ravel()
    return states
