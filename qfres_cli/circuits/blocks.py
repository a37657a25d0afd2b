"""A method's stages as Qiskit gates."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli.circuits import digits
from qfres_cli.circuits.isometry import FilterGate
from qfres_cli.core.geometry import Dimensions, nearest
from qfres_cli.core.limits import MAX_DIGIT_QUBITS, require_weights
from qfres_cli.core.signals import array_source
from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import UsageError
from qfres_cli.methods import Method, fill_registers
from qfres_cli.methods import stages as st
from qfres_cli.methods.filters import Filter
from qfres_cli.options import Options, read_options
from qfres_cli.options.operations import Resize
from qfres_cli.options.spelling import naming_keywords
from qfres_cli.options.values import PerAxis, integers, per_axis

_MOST_LISTED = 2**24
"""Samples in a patch of `resize_circuit`, which lists a basis state for each."""


@dataclass(frozen=True)
class ResamplingCircuit:
    """A unitary circuit, with no preparation or measurement, and the role of each qubit.

    `input_qubits` and `output_qubits` run from the least significant bit of a sample's index in
    the flattened (C order) patch, so the last axis comes first.
    """

    circuit: QuantumCircuit
    input_qubits: list[int]
    """Where the input state goes. Every other qubit must start in |0>."""
    output_qubits: list[int]
    """Where the resampled state is."""
    discarded_qubits: list[int]
    """To be ignored. They stay entangled with the output, which is then a mixed state."""
    postselected_qubits: list[int]
    """The output is valid only in shots where all of these read 0."""
    value_qubits: list[int] = field(default_factory=list)
    """An encoding's value register, from its lowest bit. No gate of the block touches it."""
    input_states: list[int] | None = None
    """From `resize_circuit`: the basis state of `input_qubits` that holds each sample, in C order.
    All other states must have no amplitude. None means that state i holds sample i."""
    output_states: list[int] | None = None
    """The same for `output_qubits`. A shot that gives any other state is rejected."""
    norm: float | None = None
    """For a filter such as `lanczos`: the output's amplitudes are its result divided by this."""

    @property
    def measured_qubits(self) -> list[int]:
        """The qubit behind each bit of an outcome, from the lowest bit."""
        return self.output_qubits + self.value_qubits + self.postselected_qubits

    def _repr_svg_(self) -> str | None:
        """A notebook shows the drawing, with each wire's role, unless it would be too large."""
        from qfres_cli.circuits import drawings

        if self.circuit.size() > drawings.MAX_DRAWN_GATES:
            return None
        return drawings.as_picture(self.circuit, self, ".svg").decode()


def build(program: st.Program) -> ResamplingCircuit:
    """The circuit that applies each register's stages."""
    assert program.has_gates
    circuit = QuantumCircuit(program.width, name="resample")
    inputs = iter(range(program.input_qubits))
    values = range(program.input_qubits, program.input_qubits + program.value.qubits)
    fresh = iter(range(values.stop, program.width))
    block = ResamplingCircuit(circuit, list(range(values.start)), [], [], [], list(values))
    for register in reversed(program.registers):
        radix = register.radix
        digit = [next(inputs) for _ in range(st.digit_qubits(radix))]
        wires = [next(inputs) for _ in range(register.qubits)]
        for stage in register.stages:
            match stage:
                case st.Hadamard(start, count):
                    circuit.h(wires[start : start + count])
                case st.Fourier(count, inverse):
                    circuit.append(digits.fourier_gate(count, inverse), wires[:count])
                case st.FanOut(control, start, count):
                    circuit.cx(wires[control], wires[start : start + count])
                case st.Phases(angles):
                    for angle, wire in zip(angles, wires, strict=True):
                        circuit.p(angle, wire)
                case st.Insert(start, count):
                    wires[start:start] = [next(fresh) for _ in range(count)]
                case st.Discard(start, count):
                    block.discarded_qubits.extend(wires.pop(start) for _ in range(count))
                case st.PostSelect(start, count):
                    block.postselected_qubits.extend(wires.pop(start) for _ in range(count))
                case st.Twiddle(angles):
                    for angle, wire in zip(angles, wires, strict=True):
                        for bit, digit_wire in enumerate(digit):
                            circuit.cp(angle * 2**bit, wire, digit_wire)
                case st.Reverse(control):
                    digits.reverse(circuit, wires[control], digit, radix)
                case st.Gates():
                    wire_of = dict(zip(stage.starts, wires, strict=True))
                    for item in stage.circuit.data:
                        own = (stage.circuit.find_bit(qubit).index for qubit in item.qubits)
                        circuit.append(item.operation, [wire_of[qubit] for qubit in own])
                    wires = [wire_of[qubit] for qubit in stage.ends]
                case Filter():
                    circuit.append(FilterGate(stage), wires)
                case st.ChangeRadix(_, radix, _):
                    kept = st.digit_qubits(radix)
                    digit += [next(fresh) for _ in range(kept - len(digit))]
                    circuit.append(digits.radix_gate(stage, len(digit)), digit)
                    block.postselected_qubits.extend(digit[kept:])
                    del digit[kept:]
        block.output_qubits.extend(digit + wires)
    norms = [stage.corner()[1] for stage in program.filters if stage]
    return replace(block, norm=math.prod(norms)) if norms else block


def with_states(program: st.Program) -> ResamplingCircuit:
    """`build`, with the basis state of every sample listed."""
    inputs, outputs = program.input_states().tolist(), program.output_states().tolist()
    return replace(build(program), input_states=inputs, output_states=outputs)


def _require_circuit(method: Method, side: int, out_side: int) -> None:
    """Refuse sizes that the method cannot join, or whose unitary is too wide."""
    if not (method.smooth or side == out_side or fill_registers(side, out_side)):
        raise UsageError(
            f"--method {method} takes 2, 4, 8, ... samples, not {side} and {out_side}: use "
            "--method lanczos, cosine or fourier"
        )
    if method.kernel and side != out_side:
        require_weights(side, out_side, "use fewer samples")
    if out_side > side:
        method.require_up()
    if not method.register(side, out_side).has_gates:
        near = nearest(out_side, lambda size: method.register(side, size).has_gates, side)
        raise UsageError(
            f"{side} to {out_side} samples takes a unitary on more than {MAX_DIGIT_QUBITS} qubits, "
            f"which is too wide to turn into gates: the nearest size that works is {near}"
        )


def patch_block(sides: tuple[int, ...], options: Options) -> ResamplingCircuit:
    """The circuit for one patch of this shape. No state is held, so it may be wide."""
    method, resizing = options.method_for("array"), options.operation.name == "resize"
    out_sides = options.geometry(Dimensions("array", sides)).out_shape(sides)
    if resizing and max(math.prod(sides), math.prod(out_sides)) > _MOST_LISTED:
        raise UsageError(f"a patch of more than {_MOST_LISTED:,} samples is too large: use fewer")
    for side, out_side in zip(sides, out_sides, strict=True):
        if out_side < 2 and not resizing:
            n = side.bit_length() - 1
            raise UsageError(f"--discard leaves none of {n} qubits: discard at most {n - 1}")
        _require_circuit(method, side, out_side)
    # With no samples to look at, neqr gets the 8 bits of an ordinary picture.
    eight_bits = array_source(np.array([0, 255]))
    value = ENCODINGS[options.encoding or "probability"].value_register(eight_bits)
    program = method.program(sides, out_sides, value)
    return with_states(program) if resizing else build(program)


def sides_of(qubits: PerAxis) -> tuple[int, ...]:
    """The shape of the patch that fills registers of these sizes."""
    return tuple(2**n for n in integers("qubits", qubits, 1, 100))


@naming_keywords()
def downsample_circuit(
    qubits: PerAxis, discard: PerAxis = 1, *, method: str = "qft"
) -> ResamplingCircuit:
    """The circuit that shrinks each axis by 2^discard. `qubits` gives each axis, in array order."""
    return patch_block(sides_of(qubits), read_options("down", discard, method=method))


@naming_keywords()
def upsample_circuit(
    qubits: PerAxis, pad: PerAxis = 1, *, method: str = "qft"
) -> ResamplingCircuit:
    """The circuit that grows each axis by 2^pad. `qubits` gives each axis, in array order."""
    return patch_block(sides_of(qubits), read_options("up", pad, method=method))


@naming_keywords()
def resize_circuit(before: PerAxis, after: PerAxis, *, method: str = "cosine") -> ResamplingCircuit:
    """The circuit that turns `before` samples into `after`: one number each, or one for each axis.

    Its `input_states` and `output_states` tell which basis state holds which sample.
    """
    sides = integers("before", before, 1, _MOST_LISTED)
    out_sides = per_axis("after", integers("after", after, 1, _MOST_LISTED), len(sides))
    return patch_block(sides, read_options("resize", Resize(shape=out_sides), method=method))
