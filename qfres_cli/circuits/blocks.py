"""A method's stages as Qiskit gates, and the building blocks that are made of them.

`build` turns a `Program` of `methods.stages` into a circuit. The `numpy` backend applies the same
stages to arrays, so a new kind of stage needs a case both here and there.

From qubit 0 up, a circuit has the position registers with the last axis first, then the value
register, and then the qubits that stages add, which start in |0>.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli.circuits import digits
from qfres_cli.circuits.isometry import FilterGate
from qfres_cli.core.geometry import Dimensions, nearest
from qfres_cli.core.limits import MAX_DIGIT_QUBITS, require_weights
from qfres_cli.core.signals import array_source
from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import UsageError, naming_keywords
from qfres_cli.messages import Option
from qfres_cli.methods import Method, fill_registers, stages
from qfres_cli.methods.filters import Filter
from qfres_cli.methods.stages import Program, Register, digit_qubits
from qfres_cli.options import Options, read_options
from qfres_cli.options.operations import Resize
from qfres_cli.options.values import PerAxis, integers, per_axis

_MOST_LISTED = 2**24
"""The most samples of `resize_circuit`, whose list of basis states must fit into memory."""

_MOST_QUBITS = 100
"""The most on one axis of a building block. No state is held, so this only stops a slip."""


@dataclass(frozen=True)
class ResamplingCircuit:
    """A unitary circuit, with no preparation or measurement, and the role of each qubit.

    `input_qubits` and `output_qubits` run from the least significant bit of a sample's index in
    the flattened (C order) patch, so the last axis comes first. A notebook shows the drawing.

    Example:
        >>> from qfres_cli.circuits import downsample_circuit
        >>> block = downsample_circuit(3, method="cosine")
        >>> block.circuit.num_qubits
        4
        >>> block.input_qubits
        [0, 1, 2]
        >>> block.output_qubits, block.postselected_qubits
        ([0, 1], [3, 2])
    """

    circuit: QuantumCircuit
    """The gates. Compose them into a circuit of your own."""

    input_qubits: list[int]
    """Where the input state goes. Every other qubit must start in `|0>`."""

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


@naming_keywords()
def downsample_circuit(
    qubits: PerAxis, discard: PerAxis = 1, *, method: str = "qft"
) -> ResamplingCircuit:
    """The circuit that shrinks each axis of a patch by a power of two.

    Args:
        qubits: The qubits of each axis, in array order. (3, 2) is a patch of 8x4 samples, and a
            single number is one axis.
        discard: The qubits that an axis loses, which shrinks it by 2^discard. Give one number for
            all axes, or one for each. Every axis must keep a qubit.
        method: A method's name. Block methods such as "qft" and "haar" resample the probabilities.
            Smooth ones such as "cosine" and "lanczos" resample the amplitudes, and post-select.

    Returns:
        The circuit and the role of each qubit.

    Raises:
        UsageError: If an argument is out of range, or the method is unknown.
        InputError: If a filter would have too many weights.

    Example:
        With "haar", each output has the probability of two neighbouring inputs together.

        >>> import numpy as np
        >>> from qiskit.quantum_info import Statevector
        >>> from qfres_cli.circuits import downsample_circuit
        >>> block = downsample_circuit(2, method="haar")
        >>> state = Statevector(np.sqrt([0.1, 0.2, 0.3, 0.4])).evolve(block.circuit)
        >>> state.probabilities(block.output_qubits)
        array([0.3, 0.7])
    """
    return patch_block(sides_of(qubits), read_options("down", discard, method=method))


@naming_keywords()
def upsample_circuit(
    qubits: PerAxis, pad: PerAxis = 1, *, method: str = "qft"
) -> ResamplingCircuit:
    """The circuit that grows each axis of a patch by a power of two.

    Args:
        qubits: The qubits of each axis of the input, in array order. A single number is one axis.
        pad: The qubits that an axis gains, which grows it by 2^pad. Give one number for all axes,
            or one for each.
        method: A method's name. Block methods such as "qft" and "haar" repeat each sample. Smooth
            ones such as "cosine" and "lanczos" interpolate the amplitudes.

    Returns:
        The circuit and the role of each qubit.

    Raises:
        UsageError: If an argument is out of range, or the method is unknown or only goes down.
        InputError: If a filter would have too many weights.

    Example:
        >>> import numpy as np
        >>> from qiskit.quantum_info import Statevector
        >>> from qfres_cli.circuits import preparation_circuit, upsample_circuit
        >>> block = upsample_circuit(1)
        >>> prepare = preparation_circuit(np.sqrt([0.2, 0.8]))
        >>> circuit = block.circuit.compose(prepare, block.input_qubits, front=True)
        >>> Statevector(circuit).probabilities(block.output_qubits)
        array([0.1, 0.1, 0.4, 0.4])
    """
    return patch_block(sides_of(qubits), read_options("up", pad, method=method))


@naming_keywords()
def resize_circuit(before: PerAxis, after: PerAxis, *, method: str = "cosine") -> ResamplingCircuit:
    """The circuit that turns any number of samples into any other.

    Args:
        before: The input's samples along each axis, in array order. A single number is one axis.
        after: The output's samples. Give one number for all axes, or one for each.
        method: "cosine", "fourier" or a filter such as "lanczos". A block method works only
            between powers of two.

    Returns:
        The circuit and the role of each qubit. The samples need not fill their qubits, so
        `input_states` and `output_states` tell which basis state holds which sample.

    Raises:
        UsageError: If the method cannot join these sizes, or the circuit would be too large.
        InputError: If a filter would have too many weights.

    Example:
        >>> from qfres_cli.circuits import resize_circuit
        >>> block = resize_circuit(6, 4, method="fourier")
        >>> block.input_states
        [0, 1, 2, 4, 5, 6]
        >>> block.output_states
        [0, 1, 2, 3]
    """
    sides = integers("before", before, 1, _MOST_LISTED)
    out_sides = per_axis("after", integers("after", after, 1, _MOST_LISTED), len(sides))
    return patch_block(sides, read_options("resize", Resize(shape=out_sides), method=method))


def sides_of(qubits: PerAxis) -> tuple[int, ...]:
    """The shape of the patch that fills registers of these sizes."""
    return tuple(2**n_qubits for n_qubits in integers("qubits", qubits, 1, _MOST_QUBITS))


def patch_block(sides: tuple[int, ...], options: Options) -> ResamplingCircuit:
    """The circuit for one patch, with no input. No state is held, so it may be wide.

    Args:
        sides: The patch's shape.
        options: They give the operation, the method and the encoding.

    Raises:
        UsageError: If the method has no circuit for these sizes.
    """
    method = options.method_for("array")
    is_resizing = options.operation.name == "resize"
    out_sides = options.geometry(Dimensions("array", sides)).out_shape(sides)

    n_samples = max(math.prod(sides), math.prod(out_sides))
    if is_resizing and n_samples > _MOST_LISTED:
        raise UsageError(f"a patch of more than {_MOST_LISTED:,} samples is too large: use fewer")
    for side, out_side in zip(sides, out_sides, strict=True):
        if out_side < 2 and not is_resizing:
            n_qubits = side.bit_length() - 1
            raise UsageError(
                Option("discard"),
                f" leaves none of {n_qubits} qubits: discard at most {n_qubits - 1}",
            )
        _require_circuit(method, side, out_side)

    # With no samples to look at, neqr gets the 8 bits of an ordinary picture.
    eight_bit_source = array_source(np.array([0, 255]))
    encoding = ENCODINGS[options.encoding or "probability"]
    program = method.program(sides, out_sides, encoding.value_register(eight_bit_source))
    return with_states(program) if is_resizing else build(program)


def _require_circuit(method: Method, side: int, out_side: int) -> None:
    """Refuse sizes that the method cannot join, or whose unitary is too wide."""
    if not (method.smooth or side == out_side or fill_registers(side, out_side)):
        raise UsageError(
            Option("method", method),
            f" takes 2, 4, 8, ... samples, not {side} and {out_side}: use ",
            Option("method", "lanczos"),
            ", cosine or fourier",
        )
    if method.kernel and side != out_side:
        require_weights(side, out_side, "use fewer samples")
    if out_side > side:
        method.require_up()

    def has_gates(size: int) -> bool:
        return method.register(side, size).has_gates

    if not has_gates(out_side):
        working_size = nearest(out_side, has_gates, fallback=side)
        raise UsageError(
            f"{side} to {out_side} samples takes a unitary on more than {MAX_DIGIT_QUBITS} qubits, "
            f"which is too wide to turn into gates: the nearest size that works is {working_size}"
        )


def with_states(program: Program) -> ResamplingCircuit:
    """`build`, with the basis state of every sample listed."""
    return replace(
        build(program),
        input_states=program.input_states().tolist(),
        output_states=program.output_states().tolist(),
    )


def build(program: Program) -> ResamplingCircuit:
    """The circuit that applies each register's stages. `program.has_gates` must hold."""
    assert program.has_gates
    first_value = program.input_qubits
    first_added = first_value + program.value.qubits
    block = ResamplingCircuit(
        circuit=QuantumCircuit(program.width, name="resample"),
        input_qubits=list(range(first_value)),
        output_qubits=[],
        discarded_qubits=[],
        postselected_qubits=[],
        value_qubits=list(range(first_value, first_added)),
    )

    inputs = iter(block.input_qubits)
    unused = iter(range(first_added, program.width))
    for register in reversed(program.registers):
        _append_register(block, register, inputs, unused)

    corners = [stage.corner() for stage in program.filters if stage]
    if corners:
        return replace(block, norm=math.prod(norm for _, norm in corners))
    return block


def _take(qubits: Iterator[int], count: int) -> list[int]:
    return [next(qubits) for _ in range(count)]


def _append_register(
    block: ResamplingCircuit, register: Register, inputs: Iterator[int], unused: Iterator[int]
) -> None:
    """Add one axis's gates to the block's circuit, and its qubits to the lists of their roles.

    Args:
        block: It is changed in place.
        register: The axis.
        inputs: The input qubits that no register has taken yet.
        unused: The same for the qubits that start in |0>.
    """
    circuit = block.circuit

    # A stage names places in the register. These lists hold the circuit's qubit at each place, so
    # that qubits can come, go and change places without any gate.
    radix = register.radix
    digit = _take(inputs, digit_qubits(radix))
    wires = _take(inputs, register.qubits)

    for stage in register.stages:
        match stage:
            case stages.Hadamard(start, count):
                circuit.h(wires[start : start + count])
            case stages.Fourier(count, inverse):
                circuit.append(digits.fourier_gate(count, inverse=inverse), wires[:count])
            case stages.FanOut(control, start, count):
                circuit.cx(wires[control], wires[start : start + count])
            case stages.Phases(angles):
                for angle, wire in zip(angles, wires, strict=True):
                    circuit.p(angle, wire)
            case stages.Insert(start, count):
                wires[start:start] = _take(unused, count)
            case stages.Discard(start, count):
                block.discarded_qubits.extend(wires[start : start + count])
                del wires[start : start + count]
            case stages.PostSelect(start, count):
                block.postselected_qubits.extend(wires[start : start + count])
                del wires[start : start + count]
            case stages.Twiddle(angles):
                digits.twiddle(circuit, angles, wires, digit)
            case stages.Reverse(control):
                digits.reverse(circuit, wires[control], digit, radix)
            case stages.Gates():
                wires = _append_users_gates(circuit, stage, wires)
            case Filter():
                circuit.append(FilterGate(stage), wires)
            case stages.ChangeRadix():
                # The unitary acts on as many qubits as the larger radix needs.
                radix = stage.out_radix
                n_kept = digit_qubits(radix)
                digit += _take(unused, max(0, n_kept - len(digit)))
                circuit.append(digits.radix_gate(stage, len(digit)), digit)
                block.postselected_qubits.extend(digit[n_kept:])
                del digit[n_kept:]

    block.output_qubits.extend(digit + wires)


def _append_users_gates(
    circuit: QuantumCircuit, stage: stages.Gates, wires: list[int]
) -> list[int]:
    """Copy the user's circuit onto a register's wires, and return those in their new order."""
    wire_of = dict(zip(stage.starts, wires, strict=True))
    for instruction in stage.circuit.data:
        users_qubits = [stage.circuit.find_bit(qubit).index for qubit in instruction.qubits]
        circuit.append(instruction.operation, [wire_of[qubit] for qubit in users_qubits])
    return [wire_of[qubit] for qubit in stage.ends]
