"""Split a run's shots between the patches and the calibration states of --calibrate.

With m outcomes, C sites and N calibration shots in all, the fit adds about as much variance to a
patch as if that patch had N / (m C) shots. Against S shots for P equal patches, the total error is
least at N / S = sqrt(m C / P). Unequal patches count as fewer: P = sum(gain)^2 / sum(gain^2).
"""

import math
from collections.abc import Callable
from dataclasses import replace

from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.errors import InputError
from qfres_cli.messages import Option
from qfres_cli.shots.policies import Budget, Fixed, Policy, Survey, Target

_LEAST_SHOTS = 16
"""For each calibration state. With fewer, not even the share of random shots can be told."""


def split_shots(
    policy: Policy, live: Survey, rows: int, outcomes: int, expected: Callable[[Target], float]
) -> tuple[Policy, int, float]:
    """The patches' policy, each state's shots, and the share of variance that the fit adds.

    Args:
        policy: The policy without calibration.
        live: The patches that take shots.
        rows: The calibration states of all sites together.
        outcomes: m C in the formula above.
        expected: Roughly the shots that the patches will take to meet a target.
    """
    patches = live.patches if isinstance(policy, Fixed) else live.gain**2 / live.squared_gain
    best = math.sqrt(outcomes / patches)
    ratio = min(best, 1)  # where the user names the shots, the patches get at least half

    def each_of(shots: float) -> int:
        return int(min(max(shots // rows, _LEAST_SHOTS), MAX_SHOTS))

    if isinstance(policy, Target):
        policy = Target(policy.tolerance / (1 + best))  # the fit takes the rest of it
        shots = expected(policy)
        each = each_of(best * shots)
    elif isinstance(policy, Budget):
        each = each_of(policy.total * ratio / (1 + ratio))
        shots = policy.total - each * rows
        if shots < live.patches:
            least = max(2 * live.patches, live.patches + _LEAST_SHOTS * rows)
            raise InputError(
                Option("budget", policy.total),
                " is too small for ",
                Option("calibrate"),
                ways_out=[{"budget": least}, {"calibrate": None}],
            )
        policy = replace(policy, total=policy.total - each * rows)
    else:
        shots = policy.each * live.patches
        each = each_of(ratio * shots)
    return policy, each, best**2 * shots / (each * rows)
