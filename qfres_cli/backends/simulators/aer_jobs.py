"""Run one Aer job. Aer holds Python's lock while it works, so a long job gets its own process.

That keeps Ctrl-C prompt, and lets long jobs run side by side.
"""

import pickle
import signal
import subprocess
import sys

import numpy as np
from qiskit import QuantumCircuit
from qiskit_aer import AerSimulator

from qfres_cli.core.arrays import Array
from qfres_cli.errors import QfresError

LONG_JOB = 3e8
"""Amplitudes times gates: about a second and a half, which is worth starting a process for."""
_GATE_OVERHEAD = 100
"""A gate on a small state takes as long as one on so many amplitudes."""
_NO_ANGLES = np.empty((1, 0))


def _run(circuit: QuantumCircuit, angles: Array) -> Array | str:
    # One thread keeps the order of sums, and so the samples, the same on any number of cores.
    simulator = AerSimulator(method="statevector", max_parallel_threads=1, zero_threshold=0.0)
    simulator.set_options(fusion_threshold=18, runtime_parameter_bind_enable=True)
    binds = [dict(zip(circuit.parameters, angles.T, strict=True))] if angles.size else None
    result = simulator.run(circuit, binds, shots=1).result()
    if not result.success:
        return result.status
    return np.array([each.data.probabilities for each in result.results])


def simulate(circuit: QuantumCircuit, angles: Array = _NO_ANGLES) -> Array:
    """The probabilities that the circuit saves, in a row for each row of its parameters' values."""
    if max(2**circuit.num_qubits, _GATE_OVERHEAD) * circuit.size() * len(angles) < LONG_JOB:
        found = _run(circuit, angles)
    else:
        job = pickle.dumps((circuit, angles))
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
    pickle.dump(_run(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer)
