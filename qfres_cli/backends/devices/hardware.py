"""Measure every shot on a real backend, so that no job is lost or sent twice.

A job is written down before it is sent, again when it has an id, and again with its counts.
"""

import contextlib
import io
import uuid
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from qiskit import QuantumCircuit, qpy
from qiskit.primitives import BackendSamplerV2, BitArray
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import compiling
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.jobs import MAX_ROW_SHOTS, Job, pack
from qfres_cli.backends.protocol import Device
from qfres_cli.circuits.preparation import angles
from qfres_cli.core.signals import Array
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program


class JobFailed(Exception):
    """A job ended without counts, and may be sent again."""


class Queue(Protocol):
    """A way to run jobs on one backend."""

    backend: BackendV2
    ibm: bool

    def approve(self, circuit: QuantumCircuit, jobs: list[Job]) -> None:
        """Raise unless these jobs may be sent."""

    def batch(self) -> contextlib.AbstractContextManager[None]:
        """The block within which jobs are sent."""

    def send(self, pub: tuple[QuantumCircuit, Array, int], tag: str, number: int) -> str:
        """Send one job and return its id."""

    def find(self, tag: str, job_id: str | None) -> str | None:
        """The id of an earlier run's job, or None if there is nothing to fetch."""

    def fetch(self, job_id: str) -> BitArray:
        """Wait for a job's bits. Raises `JobFailed` if it has none."""


class BackendQueue:
    """Any vendor's backend, through its own `run`. IBM's Sampler would simulate it on Aer.

    Qiskit has no common way to find a job again, so each one is run when its counts are due.
    """

    ibm = False

    def __init__(self, backend: BackendV2, seed: int) -> None:
        self.backend = backend
        self._seed = seed
        self._waiting: dict[str, tuple[Any, int]] = {}

    def approve(self, circuit: QuantumCircuit, jobs: list[Job]) -> None:
        """Passing the backend is the approval."""

    def batch(self) -> contextlib.AbstractContextManager[None]:
        """Jobs run one by one."""
        return contextlib.nullcontext()

    def send(self, pub: tuple[QuantumCircuit, Array, int], tag: str, number: int) -> str:
        """Hold the job until `fetch`."""
        self._waiting[tag] = pub, number
        return tag

    def find(self, tag: str, job_id: str | None) -> str | None:
        """An unfinished job went with the process that held it."""
        return None

    def fetch(self, job_id: str) -> BitArray:
        """Run the job."""
        pub, number = self._waiting.pop(job_id)
        options = {}
        if "seed_simulator" in self.backend.options:  # neighbouring seeds would share shots
            stream = np.random.SeedSequence(self._seed, spawn_key=(number,))
            options["seed_simulator"] = int(stream.generate_state(1)[0] >> 1)
        try:
            sampler = BackendSamplerV2(backend=self.backend, options=options)
            return sampler.run([pub]).result()[0].data.c
        except Exception as error:  # each vendor has its own
            raise JobFailed(str(error)) from error


@dataclass
class _Entry:
    number: int
    job: Job
    tag: str
    job_id: str | None = None
    state: str = "sent"
    counts: Array | None = None


class Hardware:
    """A compiled circuit on a queue. A resumed run keeps the first one's qubits and calibration."""

    def __init__(self, queue: Queue, program: Program, checkpoint: Checkpoint) -> None:
        self._queue, self._program, self._checkpoint = queue, program, checkpoint
        if stored := checkpoint.load("device"):
            (self._circuit,) = qpy.load(io.BytesIO(stored["circuit"].tobytes()))
            self.device = Device(stored["summary"], stored.get("readout"))
        else:
            self._circuit = compiling.compile_for(queue.backend, program)
            self.device = compiling.describe(queue.backend, self._circuit, ibm=queue.ibm)

    def measure(self, states: Array, wanted: Array) -> tuple[Array, int]:
        """Counts of at least `wanted` shots for each column, and how many earlier runs bought."""
        entries = list(self._earlier())
        alive = [entry for entry in entries if entry.state != "failed"]
        bought = sum((e.job.shots_by_patch(len(wanted)) for e in alive), np.zeros_like(wanted))
        limit = min(getattr(self._queue.backend, "max_shots", 0) or MAX_ROW_SHOTS, MAX_ROW_SHOTS)
        jobs = pack(np.maximum(wanted - bought, 0), self._circuit.num_parameters, limit)
        if jobs:
            self._queue.approve(self._circuit, jobs)
            self._save_device()
            first = 1 + max((entry.number for entry in entries), default=-1)
            with self._queue.batch():
                alive += [self._send(number, job, states) for number, job in enumerate(jobs, first)]
        failures = [f for entry in alive if entry.state == "sent" and (f := self._fetch(entry))]
        if failures:
            remedy = (
                "the other jobs' counts are kept, so the same command repeats only what failed"
                if self._checkpoint.active
                else "give checkpoint= so that a rerun keeps the jobs that succeed"
            )
            raise QfresError(f"{'; '.join(failures)}: {remedy}")
        counts = np.zeros((2**self._circuit.num_clbits, len(wanted)), np.int64)
        for entry in alive:
            counts[:, np.unique(entry.job.patches)] += entry.counts
        return counts, int(bought.sum())

    def _save_device(self) -> None:
        content = io.BytesIO()
        qpy.dump(self._circuit, content)
        circuit = np.frombuffer(content.getvalue(), np.uint8)
        record = {"summary": self.device.summary, "readout": self.device.readout}
        self._checkpoint.save("device", {**record, "circuit": circuit})

    def _earlier(self) -> Iterator[_Entry]:
        for name in self._checkpoint.names("job-"):
            stored = self._checkpoint.load(name)
            job = Job(stored.pop("patches"), stored.pop("shots"))
            entry = _Entry(int(name.removeprefix("job-")), job, **stored)
            if entry.state == "sent":
                entry.job_id = self._queue.find(entry.tag, entry.job_id)
                entry.state = "sent" if entry.job_id else "failed"
                self._save(entry)
            yield entry

    def _save(self, entry: _Entry) -> None:
        progress = {name: getattr(entry, name) for name in ("tag", "job_id", "state", "counts")}
        self._checkpoint.save(f"job-{entry.number:06}", {**vars(entry.job), **progress})

    def _send(self, number: int, job: Job, states: Array) -> _Entry:
        entry = _Entry(number, job, f"qfres-{uuid.uuid4().hex}")
        self._save(entry)
        order = [parameter.index for parameter in self._circuit.parameters]
        values = angles(self._program, states[:, job.patches])[:, order]
        entry.job_id = self._queue.send((self._circuit, values, job.shots), entry.tag, number)
        self._save(entry)
        return entry

    def _fetch(self, entry: _Entry) -> str | None:
        """Store a job's counts, or say why it has none."""
        failure = None
        try:
            bits = self._queue.fetch(str(entry.job_id))
            entry.counts, entry.state = _tally(bits, entry.job.patches), "done"
        except JobFailed as error:
            entry.state, failure = "failed", f"job {entry.job_id} failed ({error})"
        self._save(entry)
        return failure


def _tally(bits: BitArray, patches: Array) -> Array:
    """Bits of shape (rows, shots) as counts of shape (outcomes, distinct patches)."""
    outcomes = bits.array.astype(np.int64) @ 256 ** np.arange(bits.array.shape[-1])[::-1]
    distinct, column = np.unique(patches, return_inverse=True)
    cells = outcomes * len(distinct) + column[:, None]
    counts = np.bincount(cells.ravel(), minlength=len(distinct) << bits.num_bits)
    return counts.reshape(-1, len(distinct))
