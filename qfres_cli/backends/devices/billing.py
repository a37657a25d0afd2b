"""Learn from a run's bills what its other jobs will cost, and bound what they can cost.

`timing.py` has IBM's formula, which charges each job once for loading. But IBM divides a large job
into sub-jobs in a way that it does not publish, and charges each of those. So a run begins with a
small first job, and the bills of the jobs that have ended correct the formula:

    expected seconds = factor x (the formula's seconds) + seconds_per_set x (parameter sets)

One bill cannot tell whether its excess came from sub-jobs, which grow with the parameter sets, or
from all things being slower. Each is given half. Were it wholly one or the other, a later job would
take at most twice what is expected, which its cap allows.

`benchmarks/hardware.py` tries this on the sample picture with `haar`. The sub-jobs of the tests'
stand-in are assumed, and not measured. The new quote is rougher with --amplify, whose jobs differ.

| `--budget` | quote | bill | the rerun's quote | its bill |
| --- | --- | --- | --- | --- |
| 1e5, billed as estimated | 27.6 s | 27.6 s |  |  |
| 1e5, in sub-jobs of 500 circuits | 27.6 s | 19 s | 104 s | 2.18 min |
| 1e5, billed five times over | 27.6 s | 24.8 s | 2.29 min | 113 s |
| the whole picture, billed five times over | 3.1 min | 70 s | 14.5 min | 14.4 min |
"""

import math
from collections.abc import Sequence

import numpy as np

from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.jobs import Job
from qfres_cli.backends.devices.records import JobRecord
from qfres_cli.core.arrays import PerPatch
from qfres_cli.core.frozen import frozen

_FIRST_SHARE = 1 / 8
"""A first job's share of the run's work. Even at five times its estimate, it then costs less than
the run's quote."""

_MOST_FIRST_SECONDS = 12
"""The shots of a first job need not take longer. Loading and rounding then hide little."""

_SMALL_RUN_SECONDS = 10
_SMALL_RUN_SETS = 1000
"""A run below both gets no first job, which would add a sixth or more to its cost, and a second
wait in the queue. Its cap bounds what it can lose."""

_MOST_SECONDS_PER_SET = timing.JOB_SECONDS / 100
"""Sub-jobs are assumed to hold at least 100 parameter sets. More excess is not put down to them."""

_CAP_FACTOR = 2
"""IBM is told to end a job after this many times its expected time, which bounds its bill."""

_FIRST_CAP_FACTOR = 16
"""The same for a first job, whose time is the least certain. One that is ended gives nothing."""

_CAP_EXTRA_SECONDS = 60
"""Added to an ordinary cap, so that a slow start does not end a short job."""


@frozen
class Tariff:
    """What the jobs of one run cost."""

    shot_seconds: PerPatch
    """The formula's time for one execution of each column's circuit."""

    factor: float = 1
    seconds_per_set: float = 0
    """The two corrections in the formula above."""

    units_per_second: float | None = None
    """The resource units that earlier jobs were billed for each second, if IBM has said."""

    @property
    def is_corrected(self) -> bool:
        """Whether earlier jobs were billed more than the formula gives."""
        return self.factor > 1

    def work(self, jobs: Sequence[Job]) -> float:
        """The formula's seconds for the shots of these jobs, without their loading."""
        seconds = 0.0
        for job in jobs:
            one_patch_of_each_set = job.patches_by_copy.max(axis=1)
            seconds += job.shots * float(self.shot_seconds[one_patch_of_each_set].sum())
        return seconds

    def seconds(self, jobs: Sequence[Job]) -> float:
        """What these jobs are expected to be billed."""
        by_formula = len(jobs) * timing.JOB_SECONDS + self.work(jobs)
        return self.factor * by_formula + self.seconds_per_set * _n_sets(jobs)


def tariff_from(records: Sequence[JobRecord], shot_seconds: PerPatch) -> Tariff:
    """The formula, corrected by the bills among these records. Lower bills do not lower it.

    Args:
        records: Those of all runs with one checkpoint.
        shot_seconds: See `Tariff`.
    """
    billed = [record for record in records if record.billed_seconds]
    finished = [record for record in billed if record.state == "done"]
    timed_out = [record for record in billed if record.timed_out]

    # A job that was ended would have cost more than its bill, so it can only raise the tariff.
    formula = Tariff(shot_seconds)
    by_finished = _corrected(formula, finished)
    by_timed_out = _corrected(formula, timed_out)
    return Tariff(
        shot_seconds,
        factor=max(by_finished.factor, by_timed_out.factor),
        seconds_per_set=max(by_finished.seconds_per_set, by_timed_out.seconds_per_set),
        units_per_second=_units_per_second(billed),
    )


def _corrected(formula: Tariff, records: list[JobRecord]) -> Tariff:
    """A tariff under which these jobs together cost what they were billed."""
    jobs = [record.job for record in records]
    billed = sum(record.billed_seconds or 0 for record in records)
    estimated = formula.seconds(jobs)
    excess = billed - estimated
    if excess <= len(jobs) * timing.ROUNDING_SECONDS:
        return formula

    seconds_per_set = min(excess / 2 / _n_sets(jobs), _MOST_SECONDS_PER_SET)
    factor = (billed - seconds_per_set * _n_sets(jobs)) / estimated
    return Tariff(formula.shot_seconds, factor, seconds_per_set)


def _units_per_second(billed: list[JobRecord]) -> float | None:
    with_units = [record for record in billed if record.billed_units]
    if not with_units:
        return None
    units = sum(record.billed_units or 0 for record in with_units)
    return units / sum(record.billed_seconds or 0 for record in with_units)


def _n_sets(jobs: Sequence[Job]) -> int:
    return sum(job.n_sets for job in jobs)


def cap(seconds: float) -> int:
    """The device time after which IBM is to end a job that is expected to take these seconds."""
    generous = math.ceil(_CAP_FACTOR * seconds + _CAP_EXTRA_SECONDS)
    return min(generous, timing.MAX_JOB_SECONDS)


def first_cap(seconds: float, run_seconds: float) -> int:
    """The same for a first job. It may use the time that was quoted for its whole run."""
    generous = min(_FIRST_CAP_FACTOR * seconds, run_seconds, timing.MAX_JOB_SECONDS)
    return max(cap(seconds), int(generous))


def with_first_job(
    jobs: list[Job], earlier: Sequence[JobRecord], tariff: Tariff
) -> list[Job] | None:
    """The same shots, with a small job in front that shows what the others will cost.

    Args:
        jobs: As they were packed.
        earlier: The records of the runs before this one.
        tariff: The run's.

    Returns:
        None if the run is small, or if enough of its work has run already. But a job as large as
        one that has timed out is always divided.
    """
    n_sets = _n_sets(jobs)
    work = tariff.work(jobs)
    first_sets = _FIRST_SHARE * n_sets
    first_work = min(_FIRST_SHARE * work, _MOST_FIRST_SECONDS)

    timed_out = [tariff.work([record.job]) for record in earlier if record.timed_out]
    least_timed_out = min(timed_out, default=math.inf)
    too_long = [job for job in jobs if tariff.work([job]) >= least_timed_out]

    finished = [record.job for record in earlier if record.state == "done"]
    has_run = tariff.work(finished) >= first_work / 2
    is_small = work < _SMALL_RUN_SECONDS and n_sets < _SMALL_RUN_SETS
    if not too_long and (is_small or has_run):
        return None

    def weight(job: Job) -> float:
        return job.n_sets / n_sets + tariff.work([job]) / work

    # The first job is a sample of the one that matters most, as all its sets have the same shots.
    sampled = max(too_long or jobs, key=weight)
    share = min(first_sets / sampled.n_sets, first_work / tariff.work([sampled]))
    if too_long:
        share = min(share, _FIRST_SHARE)

    others = [job for job in jobs if job is not sampled]
    divided = [*_divided(sampled, share), *others]
    return divided if len(divided) > 1 else None


def _divided(job: Job, share: float) -> list[Job]:
    """About this share of a job, and then the rest of it, if there is any."""
    n_sets = round(share * job.n_sets)
    if n_sets >= job.n_sets:
        return [job]

    if share * job.n_sets >= 1:
        # Sets from all through the job bring each of its circuits, and calibration states too.
        is_taken = np.zeros(job.n_sets, bool)
        is_taken[np.arange(n_sets) * job.n_sets // n_sets] = True
        return [Job(job.patches[is_taken], job.shots), Job(job.patches[~is_taken], job.shots)]

    # Even one set is too long, so all sets run with fewer shots.
    shots = math.ceil(share * job.shots)
    if shots == job.shots:
        return [job]
    return [Job(job.patches, shots), Job(job.patches, job.shots - shots)]
