"""Prepare a patch's state with multiplexed RY rotations, whose angles are the only parameters.

A multiplexer's target starts in |0>, so its last CNOT is left out: it would only swap |0> and |1>
where the top control is set, and the angles there allow for that.

Positions are prepared by a tree, in which each qubit is controlled by all those above it, or by H
gates if they are equally likely. Each value qubit is then controlled by all position qubits.
"""

import numpy as np
from numpy.typing import ArrayLike
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector

from qfres_cli.circuits.blocks import build
from qfres_cli.circuits.multiplexers import gray_angles, multiplex
from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import as_array
from qfres_cli.errors import InputError
from qfres_cli.methods.stages import Program, Register


def _multiplexer_angles(zero: Array, one: Array) -> Array:
    """The parameters that leave the target in proportion to (zero, one), a row for each control."""
    turns = 2 * np.arctan2(one, zero)
    count = len(turns)
    if count > 1:
        turns[count // 2 :] = np.pi - turns[count // 2 :]
    return gray_angles(turns)


def _rotations(program: Program) -> int:
    positions = 2**program.input_qubits
    return (0 if program.value.uniform else positions - 1) + program.value.qubits * positions


def size(program: Program) -> tuple[int, int]:
    """The one-qubit gates and the CNOTs that prepare a patch, without building them."""
    hadamards = program.input_qubits * program.value.uniform
    multiplexers = program.input_qubits - hadamards + program.value.qubits
    return _rotations(program) + hadamards, _rotations(program) - multiplexers


def prepare(program: Program) -> QuantumCircuit:
    """The preparation on the position qubits and then the value qubits, with `angles` unbound."""
    positions = range(program.input_qubits)
    circuit = QuantumCircuit(len(positions) + program.value.qubits)
    parameters = iter(ParameterVector("t", _rotations(program)))
    for target in reversed(positions):
        if program.value.uniform:
            circuit.h(target)
        else:
            multiplex(circuit, target, positions[target + 1 :], parameters)
    for target in range(len(positions), circuit.num_qubits):
        multiplex(circuit, target, positions, parameters)
    return circuit


def angles(program: Program, states: Array, values: Array | None = None) -> Array:
    """The parameters for each column of `states`, as (patches, parameters).

    `values` is what the value register holds in each branch, if that is not the branch's number.
    """
    branches = np.zeros((len(states) // program.inputs, 2**program.input_qubits, states.shape[1]))
    branches[:, program.input_states()] = states.reshape(len(branches), program.inputs, -1)
    levels: list[Array] = []
    if not program.value.uniform:
        norms = np.hypot.reduce(branches, axis=0, initial=0)
        while len(norms) > 1:
            levels.insert(0, _multiplexer_angles(norms[0::2], norms[1::2]))
            norms = np.hypot(norms[0::2], norms[1::2])
    if program.value.qubits == 1 and values is None:  # any two amplitudes, negative ones too
        levels.append(_multiplexer_angles(*branches))
    elif program.value.qubits:  # one whole number at each position
        held = branches.argmax(axis=0)
        held = held if values is None else np.take_along_axis(values, held, 0).astype(np.int64)
        bits = (held >> bit & 1 for bit in range(program.value.qubits))
        levels += [_multiplexer_angles(1.0 - bit, 1.0 * bit) for bit in bits]
    return np.concatenate(levels).T


def preparation_circuit(amplitudes: ArrayLike) -> QuantumCircuit:
    """The circuit that takes |0...0> to these 2^n amplitudes, flattened in C order and normalised.

    It has 2^n - n - 1 CNOTs. Qiskit's `StatePreparation` fails to synthesise some smooth states,
    such as a Gaussian.
    """
    state = as_array(amplitudes).reshape(-1, 1)
    qubits = len(state).bit_length() - 1
    usable = state.dtype.kind in "biuf" and np.isfinite(state).all() and (state >= 0).all()
    if qubits < 1 or len(state) != 2**qubits or not (usable and state.any()):
        raise InputError("give 2, 4, 8, ... real amplitudes, none negative and not all zero")
    program = Program((Register(qubits, ()),))
    return prepare(program).assign_parameters(angles(program, state)[0])


def _round(once: QuantumCircuit, signed: list[int]) -> QuantumCircuit:
    """One of `Rounds`. Without its barriers, a compiler would multiply the rounds out itself."""
    circuit, (target, *controls) = once.copy_empty_like(), once.qubits
    circuit.barrier()
    circuit.z(signed)
    circuit.compose(once.inverse(), inplace=True)
    circuit.barrier()
    circuit.x(circuit.qubits)
    if controls:
        circuit.h(target)
        circuit.mcx(controls, target)
        circuit.h(target)
    else:
        circuit.z(target)
    circuit.x(circuit.qubits)
    return circuit.compose(once)


def experiment(program: Program) -> QuantumCircuit:
    """Preparation, resampling, any rounds and measurement, with outcomes as `Program` has them."""
    block = build(program)
    prepared = block.input_qubits + block.value_qubits
    circuit = block.circuit.compose(prepare(program), prepared, front=True)
    if program.rounds.count:
        parity = program.rounds.parity
        signed = [qubit for bit, qubit in enumerate(block.output_qubits) if parity >> bit & 1]
        one_round = _round(circuit, signed)
        for _ in range(program.rounds.count):
            circuit.compose(one_round, inplace=True)
    circuit.add_register(ClassicalRegister(len(block.measured_qubits), "c"))
    circuit.measure(block.measured_qubits, range(circuit.num_clbits))
    return circuit
