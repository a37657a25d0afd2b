"""The errors that Aer's noise model gives a device's gates, as Pauli transfer matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target
from qiskit_aer.noise.device import basic_device_gate_errors

from qfres_cli.backends.devices.compiling import instruction_counts
from qfres_cli.backends.simulators.pauli_vectors import Noise, transfer_matrix
from qfres_cli.core.arrays import Array

_NEGLIGIBLE = 1e-10
"""Aer leaves out errors that are no likelier. Doing the same keeps its results to rounding."""


def gate_noise(target: Target, circuit: QuantumCircuit, physical: Sequence[int]) -> Noise:
    """The errors of a circuit whose qubit q is the device's `physical[q]`.

    Only the gates that it uses are modelled, as a whole device takes seconds.
    """
    places: dict[str, set[tuple[int, ...]]] = {}
    for name, qubits in instruction_counts(circuit):
        places.setdefault(name, set()).add(qubits)
    known = target.qubit_properties
    small = Target(
        num_qubits=len(physical), qubit_properties=known and [known[q] for q in physical]
    )
    for name, used in places.items():
        properties = {qubits: target[name][tuple(physical[q] for q in qubits)] for qubits in used}
        small.add_instruction(target.operation_from_name(name), properties)
    errors = basic_device_gate_errors(target=small)
    found = {(name, tuple(on)): error_matrix(error, _NEGLIGIBLE) for name, on, error in errors}
    return lambda name, qubits: found.get((name, qubits))


def error_matrix(error: Any, negligible: float = 0) -> Array:
    """The mean of an Aer error's circuits. Aer's `to_quantumchannel` takes ten times as long."""
    if not hasattr(error, "circuits"):  # such as a PauliLindbladError
        return transfer_matrix(error.to_quantumchannel())
    size = 4**error.num_qubits
    mean = np.zeros((size, size))
    known: dict[tuple[object, ...], Array] = {}
    for circuit, probability in zip(error.circuits, error.probabilities, strict=True):
        if probability <= negligible:
            continue
        matrix = np.eye(size)
        for item in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in item.qubits]
            key = (item.name, *qubits, *(np.asarray(value).tobytes() for value in item.params))
            if key not in known:
                alone = QuantumCircuit(error.num_qubits)
                alone.append(item.operation, qubits)
                known[key] = transfer_matrix(alone)
            matrix = known[key] @ matrix
        mean += probability * matrix
    return mean
