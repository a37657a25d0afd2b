"""A user's own methods and noise. Stored checkpoints hold their digests, so never edit them."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import synth_qft_full
from qiskit_aer.noise import NoiseModel, ReadoutError, amplitude_damping_error, depolarizing_error

from qfres_cli import CircuitMethod, KernelMethod
from qfres_cli.circuits import ResamplingCircuit


def rough_qft(n, m):
    """The paper's downsampling circuit, without each QFT's smallest rotation."""
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    circuit.compose(synth_qft_full(n, approximation_degree=1), inplace=True)
    circuit.compose(synth_qft_full(m, approximation_degree=1).inverse(), range(m), inplace=True)
    circuit.h(range(m))
    return ResamplingCircuit(circuit, [*range(n)], [*range(m)], [*range(m, n)], [])


def averages(n, m):
    """Hadamard gates on the lowest qubits, which are then added or must read 0."""
    width = max(n, m)
    lowest = [*range(abs(n - m))]
    others = [*range(abs(n - m), width)]
    circuit = QuantumCircuit(width)
    circuit.h(lowest)
    if m > n:
        return ResamplingCircuit(circuit, others, [*range(width)], [], [])
    return ResamplingCircuit(circuit, [*range(width)], others, [], lowest)


def noise_model():
    model = NoiseModel(basis_gates=["rz", "sx", "cx"])
    model.add_all_qubit_quantum_error(depolarizing_error(0.004, 2), "cx")
    model.add_all_qubit_quantum_error(amplitude_damping_error(0.001), "sx")
    model.add_all_qubit_readout_error(ReadoutError([[0.99, 0.01], [0.03, 0.97]]))
    return model


rough = CircuitMethod(rough_qft, like="qft", name="rough")
means = CircuitMethod(averages, like="haar", name="means")
bell = KernelMethod(lambda x: np.exp(-2 * x * x), support=2, name="bell")
lobed = KernelMethod(lambda x: np.sinc(x) * np.sinc(x / 2), support=2, name="lobed")
