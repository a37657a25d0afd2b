"""Pack the shots that patches lack into jobs. This decides what is paid for.

All parameter sets of a job get the same shots per circuit, but patches want unequal shots. So
something must give: more sets, more jobs, or rounded shots. Which is cheapest depends on how
the backend charges, so there are three packers.

    packer                  used for                                 it saves    it rounds
    pack_in_few_jobs        IBM, which bills 2 s for each job, and   jobs        a budget
                            simulators that take only some shots
    pack_exactly            exact shots at other vendors, and all    jobs or     nothing
                            shots on other simulators                sets
    pack_by_similar_shares  a budget at other vendors, who may       sets        a budget
                            bill each circuit

All three guarantee that
- no more than `Shortfall.budget_left` is spent, and shots that must be exact are met exactly,
- every patch that needs shots and has none gets some,
- each patch runs on its own site, and each job keeps to the `Limits`,
- the same arguments give the same jobs.
Shots that the backend cannot take are refused, and never rounded up.

The examples below have three patches, and one circuit with one copy:

    >>> limits = Limits(np.array([1000]), np.array([10**7]), site_of=np.zeros(3, int))
    >>> def show(jobs):
    ...     for job in jobs:
    ...         sets = np.bincount(job.patches, minlength=3)
    ...         print(f"{job.shots} shots per circuit, sets for each patch: {sets}")

A budget of 600 shots, in one job of many sets, or else in one set for each patch:

    >>> budget = Shortfall(np.array([90, 110, 400]), np.ones(3, bool), budget_left=600)
    >>> show(pack_in_few_jobs(budget, limits))  # 91, 105 and 399 shots
    7 shots per circuit, sets for each patch: [13 15 57]
    >>> show(pack_by_similar_shares(budget, limits))  # 100, 100 and 400 shots
    100 shots per circuit, sets for each patch: [1 1 0]
    400 shots per circuit, sets for each patch: [0 0 1]

Exactly 100, 100 and 400 shots, in few jobs or else in few sets:

    >>> show(pack_exactly(np.array([100, 100, 400]), limits, few_sets=False))
    100 shots per circuit, sets for each patch: [1 1 4]
    >>> show(pack_exactly(np.array([100, 100, 400]), limits, few_sets=True))
    200 shots per circuit, sets for each patch: [0 0 2]
    100 shots per circuit, sets for each patch: [1 1 0]

Each packer first makes `_Group`s, which have no limit on their size, and then cuts them into jobs.
"""

import math
from dataclasses import replace

import numpy as np

from qfres_cli.backends.devices.jobs import IDLE, MAX_SHOTS_PER_CIRCUIT, Job, Limits, Shortfall
from qfres_cli.core.arrays import Array, PerPatch, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.errors import InputError
from qfres_cli.messages import Option
from qfres_cli.shots.counts import total

_MOST_SETS_PER_PATCH = 32
"""For the mean patch. With this many, rounding a share to whole sets hardly changes it."""

_FEWEST_SETS_PER_PATCH = 3
"""For the mean patch of a large file. `benchmarks/hardware.py` measures what that costs, on the
sample picture with `haar` and no mitigation, against shares that are not rounded:

| `--budget` | jobs | parameter sets | predicted shot RMSE | unrounded |
| --- | --- | --- | --- | --- |
| 1e5 | 2 | 31,055 | 14.1 | 13.7 |
| 1e6 | 2 | 41,369 | 4.26 | 4.15 |
| 1.5e7 | 3 | 42,234 | 1.09 | 1.07 |
"""

_SETS_QUICK_TO_UPLOAD = 4096
"""So many parameter sets are no burden, however few patches they serve."""

_SMALLEST_RELATIVE_SHARE = 1 / 8
"""Of the mean share. Smaller shares are not told apart, as each size of share takes a job."""

_LEFTOVER_WORTH_A_JOB = 1 / 32
"""Of a budget. A smaller leftover stays unspent: it would lower the shot noise by under 2%."""

_GOLDEN_RATIO = (1 + 5**0.5) / 2
"""The fractional parts of its multiples lie evenly between 0 and 1, however many are taken."""

_FULL_JOB = 1 + 1e-9
"""The sum of the sets' shares of a full job, with room for the rounding of floats."""


@frozen
class _Group:
    """Work with the same shots per circuit, before it is put on copies and cut into jobs."""

    patches: Array
    """Each patch, once for every parameter set that it fills."""

    shots: int


def pack_in_few_jobs(
    needed: Shortfall, limits: Limits, calibration: Shortfall | None = None
) -> list[Job]:
    """Few jobs, at the price of several parameter sets for each patch.

    A budget's unequal shares are rounded to whole sets of one size, so that only the limits make
    it take more than one job. Exact shots take further jobs for their remainders.

    Args:
        needed: What the patches lack.
        limits: The backend's. With `calibration`, it must accept any shots.
        calibration: What the calibration states lack, as a budget of their own. Their sets are
            spread evenly among those of the patches, so that all meet the same drift.

    Raises:
        InputError: If the shots per circuit that the backend accepts cannot serve.
    """
    missing = needed.missing
    n_patches = np.count_nonzero(missing)
    if calibration is not None and calibration.unmeasured.any():
        limits = _with_room_for(calibration, limits, most_missing=int(missing.max()))

    # Equal shares that add up to the budget need no rounding.
    is_even = np.ptp(missing[missing > 0]) == 0 and needed.budget_left == total(missing)
    if needed.budget_left is None or (is_even and limits.accepts_any_shots):
        fitting_one_job = limits.max_sets.min() * limits.copies // n_patches
        sets_per_patch = int(np.clip(fitting_one_job, 1, _MOST_SETS_PER_PATCH))
        groups = _exact_groups(missing, limits, sets_per_patch, avoid_waiting=True)
    else:
        fewest_sets = _FEWEST_SETS_PER_PATCH * n_patches
        most_sets = _MOST_SETS_PER_PATCH * n_patches
        n_sets = int(np.clip(_SETS_QUICK_TO_UPLOAD, fewest_sets, most_sets))
        shots = limits.accepted_up_to(math.ceil(needed.budget_left / n_sets))
        groups = [_rounded_group(needed, shots, limits, tie_order=np.arange(len(missing)))]

    if calibration is not None:
        # The first group is the bulk of the work, and any others hold its remainders.
        groups[0] = _with_calibration(groups[0], calibration, limits)
    return _as_jobs(groups, limits)


def pack_exactly(shots: Shots, limits: Limits, *, few_sets: bool) -> list[Job]:
    """Jobs that give every patch exactly its shots.

    Args:
        shots: What each patch is to get.
        limits: The backend's.
        few_sets: Whether to save parameter sets and executions, and not jobs. No circuit then
            runs more often than its busiest copy needs.

    Raises:
        InputError: If no accepted number of shots per circuit divides all of `shots`.
    """
    sets_per_patch = 1 if few_sets else _MOST_SETS_PER_PATCH
    groups = _exact_groups(shots, limits, sets_per_patch, avoid_waiting=few_sets)
    return _as_jobs(groups, limits)


def pack_by_similar_shares(needed: Shortfall, limits: Limits) -> list[Job]:
    """A budget in about one parameter set for each patch.

    Patches whose shares lie within a factor of two run together, and each gets their mean. A patch
    fills several sets only if it needs more shots than one circuit may have.

    Args:
        needed: What the patches lack of a budget.
        limits: The backend's.

    Raises:
        InputError: If the budget cannot give each unmeasured patch the fewest accepted shots.
    """
    assert needed.budget_left is not None
    budget_left = needed.budget_left
    fewest_shots = limits.accepted_shots[0]
    most_shots = limits.accepted_shots[-1]
    patches = np.flatnonzero(needed.missing)

    # Each unmeasured patch is sure of one circuit. The rest goes by what each then still lacks.
    assured = fewest_shots * needed.unmeasured[patches]
    if assured.sum() > budget_left:
        raise _shots_not_accepted(limits)
    lacking = np.maximum(needed.missing[patches] - assured, 0)
    affordable_share = (budget_left - assured.sum()) / max(lacking.sum(), 1)
    shares = assured + lacking * affordable_share

    relative_shares = np.maximum(shares / shares.mean(), _SMALLEST_RELATIVE_SHARE)
    powers_of_two = np.rint(np.log2(relative_shares))
    groups = []
    for power in np.unique(powers_of_two):
        is_member = powers_of_two == power
        members = patches[is_member]
        mean_share = int(shares[is_member].mean())
        sets_per_patch = max(1, math.ceil(mean_share / most_shots))
        shots = limits.accepted_up_to(mean_share // sets_per_patch)
        if power == powers_of_two.max():
            # The largest shares come last, and also take what rounding the others has left over.
            n_sets = budget_left // shots
        else:
            n_sets = len(members) * (mean_share // shots)
        groups.append(_Group(np.resize(members, n_sets), shots))  # the members take turns
        budget_left -= n_sets * shots

    # A backend that accepts few numbers of shots can leave much. The largest shares get that too.
    if budget_left >= max(fewest_shots, _LEFTOVER_WORTH_A_JOB * shares.sum()):
        shots = limits.accepted_up_to(budget_left)
        groups.append(_Group(np.resize(members, budget_left // shots), shots))
    return _as_jobs(groups, limits)


def _exact_groups(
    wanted: Shots, limits: Limits, sets_per_patch: int, *, avoid_waiting: bool
) -> list[_Group]:
    """Groups of ever fewer shots per circuit, each for what the last one left over.

    Args:
        wanted: What each patch is to get.
        limits: The backend's.
        sets_per_patch: How many sets of a group the mean patch should fill.
        avoid_waiting: Whether to leave to a later group the sets that would hold up a busier copy.
    """
    groups = []
    remaining = wanted.copy()
    ceiling = MAX_SHOTS_PER_CIRCUIT
    while remaining.any():
        shots = _next_exact_shots(remaining, limits, sets_per_patch, ceiling)
        patches = np.repeat(np.arange(len(remaining)), remaining // shots)
        if avoid_waiting and limits.copies > 1:
            patches = _without_waiting(patches, shots, remaining, limits)

        groups.append(_Group(patches, shots))
        remaining -= shots * np.bincount(patches, minlength=len(remaining))
        ceiling = shots // 2  # halving keeps the number of groups logarithmic in the shots
    return groups


def _next_exact_shots(remaining: Shots, limits: Limits, sets_per_patch: int, ceiling: int) -> int:
    """The next group's shots per circuit. They pass `ceiling` only to leave no remainder."""
    common_divisor = int(np.gcd.reduce(remaining))
    if limits.accepts_any_shots:
        mean_remaining = int(remaining[remaining > 0].mean())
        preferred = min(mean_remaining // sets_per_patch, ceiling)
        return limits.accepted_up_to(max(common_divisor, preferred))

    # This backend might not accept a remainder, so there must be none.
    divisors = [shots for shots in limits.accepted_shots if common_divisor % shots == 0]
    if not divisors:
        raise _shots_not_accepted(limits)
    return max(divisors)


def _without_waiting(patches: Array, shots: int, remaining: Shots, limits: Limits) -> Array:
    """The part of a group that lets no circuit run more often than its busiest copy needs.

    A copy that idles now must still do its work later. That costs nothing only as long as it has
    less work than the busiest copy of its circuit.
    """
    by_site = (limits.n_circuits, limits.copies)
    n_sites = math.prod(by_site)
    sites = limits.site_of[patches]
    work = np.bincount(limits.site_of, weights=remaining, minlength=n_sites).reshape(by_site)
    filled_sets = np.bincount(sites, minlength=n_sites).reshape(by_site)

    busiest = work.max(axis=1, keepdims=True)
    free_idle_sets = (busiest - work) // shots
    sets_of_circuit = (filled_sets + free_idle_sets).min(axis=1)
    circuits = sites // limits.copies
    return patches[_ranks(sites) < sets_of_circuit[circuits]]


def _rounded_group(needed: Shortfall, shots: int, limits: Limits, tie_order: PerPatch) -> _Group:
    """As many sets of these `shots` as the budget pays for, by the largest remainder method.

    Each unmeasured patch first gets one set. The others go by what each patch then still lacks.
    Between equal remainders, the patch with the lower number in `tie_order` wins.
    """
    assert needed.budget_left is not None
    first_sets = needed.unmeasured.astype(np.int64)
    n_further = needed.budget_left // shots - int(first_sets.sum())
    if n_further < 0:
        raise _shots_not_accepted(limits)

    lacking_sets = np.maximum(needed.missing / shots - first_sets, 0)
    if n_further:
        shares = lacking_sets * (n_further / lacking_sets.sum())
    else:
        shares = np.zeros_like(lacking_sets)

    further_sets = shares.astype(np.int64)
    largest_remainder_first = np.lexsort((tie_order, further_sets - shares))
    n_rounded_up = n_further - further_sets.sum()
    further_sets[largest_remainder_first[:n_rounded_up]] += 1

    patches = np.arange(len(needed.missing))
    return _Group(np.repeat(patches, first_sets + further_sets), shots)


def _with_room_for(calibration: Shortfall, limits: Limits, most_missing: int) -> Limits:
    """Limits with so few shots per circuit that each unmeasured calibration state can have a set.

    The bound is a whole fraction of `most_missing`, so that equal patches leave little remainder.
    """
    assert calibration.budget_left is not None
    n_unmeasured = int(calibration.unmeasured.sum())
    n_parts = math.ceil(most_missing * n_unmeasured / calibration.budget_left)
    most_shots = max(1, most_missing // n_parts)
    return replace(limits, accepted_shots=limits.accepted_shots[:most_shots])


def _with_calibration(group: _Group, calibration: Shortfall, limits: Limits) -> _Group:
    """The group with the calibration states' sets mixed in."""
    # Ties go by a state's place within its site, so that all sites get about as many sets.
    states = _rounded_group(calibration, group.shots, limits, tie_order=_ranks(limits.site_of))
    patches = np.concatenate([group.patches, states.patches])
    return _Group(_spread_out(patches), group.shots)


def _spread_out(patches: Array) -> Array:
    """A group's patches with each one's sets evenly apart, so that all meet the same mix of jobs.

    Set k of a patch's n goes to (k + phase) / n of the way through. The phases differ, or all the
    patches that have a single set would come first.
    """
    phase = patches * _GOLDEN_RATIO % 1
    n_sets = np.bincount(patches)[patches]
    position = (_ranks(patches) + phase) / n_sets
    return patches[np.argsort(position)]


def _ranks(labels: Array) -> Array:
    """For each entry, how many before it have the same label: [5, 2, 5, 5] gives [0, 0, 1, 2]."""
    order = np.argsort(labels, kind="stable")
    sizes = np.bincount(labels)
    starts = sizes.cumsum() - sizes  # of each label, once they are sorted
    ranks = np.empty(len(labels), np.int64)
    ranks[order] = np.arange(len(labels)) - np.repeat(starts, sizes)
    return ranks


def _as_jobs(groups: list[_Group], limits: Limits) -> list[Job]:
    """Cut each group into jobs that are as full as the limits allow."""
    jobs = []
    for group in groups:
        sets, sets_of_circuit = _parameter_sets(group.patches, limits)
        if limits.copies == 1:
            sets = sets[:, 0]

        # A job may mix circuits, whose limits differ. So each set takes its own share of a job.
        capacity = np.minimum(limits.max_executions // group.shots, limits.max_sets)
        capacity = np.maximum(1, capacity)
        share_of_job = np.repeat(1 / capacity, sets_of_circuit)

        start = 0
        while start < len(sets):
            fullness = share_of_job[start : start + capacity.max()].cumsum()
            stop = start + int(np.searchsorted(fullness, _FULL_JOB))
            jobs.append(Job(sets[start:stop], group.shots))
            start = stop
    return jobs


def _parameter_sets(patches: Array, limits: Limits) -> tuple[Array, Array]:
    """Put each patch on its own copy, in the next free set of its circuit.

    Returns:
        The patches as (sets, copies), circuit by circuit, and how many sets each circuit has.
    """
    sites = limits.site_of[patches]
    circuits, copies = np.divmod(sites, limits.copies)
    turns = _ranks(sites)

    sets_of_circuit = np.zeros(limits.n_circuits, np.int64)
    np.maximum.at(sets_of_circuit, circuits, turns + 1)
    first_set = sets_of_circuit.cumsum() - sets_of_circuit

    sets = np.full((sets_of_circuit.sum(), limits.copies), IDLE)
    sets[first_set[circuits] + turns, copies] = patches
    return sets, sets_of_circuit


def _shots_not_accepted(limits: Limits) -> InputError:
    fewest = limits.accepted_shots[0]
    most = limits.accepted_shots[-1]
    return InputError(
        f"the backend takes only certain shot counts, from {fewest:,} to {most:,}: give ",
        Option("shots"),
        f" a multiple of {fewest:,}, or a ",
        Option("budget"),
        " of at least that for each patch",
    )
