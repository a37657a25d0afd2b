"""Prepare a Gaussian on 10 qubits from a coarse one on 4, inside a larger circuit.

The larger circuit then asks whether the position is in the upper half, and records the answer in a
flag qubit.
"""

import numpy as np
from numpy.typing import NDArray
from qiskit import QuantumCircuit, transpile
from qiskit.quantum_info import Statevector

from qfres_cli.circuits import preparation_circuit, upsample_circuit

COARSE, FINE = 4, 10


def gaussian(qubits: int) -> NDArray[np.float64]:
    """The amplitudes of a normal distribution on [0, 1) with mean 0.55 and deviation 0.07."""
    amplitudes = np.exp(-(((np.arange(2**qubits) / 2**qubits - 0.55) / 0.07) ** 2) / 4)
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
    return transpile(circuit, basis_gates=["u", "cx"], optimization_level=1).num_nonlocal_gates()


if __name__ == "__main__":
    state = Statevector(upsampled())
    print(f"CNOTs: {cnots(upsampled())} upsampled, {cnots(direct())} direct")
    print(f"infidelity: {1 - abs(state.inner(Statevector(direct()))) ** 2:.1e}")
    print(f"probability of the upper half: {state.probabilities([FINE])[1]:.4f}")
