"""Prepare a patch's state, and put the whole circuit of an experiment together.

The preparation is made of the multiplexed RY rotations of `circuits.multiplexers`. Their angles are
its only parameters, so one compiled circuit serves every patch: `prepare` gives the gates, and
`angles` gives each patch's parameters in the same order.

Positions are prepared by a tree. The top qubit divides the amplitude between the two halves of the
patch, and each further qubit, controlled by all those above it, divides each part again. H gates
take the tree's place if all positions are equally likely. Each value qubit is then controlled by
all position qubits.

A multiplexer's target starts in |0>, so its last CNOT is left out: it would only swap |0> and |1>
where the top control is set, and the angles there allow for that.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from qiskit import ClassicalRegister, QuantumCircuit
from qiskit.circuit import ParameterVector

from qfres_cli.circuits.blocks import build
from qfres_cli.circuits.multiplexers import gray_angles, multiplex
from qfres_cli.core.arrays import Array, States
from qfres_cli.core.signals import REAL_KINDS, as_array
from qfres_cli.errors import InputError
from qfres_cli.methods.stages import Program


def preparation_circuit(amplitudes: ArrayLike) -> QuantumCircuit:
    """The circuit that takes `|0...0>` to a state with real amplitudes of any sign.

    It also prepares smooth states, such as a Gaussian, some of which Qiskit's `StatePreparation`
    fails to synthesise.

    Args:
        amplitudes: 2^n numbers in an array of any shape. They are flattened in C order and
            normalised.

    Returns:
        A circuit on n qubits, with 2^n - 1 RY gates and 2^n - n - 1 CNOTs.

    Raises:
        InputError: If their number is not 2, 4, 8, ..., if one is complex or not finite, or if all
            are zero.

    Example:
        >>> from qiskit.quantum_info import Statevector
        >>> from qfres_cli.circuits import preparation_circuit
        >>> circuit = preparation_circuit([1, 2, -2, 4])
        >>> Statevector(circuit).data.real
        array([ 0.2,  0.4, -0.4,  0.8])
        >>> dict(circuit.count_ops())
        {'ry': 3, 'cx': 1}
    """
    state = as_array(amplitudes).reshape(-1, 1)
    n_qubits = len(state).bit_length() - 1
    fills_register = n_qubits >= 1 and len(state) == 2**n_qubits
    if not (fills_register and _has_usable_amplitudes(state)):
        raise InputError("give 2, 4, 8, ... real amplitudes, all finite and not all zero")

    circuit = QuantumCircuit(n_qubits)
    append_tree(circuit, range(n_qubits), state)
    return circuit


def append_tree(circuit: QuantumCircuit, qubits: Sequence[int], amplitudes: Array) -> None:
    """Append the gates that prepare one real state, with numbers for their angles.

    Args:
        circuit: It is changed in place.
        qubits: The n qubits of the state, from the lowest bit. They must be in |0>.
        amplitudes: 2^n of them in C order, with any signs. They need not be normalised.
    """
    state = amplitudes.astype(float).reshape(-1, 1) + 0.0  # the sum turns -0 into 0
    targets = reversed(range(len(qubits)))
    for target, gate_angles in zip(targets, _tree_angles(state), strict=True):
        multiplex(circuit, qubits[target], qubits[target + 1 :], gate_angles[:, 0].tolist())


def tree_cnots(n_qubits: Any) -> Any:
    """The CNOTs of `append_tree`, for a number of qubits or an array of such numbers."""
    return 2**n_qubits - n_qubits - 1


def tree_depth(n_qubits: int) -> int:
    """The depth of `append_tree`. After the first rotation, each CNOT and each RY takes a layer.

    Only a multiplexer's first RY does not, as it need not wait for the qubits above.
    """
    return 1 + 2 * tree_cnots(n_qubits)


def _has_usable_amplitudes(state: Array) -> bool:
    if state.dtype.kind not in REAL_KINDS:
        return False
    return bool(np.isfinite(state).all() and state.any())


def _rotation_count(program: Program) -> int:
    """The RY gates of the preparation, which is also the number of its parameters."""
    n_positions = 2**program.input_qubits
    in_tree = 0 if program.value.uniform else n_positions - 1
    return in_tree + program.value.qubits * n_positions


def size(program: Program) -> tuple[int, int]:
    """The number of one-qubit gates and that of CNOTs in `prepare`, without building them."""
    n_rotations = _rotation_count(program)
    n_hadamards = program.input_qubits if program.value.uniform else 0
    n_multiplexers = program.input_qubits - n_hadamards + program.value.qubits

    # A CNOT follows each rotation but a multiplexer's last.
    return n_rotations + n_hadamards, n_rotations - n_multiplexers


def prepare(program: Program) -> QuantumCircuit:
    """The preparation on the position qubits and then the value qubits, with `angles` unbound."""
    positions = range(program.input_qubits)
    circuit = QuantumCircuit(len(positions) + program.value.qubits)
    parameters = iter(ParameterVector("t", _rotation_count(program)))

    for target in reversed(positions):
        if program.value.uniform:
            circuit.h(target)
        else:
            multiplex(circuit, target, controls=positions[target + 1 :], angles=parameters)

    for target in range(len(positions), circuit.num_qubits):
        multiplex(circuit, target, controls=positions, angles=parameters)
    return circuit


def angles(program: Program, states: States, values: Array | None = None) -> Array:
    """The parameters of `prepare` that give each of some states.

    With no value qubit, no amplitude may be negative. With one, any real state can be prepared.
    With more, or with `values`, each position must have all of its amplitude in one branch.

    Args:
        program: It gives the registers.
        states: One column for each patch.
        values: What the value register holds in each branch, as (branches, patches), if that is not
            the branch's number.

    Returns:
        Angles in radians, as (patches, parameters).
    """
    # The samples need not fill their qubits, and the other basis states stay empty.
    n_branches = len(states) // program.inputs
    n_patches = states.shape[1]
    amplitudes = np.zeros((n_branches, 2**program.input_qubits, n_patches))
    amplitudes[:, program.input_states()] = states.reshape(n_branches, program.inputs, -1)

    by_qubit: list[Array] = []
    if not program.value.uniform:
        norm_by_position = np.hypot.reduce(amplitudes, axis=0, initial=0)
        by_qubit += _tree_angles(norm_by_position)
    if program.value.qubits == 1 and values is None:
        in_branch_0, in_branch_1 = amplitudes
        by_qubit.append(_multiplexer_angles(in_branch_0, in_branch_1))
    elif program.value.qubits > 0:
        by_qubit += _whole_number_angles(amplitudes, values, program.value.qubits)
    return np.concatenate(by_qubit).T


def _tree_angles(amplitudes: Array) -> list[Array]:
    """The angles of each position qubit from the top, for amplitudes as (positions, patches)."""
    # Each qubit needs the norms of the two parts that it divides, so the work starts at the lowest.
    # That one's parts are single amplitudes, so its angles also carry their signs.
    norms = amplitudes
    from_lowest = []
    while len(norms) > 1:
        at_zero = norms[0::2]
        at_one = norms[1::2]
        from_lowest.append(_multiplexer_angles(at_zero, at_one))
        norms = np.hypot(at_zero, at_one)
    return from_lowest[::-1]


def _whole_number_angles(amplitudes: Array, values: Array | None, n_qubits: int) -> list[Array]:
    """The angles of each value qubit from the lowest, where each position holds one number."""
    numbers = amplitudes.argmax(axis=0)  # (positions, patches)
    if values is not None:
        numbers = np.take_along_axis(values, numbers, axis=0).astype(np.int64)

    by_qubit = []
    for qubit in range(n_qubits):
        at_one = ((numbers >> qubit) & 1).astype(float)
        by_qubit.append(_multiplexer_angles(1.0 - at_one, at_one))
    return by_qubit


def _multiplexer_angles(at_zero: Array, at_one: Array) -> Array:
    """The angles that leave a target's |0> and |1> in proportion to these amplitudes.

    The arguments and the result all have the shape (values of the controls, patches).
    """
    turns = 2 * np.arctan2(at_one, at_zero)

    # Where the top control is set, the missing CNOT leaves |0> and |1> swapped.
    if len(turns) > 1:
        half = len(turns) // 2
        turns[half:] = np.pi - turns[half:]
    return gray_angles(turns)


def experiment(program: Program) -> QuantumCircuit:
    """All that a shot runs: preparation, resampling, any Grover rounds and measurement.

    Returns:
        A circuit with the parameters of `prepare`. Its outcomes have the layout of `Program`.
    """
    block = build(program)
    prepared_qubits = block.input_qubits + block.value_qubits
    circuit = block.circuit.compose(prepare(program), prepared_qubits, front=True)

    if program.rounds.count > 0:
        parity = program.rounds.parity
        parity_qubits = [
            qubit for bit, qubit in enumerate(block.output_qubits) if (parity >> bit) & 1
        ]
        one_round = _grover_round(circuit, parity_qubits)
        for _ in range(program.rounds.count):
            circuit.compose(one_round, inplace=True)

    circuit.add_register(ClassicalRegister(len(block.measured_qubits), "c"))
    circuit.measure(block.measured_qubits, range(circuit.num_clbits))
    return circuit


def _grover_round(plain: QuantumCircuit, parity_qubits: list[int]) -> QuantumCircuit:
    """Z on the parity's qubits, `plain` backwards, a sign flip of |0...0>, and `plain` again.

    Without its barriers, a compiler would multiply the rounds out itself.
    """
    circuit = plain.copy_empty_like()
    circuit.barrier()
    circuit.z(parity_qubits)
    circuit.compose(plain.inverse(), inplace=True)
    circuit.barrier()

    # A Z that all other qubits control flips |1...1>, and the X gates make that |0...0>.
    target = plain.qubits[0]
    controls = plain.qubits[1:]
    circuit.x(circuit.qubits)
    if controls:
        circuit.h(target)
        circuit.mcx(controls, target)
        circuit.h(target)
    else:
        circuit.z(target)
    circuit.x(circuit.qubits)
    return circuit.compose(plain)
