"""Halve a small NEQR picture inside a circuit of your own."""

import numpy as np
from numpy.typing import NDArray
from qiskit.quantum_info import Statevector

from qfres_cli.circuits import downsample_circuit, encoding_circuit

PICTURE = np.arange(16).reshape(4, 4)


def halved() -> NDArray[np.float64]:
    """Prepare the picture, resample its position qubits, and read the values that are left."""
    state = encoding_circuit(PICTURE, "neqr")
    block = downsample_circuit((2, 2), discard=1, method="qft")
    circuit = state.circuit.compose(block.circuit, state.position_qubits)
    probabilities = Statevector(circuit).probabilities(block.output_qubits + state.value_qubits)
    return state.decode(probabilities).reshape(2, 2)


if __name__ == "__main__":
    print(halved())
