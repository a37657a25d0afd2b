"""Pack the shots that patches need into jobs within IBM's limits, and estimate their time."""

from dataclasses import dataclass

import numpy as np

from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.shots.counts import total

MAX_EXECUTIONS = 10_000_000
"""In one job: parameter sets times shots."""
MAX_ROW_SHOTS = 100_000
MAX_JOB_ANGLES = 1_000_000
"""Keeps a job's upload to some megabytes."""
MAX_JOBS = 10_000
JOB_SECONDS = 2.0
"""IBM's figure for loading one job."""
_REPEATS = 32


@dataclass(frozen=True)
class Job:
    """Rows of parameters that all get the same shots. A patch may fill several rows."""

    patches: Array
    shots: int

    def shots_by_patch(self, patches: int) -> Array:
        """What this job measures of each of a run's patches."""
        return np.bincount(self.patches, minlength=patches) * self.shots


def pack(shots: Array, parameters: int, max_row_shots: int = MAX_ROW_SHOTS) -> list[Job]:
    """Jobs that give every patch exactly its shots.

    All rows of a job share one shot count. Unequal needs are met by repeating rows of a common
    unit, and what that leaves over goes into jobs with a smaller unit.
    """
    if total(shots) > MAX_JOBS * MAX_EXECUTIONS:
        raise InputError(
            f"{total(shots):.3g} shots need more than {MAX_JOBS:,} jobs, which is most of a year "
            "on a device: lower --shots or --budget"
        )
    jobs, left = [], shots.copy()
    while left.any():
        mean = int(left[left > 0].mean())
        unit = min(max(int(np.gcd.reduce(left)), mean // _REPEATS), max_row_shots)
        rows = np.repeat(np.arange(len(left)), left // unit)
        left %= unit
        size = max(1, min(MAX_EXECUTIONS // unit, MAX_JOB_ANGLES // parameters))
        jobs += [Job(rows[start : start + size], unit) for start in range(0, len(rows), size)]
    return jobs


def shot_seconds(backend: object, circuit_seconds: float) -> float:
    """One shot takes the device's repetition delay, Heron's if it gives none, and the circuit."""
    return (getattr(backend, "default_rep_delay", None) or 250e-6) + circuit_seconds


def device_seconds(jobs: int, shots: int, each: float) -> float:
    """IBM's estimate of the billed time, for shots that take `each` seconds."""
    return jobs * JOB_SECONDS + shots * each
