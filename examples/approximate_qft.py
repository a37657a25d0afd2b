"""The paper's circuit with the QFT's smallest rotations left out, and the error that this makes."""

from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import synth_qft_full

from qfres_cli import CircuitMethod, downsample
from qfres_cli.circuits import ResamplingCircuit

QUBITS = 6


def qft(qubits: int, kept: int) -> QuantumCircuit:
    """The QFT in which each qubit keeps its `kept` largest controlled rotations."""
    left_out = max(qubits - 1 - kept, 0)
    return synth_qft_full(qubits, approximation_degree=left_out)


def build(n: int, m: int, kept: int) -> ResamplingCircuit:
    """Algorithm 1 of the paper (arXiv:2501.16283), from n qubits down to m."""
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    circuit.compose(qft(n, kept), inplace=True)
    circuit.compose(qft(m, kept).inverse(), range(m), inplace=True)
    circuit.h(range(m))
    return ResamplingCircuit(
        circuit,
        input_qubits=list(range(n)),
        output_qubits=list(range(m)),
        discarded_qubits=list(range(m, n)),
        postselected_qubits=[],
    )


def errors() -> list[float]:
    """The RMS distance from the paper's output on 64 samples, with 0 to 5 rotations kept."""
    n_samples = 2**QUBITS
    chirp = np.sin(np.linspace(0, 5, n_samples) ** 2)
    with_full_qft = downsample(chirp, patch=n_samples, exact=True).samples

    distances = []
    for kept in range(QUBITS):
        method = CircuitMethod(partial(build, kept=kept))
        approximate = downsample(chirp, method=method, patch=n_samples, exact=True).samples
        mean_square = np.mean((approximate - with_full_qft) ** 2)
        distances.append(float(np.sqrt(mean_square)))
    return distances


if __name__ == "__main__":
    for kept, error in enumerate(errors()):
        print(f"{kept} rotations kept: RMSE {error:.4f}")
