"""What `Hardware` asks of a service that runs jobs."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Literal, Protocol

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.jobs import Job, Limits, Shortfall
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.backends.protocol import Demand, Device, Quote
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array

RETRY_SECONDS = (1, 4, 15)
"""The pauses before each new try of a call that failed."""
Work = Sequence[tuple[QuantumCircuit, Array]]
"""A job's circuits in order, each with the angles of its rows, as (rows, parameters)."""


class JobFailed(Exception):
    """A job was refused or has ended without counts, so its shots may be bought again."""


class JobOutOfReach(Exception):
    """A job cannot be asked about. It may still give counts, so it must not be bought again."""


@frozen
class Order:
    """Shots that are about to be bought."""

    demand: Demand
    needed: Shortfall | None
    """For the user's patches, and if the demand is exact for the known states too."""
    calibration: Shortfall | None
    """For the known states of --calibrate."""
    devices: Sequence[Device]
    """One for each circuit."""
    limits: Limits
    """What the circuits ask of a job. A queue adds the limits of its own."""
    first_number: int
    """The number that the first new job gets."""
    pending_seconds: float
    """The device time of the run's earlier jobs that have not ended yet."""
    warnings: list[str]

    def quote(self, jobs: list[Job]) -> Quote:
        """What these jobs hold."""
        first_known = len(self.demand.wanted) - self.demand.known
        return Quote(
            device=self.devices[0].name,
            jobs=len(jobs),
            circuits=sum(len(job.patches) for job in jobs),
            shots=sum(job.patch_shots for job in jobs),
            calibration=sum(job.shots * int((job.patches >= first_known).sum()) for job in jobs),
            copies=self.limits.copies,
            warnings=tuple(self.warnings),
        )


def job_seconds(job: Job, demand: Demand, devices: Sequence[Device]) -> float:
    """The estimated device time of one job."""
    each = np.array([device.shot_seconds for device in devices])
    return timing.JOB_SECONDS + job.shots * float(each[job.circuits(demand.circuit_of)].sum())


Found = Literal["pending", "ended", "missing", "untraceable"]
"""The service knows of no `missing` job. Of an `untraceable` one, it cannot be asked."""


class Queue(Protocol):
    """A way to run jobs on one backend."""

    ibm: bool
    one_at_a_time: bool
    """Whether a job must give its counts before the next is sent."""
    warnings: list[str]
    """What happened to the jobs that the report should mention."""

    @property
    def backend(self) -> BackendV2:
        """Needed only to send jobs. Those of a retired device can still be fetched."""

    def offer(self, order: Order) -> tuple[list[Job], Quote]:
        """The jobs for an order, and their quote. Raises unless they can all finish."""

    def instance(self) -> str | None:
        """The id of whatever pays for new jobs, if the service has such a thing."""

    def has_instance(self, instance: str) -> bool:
        """Whether the account in use is the one that this id belongs to."""

    def sending(self) -> AbstractContextManager[None]:
        """The block within which jobs are sent."""

    def send(self, record: JobRecord, work: Work) -> str:
        """Send the job of `record`, which runs `work`, and return its id, or raise `JobFailed`."""

    def find(self, record: JobRecord) -> Found:
        """Look for an earlier run's job, and fill in its id if it is there."""

    def fetch(self, record: JobRecord, bits: int) -> Array:
        """Wait for a job that was sent or found, whose patches each measure so many `bits`.

        Returns its counts as (outcomes, distinct patches). Raises `JobFailed` or `JobOutOfReach`.
        """
