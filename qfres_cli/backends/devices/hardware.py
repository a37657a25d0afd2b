"""Measure every shot on a real backend, so that no job is lost or paid for twice.

A job is written down before it is sent, again when it has an id, and again with its counts.
"""

import contextlib
import uuid
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli.backends.devices import compiling, placement, providers, timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.jobs import IDLE, MAX_JOB_ANGLES, Job, Limits, Shortfall, shortfall
from qfres_cli.backends.devices.queues import (
    JobFailed,
    JobOutOfReach,
    Order,
    Queue,
    Work,
    job_seconds,
)
from qfres_cli.backends.devices.records import DeviceRecord, JobRecord
from qfres_cli.backends.protocol import Confirm, Copies, Demand, Quote, StopSending, overall
from qfres_cli.circuits.preparation import angles
from qfres_cli.core.signals import Array
from qfres_cli.core.wording import counted
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

_FAILURES_SHOWN = 3
_MOVED = (
    "the service may move the circuit to other qubits, so their readout errors are not known: "
    "--run-options verbatim=true forbids that"
)


class Hardware:
    """Compiled circuits on a queue. A resumed run keeps the first one's qubits and calibration.

    `connect` is called only when there is a job to send or to fetch, so finished counts open
    with no service.
    """

    def __init__(
        self,
        connect: Callable[[], Queue],
        programs: Sequence[Program],
        checkpoint: Checkpoint,
        copies: Copies,
        options: Options,
        confirm: Confirm,
    ) -> None:
        self._connect, self._programs, self._checkpoint = connect, programs, checkpoint
        self._confirm = confirm
        self._circuits: list[QuantumCircuit] = []
        if checkpoint.load("device"):
            self._stored = [DeviceRecord.load(checkpoint, n) for n in range(len(programs))]
        else:
            backend, ibm = self._queue.backend, self._queue.ibm
            pause = options.rep_delay
            placed = placement.placed_all(backend, programs, copies, ibm=ibm, rep_delay=pause)
            self._circuits = [place.together for place in placed]
            self._stored = [DeviceRecord.of(place.device, place.together) for place in placed]
        self.devices = [stored.device for stored in self._stored]
        self.device = overall(self.devices)
        given = options.backend.given
        moves = given is not None and providers.may_move_qubits(given, options.run_options or {})
        if moves and self.device.readout is not None:
            for device in (self.device, *self.devices):
                device.readout = None
            self._warn([_MOVED])
        if moves and len(programs) > 1 and options.amplify:
            self._warn(["the service compiles again, and may merge the rounds of --amplify"])

    @cached_property
    def _queue(self) -> Queue:
        return self._connect()

    def quote(self, demand: Demand) -> Quote | None:
        """What `measure` would send if nothing were stored, or None if no shot is wanted."""
        return self._queue.offer(self._order(demand, [], []))[1] if demand.wanted.any() else None

    def measure(self, demand: Demand) -> tuple[Array, int]:
        """Counts of shape (outcomes, patches), and how many of their shots earlier runs bought."""
        records, patches = JobRecord.load_all(self._checkpoint), len(demand.wanted)
        notes = []
        if any(_shortfalls(records, demand)) or _in_state(records, "sent"):
            notes = self._catch_up(records)
        reused = int(_bought(records, patches).sum())
        if any(_shortfalls(records, demand)):
            self._buy(demand, records, notes)
        if pending := _in_state(records, "sent"):
            failures = [failure for record in pending if (failure := self._fetch(record))]
            self._warn(self._queue.warnings)
            if failures:
                raise self._stopped_by(failures)
        counts = np.zeros((2 ** self._programs[0].measured_qubits, patches), np.int64)
        for record in _in_state(records, "done"):
            counts[:, np.unique(record.job.measured)] += record.counts
        self.device.seconds = self._seconds(_in_state(records, "done"), demand)
        return counts, reused

    def _seconds(self, records: list[JobRecord], demand: Demand) -> float:
        return sum((job_seconds(record.job, demand, self.devices) for record in records), 0.0)

    def _warn(self, warnings: list[str]) -> None:
        self.device.warnings += [text for text in warnings if text not in self.device.warnings]

    def _catch_up(self, records: list[JobRecord]) -> list[str]:
        """Find out what became of earlier jobs, and return warnings on those that gave nothing.

        Failed jobs are looked for too. One that was only missed must not be bought again.
        """
        instance, notes, unexplained, untraced = self._stored[0].instance, [], [], []
        if instance and _in_state(records, "sent") and not self._queue.has_instance(instance):
            raise QfresError(
                "the checkpoint's unfinished jobs were sent from another IBM account: use that "
                "account, or start afresh with another --checkpoint"
            )
        for record in _in_state(records, "sent") + _in_state(records, "failed"):
            with self._reaching(record):
                found = self._queue.find(record)
            if found == "untraceable" and record.state == "sent":
                untraced.append(f"job {record.job_id}" if record.job_id else "its last job")
            if found == "missing" and record.job_id:
                notes.append(f"job {record.job_id} is gone from the account")
                if record.state == "sent" and not instance:
                    unexplained.append(record.job_id)
            record.state = "sent" if found in ("pending", "ended") else "failed"
            if found != "ended":
                record.save(self._checkpoint)
            elif failure := self._fetch(record):
                notes.append(failure)
        self._warn(self._queue.warnings)
        if unexplained:  # without the instance, a deleted job looks like another account's
            raise QfresError(
                f"this account has no job {', '.join(unexplained)}: if another account sent it, "
                "use that one; if it was deleted, run the same command to buy its shots again"
            )
        if untraced:
            raise QfresError(
                f"an earlier run left {untraced[-1]} unfinished, and it cannot be found again, but "
                "may have been paid for: check with the vendor, then run the same command to buy "
                "its shots anew"
            )
        return notes

    def _order(self, demand: Demand, records: list[JobRecord], notes: list[str]) -> Order:
        copies = self.device.copies
        limits = Limits(
            rows=np.array([MAX_JOB_ANGLES // each.num_parameters for each in self._circuits]),
            executions=np.full(len(self._circuits), timing.MAX_EXECUTIONS),
            station_of=demand.circuit_of * copies + demand.copy_of,
            copies=copies,
        )
        return Order(
            demand,
            *_shortfalls(records, demand),
            devices=self.devices,
            limits=limits,
            first_number=1 + max((record.number for record in records), default=-1),
            pending_seconds=self._seconds(_in_state(records, "sent"), demand),
            warnings=self.device.warnings + notes[-_FAILURES_SHOWN:],
        )

    def _buy(self, demand: Demand, records: list[JobRecord], notes: list[str]) -> None:
        """Send jobs for the shortfall, once they are approved, and add them to `records`."""
        queue = self._queue
        if not self._circuits:
            self._circuits = [stored.circuit() for stored in self._stored]
            pairs = zip(self._circuits, self.devices, strict=True)
            changes = [compiling.recheck(queue.backend, *pair, ibm=queue.ibm) for pair in pairs]
            self._warn(max(changes, key=len))  # one circuit's warnings stand for all
        order = self._order(demand, records, notes)
        jobs, quote = queue.offer(order)
        self._confirm(quote)
        self._stored[0].instance = queue.instance()
        for number in reversed(range(len(self._stored))):  # the first says that all are there
            self._stored[number].save(self._checkpoint, number)
        with queue.sending():
            for number, job in enumerate(jobs, order.first_number):
                work = self._work(job, demand)
                record = JobRecord(number, job, f"qfres-{uuid.uuid4().hex}")
                records.append(record)
                record.save(self._checkpoint)
                try:
                    record.job_id = queue.send(record, work)
                except JobFailed as error:
                    record.state = "failed"
                    raise self._stopped_by([f"a job was refused ({error})"]) from None
                finally:
                    record.save(self._checkpoint)
                if queue.one_at_a_time and (failure := self._fetch(record)):
                    raise self._stopped_by([failure])

    def _work(self, job: Job, demand: Demand) -> Work:
        """The job's circuits and angles. An idle copy repeats the job's first patch."""
        seats = np.where(job.seats == IDLE, job.measured[0], job.seats)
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
            with self._reaching(record):
                record.counts = self._queue.fetch(record, self._programs[0].measured_qubits)
            record.state = "done"
        except JobFailed as error:
            record.state, failure = "failed", f"job {record.job_id} failed ({error})"
        record.save(self._checkpoint)
        return failure

    @contextlib.contextmanager
    def _reaching(self, record: JobRecord) -> Iterator[None]:
        """Stop the run if the job is out of reach. Its record stays as it is."""
        try:
            yield
        except JobOutOfReach as error:
            remedy = "give --checkpoint so that a rerun can look for such a job"
            if folder := self._checkpoint.folder:
                remedy = (
                    "the same command looks for it again. If the vendor has lost it, delete "
                    f"{folder / record.name}.npz to buy its shots anew"
                )
            raise StopSending(
                f"job {record.job_id} may have been paid for, but cannot be fetched ({error}), so "
                f"nothing more was sent: {remedy}"
            ) from error

    def _stopped_by(self, failures: list[str]) -> QfresError:
        shown = failures[:_FAILURES_SHOWN]
        if others := len(failures) - len(shown):
            shown.append(f"and {counted(others, 'more job')}")
        remedy = (
            "the other jobs are kept, so the same command buys only what is missing"
            if self._checkpoint.active
            else "give --checkpoint so that a rerun keeps the jobs that succeed"
        )
        kind = StopSending if self._queue.one_at_a_time else QfresError
        return kind(f"{'; '.join(shown)}: {remedy}")


def _in_state(records: list[JobRecord], state: str) -> list[JobRecord]:
    return [record for record in records if record.state == state]


def _bought(records: list[JobRecord], patches: int) -> Array:
    """Each patch's shots in the jobs that are done or under way."""
    return sum((r.shots_by_patch(patches) for r in records), np.zeros(patches, np.int64))


def _shortfalls(
    records: list[JobRecord], demand: Demand
) -> tuple[Shortfall | None, Shortfall | None]:
    """What the user's patches lack, and what the known states lack."""
    wanted, patches = demand.wanted, len(demand.wanted)
    bought, known = _bought(records, patches), np.arange(patches) >= patches - demand.known
    if demand.exact:
        return shortfall(wanted, bought, None), None
    jobs = [record.job for record in records if record.state != "failed"]
    any_unit = max((job.shots for job in jobs), default=1)
    unit = max((job.shots for job in jobs if not known[job.measured].all()), default=1)
    is_budget = len(np.unique(wanted[~known & (wanted > 0)])) > 1  # equal shots are met exactly
    return (
        shortfall(wanted * ~known, bought * ~known, unit if is_budget else None),
        shortfall(wanted * known, bought * known, any_unit),
    )
