"""Run the real Qiskit circuit on Aer's statevector simulator.

A whole chunk goes into one state. Index qubits above the circuit's own say which patch an amplitude
belongs to; no gate touches them, so each patch evolves as it would alone.
"""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer.library import SaveProbabilities, SetStatevector

from qfres_cli.backends.protocol import Device
from qfres_cli.backends.simulators.aer_jobs import simulate
from qfres_cli.backends.simulators.numpy_engine import with_rejected
from qfres_cli.circuits.blocks import build
from qfres_cli.core.limits import require_memory
from qfres_cli.core.signals import Array
from qfres_cli.methods.stages import Program


class AerBackend:
    """An ideal simulator that shares no arithmetic with the `numpy` backend."""

    device: Device | None = None

    def __init__(self, program: Program) -> None:
        require_memory(112 << program.width, "Aer's state", "use a smaller --patch")
        block = build(program)
        self._program = program
        self._measured = block.output_qubits + block.postselected_qubits
        # Higher levels drop the QFT's swaps, which would permute the saved probabilities.
        self._circuit = transpile(
            block.circuit, basis_gates=["h", "p", "cp", "cx", "swap"], optimization_level=0
        )
        self.chunk_patches = max(1, 2**16 >> program.width)

    def probabilities(self, states: Array) -> Array:
        """Run the circuit on all columns in one job."""
        amplitudes, patches = states.shape
        outputs, width = 2**self._program.output_qubits, self._program.width
        index = (patches - 1).bit_length()
        norm = np.linalg.norm(states)
        accepted = np.zeros((outputs, patches))
        if norm > 0:
            joint = np.zeros((2**index, 2**width), complex)
            joint[:patches, :amplitudes] = states.T / norm
            circuit = QuantumCircuit(width + index)
            circuit.append(SetStatevector(joint.ravel()), circuit.qubits)
            circuit.compose(self._circuit, range(width), inplace=True)
            kept = [*self._measured, *range(width, width + index)]
            circuit.append(SaveProbabilities(len(kept)), kept)
            saved = simulate(circuit)
            accepted = saved.reshape(2**index, -1)[:patches, :outputs].T * norm**2
        return with_rejected(self._program, accepted, states)
