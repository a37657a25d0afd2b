"""Pack the shots that patches need into jobs.

A job is a list of rows, each of which runs the circuit for one patch, or for one patch on each of
several copies. All rows of a job get the same number of shots, its unit. So a patch that needs more
than others fills several rows.
"""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from qfres_cli.backends.devices.timing import MAX_EXECUTIONS
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.shots.counts import total

MAX_ROW_SHOTS = 100_000
"""IBM's limit for one row."""
MAX_JOB_ANGLES = 1_000_000
"""Keeps a job's upload to some megabytes."""
MAX_JOBS = 10_000
"""Full jobs take 42 minutes or more, so this many are most of a year."""
_FINEST_ROWS = 32
"""Rows for the mean patch. With this many, rounding a share to whole rows hardly changes it."""
_COARSEST_ROWS = 3
"""Rows for the mean patch in a large file. docs/devices.md gives what that costs in error."""
_FEW_ROWS = 4096
"""A number of rows that is quick to upload, however few patches they serve."""
IDLE = -1
"""In place of a patch, where a copy has less to do than the others. Its bits are dropped."""


@frozen
class Job:
    """Rows that all get the same shots."""

    patches: Array
    """The patch of each row, or with copies those of shape (rows, copies)."""
    shots: int
    seed: int | None = None
    """For a backend that is a simulator."""

    @property
    def executions(self) -> int:
        """How often the device runs the circuit, which is what takes time."""
        return len(self.patches) * self.shots

    @property
    def seats(self) -> Array:
        """The patches as (rows, copies), also if there is one copy."""
        return self.patches.reshape(len(self.patches), -1)

    @property
    def measured(self) -> Array:
        """Each patch once for every row that it is in."""
        return self.patches[self.patches != IDLE]

    @property
    def patch_shots(self) -> int:
        """The shots of all patches together."""
        return len(self.measured) * self.shots


@frozen
class Limits:
    """What one job may hold."""

    parameters: int
    """The angles in each row."""
    row_shots: Sequence[int] = range(1, MAX_ROW_SHOTS + 1)
    """The units that the backend accepts, in rising order."""
    executions: int = MAX_EXECUTIONS
    copies: int = 1
    copy_of: Array | None = None
    """Which copy measures each patch, if there are several."""

    @property
    def takes_any_remainder(self) -> bool:
        """Whether every unit from 1 to the largest is accepted."""
        return len(self.row_shots) == self.row_shots[-1]

    def unit_up_to(self, shots: int) -> int:
        """The largest accepted unit that is at most `shots`, or else the smallest of all."""
        return self.row_shots[max(bisect_right(self.row_shots, min(shots, self.executions)) - 1, 0)]


@frozen
class Shortfall:
    """The shots that a run still has to buy."""

    missing: Array
    """For each patch."""
    unmeasured: Array
    """Whether each patch needs shots and has none yet."""
    spare: int | None
    """What is left of a budget, whose shares may be rounded. None if `missing` is exact."""


def shortfall(
    wanted: Array, bought: Array, largest_unit: int, *, may_round: bool = False
) -> Shortfall | None:
    """What to buy so that each patch has its `wanted` shots, or None if that is done.

    Equal needs are met exactly, unless `may_round` is set. Unequal ones are shares of a budget,
    which earlier jobs may have rounded either way. A budget counts as spent once less than one of
    their rows is left.
    """
    missing, unmeasured = np.maximum(wanted - bought, 0), (wanted > 0) & (bought == 0)
    if not missing.any():
        return None
    if total(missing) > MAX_JOBS * MAX_EXECUTIONS:
        raise InputError(
            f"{total(missing):.3g} shots need more than {MAX_JOBS:,} jobs, which is most of a year "
            "on a device: lower --shots or --budget"
        )
    if np.ptp(wanted[wanted > 0]) == 0 and not may_round:
        return Shortfall(missing, unmeasured, None)
    spare = total(wanted) - total(bought)
    if spare < largest_unit and not unmeasured.any():
        return None
    return Shortfall(missing, unmeasured, max(spare, int(unmeasured.sum())))


def pack(needed: Shortfall, limits: Limits) -> list[Job]:
    """Few jobs for a shortfall, within the limits."""
    missing = needed.missing
    even = np.ptp(missing[missing > 0]) == 0 and needed.spare == total(missing)
    if needed.spare is None or (even and limits.takes_any_remainder):
        return pack_exactly(missing, limits)
    return _pack_rounded(needed, needed.spare, limits)


def pack_exactly(shots: Array, limits: Limits) -> list[Job]:
    """Jobs that give every patch exactly its shots.

    What whole rows of one unit leave over goes into further jobs with a smaller unit.
    """
    jobs, left = [], shots.copy()
    while left.any():
        common = int(np.gcd.reduce(left))
        if limits.takes_any_remainder:
            unit = limits.unit_up_to(max(common, int(left[left > 0].mean()) // _FINEST_ROWS))
        elif not (unit := max((n for n in limits.row_shots if common % n == 0), default=0)):
            raise _unfit(limits)
        jobs += _jobs_of(left // unit, unit, limits)
        left %= unit
    return jobs


def _pack_rounded(needed: Shortfall, spare: int, limits: Limits) -> list[Job]:
    """Jobs of one unit that spend at most `spare`, with a row for each unmeasured patch."""
    patches, first_rows = np.count_nonzero(needed.missing), needed.unmeasured.astype(np.int64)
    most_rows = int(np.clip(_FEW_ROWS, _COARSEST_ROWS * patches, _FINEST_ROWS * patches))
    unit = limits.unit_up_to(-(-spare // most_rows))
    further = spare // unit - int(first_rows.sum())
    if further < 0:
        raise _unfit(limits)
    # The further rows go by what each patch still lacks, and the last by the largest remainder.
    lacking = np.maximum(needed.missing / unit - first_rows, 0)
    shares = lacking * (further / lacking.sum()) if further else np.zeros_like(lacking)
    rows = shares.astype(np.int64)
    rows[np.argsort(rows - shares, kind="stable")[: further - rows.sum()]] += 1
    return _jobs_of(first_rows + rows, unit, limits)


def _jobs_of(rows_by_patch: Array, unit: int, limits: Limits) -> list[Job]:
    rows = np.repeat(np.arange(len(rows_by_patch)), rows_by_patch)
    if limits.copy_of is not None:
        rows = _side_by_side(rows, limits.copy_of[rows], limits.copies)
    size = max(1, min(limits.executions // unit, MAX_JOB_ANGLES // limits.parameters))
    return [Job(rows[start : start + size], unit) for start in range(0, len(rows), size)]


def _side_by_side(patches: Array, copy_of: Array, copies: int) -> Array:
    """Each copy's patches as one column of (rows, copies)."""
    seats = np.full((np.bincount(copy_of).max(initial=0), copies), IDLE)
    for copy in range(copies):
        own = patches[copy_of == copy]
        seats[: len(own), copy] = own
    return seats


def _unfit(limits: Limits) -> InputError:
    least = limits.row_shots[0]
    return InputError(
        f"the backend takes only certain shot counts, from {least:,} to {limits.row_shots[-1]:,}: "
        f"give --shots a multiple of {least:,}, or a --budget of at least that for each patch"
    )
