"""Hold a resumed run on a simulator to its budget, whatever the checkpoint holds.

A run tops each column up to the shots that it wants. So with stored shots s, it ends with

    total(B) = sum over the columns of max(s, wanted(B))

for a budget B. Where an earlier run shared its shots otherwise, some columns have more than they
want, and total(B) is above B. The run is then planned for the largest B' below B whose total fits.
That tops up the patches that lie furthest below their shares, under any estimator and calibration.
It changes no total from B' on, so a rerun or a resumed run finds the same B' again.

Hardware keeps to its budget as it packs its jobs: see `backends/devices/shortfalls.py`.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.core.arrays import Counts, Shots
from qfres_cli.errors import InputError
from qfres_cli.messages import Option
from qfres_cli.pipeline.chunk import record_name
from qfres_cli.pipeline.finishing import with_other_shots
from qfres_cli.pipeline.plan import Plan
from qfres_cli.shots.calibration_shots import sufficient_budget
from qfres_cli.shots.counts import total
from qfres_cli.shots.policies import Budget

_BUDGETS_AT_ONCE = 16
"""The search for B' tries so many evenly spaced budgets in one reading of the whole source."""

_NARROWINGS = 3
"""How often it does so, in ever narrower ranges. About 1/16^3 of the budget may stay unspent."""

Rehearse = Callable[[Checkpoint], int]
"""Runs the plan on a checkpoint, and returns the shots that it ends with."""


class _ReadOnly(Checkpoint):
    """A checkpoint that a rehearsal can read, but not add to."""

    def save(self, name: str, record: Record) -> None:
        """Keep nothing."""


def within_budget(plan: Plan, checkpoint: Checkpoint, rehearse: Rehearse) -> Plan:
    """The plan with as many of its shots as fit beside the stored ones.

    Args:
        plan: One with a budget, on a simulator.
        checkpoint: It holds an earlier run.
        rehearse: Only a pilot needs this, as its shots decide what the patches want.

    Raises:
        InputError: If some patches have no shot yet, and the budget has none left for them.
    """
    budget = plan.options.budget
    assert budget is not None
    policy = plan.estimator.policy
    if isinstance(policy, Budget) and policy.pilot:
        wanted_total = rehearse(_ReadOnly(checkpoint.folder))
    else:
        _, (wanted_total,) = _totals([plan], checkpoint)
    if wanted_total <= budget:
        return plan

    low = _least_budget(plan, budget)
    n_stored, (least_total,) = _totals([_for_budget(plan, low, checkpoint)], checkpoint)
    if least_total > max(budget, n_stored):
        raise InputError(
            f"the checkpoint holds {n_stored:,} shots, so ",
            Option("budget", budget),
            " leaves too few for the patches that have none yet",
            ways_out=[{"budget": least_total}, {"checkpoint": None}],
        )

    if n_stored >= budget:
        return _for_budget(plan, low, checkpoint)

    # B' lies between `low`, whose total fits, and `high`.
    high = budget
    for _ in range(_NARROWINGS):
        spacing = max(1, (high - low) // _BUDGETS_AT_ONCE)
        budgets = range(low + spacing, high + 1, spacing)
        plans = [_for_budget(plan, trial, checkpoint) for trial in budgets]
        _, totals = _totals(plans, checkpoint)
        fitting = [trial for trial, shots in zip(budgets, totals, strict=True) if shots <= budget]
        low = max(fitting, default=low)
        high = min(low + spacing, high)
    return _for_budget(plan, low, checkpoint)


def _for_budget(plan: Plan, budget: int, checkpoint: Checkpoint) -> Plan:
    """The plan with the shots of another budget, and no pilot. Its options stay the user's."""
    other = with_other_shots(plan, replace(plan.options, budget=budget), checkpoint)
    assert isinstance(other.estimator.policy, Budget)
    policy = replace(other.estimator.policy, outputs_to_pilot=None)
    return replace(other, options=plan.options, estimator=replace(other.estimator, policy=policy))


def _least_budget(plan: Plan, budget: int) -> int:
    """One shot for each patch, and what any calibration needs besides."""
    n_patches = plan.survey().patches
    if plan.calibration is None:
        return n_patches
    sufficient = sufficient_budget(n_patches, n_columns=len(plan.calibration.shots))
    return min(sufficient, budget)  # the plan shows that its own `budget` will do too


def _totals(plans: Sequence[Plan], checkpoint: Checkpoint) -> tuple[int, list[int]]:
    """The stored shots, and those that each plan would end with. The plans differ only in shots."""
    n_stored = 0
    totals = [0] * len(plans)
    for counts, wanted_by_plan in _columns(plans, checkpoint):
        stored = np.zeros(1, np.int64) if counts is None else counts.sum(axis=0)
        n_stored += total(stored)
        for number, wanted in enumerate(wanted_by_plan):
            totals[number] += total(np.maximum(stored, wanted))
    return n_stored, totals


def _columns(
    plans: Sequence[Plan], checkpoint: Checkpoint
) -> Iterator[tuple[Counts | None, list[Shots]]]:
    """For the calibration and for each chunk, any stored counts and what each plan wants."""
    if not plans:
        return
    first = plans[0]
    if first.calibration:
        wanted = [plan.calibration.shots for plan in plans if plan.calibration]
        yield first.calibration.stored(checkpoint).counts, wanted

    for signal_number, signal in enumerate(first.source.signals):
        for number, (box, region) in enumerate(first.tiling.regions(signal, first.chunk_patches)):
            _, encoded = first.encoder.encode(region, box, signal.shape)
            counts = checkpoint.load(record_name(signal_number, number)).get("counts")
            yield counts, [plan.estimator.first_shots(encoded) for plan in plans]
