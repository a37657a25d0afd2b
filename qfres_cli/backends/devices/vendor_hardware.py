"""Run jobs on any Qiskit backend, through its own `run`.

Neither ready-made sampler will do. IBM's would simulate the backend on Aer. Qiskit's sends options
that a backend may lack, and fills in zeros where a backend returns counts without `memory`.
"""

import contextlib
import time
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit.providers import BackendV2, JobStatus

from qfres_cli.backends.devices import jobs, providers
from qfres_cli.backends.devices.hardware import RETRY_SECONDS, Found, Hardware, JobFailed
from qfres_cli.backends.devices.jobs import IDLE, Job
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Demand, Quote, StopSending
from qfres_cli.core.arrays import Array
from qfres_cli.errors import QfresError


class VendorHardware(Hardware):
    """Each job is one call of `run`, and gives its counts before the next is sent.

    Every vendor has errors of its own, so all are caught.
    """

    _stop = StopSending

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._is_simulator = self._options.backend.is_given_simulator
        moves = providers.may_move_qubits(self._backend, self._options.run_options or {})
        if moves and self.device.readout is not None:
            for device in (self.device, *self.devices):
                device.readout = None
            self._warn(
                "the service may move the circuit to other qubits, so their readout errors are not "
                "known: --run-options verbatim=true forbids that"
            )
        if moves and self._options.amplify and len(self.devices) > 1:
            self._warn("the service compiles again, and may merge the rounds of --amplify")

    @property
    def _backend(self) -> BackendV2:
        return self._options.backend.given

    def _offer(self, demand: Demand) -> tuple[list[Job], Quote]:
        """A vendor may charge for each circuit, so its patches fill as few as they can."""
        executions = [providers.most_shots_in_a_job(self._backend)] * len(self.devices)
        accepted = providers.accepted_shots(self._backend, self._options.max_shots)
        limits, packed = replace(self._limits(demand, executions), row_shots=accepted), []
        for needed in filter(None, reversed(self._shortfalls(demand))):
            if self._is_simulator and limits.takes_any_remainder:
                # Its jobs cost nothing, so a budget's shares need no rounding.
                packed += jobs.pack_exactly(needed.missing, limits, few_rows=demand.unrounded)
            elif self._is_simulator:
                packed += jobs.pack(needed, limits)
            elif needed.spare is None:
                packed += jobs.pack_exactly(needed.missing, limits, few_rows=True)
            else:
                packed += jobs.pack_in_levels(needed, limits)
        numbered = enumerate(packed, self._next_number())
        parts = [part for number, job in numbered for part in self._parts(job, number)]
        return parts, self._quote(parts, demand, "at its vendor's prices")

    def _parts(self, job: Job, number: int) -> list[Job]:
        """The job in parts that each hold as many circuits as the backend takes."""
        most = providers.most_circuits(self._backend, self._options.max_circuits)
        size, parts = most or len(job.patches), []
        # A simulator seeds each row from the job's seed and the row's place. So under one seed, a
        # patch that has the same place in two parts would get the very same shots twice.
        own_seeds = np.bincount(job.measured).max() > size
        for start in range(0, len(job.patches), size):
            # The seed's 31 bits are hashed, because Aer gives neighbouring seeds the same shots.
            key = (number, start) if own_seeds else (number,)
            seed = np.random.SeedSequence(self._options.seed or 0, spawn_key=key).generate_state(1)
            parts.append(Job(job.patches[start : start + size], job.shots, int(seed[0] >> 1)))
        return parts

    def _submit(self, record: JobRecord, demand: Demand) -> None:
        super()._submit(record, demand)
        if failure := self._fetch(record):
            raise self._stopped_by([failure])

    def _send(self, record: JobRecord, demand: Demand) -> str:
        work = self._work(record.job, demand)
        circuits = [circuit.assign_parameters(row) for circuit, angles in work for row in angles]
        options, doubt = {"shots": record.job.shots, **(self._options.run_options or {})}, ""
        try:
            if self._is_simulator:
                options["seed_simulator"] = record.job.seed
            else:
                circuits = [providers.in_accepted_form(self._backend, each) for each in circuits]
                doubt = "; if it reached the service all the same, it may have been paid for"
            job = self._jobs[record.tag] = self._backend.run(circuits, **options)
        except Exception as error:
            raise JobFailed(f"{error}{doubt}") from error
        with contextlib.suppress(Exception):  # AQT finds only jobs that were noted on this machine
            job.persist()
        return str(job.job_id())

    def _catch_up(self) -> list[JobRecord]:
        lost = super()._catch_up()
        if lost and not self._is_simulator:  # whose unfinished job went with the process
            job = f"job {lost[-1].job_id}" if lost[-1].job_id else "its last job"
            raise QfresError(
                f"an earlier run left {job} unfinished, and it cannot be found again, but may have "
                "been paid for: check with the vendor, then run the same command to buy its shots "
                "anew"
            )
        return lost

    def _find(self, record: JobRecord) -> Found:
        """A job that is found counts as ended, so that it is awaited before any other is sent."""
        backend = self._backend
        has_id = record.job_id not in (None, record.tag)  # 0.1.0 stored the tag as an id
        finder = getattr(backend, "retrieve_job", None) or getattr(backend, "restore_job", None)
        if self._is_simulator or not (finder and has_id):
            return "missing"
        try:
            self._jobs[record.tag] = finder(str(record.job_id))
        except Exception as error:
            if record.state == "failed":
                return "missing"
            raise self._out_of_reach(record, error) from error
        providers.make_readable(self._jobs[record.tag], len(record.job.patches))
        return "ended"

    def _out_of_reach(self, record: JobRecord, error: Exception) -> StopSending:
        """The job may still give counts, so its record stays as it is and nothing is bought."""
        remedy = "give --checkpoint so that a rerun can look for such a job"
        if folder := self._checkpoint.folder:
            remedy = (
                "the same command looks for it again. If the vendor has lost it, delete "
                f"{folder / record.name}.npz to buy its shots anew"
            )
        return StopSending(
            f"job {record.job_id} may have been paid for, but cannot be fetched ({_text(error)}), "
            f"so nothing more was sent: {remedy}"
        )

    def _result(self, record: JobRecord) -> Any:
        """Wait. An error means that the job has failed only if its status says so."""
        job, pauses = self._jobs.pop(record.tag), iter(RETRY_SECONDS)
        while True:
            try:
                return job.result()
            except Exception as error:
                if self._is_simulator or _has_failed(job):
                    raise JobFailed(_text(error)) from error
                if (pause := next(pauses, None)) is None:
                    raise self._out_of_reach(record, error) from error
                time.sleep(pause)

    def _counts(self, record: JobRecord) -> Array:
        """Cut each copy's bits out of the counts of each row."""
        result, job, bits = self._result(record), record.job, self._programs[0].measured_qubits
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
