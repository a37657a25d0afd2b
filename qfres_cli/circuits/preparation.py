"""Prepare any real, non-negative state with one parameterised tree of multiplexed RY rotations.

Level k rotates the k-th qubit from the top by an angle that depends on the k qubits above it. In
Gray-code order that takes 2^k rotations with a CNOT after each. The last CNOT of a level is left
out: it would only swap |0> and |1> where the top control is set, and the angles there allow for
that. So n qubits take 2^n - 1 rotations and 2^n - n - 1 CNOTs.
"""

import numpy as np
from numpy.typing import ArrayLike
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector

from qfres_cli.circuits.blocks import build
from qfres_cli.core.bitwise import per_bit
from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.methods.stages import Program


def tree(qubits: int) -> QuantumCircuit:
    """The tree, with its parameters in the order of `angles`."""
    circuit = QuantumCircuit(qubits)
    parameters = iter(ParameterVector("t", 2**qubits - 1))
    for level, target in enumerate(reversed(range(qubits))):
        for step in range(2**level):
            if step:  # the bit that the Gray code flips; most often the target's neighbour
                circuit.cx(target + (step & -step).bit_length(), target)
            circuit.ry(next(parameters), target)
    return circuit


def size(program: Program) -> tuple[int, int]:
    """The one-qubit gates and the CNOTs that prepare a patch, without building them."""
    qubits = program.input_qubits
    return 2**qubits - 1, 2**qubits - qubits - 1


def _tree_angles(states: Array) -> Array:
    """The tree's parameters for each column of `states`, as (patches, parameters)."""
    levels, norms = [], states.astype(float)
    while len(norms) > 1:
        turns = 2 * np.arctan2(norms[1::2], norms[0::2])
        norms = np.hypot(norms[0::2], norms[1::2])
        count = len(turns)
        if count > 1:
            turns[count // 2 :] = np.pi - turns[count // 2 :]
        halves = np.tile([[0.5, 0.5], [0.5, -0.5]], (count.bit_length() - 1, 1, 1))
        steps = np.arange(count)
        levels.append(per_bit(halves, turns)[steps ^ steps >> 1])
    return np.concatenate(levels[::-1]).T


def preparation_circuit(amplitudes: ArrayLike) -> QuantumCircuit:
    """The circuit that takes |0...0> to these 2^n amplitudes, flattened in C order and normalised.

    Qiskit's `StatePreparation` fails to synthesise some smooth states, such as a Gaussian.
    """
    state = np.asarray(amplitudes).reshape(-1, 1)
    qubits = len(state).bit_length() - 1
    usable = state.dtype.kind in "biuf" and np.isfinite(state).all() and (state >= 0).all()
    if qubits < 1 or len(state) != 2**qubits or not (usable and state.any()):
        raise InputError("give 2, 4, 8, ... real amplitudes, none negative and not all zero")
    return tree(qubits).assign_parameters(_tree_angles(state)[0])


def angles(program: Program, states: Array) -> Array:
    """The parameters of `experiment` for each column of `states`, as (patches, parameters)."""
    return _tree_angles(states)


def experiment(program: Program) -> QuantumCircuit:
    """Preparation, resampling and measurement. The post-selected qubits give the top bits."""
    block = build(program)
    measured = block.output_qubits + block.postselected_qubits
    circuit = block.circuit.compose(tree(program.input_qubits), block.input_qubits, front=True)
    circuit.add_register(ClassicalRegister(len(measured), "c"))
    circuit.measure(measured, range(len(measured)))
    return circuit
