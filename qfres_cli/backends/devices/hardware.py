"""Measure every shot on a real backend, so that no job is lost or paid for twice.

A job is written down before it is sent, again when it has an id, and again with its counts.
"""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import compiling, placement, timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.jobs import IDLE, MAX_JOB_ANGLES, Job, Limits, Shortfall, shortfall
from qfres_cli.backends.devices.records import JobRecord, load_circuit, load_device, save_device
from qfres_cli.backends.protocol import Confirm, Copies, Demand, Quote, overall
from qfres_cli.circuits.preparation import angles
from qfres_cli.core.arrays import Array
from qfres_cli.core.wording import counted, printable
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

RETRY_SECONDS = (1, 4, 15)
"""The pauses before each new try of a call that failed."""
_FAILURES_SHOWN = 3
Found = Literal["pending", "ended", "missing"]


class JobFailed(Exception):
    """A job was refused or has ended without counts, so its shots may be bought again."""


class Hardware(ABC):
    """A run's circuits and jobs. A resumed run keeps the first one's qubits and calibration.

    A subclass talks to one kind of service. It is asked only when there is a job to send or to
    fetch, so finished counts open with none. A dry run has no `confirm`, and can only `quote`.
    """

    _stop = QfresError
    """What a job's failure raises."""

    def __init__(
        self,
        options: Options,
        programs: Sequence[Program],
        checkpoint: Checkpoint,
        confirm: Confirm | None,
        copies: Copies,
    ) -> None:
        self._options, self._programs = options, programs
        self._checkpoint, self._confirm = checkpoint, confirm
        self._records = JobRecord.load_all(checkpoint)
        self._jobs: dict[str, Any] = {}  # the service's objects for the records, by tag
        self._notes: list[str] = []  # for the quote, on earlier jobs that gave nothing
        self._circuits: list[QuantumCircuit] = []
        stored = checkpoint.load("device")
        self._instance: str | None = stored.get("instance")  # IBM's id of what paid last
        if stored:
            self.devices = [load_device(checkpoint, n) for n in range(len(programs))]
        else:
            placed = placement.placed_all(self._backend, programs, copies, options)
            self._circuits = [place.together for place in placed]
            self.devices = [place.device for place in placed]
        self.device = overall(self.devices)

    @property
    @abstractmethod
    def _backend(self) -> BackendV2:
        """Needed only to send jobs. Those of a retired device can still be fetched."""

    @abstractmethod
    def _offer(self, demand: Demand) -> tuple[list[Job], Quote]:
        """The jobs for what `demand` still lacks, and their quote. Raises unless all can finish."""

    @abstractmethod
    def _send(self, record: JobRecord, demand: Demand) -> str:
        """Send the job of `record`, a part of `demand`. Return its id, or raise `JobFailed`."""

    @abstractmethod
    def _find(self, record: JobRecord) -> Found:
        """Look for the job of an earlier run's `record`, and fill in its id if it is there."""

    @abstractmethod
    def _counts(self, record: JobRecord) -> Array:
        """Wait for a job that was sent or found, and give its `counts`, or raise `JobFailed`."""

    def quote(self, demand: Demand) -> Quote | None:
        """What `measure` would send, or None if no shot is wanted."""
        with self._options.backend.isolated():
            return self._offer(demand)[1] if any(self._shortfalls(demand)) else None

    def measure(self, demand: Demand) -> tuple[Array, int]:
        """Counts of shape (outcomes, patches), and how many of their shots earlier runs bought."""
        with self._options.backend.isolated():
            if any(self._shortfalls(demand)) or self._in_state("sent"):
                self._catch_up()
            reused = int(self._bought(demand).sum())
            if any(self._shortfalls(demand)):
                self._buy(demand)
            outcomes = [self._fetch(record) for record in self._in_state("sent")]
        failures = [text for text in outcomes if text]
        if failures:
            raise self._stopped_by(failures)
        counts = np.zeros((2 ** self._programs[0].measured_qubits, len(demand.wanted)), np.int64)
        for record in self._in_state("done"):
            counts[:, np.unique(record.job.measured)] += record.counts
        self.device.seconds = self._seconds((r.job for r in self._in_state("done")), demand)
        return counts, reused

    def _in_state(self, state: str) -> list[JobRecord]:
        return [record for record in self._records if record.state == state]

    def _next_number(self) -> int:
        return 1 + max((record.number for record in self._records), default=-1)

    def _seconds(self, jobs: Iterable[Job], demand: Demand) -> float:
        """The estimated device time of these jobs."""
        each = np.array([device.shot_seconds for device in self.devices])
        running = (job.shots * each[job.circuits(demand.circuit_of)].sum() for job in jobs)
        return float(sum(timing.JOB_SECONDS + seconds for seconds in running))

    def _warn(self, *warnings: str) -> None:
        self.device.warnings += [text for text in warnings if text not in self.device.warnings]

    def _catch_up(self) -> list[JobRecord]:
        """Find out what became of earlier jobs, and return the unfinished ones that are missing.

        Failed jobs are looked for too. One that was only missed must not be bought again.
        """
        lost = []
        for record in self._in_state("sent") + self._in_state("failed"):
            found = self._find(record)
            if found == "missing" and record.state == "sent":
                lost.append(record)
            record.state = "failed" if found == "missing" else "sent"
            if found != "ended":
                record.save(self._checkpoint)
            elif failure := self._fetch(record):
                self._notes.append(failure)
        return lost

    def _limits(self, demand: Demand, executions: Sequence[int]) -> Limits:
        """What one job may hold, if it may run each circuit for so many `executions`."""
        rows = np.array([MAX_JOB_ANGLES // each.num_parameters for each in self._circuits])
        site_of = demand.circuit_of * self.device.copies + demand.copy_of
        return Limits(rows, np.array(executions), site_of, self.device.copies)

    def _quote(
        self, jobs: list[Job], demand: Demand, price: str, warnings: Iterable[str] = ()
    ) -> Quote:
        """What these jobs hold, with their `price` in words and the service's own `warnings`."""
        circuits, shots = sum(len(j.patches) for j in jobs), sum(j.patch_shots for j in jobs)
        first_known = len(demand.wanted) - demand.n_calibration
        known = sum(job.shots * (job.patches >= first_known).sum() for job in jobs)
        details = [f"{known:,} for calibration"] if known else []
        if self.device.copies > 1:
            details.append(f"{self.device.copies} side by side")
        aside = f" ({', '.join(details)})" if details else ""
        text = (
            f"{counted(len(jobs), 'job')} with {counted(circuits, 'circuit')} and "
            f"{counted(shots, 'shot')}{aside} to {self.device.name}, {price}"
        )
        for warning in (*self.device.warnings, *self._notes[-_FAILURES_SHOWN:], *warnings):
            text += f" [warning: {warning}]"
        return Quote(len(jobs), circuits, shots, self._seconds(jobs, demand), printable(text))

    def _buy(self, demand: Demand) -> None:
        """Send jobs for the shortfall, once they are approved."""
        numbers = range(len(self.devices))
        if not self._circuits:
            self._circuits = [load_circuit(self._checkpoint, n) for n in numbers]
            pairs = zip(self._circuits, self.devices, strict=True)
            changes = [compiling.recheck(self._backend, *pair, self._options) for pair in pairs]
            self._warn(*max(changes, key=len))  # one circuit's warnings stand for all
        jobs, quote = self._offer(demand)
        assert self._confirm is not None
        if self._options.backend.needs_approval:
            self._confirm(quote)
        for n in reversed(numbers):  # the first record says that all are there
            save_device(self._checkpoint, n, self.devices[n], self._circuits[n], self._instance)
        for number, job in enumerate(jobs, self._next_number()):
            self._submit(JobRecord(number, job, f"qfres-{uuid.uuid4().hex}"), demand)

    def _submit(self, record: JobRecord, demand: Demand) -> None:
        self._records.append(record)
        record.save(self._checkpoint)
        try:
            record.job_id = self._send(record, demand)
        except JobFailed as error:
            record.state = "failed"
            raise self._stopped_by([f"a job was refused ({error})"]) from None
        finally:
            record.save(self._checkpoint)

    def _work(self, job: Job, demand: Demand) -> list[tuple[QuantumCircuit, Array]]:
        """The job's circuits, each with its angles as (rows, parameters)."""
        seats = np.where(job.seats == IDLE, job.measured[0], job.seats)  # any patch will do
        circuit_of_row, work = job.circuits(demand.circuit_of), []
        for number in np.unique(circuit_of_row):
            circuit, rows = self._circuits[number], seats[circuit_of_row == number]
            values = angles(self._programs[number], demand.states[:, rows.ravel()])
            used = [parameter.index for parameter in circuit.parameters]
            work.append((circuit, values.reshape(len(rows), -1)[:, used]))
        return work

    def _fetch(self, record: JobRecord) -> str | None:
        """Store a job's counts, or say why it has none."""
        failure = None
        try:
            record.counts, record.state = self._counts(record), "done"
        except JobFailed as error:
            record.state, failure = "failed", f"job {record.job_id} failed ({error})"
        record.save(self._checkpoint)
        return failure

    def _stopped_by(self, failures: list[str]) -> QfresError:
        shown = failures[:_FAILURES_SHOWN]
        if others := len(failures) - len(shown):
            shown.append(f"and {counted(others, 'more job')}")
        remedy = "give --checkpoint so that a rerun keeps the jobs that succeed"
        if self._checkpoint.active:
            remedy = "the other jobs are kept, so the same command buys only what is missing"
        return self._stop(f"{'; '.join(shown)}: {remedy}")

    def _bought(self, demand: Demand) -> Array:
        """Each patch's shots in the jobs that are done or under way."""
        shots = np.zeros(len(demand.wanted), np.int64)
        for record in self._records:
            if record.counts is not None:
                shots[np.unique(record.job.measured)] += record.counts.sum(axis=0)
            elif record.state == "sent":
                np.add.at(shots, record.job.measured, record.job.shots)
        return shots

    def _shortfalls(self, demand: Demand) -> tuple[Shortfall | None, Shortfall | None]:
        """What the user's patches lack, and apart from that what the calibration states lack."""
        wanted, bought = demand.wanted, self._bought(demand)
        if demand.unrounded:
            return shortfall(wanted, bought, None), None
        known = np.arange(len(wanted)) >= len(wanted) - demand.n_calibration
        jobs = [record.job for record in self._records if record.state != "failed"]
        any_unit = max((job.shots for job in jobs), default=1)
        unit = max((job.shots for job in jobs if not known[job.measured].all()), default=1)
        is_budget = len(np.unique(wanted[~known & (wanted > 0)])) > 1  # equal shots are met exactly
        return (
            shortfall(wanted * ~known, bought * ~known, unit if is_budget else None),
            shortfall(wanted * known, bought * known, any_unit),
        )
