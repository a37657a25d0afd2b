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
from qfres_cli.backends.protocol import Demand, Device
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array

Work = Sequence[tuple[QuantumCircuit, Array]]
"""A job's circuits in order, each with the angles of its rows, as (rows, parameters)."""


class JobFailed(Exception):
    """A job was refused or has ended without counts, so its shots may be bought again."""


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


def job_seconds(job: Job, demand: Demand, devices: Sequence[Device]) -> float:
    """The estimated device time of one job."""
    each = np.array([device.shot_seconds for device in devices])
    return timing.JOB_SECONDS + job.shots * float(each[job.circuits(demand.circuit_of)].sum())


Found = Literal["pending", "ended", "missing"]


class Queue(Protocol):
    """A way to run jobs on one backend."""

    ibm: bool
    warnings: list[str]
    """What happened to the jobs that the report should mention."""

    @property
    def backend(self) -> BackendV2:
        """Needed only to send jobs. Those of a retired device can still be fetched."""

    def approved_jobs(self, order: Order) -> list[Job]:
        """The jobs for an order. Raises unless they can all finish and may be sent."""

    def instance(self) -> str | None:
        """The id of whatever pays for new jobs, if the service has such a thing."""

    def has_instance(self, instance: str) -> bool:
        """Whether the account in use is the one that this id belongs to."""

    def sending(self) -> AbstractContextManager[None]:
        """The block within which jobs are sent."""

    def send(self, record: JobRecord, work: Work) -> str:
        """Send a job, and return its id."""

    def find(self, record: JobRecord) -> Found:
        """Look for an earlier run's job, and fill in its id if it is there."""

    def fetch(self, record: JobRecord) -> Array:
        """Wait for a job's counts, of shape (outcomes, distinct patches), or raise `JobFailed`."""
