"""Measure every shot on a real backend, so that no job is lost or paid for twice.

`Hardware.measure` leads each job through its life. A `JobRecord` is saved at every step, so a run
may be killed at any moment.

    step       where                     the record afterwards
    offered    `_offer`, `_buy`          none yet: the user may still say no to the quote
    recorded   `_submit`                 "sent", with a tag and no id: it may or may not arrive
    sent       `_submit`, `_send`        "sent", with an id, or "failed" if it was refused
    found      `_catch_up`, `_look_up`   in a later run: "sent" if it is there, or else "failed"
    fetched    `_fetch`, `_counts`       "done" with its counts, or "failed" if it gave none

The shots of "sent" and "done" jobs are never bought again. Those of "failed" jobs are, but only by
a later run, after a new quote, and once that run has looked for the job again. So are the shots
that a "done" job was to give, and did not.
"""

import uuid
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import bit_order, compiling, placement, records
from qfres_cli.backends.devices.billing import Tariff
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.jobs import IDLE, MAX_JOB_ANGLES, Job, Limits
from qfres_cli.backends.devices.records import JobRecord, JobState
from qfres_cli.backends.devices.shortfalls import Shortfalls, shortfalls
from qfres_cli.backends.protocol import Confirm, Copies, Demand, Quote, StopSending, combined_device
from qfres_cli.circuits.preparation import angles
from qfres_cli.core.arrays import Array, Counts, PerPatch, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import counted, printable
from qfres_cli.errors import QfresError
from qfres_cli.messages import Message, Option, for_python
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

RETRY_SECONDS = (1, 4, 15)
"""The pauses before each new try of a call that failed. They outlast a short break in a network."""

_FAILURES_SHOWN = 3
"""More failed jobs than these would make a message hard to read."""

Whereabouts = Literal["pending", "ended", "missing"]
"""What a service says of an earlier run's job. One that has ended may have failed."""


class JobFailed(Exception):
    """A job was refused or has ended without counts, so its shots may be bought again."""


class JobTimedOut(JobFailed):
    """The service ended a job that had used all the time that it was allowed, and billed it."""


@frozen
class Setup:
    """All that `Hardware` is opened with."""

    options: Options

    programs: Sequence[Program]
    """The run's distinct circuits."""

    checkpoint: Checkpoint
    """Holds the jobs of earlier runs, and takes those of this one."""

    confirm: Confirm | None
    """Asked before anything is sent. A dry run has None, and can only ask for a quote."""

    copies: Copies


@frozen
class Offer:
    """The jobs for what a run lacks, and what the user is told before they are sent."""

    jobs: list[Job]
    quote: Quote

    has_first_job: bool = False
    """Whether the others are to be sent only once the first has shown what they will cost."""


class Hardware(ABC):
    """A run's circuits and jobs. A resumed run keeps the first one's qubits and readout errors.

    A subclass talks to one kind of service. It is asked only when there is a job to send or to
    fetch, so finished counts open with no account or network.

    Attributes:
        devices: Where each of the run's distinct circuits runs.
        device: All of those as one, for the report.
    """

    _error_type = QfresError
    """What a job's failure raises."""

    def __init__(self, setup: Setup) -> None:
        self._options = setup.options
        self._programs = setup.programs
        self._checkpoint = setup.checkpoint
        self._confirm = setup.confirm
        self._records = JobRecord.load_all(self._checkpoint)
        self._service_jobs: dict[str, Any] = {}  # the service's objects for the records, by tag
        self._earlier_failures: list[str] = []  # for the quote
        self._circuits: list[QuantumCircuit] = []  # a resumed run loads them only to add shots
        self._evidence: dict[int, bit_order.Evidence] = {}  # by the number of a finished job

        stored = self._checkpoint.load("device")
        self._instance: str | None = stored.get("instance")  # IBM's id of what paid last
        if stored:
            self.devices = [
                records.load_device(self._checkpoint, number, self._options.rep_delay)
                for number in range(len(self._programs))
            ]
        else:
            placements = placement.placed_all(
                self._backend, self._programs, setup.copies, self._options
            )
            self._circuits = [placed.together for placed in placements]
            self.devices = [placed.device for placed in placements]
        self.device = combined_device(self.devices)

    @property
    def _is_dry_run(self) -> bool:
        return self._confirm is None

    @property
    @abstractmethod
    def _backend(self) -> BackendV2:
        """The device. Only sending needs it, so a retired device's jobs can still be fetched."""

    @abstractmethod
    def _offer(self, demand: Demand) -> Offer:
        """The jobs for what `demand` still lacks, and their quote. Raises unless all can finish."""

    @abstractmethod
    def _send(self, record: JobRecord, demand: Demand) -> str:
        """Send the job of `record`, a part of `demand`. Return its id, or raise `JobFailed`."""

    @abstractmethod
    def _look_up(self, record: JobRecord) -> Whereabouts:
        """Look for the job of an earlier run's `record`, and fill in its id if it is there."""

    @abstractmethod
    def _counts(self, record: JobRecord) -> Counts:
        """Wait for a job that was sent or found, and give its counts, or raise `JobFailed`.

        If only some of its circuits have failed, their patches may have too few shots, or none.
        """

    def quote(self, demand: Demand) -> Quote | None:
        """What `measure` would send, or None if no shot is wanted."""
        with self._options.backend.isolated():
            if not self._lacks_shots(demand):
                return None
            return self._offer(demand).quote

    def measure(self, demand: Demand) -> tuple[Counts, int]:
        """Buy the shots that the checkpoint lacks, and wait for all jobs.

        Args:
            demand: All that the run wants, including what earlier runs have paid for.

        Returns:
            The counts of each of its columns, and how many of their shots came from earlier runs.

        Raises:
            QfresError: If the quote is not approved, a job fails, or the bits come back reversed.
                All counts are kept.
        """
        with self._options.backend.isolated():
            if self._lacks_shots(demand) or self._records_in("sent"):
                self._catch_up()
            self._check_bit_order(demand)
            reused = int(self._ordered_shots(demand).sum())

            # Catching up may have found jobs or lost them, so this is asked anew.
            if self._lacks_shots(demand):
                self._buy(demand)
            failures = self._fetch_all(demand)
        self._check_bit_order(demand)
        if failures:
            raise self._error_for(failures)

        finished = self._records_in("done")
        n_outcomes = 2 ** self._programs[0].measured_qubits
        counts = np.zeros((n_outcomes, len(demand.wanted)), np.int64)
        for record in finished:
            counts[:, record.job.distinct_patches] += record.counts
        self.device.seconds = self._seconds([record.job for record in finished], demand)
        return counts, reused

    # The life of a job

    def _catch_up(self) -> list[JobRecord]:
        """Find out what became of earlier runs' jobs, and fetch those that have ended.

        Failed jobs are looked for too. One that was only missed must not be bought again.

        Returns:
            The jobs that counted as under way, but are missing. They now count as failed.
        """
        lost = []
        for record in self._records_in("sent") + self._records_in("failed"):
            whereabouts = self._look_up(record)
            if whereabouts == "missing":
                if record.state == "sent":
                    lost.append(record)
                record.state = "failed"
                record.save(self._checkpoint)
            elif whereabouts == "pending":
                record.state = "sent"
                record.save(self._checkpoint)
            else:
                record.state = "sent"
                failure = self._fetch(record)
                if failure:
                    self._earlier_failures.append(failure)
        return lost

    def _buy(self, demand: Demand) -> None:
        """Send jobs for what `demand` lacks, once they are approved."""
        if not self._circuits:
            self._restore_circuits()

        offer = self._offer(demand)
        if not offer.jobs:  # what is left of the budget is less than the backend's fewest shots
            return
        assert self._confirm is not None
        if self._options.backend.needs_approval:
            self._confirm(offer.quote)

        # Circuit 0 is saved last, because its record says that all are there.
        for number in reversed(range(len(self.devices))):
            device = self.devices[number]
            circuit = self._circuits[number]
            records.save_device(self._checkpoint, number, device, circuit, self._instance)

        self._send_all(offer, demand)

    def _send_all(self, offer: Offer, demand: Demand) -> None:
        """Send the jobs that were approved."""
        for job in offer.jobs:
            self._submit(self._new_record(job), demand)
            self._check_bit_order(demand)  # a subclass may have waited for the counts

    def _new_record(self, job: Job) -> JobRecord:
        return JobRecord(self._next_number(), job, tag=f"qfres-{uuid.uuid4().hex}")

    def _restore_circuits(self) -> None:
        """Load an earlier run's circuits, and check them against the device as it is today."""
        numbers = range(len(self.devices))
        self._circuits = [records.load_circuit(self._checkpoint, number) for number in numbers]
        warnings_by_circuit = [
            compiling.recheck(self._backend, circuit, device, self._options)
            for circuit, device in zip(self._circuits, self.devices, strict=True)
        ]
        # The circuits' warnings are much alike, so only those of the one with most are shown.
        for warning in max(warnings_by_circuit, key=len):
            self._warn(warning)

    def _submit(self, record: JobRecord, demand: Demand) -> None:
        """Record a job and then send it. In the other order, a kill could lose a paid job."""
        self._records.append(record)
        record.save(self._checkpoint)
        try:
            record.job_id = self._send(record, demand)
        except JobFailed as error:
            record.state = "failed"
            raise self._error_for([f"a job was refused ({error})"]) from None
        finally:
            record.save(self._checkpoint)

    def _fetch_all(self, demand: Demand) -> list[str]:
        """Wait for the jobs that are under way. Return why any of them lack counts."""
        failures = [self._fetch(record) for record in self._records_in("sent")]
        return [failure for failure in failures if failure]

    def _fetch(self, record: JobRecord) -> str | None:
        """Wait for a job and store its counts. If any are missing, return why."""
        failure = None
        try:
            record.counts = self._counts(record)
            record.state = "done"
            n_given = int(record.counts.sum())
            n_ordered = record.job.patch_shots
            if n_given < n_ordered:
                failure = f"job {record.job_id} gave only {n_given:,} of its {n_ordered:,} shots"
        except JobFailed as error:
            record.state = "failed"
            record.timed_out = isinstance(error, JobTimedOut)
            failure = f"job {record.job_id} failed ({error})"
        record.save(self._checkpoint)
        return failure

    def _error_for(self, failures: list[str]) -> QfresError:
        """The error that ends a run in which these jobs have failed."""
        shown = failures[:_FAILURES_SHOWN]
        n_others = len(failures) - len(shown)
        if n_others:
            shown.append(f"and {counted(n_others, 'more job')}")

        if self._checkpoint.active:
            remedy = "all counts are kept, so the same command buys only what is missing"
        else:
            remedy = Message(
                "give ", Option("checkpoint"), " so that a rerun keeps the jobs that succeed"
            )
        return self._error_type("; ".join(shown), ": ", remedy)

    # What the records add up to

    def _records_in(self, state: JobState) -> list[JobRecord]:
        return [record for record in self._records if record.state == state]

    def _next_number(self) -> int:
        """The number that the next job's record gets."""
        return 1 + max((record.number for record in self._records), default=-1)

    def _ordered_shots(self, demand: Demand) -> Shots:
        """Each column's shots in the jobs that are done or under way."""
        shots = np.zeros(len(demand.wanted), np.int64)
        for record in self._records:
            if record.counts is not None:
                shots[record.job.distinct_patches] += record.counts.sum(axis=0)
            elif record.state == "sent":
                np.add.at(shots, record.job.measured, record.job.shots)
        return shots

    def _lacks_shots(self, demand: Demand) -> bool:
        return bool(self._shortfalls(demand).parts)

    def _shortfalls(self, demand: Demand) -> Shortfalls:
        """What the user's patches lack, and apart from that what the calibration states lack."""
        jobs = [record.job for record in self._records if record.state != "failed"]
        lacking = shortfalls(demand, self._ordered_shots(demand), jobs)
        if self._options.backend.is_given_simulator:  # its jobs meet what is missing exactly
            return lacking.fitted_to_budgets()
        return lacking

    def _check_bit_order(self, demand: Demand) -> None:
        """Stop if any job's counts, or all of them together, have their bits reversed."""
        # On this computer nothing is paid, and a user may model any noise.
        if self._options.backend.is_local or not demand.ideal:
            return
        for record in self._records:
            if record.counts is not None and record.number not in self._evidence:
                self._evidence[record.number] = bit_order.evidence_of(
                    record.job, record.counts, demand, self._programs[0]
                )

        evidence = list(self._evidence.values())
        any_job_is_reversed = any(bit_order.is_reversed([of_job]) for of_job in evidence)
        if any_job_is_reversed or bit_order.is_reversed(evidence):
            raise StopSending(
                f"the counts from {printable(self.device.name)} are far from the ideal ones, but "
                "fit them with their bits reversed, so nothing more was sent and no output was "
                "made: upgrade the backend's provider, and start afresh with another ",
                Option("checkpoint"),
            )

    # For the subclasses

    def _limits(self, demand: Demand, max_executions: Sequence[int]) -> Limits:
        """What one job may hold, if it may run each circuit so often."""
        max_sets = [MAX_JOB_ANGLES // circuit.num_parameters for circuit in self._circuits]
        return Limits(
            max_sets=np.array(max_sets),
            max_executions=np.array(max_executions),
            site_of=demand.circuit_of * self.device.copies + demand.copy_of,
            copies=self.device.copies,
        )

    def _shot_seconds(self, demand: Demand) -> PerPatch:
        """The estimated time of one execution of each column's circuit."""
        by_circuit = np.array([device.shot_seconds for device in self.devices])
        return by_circuit[demand.circuit_of]

    def _seconds(self, jobs: Sequence[Job], demand: Demand) -> float:
        """The device time of these jobs, by IBM's formula."""
        return Tariff(self._shot_seconds(demand)).seconds(jobs)

    def _quoted(
        self, jobs: list[Job], demand: Demand, price: str, warnings: Iterable[str] = ()
    ) -> Offer:
        """These jobs with their quote, given their `price` in words and the service's warnings."""
        n_sets = sum(job.n_sets for job in jobs)
        shots = sum(job.patch_shots for job in jobs)
        parts = [
            f"{counted(len(jobs), 'job')} with {counted(n_sets, 'circuit')} and ",
            counted(shots, "shot"),
            self._details(jobs, demand),
            f" to {self.device.name}, {price}",
        ]
        latest_failures = self._earlier_failures[-_FAILURES_SHOWN:]
        for warning in (*self.device.warnings, *latest_failures, *warnings):
            parts += [" [warning: ", warning, "]"]

        # Names and errors come from the service, and must not act on a terminal.
        text = Message(*parts)
        safe_text = Message.spelled(command=printable(text), python=printable(for_python(text)))
        quote = Quote(
            jobs=len(jobs),
            circuits=n_sets,
            shots=shots,
            seconds=self._seconds(jobs, demand),
            text=safe_text,
        )
        return Offer(jobs, quote)

    def _details(self, jobs: list[Job], demand: Demand) -> str:
        """What a quote says in brackets about calibration and copies, if anything."""
        first_calibration_column = len(demand.wanted) - demand.n_calibration
        calibration_shots = 0
        for job in jobs:
            n_states = int(np.count_nonzero(job.patches >= first_calibration_column))
            calibration_shots += job.shots * n_states

        details = []
        if calibration_shots:
            details.append(f"{calibration_shots:,} for calibration")
        if self.device.copies > 1:
            details.append(f"{self.device.copies} side by side")
        return f" ({', '.join(details)})" if details else ""

    def _circuits_and_angles(self, job: Job, demand: Demand) -> list[tuple[QuantumCircuit, Array]]:
        """The job's circuits, each with its angles as (sets, parameters)."""
        # An idle copy runs all the same, so it needs angles. Those of any patch will do.
        is_idle = job.patches_by_copy == IDLE
        patches = np.where(is_idle, job.measured[0], job.patches_by_copy)
        circuit_of_set = job.circuits(demand.circuit_of)

        work = []
        for number in np.unique(circuit_of_set):
            circuit = self._circuits[number]
            sets = patches[circuit_of_set == number]
            by_patch = angles(self._programs[number], demand.states[:, sets.ravel()])
            by_set = by_patch.reshape(len(sets), -1)
            # Compiling may have dropped some of the parameters.
            in_use = [parameter.index for parameter in circuit.parameters]
            work.append((circuit, by_set[:, in_use]))
        return work

    def _warn(self, warning: str) -> None:
        """Add a warning to the quote and the report, unless they have it."""
        if warning not in self.device.warnings:
            self.device.warnings.append(warning)
