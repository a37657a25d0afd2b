"""Split a run's shots between the patches and the calibration states of --calibrate.

Take m outcomes, C sites and N calibration shots in all. The fit then adds about as much variance to
a patch as if that patch had N / (m C) shots. If P equal patches share S shots, each one's variance
is in proportion to

    P / S + m C / N.

For a given S + N, that is least at N / S = sqrt(m C / P), the best ratio. The second term is then
that ratio times the first. Where shots follow the gains, unequal patches count as fewer:
P = sum(gain)^2 / sum(gain^2).

The policy decides where the calibration's shots come from:

    --budget       Out of the budget, at the best ratio, but no more than the patches get.
    --shots        The same share, on top of the patches' shots.
    --target-psnr  At the best ratio. The patches aim lower, so that both terms meet the target.

All calibration states get equal shots, and never fewer than `_LEAST_SHOTS`.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.errors import InputError
from qfres_cli.messages import Option
from qfres_cli.shots.policies import Budget, Fixed, Policy, Survey, Target

_LEAST_SHOTS = 16
"""For each calibration state. With fewer, the fit cannot even find the share of random shots."""


class Split(NamedTuple):
    """How a run's shots are shared."""

    policy: Policy
    """That of the patches, which leaves room for the calibration."""

    shots_each: int
    """Of each calibration state at each site."""

    added_variance: float
    """What the fit is expected to add, as a share of the patches' own shot variance."""


def split_shots(
    policy: Policy,
    survey: Survey,
    n_columns: int,
    n_outcomes: int,
    expected_shots: Callable[[Target], float],
) -> Split:
    """Give the calibration states their shots, by the rules above.

    Args:
        policy: The policy without calibration.
        survey: The patches that take shots. There must be at least one.
        n_columns: The calibration states of all sites together.
        n_outcomes: The outcomes of all sites together, m C.
        expected_shots: Gives roughly the shots that the patches will take to meet a target.

    Raises:
        InputError: If a budget would leave a patch without a shot.
    """
    best_ratio = math.sqrt(n_outcomes / _equal_patches(policy, survey))
    # Where the user names the shots, the patches get at least half of all.
    capped_ratio = min(best_ratio, 1)

    if isinstance(policy, Target):
        policy = Target(policy.tolerance / (1 + best_ratio))
        patch_shots = expected_shots(policy)
        shots_each = _shots_each(best_ratio * patch_shots, n_columns)
    elif isinstance(policy, Budget):
        shots_each = _shots_each(policy.total * capped_ratio / (1 + capped_ratio), n_columns)
        remaining = policy.total - shots_each * n_columns
        if remaining < survey.patches:
            raise _budget_too_small(policy, survey, n_columns)
        policy = replace(policy, total=remaining)
        patch_shots = remaining
    else:
        patch_shots = policy.each * survey.patches
        shots_each = _shots_each(capped_ratio * patch_shots, n_columns)

    added_variance = best_ratio**2 * patch_shots / (shots_each * n_columns)  # (m C / N) / (P / S)
    return Split(policy, shots_each, added_variance)


def sufficient_budget(n_patches: int, n_columns: int) -> int:
    """A budget that is sure to leave each patch a shot, beside so many calibration columns."""
    # The calibration takes either at most half of the budget, or its fewest shots.
    return max(2 * n_patches, n_patches + _LEAST_SHOTS * n_columns)


def _equal_patches(policy: Policy, survey: Survey) -> float:
    """P, the number of equal patches that the run's patches count as."""
    if isinstance(policy, Fixed):
        return survey.patches
    return survey.gain**2 / survey.squared_gain


def _shots_each(calibration_shots: float, n_columns: int) -> int:
    """One calibration state's share of the shots, within its bounds."""
    share = max(calibration_shots // n_columns, _LEAST_SHOTS)
    return int(min(share, MAX_SHOTS))


def _budget_too_small(budget: Budget, survey: Survey, n_columns: int) -> InputError:
    enough = sufficient_budget(survey.patches, n_columns)
    return InputError(
        Option("budget", budget.total),
        " is too small for ",
        Option("calibrate"),
        ways_out=[{"budget": enough}, {"calibrate": None}],
    )
