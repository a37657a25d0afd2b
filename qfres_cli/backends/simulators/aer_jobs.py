"""Run one Aer job. Aer holds Python's lock while it works, so a long job gets its own process.

That keeps Ctrl-C prompt, and lets long jobs run side by side. The process runs this module, which
reads the pickled job from stdin and writes the pickled result to stdout.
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
from qfres_cli.messages import Option

LONG_JOB = 3e8
"""Amplitudes times gates: about a second and a half, which is worth starting a process for."""

_GATE_OVERHEAD = 100
"""A gate on a small state takes as long as one on so many amplitudes."""

_FUSION_THRESHOLD = 18
"""The width in qubits from which Aer merges neighbouring gates. Merging takes time of its own, and
only saves more on a large state."""

_NO_ANGLES = np.empty((1, 0))
"""One run of a circuit that has no parameters."""


def simulate(circuit: QuantumCircuit, angles: Array = _NO_ANGLES) -> Array:
    """Run a circuit on Aer's statevector.

    Args:
        circuit: It ends with a `SaveProbabilities`.
        angles: The values of its parameters, as (runs, parameters).

    Returns:
        The saved probabilities, as (runs, outcomes).

    Raises:
        QfresError: If Aer fails, as it does when memory runs out.
    """
    work_a_gate = max(2**circuit.num_qubits, _GATE_OVERHEAD)
    work = work_a_gate * circuit.size() * len(angles)
    run = _run_here if work < LONG_JOB else _run_in_own_process

    result = run(circuit, angles)
    if isinstance(result, str):
        raise QfresError(
            f"Aer could not run the circuit ({result}): use a smaller ", Option("patch")
        )
    return result


def _run_here(circuit: QuantumCircuit, angles: Array) -> Array | str:
    """The saved probabilities, or else the reason for the failure."""
    # One thread keeps the order of sums, and so the samples, the same on any number of cores.
    simulator = AerSimulator(method="statevector", max_parallel_threads=1, zero_threshold=0.0)
    simulator.set_options(fusion_threshold=_FUSION_THRESHOLD, runtime_parameter_bind_enable=True)

    bindings = None
    if angles.size:
        bindings = [dict(zip(circuit.parameters, angles.T, strict=True))]
    result = simulator.run(circuit, bindings, shots=1).result()
    if not result.success:
        return result.status
    return np.array([run.data.probabilities for run in result.results])


def _run_in_own_process(circuit: QuantumCircuit, angles: Array) -> Array | str:
    """What `_run_here` gives in a new process."""
    # With -P, no file in the user's folder can be imported in place of a library.
    command = [sys.executable, "-P", "-m", __name__]
    job = pickle.dumps((circuit, angles))
    child = subprocess.run(command, input=job, capture_output=True)
    if child.returncode:
        return f"exit status {child.returncode}"
    return pickle.loads(child.stdout)


def _serve_one_job() -> None:
    # Python's own handler of Ctrl-C would have to wait until Aer lets go of the lock.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    circuit, angles = pickle.load(sys.stdin.buffer)
    pickle.dump(_run_here(circuit, angles), sys.stdout.buffer)


if __name__ == "__main__":
    _serve_one_job()
