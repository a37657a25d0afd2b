"""Run jobs on any Qiskit backend, through its own `run`.

Neither ready-made sampler will do. IBM's would simulate the backend on Aer. Qiskit's sends options
that a backend may lack, and fills in zeros where a backend returns counts without `memory`.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import jobs
from qfres_cli.backends.devices.jobs import IDLE, MAX_ROW_SHOTS, Job
from qfres_cli.backends.devices.queues import Found, JobFailed, Order, Work
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.core.signals import Array


def _accepted_shots(backend: BackendV2) -> Sequence[int]:
    """The shot counts that the backend's `max_shots` and its validator allow, in rising order."""
    most = getattr(backend, "max_shots", None)
    most = int(min((most() if callable(most) else most) or MAX_ROW_SHOTS, MAX_ROW_SHOTS))
    rule = getattr(backend.options, "validator", {}).get("shots")
    if isinstance(rule, tuple):  # Qiskit's way to give bounds; a list gives choices
        return range(max(1, int(rule[0])), int(min(rule[1], most)) + 1)
    if isinstance(rule, list):
        return sorted(shots for shots in rule if 0 < shots <= most) or [min(rule)]
    return range(1, most + 1)


class VendorQueue:
    """Qiskit has no common way to find a job again, so each is run only when its counts are due."""

    ibm = False

    def __init__(self, backend: BackendV2, seed: int) -> None:
        self.backend = backend
        self.warnings: list[str] = []
        self._seed = seed if "seed_simulator" in backend.options else None
        self._waiting: dict[str, Work] = {}

    def approved_jobs(self, order: Order) -> list[Job]:
        """Passing the backend is the approval. Each job is one call of its `run`."""
        limits = replace(order.limits, row_shots=_accepted_shots(self.backend))
        packed = []
        for needed in filter(None, (order.calibration, order.needed)):
            if self._seed is not None and limits.takes_any_remainder:
                # A simulator's jobs cost nothing, so a budget's shares need no rounding.
                packed += jobs.pack_exactly(needed.missing, limits, few_rows=order.demand.exact)
            else:
                packed += jobs.pack(needed, limits)
        numbered = enumerate(packed, order.first_number)
        return [part for number, job in numbered for part in self._parts(job, number)]

    def _parts(self, job: Job, number: int) -> list[Job]:
        """The job in parts of at most `max_circuits` rows, so that a failure loses only one."""
        size = self.backend.max_circuits or len(job.patches)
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
        if self._seed is None:
            return None
        return int(np.random.SeedSequence(self._seed, spawn_key=key).generate_state(1)[0] >> 1)

    def instance(self) -> str | None:
        """Qiskit does not tell who pays."""
        return None

    def has_instance(self, instance: str) -> bool:
        """There are no accounts to tell apart."""
        return True

    def sending(self) -> contextlib.AbstractContextManager[None]:
        """Jobs run one by one."""
        return contextlib.nullcontext()

    def send(self, record: JobRecord, work: Work) -> str:
        """Hold the job until `fetch`."""
        self._waiting[record.tag] = work
        return record.tag

    def find(self, record: JobRecord) -> Found:
        """An unfinished job went with the process that held it."""
        record.job_id = None
        return "missing"

    def fetch(self, record: JobRecord) -> Array:
        """Run the job."""
        work, job = self._waiting.pop(record.tag), record.job
        seed = {} if job.seed is None else {"seed_simulator": job.seed}
        circuits = [circuit.assign_parameters(row) for circuit, angles in work for row in angles]
        distinct, bits = np.unique(job.measured), circuits[0].num_clbits // job.seats.shape[1]
        counts = np.zeros((2**bits, len(distinct)), np.int64)
        try:
            result = self.backend.run(circuits, shots=job.shots, **seed).result()
            rows = [result.get_counts(row) for row in range(len(circuits))]
            for (row, copy), patch in np.ndenumerate(job.seats):
                column = np.searchsorted(distinct, patch)
                for text, count in rows[row].items() if patch != IDLE else ():
                    outcome = int(text.replace(" ", ""), 2) >> copy * bits
                    counts[outcome % 2**bits, column] += count
        except Exception as error:  # each vendor has its own
            raise JobFailed(str(error)) from error
        if not all(sum(row.values()) for row in rows):
            raise JobFailed("the backend returned no counts")
        return counts
