"""The paper's circuit with the QFT's smallest rotations left out, and the error that this makes."""

from functools import partial

import numpy as np
from qiskit import QuantumCircuit
from qiskit.synthesis import synth_qft_full

from qfres_cli import CircuitMethod, downsample
from qfres_cli.circuits import ResamplingCircuit


def qft(qubits: int, kept: int) -> QuantumCircuit:
    """The QFT in which each qubit keeps its `kept` largest controlled rotations."""
    return synth_qft_full(qubits, approximation_degree=max(qubits - 1 - kept, 0))


def build(n: int, m: int, kept: int) -> ResamplingCircuit:
    """Algorithm 1 of the paper, from n qubits down to m."""
    circuit = QuantumCircuit(n)
    circuit.h(range(n))
    circuit.compose(qft(n, kept), inplace=True)
    circuit.compose(qft(m, kept).inverse(), range(m), inplace=True)
    circuit.h(range(m))
    return ResamplingCircuit(circuit, [*range(n)], [*range(m)], [*range(m, n)], [])


def errors() -> list[float]:
    """The RMS distance from the paper's output on 64 samples, with 0 to 5 rotations kept."""
    chirp = np.sin(np.linspace(0, 5, 64) ** 2)
    halve = partial(downsample, chirp, patch=64, exact=True)
    outputs = [halve(method=CircuitMethod(partial(build, kept=k))).samples for k in range(6)]
    return [float(np.sqrt(np.mean((each - halve().samples) ** 2))) for each in outputs]


if __name__ == "__main__":
    for kept, error in enumerate(errors()):
        print(f"{kept} rotations kept: RMSE {error:.4f}")
