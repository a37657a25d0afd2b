"""Which shots a run still has to buy, given the jobs that it has already ordered.

Each column should get the shots that the `Demand` wants for it. But an earlier run may have shared
its shots out in another way, and one column's surplus cannot be moved to another. So under a
budget, what the columns lack is cut down until it fits into the budget less what is stored.

Here a "patch" is any column of a `Demand`, unless it is set against the calibration states.
"""

from dataclasses import replace

import numpy as np

from qfres_cli.backends.devices.jobs import MAX_JOBS, Job, Shortfall
from qfres_cli.backends.devices.timing import MAX_EXECUTIONS
from qfres_cli.backends.protocol import Demand
from qfres_cli.core.arrays import Array, PerPatch, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.errors import InputError
from qfres_cli.messages import Option
from qfres_cli.shots.counts import total


@frozen
class Shortfalls:
    """What a run lacks. Each part has its own total, and is None if it lacks nothing."""

    patches: Shortfall | None
    calibration: Shortfall | None = None

    @property
    def parts(self) -> list[Shortfall]:
        """Those that lack anything."""
        return [part for part in (self.patches, self.calibration) if part is not None]

    def fitted_to_budgets(self) -> "Shortfalls":
        """The same, with no part missing more than its `budget_left`."""
        return Shortfalls(_fitted(self.patches), _fitted(self.calibration))


def shortfalls(demand: Demand, ordered: Shots, jobs: list[Job]) -> Shortfalls:
    """What the user's patches lack, and apart from that what the calibration states lack.

    Args:
        demand: All that the run wants.
        ordered: Each column's shots in the jobs that are done or under way.
        jobs: Those jobs.

    Raises:
        InputError: If no device could run so many shots, or if what is left of the budget cannot
            give a shot to each patch that has none.
    """
    lacking = _regardless_of_budget(demand, ordered, jobs)
    if demand.budget is None:
        return lacking

    budget_left = max(demand.budget - total(ordered), 0)
    if sum(_most_spent(part) for part in lacking.parts) <= budget_left:
        return lacking

    assured = _assured(demand, ordered)
    n_assured = int(assured.sum())
    if n_assured > budget_left:
        raise InputError(
            f"the checkpoint holds {total(ordered):,} shots, so ",
            Option("budget", demand.budget),
            f" cannot pay for the {n_assured:,} circuits that have none yet",
            ways_out=[{"budget": total(ordered) + total(demand.wanted[assured])}],
        )

    # Rounding may have left a little of each part unspent, which is not worth a further job.
    leftover = len(lacking.parts) * _most_shots_per_circuit(jobs)
    if n_assured == 0 and budget_left < leftover:
        return Shortfalls(patches=None)

    missing = np.sum([part.missing for part in lacking.parts], axis=0)
    affordable = _cut_down(missing, assured, budget_left)
    return Shortfalls(
        patches=_part_of(affordable, lacking.patches, unrounded=demand.unrounded),
        calibration=_part_of(affordable, lacking.calibration, unrounded=demand.unrounded),
    )


def _cut_down(missing: Shots, assured: PerPatch, most: int) -> Shots:
    """At most `most` shots in all: one for each `assured` patch, and the rest in proportion."""
    if total(missing) <= most:
        return missing
    first_shots = assured.astype(np.int64)
    further = missing - first_shots
    n_further = most - total(first_shots)

    # Rounding the running sum keeps the total exact, and each share within one shot.
    running_sum = further.cumsum()
    running_share = running_sum / running_sum[-1]
    running_shots = np.rint(running_share * n_further).astype(np.int64)
    return first_shots + np.diff(running_shots, prepend=0)


def shortfall(wanted: Shots, ordered: Shots, tolerance: int | None) -> Shortfall | None:
    """What to buy so that each patch has its shots.

    Args:
        wanted: What each patch should have in the end.
        ordered: What it has in the jobs that are done or under way.
        tolerance: None if the shots must be exact. Otherwise they are shares of a budget, which
            earlier jobs may have rounded either way, and this is the most shots per circuit of
            those jobs. The budget counts as spent once less than that is left. Without this rule,
            each rerun would pay for a further job to spend what rounding has left over.

    Returns:
        None if there is nothing to buy.

    Raises:
        InputError: If no device could ever run so many shots.
    """
    missing = np.maximum(wanted - ordered, 0)
    if not missing.any():
        return None
    if total(missing) > MAX_JOBS * MAX_EXECUTIONS:
        raise InputError(
            f"{total(missing):.3g} shots need more than {MAX_JOBS:,} jobs, which is most of a year "
            "on a device: lower ",
            Option("shots"),
            " or ",
            Option("budget"),
        )

    unmeasured = (wanted > 0) & (ordered == 0)
    if tolerance is None:
        return Shortfall(missing, unmeasured, budget_left=None)

    unspent = total(wanted) - total(ordered)
    if unspent < tolerance and not unmeasured.any():
        return None
    n_unmeasured = int(unmeasured.sum())
    return Shortfall(missing, unmeasured, budget_left=max(unspent, n_unmeasured))


def _regardless_of_budget(demand: Demand, ordered: Shots, jobs: list[Job]) -> Shortfalls:
    """What the patches and the calibration states each lack, before `demand.budget` limits both."""
    wanted = demand.wanted
    if demand.unrounded:  # then calibration states are packed like any other column
        return Shortfalls(patches=shortfall(wanted, ordered, tolerance=None))

    is_patch = ~_is_calibration(demand)

    def shortfall_of(columns: Array, tolerance: int | None) -> Shortfall | None:
        return shortfall(np.where(columns, wanted, 0), np.where(columns, ordered, 0), tolerance)

    # Unequal shots are shares of a budget, and may be rounded. Equal shots are met exactly.
    distinct_shots = np.unique(wanted[is_patch & (wanted > 0)])
    patch_tolerance = None
    if len(distinct_shots) > 1:
        with_patches = [job for job in jobs if is_patch[job.measured].any()]
        patch_tolerance = _most_shots_per_circuit(with_patches)
    return Shortfalls(
        patches=shortfall_of(is_patch, patch_tolerance),
        calibration=shortfall_of(~is_patch, _most_shots_per_circuit(jobs)),
    )


def _is_calibration(demand: Demand) -> PerPatch:
    n_columns = len(demand.wanted)
    return np.arange(n_columns) >= n_columns - demand.n_calibration


def _assured(demand: Demand, ordered: Shots) -> PerPatch:
    """The columns that have no shot yet, and without which there is no output."""
    unmeasured = (demand.wanted > 0) & (ordered == 0)
    if not demand.unrounded:
        return unmeasured
    # A patch can do without a step that only this budget's schedule has. Circuit 0 has no rounds.
    return unmeasured & ((demand.circuit_of == 0) | _is_calibration(demand))


def _fitted(part: Shortfall | None) -> Shortfall | None:
    if part is None or part.budget_left is None:
        return part
    return replace(part, missing=_cut_down(part.missing, part.unmeasured, part.budget_left))


def _most_spent(part: Shortfall) -> int:
    """The most shots that a packer may buy for this part."""
    return total(part.missing) if part.budget_left is None else part.budget_left


def _part_of(affordable: Shots, part: Shortfall | None, *, unrounded: bool) -> Shortfall | None:
    """One part's share of the shots that the budget can still pay for."""
    if part is None:
        return None
    missing = np.where(part.missing > 0, affordable, 0)
    if not missing.any():
        return None
    unmeasured = part.unmeasured & (missing > 0)
    return Shortfall(missing, unmeasured, budget_left=None if unrounded else total(missing))


def _most_shots_per_circuit(jobs: list[Job]) -> int:
    return max((job.shots for job in jobs), default=1)
