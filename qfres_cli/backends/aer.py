"""Run the real Qiskit circuit on Aer's statevector simulator.

A whole chunk goes into one state. Index qubits above the circuit's own say which patch an amplitude
belongs to; no gate touches them, so each patch evolves as it would alone.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit_aer import AerSimulator

from qfres_cli.backends.numpy_engine import with_rejected
from qfres_cli.backends.protocol import Device
from qfres_cli.circuits.blocks import build
from qfres_cli.errors import QfresError
from qfres_cli.limits import require_memory
from qfres_cli.methods.stages import Program
from qfres_cli.signals import Array


def simulate(circuit: QuantumCircuit, method: str, **options: Any) -> list[Array]:
    """The probabilities that each experiment saved."""
    # One thread for each job keeps the order of sums, and so the samples, the same for any --jobs.
    # Aer's own executor would run the jobs of all workers one after another.
    with ThreadPoolExecutor(1) as executor:
        simulator = AerSimulator(method=method, max_parallel_threads=1, zero_threshold=0.0)
        result = simulator.run(circuit, shots=1, executor=executor, **options).result()
    if not result.success:
        raise QfresError(f"Aer could not run the circuit ({result.status}): use a smaller --patch")
    return [experiment.data.probabilities for experiment in result.results]


class AerBackend:
    """An ideal simulator that shares no arithmetic with the `numpy` backend."""

    device: Device | None = None

    def __init__(self, program: Program) -> None:
        require_memory(64 << program.width, "Aer's state", "use a smaller --patch")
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
            circuit.set_statevector(joint.ravel())
            circuit.compose(self._circuit, range(width), inplace=True)
            circuit.save_probabilities([*self._measured, *range(width, width + index)])
            (saved,) = simulate(circuit, "statevector", fusion_enable=False)
            accepted = saved.reshape(2**index, -1)[:patches, :outputs].T * norm**2
        return with_rejected(self._program, accepted, states)
