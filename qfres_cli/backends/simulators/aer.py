"""Run the real Qiskit circuit on Aer's statevector simulator.

A whole chunk goes into one state. Index qubits above the circuit's own say which patch an amplitude
belongs to; no gate touches them, so each patch evolves as it would alone.
"""

from dataclasses import replace

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer.library import SaveProbabilities, SetStatevector

from qfres_cli.backends.simulators.aer_jobs import simulate
from qfres_cli.backends.simulators.numpy_engine import with_rejected
from qfres_cli.circuits import export
from qfres_cli.circuits.blocks import build
from qfres_cli.core.limits import require_memory
from qfres_cli.core.signals import Array
from qfres_cli.methods.stages import Program, ValueRegister

_BYTES_AN_AMPLITUDE = 112
"""Seven complex copies are alive while a state is handed to Aer."""


class AerBackend:
    """An ideal simulator that shares no arithmetic with the `numpy` backend."""

    def __init__(self, program: Program) -> None:
        # Only as many value qubits are simulated as it takes to tell the branches apart.
        program = replace(program, value=ValueRegister((program.branches - 1).bit_length()))
        require_memory(_BYTES_AN_AMPLITUDE << program.width, "Aer's state", "use a smaller --patch")
        block = build(program)
        self._program = program
        self._measured = block.measured_qubits
        self._circuit = export.without_qfts(block.circuit)
        self.chunk_patches = max(1, 2**16 >> program.width)

    def probabilities(self, states: Array, variants: Array | None = None) -> Array:
        """Run the circuit on all columns in one job."""
        patches = states.shape[1]
        program, width = self._program, self._program.width
        index = (patches - 1).bit_length()
        norm = np.linalg.norm(states)
        accepted = np.zeros((program.branches * program.outputs, patches))
        if norm > 0:
            joint = np.zeros((2**index, 2**width), complex)
            branches = np.arange(program.branches)[:, None] << program.input_qubits
            joint[:patches, (branches | program.input_states()).ravel()] = states.T / norm
            circuit = QuantumCircuit(width + index)
            circuit.append(SetStatevector(joint.ravel()), circuit.qubits)
            circuit.compose(self._circuit, range(width), inplace=True)
            kept = [*self._measured, *range(width, width + index)]
            circuit.append(SaveProbabilities(len(kept)), kept)
            by_patch = simulate(circuit).reshape(2**index, -1)[:patches]
            accepted = by_patch[:, program.accepted_outcomes()].T * norm**2
        return with_rejected(self._program, accepted, states)
