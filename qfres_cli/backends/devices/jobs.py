"""What a job is, what one may hold, and which shots a run still lacks.

A job is a list of parameter sets. Each set runs one circuit for one patch, or for one patch on each
of several copies. All sets of a job get the same shots per circuit, so a patch that needs more
shots than the others fills several sets. `packing.py` chooses the sets.

Here a "patch" is any column of a `Demand`, by its number. That includes the calibration states.
"""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from qfres_cli.backends.devices.timing import MAX_EXECUTIONS
from qfres_cli.core.arrays import Array, PerPatch, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.errors import InputError
from qfres_cli.messages import Option
from qfres_cli.shots.counts import total

MAX_SHOTS_PER_CIRCUIT = 100_000
"""IBM's limit for one parameter set. It also serves for a vendor that states none."""

MAX_JOB_ANGLES = 1_000_000
"""Keeps a job's upload to some megabytes."""

MAX_JOBS = 10_000
"""Full jobs take 42 minutes or more, so this many are most of a year."""

IDLE = -1
"""In place of a patch, where a copy has less to do than the others. Its bits are dropped."""


@frozen
class Job:
    """Parameter sets that all get the same shots. They are sorted by their circuit."""

    patches: Array
    """The patch of each set, as (sets,). With copies it is (sets, copies), and may hold `IDLE`.
    A checkpoint stores it in this shape."""

    shots: int
    """The shots per circuit."""

    seed: int | None = None
    """For a backend that is a simulator."""

    @property
    def n_sets(self) -> int:
        """The number of parameter sets. A quote calls them circuits."""
        return len(self.patches)

    @property
    def patches_by_copy(self) -> Array:
        """The patches as (sets, copies), also if there is one copy."""
        return self.patches.reshape(self.n_sets, -1)

    @property
    def measured(self) -> Array:
        """Each patch, once for every set that it is in."""
        return self.patches[self.patches != IDLE]

    @property
    def distinct_patches(self) -> Array:
        """Each patch once, in rising order. These are the columns of the job's counts."""
        return np.unique(self.measured)

    @property
    def patch_shots(self) -> int:
        """The shots of all patches together."""
        return len(self.measured) * self.shots

    def circuits(self, circuit_of: PerPatch) -> Array:
        """The circuit of each set, as (sets,), given that of each patch."""
        # The patches of a set share their circuit, and the largest number is never `IDLE`.
        return circuit_of[self.patches_by_copy.max(axis=1)]


@frozen
class Limits:
    """What one job may hold, and where each patch must go."""

    max_sets: Array
    """The most parameter sets of a job that holds only one circuit, as (circuits,)."""

    max_executions: Array
    """The same for sets times shots per circuit."""

    site_of: PerPatch
    """Each patch's circuit times `copies`, plus its copy."""

    copies: int = 1

    accepted_shots: Sequence[int] = range(1, MAX_SHOTS_PER_CIRCUIT + 1)
    """The shots per circuit that the backend takes, in rising order."""

    @property
    def n_circuits(self) -> int:
        """The run's distinct circuits."""
        return len(self.max_sets)

    @property
    def accepts_any_shots(self) -> bool:
        """Whether every number from 1 to the largest is accepted, so that any remainder can run."""
        return len(self.accepted_shots) == self.accepted_shots[-1]

    def accepted_up_to(self, shots: int) -> int:
        """The most shots per circuit that are accepted, up to `shots`, or else the fewest."""
        most = min(shots, self.max_executions.min())
        n_small_enough = bisect_right(self.accepted_shots, most)
        return self.accepted_shots[max(n_small_enough - 1, 0)]


@frozen
class Shortfall:
    """The shots that a run still has to buy."""

    missing: Shots

    unmeasured: PerPatch
    """Whether each patch needs shots and has none yet. No rounding may leave such a patch out."""

    budget_left: int | None
    """The most that may be spent, if `missing` are shares of a budget, which may be rounded.
    None if they must be met exactly."""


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
