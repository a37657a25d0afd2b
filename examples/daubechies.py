"""Daubechies' four-tap wavelet as a method: `qfres down FILE --method daubechies.py:wavelet`."""

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli import CircuitMethod
from qfres_cli.circuits import ResamplingCircuit


def step(qubits: int) -> QuantumCircuit:
    """One halving: the lowest qubit comes to tell the coarse signal (0) from the detail (1)."""
    circuit = QuantumCircuit(qubits)
    circuit.ry(np.pi / 3, 0)  # mix the samples of each pair
    circuit.x(0)  # subtract 1 from the index, which makes new pairs
    for target in range(1, qubits):
        circuit.mcx(list(range(target)), target)
    circuit.ry(-np.pi / 6, 0)  # and mix those
    return circuit


def build(n: int, m: int) -> ResamplingCircuit:
    """Halve n - m times, and keep the shots with no detail. Going up runs that backwards."""
    width = max(n, m)
    n_halvings = abs(n - m)
    circuit = QuantumCircuit(width)
    for halving in range(n_halvings):
        circuit.compose(step(width - halving), range(halving, width), inplace=True)

    fine = list(range(width))
    detail = fine[:n_halvings]
    coarse = fine[n_halvings:]
    if m < n:
        return ResamplingCircuit(
            circuit,
            input_qubits=fine,
            output_qubits=coarse,
            discarded_qubits=[],
            postselected_qubits=detail,
        )
    return ResamplingCircuit(
        circuit.inverse(),
        input_qubits=coarse,
        output_qubits=fine,
        discarded_qubits=[],
        postselected_qubits=[],
    )


wavelet = CircuitMethod(build, like="cosine", name="daubechies")
