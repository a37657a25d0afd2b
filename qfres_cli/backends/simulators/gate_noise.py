"""The errors that Aer's noise model gives a device's gates, as Pauli transfer matrices.

Aer derives each gate's error from the snapshot: relaxation during the gate, and enough depolarising
noise to reach its stated error rate. Here those errors are put in the form that `pauli_vectors`
applies.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer.noise.device import basic_device_gate_errors

from qfres_cli.backends.devices.compiling import instruction_counts
from qfres_cli.backends.simulators.pauli_vectors import Noise, transfer_matrix
from qfres_cli.core.arrays import Array

_NEGLIGIBLE_PROBABILITY = 1e-10
"""Aer leaves out errors that are no likelier. Doing the same keeps its results to rounding."""


def gate_noise(target: Target, circuit: QuantumCircuit, physical_qubits: Sequence[int]) -> Noise:
    """The errors of the gates that a circuit uses. A whole device's would take seconds to make.

    Args:
        target: The device's gates and qubits, with their error rates.
        circuit: Compiled for the device, but with its qubits numbered from 0.
        physical_qubits: The device's qubit for each of those.

    Returns:
        The errors, by the circuit's numbers of the qubits.
    """
    used_part = _used_part(target, circuit, physical_qubits)
    matrices = {}
    for name, qubits, error in basic_device_gate_errors(target=used_part):
        matrices[name, tuple(qubits)] = error_matrix(error, _NEGLIGIBLE_PROBABILITY)
    return lambda name, qubits: matrices.get((name, qubits))


def _used_part(target: Target, circuit: QuantumCircuit, physical_qubits: Sequence[int]) -> Target:
    """A target that has only the circuit's qubits and gates, with the device's properties."""
    qubit_properties = None
    if target.qubit_properties:
        qubit_properties = [target.qubit_properties[qubit] for qubit in physical_qubits]
    part = Target(num_qubits=len(physical_qubits), qubit_properties=qubit_properties)

    gate_properties: dict[str, dict[tuple[int, ...], Any]] = {}
    for name, qubits in instruction_counts(circuit):
        on_device = tuple(physical_qubits[qubit] for qubit in qubits)
        gate_properties.setdefault(name, {})[qubits] = target[name][on_device]
    for name, by_qubits in gate_properties.items():
        part.add_instruction(target.operation_from_name(name), by_qubits)
    return part


def error_matrix(error: Any, negligible: float = 0) -> Array:
    """The Pauli transfer matrix of one of Aer's errors.

    Most errors are a random choice among small circuits, so their matrix is the mean of those
    circuits' matrices. Aer's own `to_quantumchannel` takes ten times as long.

    Args:
        error: An error on n qubits, such as a `QuantumError`.
        negligible: Circuits that are no likelier than this are left out.

    Returns:
        An array of shape (4^n, 4^n).
    """
    if not hasattr(error, "circuits"):  # such as a PauliLindbladError
        return transfer_matrix(error.to_quantumchannel())

    size = 4**error.num_qubits
    mean = np.zeros((size, size))
    instruction_matrices: dict[tuple[object, ...], Array] = {}  # the circuits share most of them
    for circuit, probability in zip(error.circuits, error.probabilities, strict=True):
        if probability <= negligible:
            continue

        matrix = np.eye(size)
        for instruction in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            # A parameter may be an array, which cannot be part of a key.
            parameters = [np.asarray(value).tobytes() for value in instruction.params]
            key = (instruction.name, *qubits, *parameters)
            if key not in instruction_matrices:
                alone = QuantumCircuit(error.num_qubits)
                alone.append(instruction.operation, qubits)
                instruction_matrices[key] = transfer_matrix(alone)
            matrix = instruction_matrices[key] @ matrix
        mean += probability * matrix
    return mean
