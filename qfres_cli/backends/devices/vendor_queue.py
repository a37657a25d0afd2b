"""Run jobs on any Qiskit backend, through its own `run`.

Neither ready-made sampler will do. IBM's would simulate the backend on Aer. Qiskit's sends options
that a backend may lack, and fills in zeros where a backend returns counts without `memory`.
"""

import contextlib
import time
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.providers import JobStatus

from qfres_cli.backends.devices import jobs, providers
from qfres_cli.backends.devices.jobs import IDLE, Job
from qfres_cli.backends.devices.queues import (
    RETRY_SECONDS,
    Found,
    JobFailed,
    JobOutOfReach,
    Order,
    Work,
)
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Quote
from qfres_cli.core.signals import Array
from qfres_cli.options import Options


class VendorQueue:
    """Each job is one call of `run`. Every vendor has errors of its own, so all are caught."""

    ibm, one_at_a_time = False, True

    def __init__(self, options: Options) -> None:
        self.backend, self._options = options.backend.given, options
        self._is_simulator = options.backend.is_given_simulator
        self.warnings: list[str] = []
        self._jobs: dict[str, Any] = {}  # the provider's job objects, by tag

    def offer(self, order: Order) -> tuple[list[Job], Quote]:
        """A vendor may charge for each circuit, so its patches fill as few as they can."""
        limits = replace(
            order.limits,
            row_shots=providers.accepted_shots(self.backend, self._options.max_shots),
            executions=np.full(len(order.devices), providers.most_shots_in_a_job(self.backend)),
        )
        packed = []
        for needed in filter(None, (order.calibration, order.needed)):
            if self._is_simulator and limits.takes_any_remainder:
                # Its jobs cost nothing, so a budget's shares need no rounding.
                packed += jobs.pack_exactly(needed.missing, limits, few_rows=order.demand.exact)
            elif self._is_simulator:
                packed += jobs.pack(needed, limits)
            elif needed.spare is None:
                packed += jobs.pack_exactly(needed.missing, limits, few_rows=True)
            else:
                packed += jobs.pack_in_levels(needed, limits)
        numbered = enumerate(packed, order.first_number)
        parts = [part for number, job in numbered for part in self._parts(job, number)]
        return parts, order.quote(parts)

    def _parts(self, job: Job, number: int) -> list[Job]:
        """The job in parts that each hold as many circuits as the backend takes."""
        size = providers.most_circuits(self.backend, self._options.max_circuits) or len(job.patches)
        # A simulator seeds each row from the job's seed and the row's place. So under one seed, a
        # patch that has the same place in two parts would get the very same shots twice.
        own_seeds = np.bincount(job.measured).max() > size
        parts = []
        for start in range(0, len(job.patches), size):
            seed = self._job_seed((number, start) if own_seeds else (number,))
            parts.append(Job(job.patches[start : start + size], job.shots, seed))
        return parts

    def _job_seed(self, key: tuple[int, ...]) -> int | None:
        """A seed of 31 bits, hashed because Aer gives neighbouring seeds the same shots."""
        if not self._is_simulator:
            return None
        sequence = np.random.SeedSequence(self._options.seed or 0, spawn_key=key)
        return int(sequence.generate_state(1)[0] >> 1)

    def instance(self) -> str | None:
        """Qiskit does not tell who pays."""
        return None

    def has_instance(self, instance: str) -> bool:
        """There are no accounts to tell apart."""
        return True

    def sending(self) -> contextlib.AbstractContextManager[None]:
        """Nothing is opened or closed."""
        return contextlib.nullcontext()

    def send(self, record: JobRecord, work: Work) -> str:
        """Bind each row's angles, and call `run`."""
        circuits = [circuit.assign_parameters(row) for circuit, angles in work for row in angles]
        options, doubt = {"shots": record.job.shots, **(self._options.run_options or {})}, ""
        try:
            if self._is_simulator:
                options["seed_simulator"] = record.job.seed
            else:
                circuits = [providers.in_accepted_form(self.backend, each) for each in circuits]
                doubt = "; if it reached the service all the same, it may have been paid for"
            job = self._jobs[record.tag] = self.backend.run(circuits, **options)
        except Exception as error:
            raise JobFailed(f"{error}{doubt}") from error
        with contextlib.suppress(Exception):  # AQT finds only jobs that were noted on this machine
            job.persist()
        return str(job.job_id())

    def find(self, record: JobRecord) -> Found:
        """A job that is found counts as ended, so that it is awaited before any other is sent."""
        finder = providers.job_finder(self.backend)
        if self._is_simulator:  # its unfinished job went with the process
            record.job_id = None
            return "missing"
        if finder is None or record.job_id in (None, record.tag):  # 0.1.0 stored the tag as an id
            return "untraceable"
        try:
            self._jobs[record.tag] = finder(str(record.job_id))
        except Exception as error:
            if record.state == "failed":
                return "untraceable"
            raise JobOutOfReach(_text(error)) from error
        providers.make_readable(self._jobs[record.tag], len(record.job.patches))
        return "ended"

    def _result(self, job: Any) -> Any:
        """Wait. An error means that the job has failed only if its status says so."""
        pauses = iter(RETRY_SECONDS)
        while True:
            try:
                return job.result()
            except Exception as error:
                if self._is_simulator or _has_failed(job):
                    raise JobFailed(_text(error)) from error
                if (pause := next(pauses, None)) is None:
                    raise JobOutOfReach(_text(error)) from error
                time.sleep(pause)

    def fetch(self, record: JobRecord, bits: int) -> Array:
        """Cut each copy's bits out of the counts of each row."""
        result, job = self._result(self._jobs.pop(record.tag)), record.job
        distinct = np.unique(job.measured)
        counts = np.zeros((2**bits, len(distinct)), np.int64)
        try:
            rows = [result.get_counts(row) for row in range(len(job.patches))]
            for (row, copy), patch in np.ndenumerate(job.seats):
                column = np.searchsorted(distinct, patch)
                for text, count in rows[row].items() if patch != IDLE else ():
                    outcome = int(text.replace(" ", ""), 2) >> copy * bits
                    counts[outcome % 2**bits, column] += count
        except Exception as error:
            raise JobFailed(_text(error)) from error
        if not all(sum(row.values()) for row in rows):
            raise JobFailed("the backend returned no counts")
        return counts


def _text(error: Exception) -> str:
    return str(error).strip("'") or type(error).__name__


def _has_failed(job: Any) -> bool:
    with contextlib.suppress(Exception):
        return job.status() in (JobStatus.ERROR, JobStatus.CANCELLED)
    return False
