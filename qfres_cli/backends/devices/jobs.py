"""Pack the shots that patches need into jobs.

A job is a list of rows, each of which runs one circuit for one patch, or for one patch on each of
several copies. All rows of a job get the same number of shots, its unit. So a patch that needs more
than others fills several rows. Rows are sorted by their circuit.
"""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from qfres_cli.backends.devices.timing import MAX_EXECUTIONS
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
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
_LOWEST_LEVEL = 1 / 8
"""Of the mean share. Smaller shares are not told apart, as each level is a job."""
_GOLDEN_RATIO = (1 + 5**0.5) / 2
IDLE = -1
"""In place of a patch, where a copy has less to do than the others. Its bits are dropped."""
Rows = tuple[Array, int]
"""Patches, each once for every row that it fills, and the unit of those rows."""


@frozen
class Job:
    """Rows that all get the same shots."""

    patches: Array
    """The patch of each row, or with copies those of shape (rows, copies)."""
    shots: int
    seed: int | None = None
    """For a backend that is a simulator."""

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

    def circuits(self, circuit_of: Array) -> Array:
        """The circuit of each row, given that of each patch."""
        return circuit_of[self.seats.max(axis=1)]


@frozen
class Limits:
    """What one job may hold, and where each patch must go."""

    rows: Array
    """For each circuit, the most rows of a job that holds only that circuit."""
    executions: Array
    """The same for rows times shots."""
    site_of: Array
    """For each patch, its circuit times `copies`, plus its copy."""
    copies: int = 1
    row_shots: Sequence[int] = range(1, MAX_ROW_SHOTS + 1)
    """The units that the backend accepts, in rising order."""

    @property
    def takes_any_remainder(self) -> bool:
        """Whether every unit from 1 to the largest is accepted."""
        return len(self.row_shots) == self.row_shots[-1]

    def unit_up_to(self, shots: int) -> int:
        """The largest accepted unit that is at most `shots`, or else the smallest of all."""
        accepted = bisect_right(self.row_shots, min(shots, self.executions.min()))
        return self.row_shots[max(accepted - 1, 0)]


@frozen
class Shortfall:
    """The shots that a run still has to buy."""

    missing: Array
    """For each patch."""
    unmeasured: Array
    """Whether each patch needs shots and has none yet."""
    spare: int | None
    """What is left of a budget, whose shares may be rounded. None if `missing` is exact."""


def shortfall(wanted: Array, bought: Array, largest_unit: int | None) -> Shortfall | None:
    """What to buy so that each patch has its `wanted` shots, or None if that is done.

    `largest_unit` is None if the shots must be exact. Otherwise they are shares of a budget, which
    earlier jobs may have rounded either way. It counts as spent once less than that unit is left.
    """
    missing, unmeasured = np.maximum(wanted - bought, 0), (wanted > 0) & (bought == 0)
    if not missing.any():
        return None
    if total(missing) > MAX_JOBS * MAX_EXECUTIONS:
        raise InputError(
            f"{total(missing):.3g} shots need more than {MAX_JOBS:,} jobs, which is most of a year "
            "on a device: lower --shots or --budget"
        )
    if largest_unit is None:
        return Shortfall(missing, unmeasured, None)
    spare = total(wanted) - total(bought)
    if spare < largest_unit and not unmeasured.any():
        return None
    return Shortfall(missing, unmeasured, max(spare, int(unmeasured.sum())))


def pack(needed: Shortfall, limits: Limits, known: Shortfall | None = None) -> list[Job]:
    """Few jobs for a shortfall. Any `known` states are spread among the patches' rows."""
    missing, patches = needed.missing, np.count_nonzero(needed.missing)
    even = np.ptp(missing[missing > 0]) == 0 and needed.spare == total(missing)
    if known and known.unmeasured.any():  # each needs a row, which bounds the unit
        largest = int(missing.max())
        parts = math.ceil(largest * int(known.unmeasured.sum()) / (known.spare or 1))
        limits = replace(limits, row_shots=limits.row_shots[: max(1, largest // parts)])
    if needed.spare is None or (even and limits.takes_any_remainder):
        rows_each = np.clip(limits.rows.min() * limits.copies // patches, 1, _FINEST_ROWS)
        groups = list(_exact_rows(missing, limits, int(rows_each)))
    else:
        most_rows = int(np.clip(_FEW_ROWS, _COARSEST_ROWS * patches, _FINEST_ROWS * patches))
        unit = limits.unit_up_to(math.ceil(needed.spare / most_rows))
        groups = [(_rounded_rows(needed, unit, limits), unit)]
    if known:
        rows, unit = groups[0]
        known_rows = _rounded_rows(known, unit, limits, _ranks(limits.site_of))
        groups[0] = _spread_out(np.concatenate([rows, known_rows])), unit
    return [job for group in groups for job in _jobs_of(*group, limits)]


def pack_exactly(shots: Array, limits: Limits, *, few_rows: bool) -> list[Job]:
    """Jobs that give every patch exactly its shots, in few rows or else in few jobs."""
    groups = _exact_rows(shots, limits, 1 if few_rows else _FINEST_ROWS, level=few_rows)
    return [job for group in groups for job in _jobs_of(*group, limits)]


def pack_in_levels(needed: Shortfall, limits: Limits) -> list[Job]:
    """A budget in about one row for each patch. Shares within a factor of two get their mean."""
    patches, spare = np.flatnonzero(needed.missing), needed.spare or 0
    least = limits.row_shots[0] * needed.unmeasured[patches]
    if least.sum() > spare:
        raise _unfit(limits)
    lacking = np.maximum(needed.missing[patches] - least, 0)
    shares = least + lacking * ((spare - least.sum()) / max(lacking.sum(), 1))
    levels = np.rint(np.log2(np.maximum(shares / shares.mean(), _LOWEST_LEVEL)))
    jobs: list[Job] = []
    for level in np.unique(levels):
        own, mean = patches[levels == level], int(shares[levels == level].mean())
        rows_each = max(1, math.ceil(mean / limits.row_shots[-1]))
        unit = limits.unit_up_to(mean // rows_each)
        # The top level also takes what rounding the others has left over.
        rows = spare // unit if level == levels.max() else len(own) * (mean // unit)
        jobs += _jobs_of(np.resize(own, rows), unit, limits)
        spare -= rows * unit
    if spare >= max(limits.row_shots[0], shares.sum() / 32):  # few accepted units can leave much
        unit = limits.unit_up_to(spare)
        jobs += _jobs_of(np.resize(own, spare // unit), unit, limits)
    return jobs


def _exact_rows(
    shots: Array, limits: Limits, rows_each: int, *, level: bool = True
) -> Iterator[Rows]:
    """Rows of ever smaller units, each for what the last left over.

    Args:
        shots: What each patch is to get.
        limits: The backend's.
        rows_each: How many rows of one unit the mean patch fills.
        level: Whether to leave to a smaller unit the rows for which the busiest copy would wait.
    """
    left, unit = shots.copy(), 2 * MAX_ROW_SHOTS
    while left.any():
        common = int(np.gcd.reduce(left))
        if limits.takes_any_remainder:
            suited = min(int(left[left > 0].mean()) // rows_each, unit // 2)
            unit = limits.unit_up_to(max(common, suited))
        elif not (unit := max((n for n in limits.row_shots if common % n == 0), default=0)):
            raise _unfit(limits)
        rows = np.repeat(np.arange(len(left)), left // unit)
        if level and limits.copies > 1:
            rows = _without_waiting(rows, unit, left, limits)
        left -= unit * np.bincount(rows, minlength=len(left))
        yield rows, unit


def _without_waiting(rows: Array, unit: int, left: Array, limits: Limits) -> Array:
    """Those of `rows` that fit without a circuit running more often than its busiest copy needs."""
    sites, copies = limits.site_of[rows], limits.copies
    work = np.bincount(limits.site_of, left, len(limits.rows) * copies).reshape(-1, copies)
    filled = np.bincount(sites, minlength=work.size).reshape(-1, copies)
    may_idle = (work.max(axis=1, keepdims=True) - work) // unit
    return rows[_ranks(sites) < (filled + may_idle).min(axis=1)[sites // copies]]


def _rounded_rows(needed: Shortfall, unit: int, limits: Limits, ties: Array | None = None) -> Array:
    """Rows that spend at most what is spare, with one for each unmeasured patch.

    The others go by what each patch still lacks, and the last by the largest remainder. Between
    equal remainders, the patch with the lower number in `ties` wins, or else the first.
    """
    first_rows, patches = needed.unmeasured.astype(np.int64), np.arange(len(needed.missing))
    further = (needed.spare or 0) // unit - int(first_rows.sum())
    if further < 0:
        raise _unfit(limits)
    lacking = np.maximum(needed.missing / unit - first_rows, 0)
    shares = lacking * (further / lacking.sum()) if further else np.zeros_like(lacking)
    rows = shares.astype(np.int64)
    order = np.lexsort((patches if ties is None else ties, rows - shares))
    rows[order[: further - rows.sum()]] += 1
    return np.repeat(patches, first_rows + rows)


def _ranks(labels: Array) -> Array:
    """For each entry, how many before it have the same label."""
    order, sizes = np.argsort(labels, kind="stable"), np.bincount(labels)
    ranks = np.empty(len(labels), np.int64)
    ranks[order] = np.arange(len(labels)) - np.repeat(sizes.cumsum() - sizes, sizes)
    return ranks


def _spread_out(rows: Array) -> Array:
    """The rows with each patch's evenly apart, so that all patches meet the same mix of jobs."""
    start = rows * _GOLDEN_RATIO % 1  # spreads the patches that have a single row
    return rows[np.argsort((_ranks(rows) + start) / np.bincount(rows)[rows])]


def _jobs_of(patches: Array, unit: int, limits: Limits) -> Iterator[Job]:
    """Seat each patch in its copy's column, circuit by circuit, and cut the rows into jobs."""
    sites = limits.site_of[patches]
    (circuit, copy), rank = np.divmod(sites, limits.copies), _ranks(sites)
    lengths = np.zeros(len(limits.rows), np.int64)
    np.maximum.at(lengths, circuit, rank + 1)
    seats = np.full((lengths.sum(), limits.copies), IDLE)
    seats[(lengths.cumsum() - lengths)[circuit] + rank, copy] = patches
    sizes = np.maximum(1, np.minimum(limits.executions // unit, limits.rows))
    shares = np.repeat(1 / sizes, lengths)  # of a job, that each row takes
    while len(seats):
        size = np.searchsorted(shares[: sizes.max()].cumsum(), 1 + 1e-9)
        yield Job(seats[:size] if limits.copies > 1 else seats[:size, 0], unit)
        seats, shares = seats[size:], shares[size:]


def _unfit(limits: Limits) -> InputError:
    least = limits.row_shots[0]
    return InputError(
        f"the backend takes only certain shot counts, from {least:,} to {limits.row_shots[-1]:,}: "
        f"give --shots a multiple of {least:,}, or a --budget of at least that for each patch"
    )
