"""A stand-in for IBM's service. Its jobs are files, so that they outlive a killed client.

The runtime's own Batch and Sampler run above it, down to the point where a job would be posted.
"""

import os
import signal
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import qiskit_ibm_runtime as runtime
from qiskit.primitives import BitArray
from qiskit.quantum_info import Statevector
from qiskit_ibm_runtime.fake_provider import FakeManilaV2

from qfres_cli.backends.devices import ibm


class Service:
    """`faults` maps an event, such as "accepted 2", to what goes wrong there, once."""

    def __init__(self, folder, patched, faults=None):
        self.folder, self.faults = Path(folder), dict(faults or {})
        self.folder.mkdir(exist_ok=True)
        patched.setattr(runtime, "QiskitRuntimeService", self)
        patched.setattr(runtime.Executor, "run", lambda *call, **_: self._post(*call))
        patched.setattr(ibm, "RETRY_SECONDS", (0, 0))
        patched.setattr(ibm, "saved_accounts", lambda: {"default": {"token": "SECRET"}})

    def __call__(self):
        return self

    def backend(self, name):
        return FakeManilaV2()

    def least_busy(self, min_num_qubits):
        return FakeManilaV2()

    @property
    def accepted(self):
        return [dict(np.load(path)) for path in sorted(self.folder.glob("*.npz"))]

    @property
    def shots(self):
        return sum(int(job["counts"].sum()) for job in self.accepted)

    def _event(self, name):
        fault = self.faults.pop(name, None)
        if fault == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if fault == "drop":
            raise ConnectionResetError("reset while sending token SECRET")
        return fault

    def _post(self, executor, program):
        assert isinstance(executor.mode, runtime.Batch)
        (item,) = program.items
        circuit, rows, target = item.circuit, item.circuit_arguments, executor.backend().target
        assert len(rows) * program.shots <= 10_000_000
        assert program.shots <= 100_000
        for gate in circuit.data:
            wires = tuple(circuit.find_bit(qubit).index for qubit in gate.qubits)
            assert gate.name == "barrier" or target.instruction_supported(gate.name, wires)
        number = len(list(self.folder.glob("*.npz")))
        self._event(f"posting {number}")
        measures = sorted(
            circuit.get_instructions("measure"), key=lambda m: circuit.find_bit(m.clbits[0])
        )
        wires = [circuit.find_bit(measure.qubits[0]).index for measure in measures]
        unitary = circuit.remove_final_measurements(inplace=False)
        distinct, which = np.unique(rows, axis=0, return_inverse=True)
        ideal = np.array(
            [Statevector(unitary.assign_parameters(r)).probabilities(wires) for r in distinct]
        )
        counts = np.random.default_rng(number).multinomial(
            program.shots, ideal[which.ravel()].clip(0, 1)
        )
        failed = self._event(f"running {number}") == "fail"
        tags = executor.options.environment.job_tags
        np.savez(self.folder / f"{number:03}.npz", counts=counts, tags=tags, failed=failed)
        self._event(f"accepted {number}")
        return self.job(f"job{number}")

    def job(self, job_id):
        number = int(job_id.removeprefix("job"))
        if number >= len(self.accepted):
            raise runtime.RuntimeJobNotFound(job_id)

        def result():
            self._event(f"fetching {number}")
            job = self.accepted[number]
            if job["failed"]:
                raise runtime.RuntimeJobFailureError("a qubit caught fire")
            outcomes = np.arange(job["counts"].shape[1], dtype=np.uint8)
            shots = np.array([outcomes.repeat(row) for row in job["counts"]])
            bits = BitArray(shots[..., None], len(outcomes).bit_length() - 1)
            return [SimpleNamespace(data=SimpleNamespace(c=bits))]

        return SimpleNamespace(job_id=lambda: job_id, result=result)

    def jobs(self, job_tags, limit):
        tagged = (n for n, job in enumerate(self.accepted) if set(job_tags) <= set(job["tags"]))
        return [self.job(f"job{number}") for number in tagged][:limit]


if __name__ == "__main__":  # stand_in.py FOLDER EVENT_TO_DIE_AT WORDS...
    from qfres_cli.cli import app

    Service(sys.argv[1], pytest.MonkeyPatch(), {sys.argv[2]: "kill"})
    app(sys.argv[3:])
