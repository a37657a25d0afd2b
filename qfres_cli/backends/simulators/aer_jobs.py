"""Run one Aer job. Aer holds Python's lock while it works, so a long job gets its own process.

That keeps Ctrl-C prompt, and lets long jobs run side by side.
"""

import pickle
import signal
import subprocess
import sys

from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qfres_cli.core.signals import Array
from qfres_cli.errors import QfresError

LONG_JOB = 3e8
"""Amplitudes times gates: about a second and a half, which is worth starting a process for."""


def _run(circuit: QuantumCircuit) -> Array | str:
    # One thread keeps the order of sums, and so the samples, the same on any number of cores.
    simulator = AerSimulator(method="statevector", max_parallel_threads=1, zero_threshold=0.0)
    result = simulator.run(circuit, shots=1, fusion_threshold=18).result()
    return result.results[0].data.probabilities if result.success else result.status


def simulate(circuit: QuantumCircuit) -> Array:
    """The probabilities that the circuit saves."""
    if 2**circuit.num_qubits * circuit.size() < LONG_JOB:
        found = _run(circuit)
    else:
        job = pickle.dumps(circuit)
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__], input=job, capture_output=True
        )
        found = (
            f"exit status {child.returncode}" if child.returncode else pickle.loads(child.stdout)
        )
    if isinstance(found, str):
        raise QfresError(f"Aer could not run the circuit ({found}): use a smaller --patch")
    return found


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    pickle.dump(_run(pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
