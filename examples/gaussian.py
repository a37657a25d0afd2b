"""Prepare a Gaussian on 10 qubits from a coarse one on 4, inside a larger circuit.

The larger circuit then asks whether the position is in the upper half, and records the answer in a
flag qubit.
"""

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

from qfres_cli.circuits import preparation_circuit, upsample_circuit

COARSE = 4
FINE = 10

MEAN = 0.55
DEVIATION = 0.07


def gaussian(qubits: int) -> NDArray[np.float64]:
    """The amplitudes of a normal distribution on [0, 1), which are the roots of its density."""
    positions = np.arange(2**qubits) / 2**qubits
    deviations = (positions - MEAN) / DEVIATION
    amplitudes = np.exp(-(deviations**2) / 4)
    return amplitudes / np.linalg.norm(amplitudes)


def upsampled() -> QuantumCircuit:
    """The coarse state, interpolated by qfres's block."""
    block = upsample_circuit((COARSE,), pad=FINE - COARSE, method="fourier")
    circuit = QuantumCircuit(FINE + 1)
    circuit.compose(preparation_circuit(gaussian(COARSE)), block.input_qubits, inplace=True)
    circuit.compose(block.circuit, range(FINE), inplace=True)
    circuit.cx(block.output_qubits[-1], FINE)
    return circuit


def direct() -> QuantumCircuit:
    """The same program, with the fine state prepared directly."""
    circuit = QuantumCircuit(FINE + 1)
    circuit.compose(preparation_circuit(gaussian(FINE)), range(FINE), inplace=True)
    circuit.cx(FINE - 1, FINE)
    return circuit


def cnots(circuit: QuantumCircuit) -> int:
    """The two-qubit gates on all-to-all qubits."""
    compiled = transpile(circuit, basis_gates=["u", "cx"], optimization_level=1)
    return compiled.num_nonlocal_gates()


if __name__ == "__main__":
    state = Statevector(upsampled())
    fidelity = abs(state.inner(Statevector(direct()))) ** 2
    print(f"CNOTs: {cnots(upsampled())} upsampled, {cnots(direct())} direct")
    print(f"infidelity: {1 - fidelity:.1e}")
    print(f"probability of the upper half: {state.probabilities([FINE])[1]:.4f}")
