"""Daubechies' four-tap wavelet as a method: `qfres down FILE --method daubechies.py:wavelet`."""

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli import CircuitMethod
from qfres_cli.circuits import ResamplingCircuit


def step(qubits: int) -> QuantumCircuit:
    """One level: the lowest qubit comes to tell the coarse signal (0) from the detail (1)."""
    circuit = QuantumCircuit(qubits)
    circuit.ry(np.pi / 3, 0)  # mix the samples of each pair
    circuit.x(0)  # subtract 1 from the index, which makes new pairs
    for target in range(1, qubits):
        circuit.mcx(list(range(target)), target)
    circuit.ry(-np.pi / 6, 0)  # and mix those
    return circuit


def build(n: int, m: int) -> ResamplingCircuit:
    """Go down n - m levels, and keep the shots with no detail. Going up runs them backwards."""
    wide, levels = max(n, m), abs(n - m)
    circuit = QuantumCircuit(wide)
    for level in range(levels):
        circuit.compose(step(wide - level), range(level, wide), inplace=True)
    fine, coarse = [*range(wide)], [*range(levels, wide)]
    if m < n:
        return ResamplingCircuit(circuit, fine, coarse, [], [*range(levels)])
    return ResamplingCircuit(circuit.inverse(), coarse, fine, [], [])


wavelet = CircuitMethod(build, like="cosine", name="daubechies")
