"""A method's stages as Qiskit gates."""

from dataclasses import dataclass, field

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate

from qfres_cli.core.geometry import Dimensions
from qfres_cli.core.signals import array_source
from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import UsageError
from qfres_cli.methods import METHODS
from qfres_cli.methods import stages as st
from qfres_cli.options import Options, read_options
from qfres_cli.options.spelling import naming_keywords
from qfres_cli.options.values import PerAxis, integers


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

    @property
    def measured_qubits(self) -> list[int]:
        """The qubit behind each bit of an outcome, from the lowest bit."""
        return self.output_qubits + self.value_qubits + self.postselected_qubits


def build(program: st.Program) -> ResamplingCircuit:
    """The circuit that applies each register's stages."""
    circuit = QuantumCircuit(program.width, name="resample")
    inputs = iter(range(program.input_qubits))
    values = range(program.input_qubits, program.input_qubits + program.value.qubits)
    fresh = iter(range(values.stop, program.width))
    block = ResamplingCircuit(circuit, list(range(values.start)), [], [], [], list(values))
    for register in reversed(program.registers):
        wires = [next(inputs) for _ in range(register.qubits)]
        for stage in register.stages:
            match stage:
                case st.Hadamard(start, count):
                    circuit.h(wires[start : start + count])
                case st.Fourier(count, inverse):
                    gate = QFTGate(count).inverse() if inverse else QFTGate(count)
                    gate.label = " IQFT " if inverse else " QFT "  # clear of the wire numbers
                    circuit.append(gate, wires[:count])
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
        block.output_qubits.extend(wires)
    return block


def register_program(qubits: PerAxis, options: Options) -> st.Program:
    """The stages for registers of the given sizes. No state is held, so they may be wide."""
    sides = [2**n for n in integers("--qubits", qubits, 1, 100)]
    out_sides = options.geometry(Dimensions("array", tuple(sides))).out_shape(sides)
    for side, out_side in zip(sides, out_sides, strict=True):
        if out_side < 2:
            n = side.bit_length() - 1
            raise UsageError(f"--discard leaves none of {n} qubits: discard at most {n - 1}")
    # With no samples to look at, neqr gets the 8 bits of an ordinary picture.
    eight_bits = array_source(np.array([0, 255]))
    value = ENCODINGS[options.encoding or "probability"].value_register(eight_bits)
    return METHODS[options.method_for("array")].program(sides, out_sides, value)


@naming_keywords()
def downsample_circuit(
    qubits: PerAxis, discard: PerAxis = 1, *, method: str = "qft"
) -> ResamplingCircuit:
    """The circuit that shrinks each axis by 2^discard. `qubits` gives each axis, in array order."""
    return build(register_program(qubits, read_options("down", discard, method=method)))


@naming_keywords()
def upsample_circuit(
    qubits: PerAxis, pad: PerAxis = 1, *, method: str = "qft"
) -> ResamplingCircuit:
    """The circuit that grows each axis by 2^pad. `qubits` gives each axis, in array order."""
    return build(register_program(qubits, read_options("up", pad, method=method)))
