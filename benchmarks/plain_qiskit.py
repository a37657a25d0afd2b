"""Baselines: Algorithm 1 as a notebook would write it, with no help from qfres."""

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import QFTGate
from qiskit_aer import AerSimulator


def _algorithm_1(qubits: int, discard: int) -> tuple[QuantumCircuit, list[int]]:
    """The circuit for a square patch with `qubits` an axis, and the qubits that it keeps."""
    circuit, kept = QuantumCircuit(2 * qubits), list[int]()
    circuit.h(range(2 * qubits))
    for start in (0, qubits):
        short = range(start, start + qubits - discard)
        circuit.append(QFTGate(qubits), range(start, start + qubits))
        circuit.append(QFTGate(len(short)).inverse(), short)
        kept += short
    circuit.h(kept)
    return circuit, kept


def loop(patches: NDArray[np.uint8], discard: int, shots: int) -> None:
    """Initialize, transpile and run each patch."""
    simulator, qubits = AerSimulator(), patches.shape[-1].bit_length() - 1
    for patch in patches:
        body, kept = _algorithm_1(qubits, discard)
        circuit = QuantumCircuit(2 * qubits, len(kept))
        circuit.initialize(np.sqrt(patch.ravel() / patch.sum()))
        circuit.compose(body, inplace=True)
        circuit.measure(kept, range(len(kept)))
        simulator.run(transpile(circuit, simulator), shots=shots).result().get_counts()


def statevector(image: NDArray[np.uint8], discard: int) -> None:
    """The probabilities of one square image, from Aer's statevector with its default settings."""
    simulator = AerSimulator(method="statevector")
    body, kept = _algorithm_1(len(image).bit_length() - 1, discard)
    circuit = QuantumCircuit(body.num_qubits)
    circuit.set_statevector(np.sqrt(image.ravel() / image.sum()))
    circuit.compose(transpile(body, simulator, optimization_level=0), inplace=True)
    circuit.save_probabilities(kept)
    simulator.run(circuit, shots=1).result().data()
