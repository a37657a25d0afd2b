"""What a job is, what one may hold, and the shots that jobs are to be made of.

A job is a list of parameter sets. Each set runs one circuit for one patch, or for one patch on each
of several copies. All sets of a job get the same shots per circuit, so a patch that needs more
shots than the others fills several sets. `packing.py` chooses the sets.

Here a "patch" is any column of a `Demand`, by its number. That includes the calibration states.
"""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np

from qfres_cli.core.arrays import Array, PerPatch, Shots
from qfres_cli.core.frozen import frozen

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
