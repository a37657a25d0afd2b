"""Plan --calibrate: the known states, and how a run's shots are split between them and the patches.

With m outcomes, C copies and N calibration shots in all, the fit adds about as much variance to a
patch as if that patch had N / (m C) shots. Against S shots for P equal patches, the total error is
least at N / S = sqrt(m C / P). Unequal patches count as fewer: P = sum(gain)^2 / sum(gain^2).
"""

import math
from dataclasses import replace

import numpy as np

from qfres_cli.backends.protocol import Device
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.core.signals import Array, Source, extent
from qfres_cli.errors import InputError
from qfres_cli.pipeline.plan import Plan, encoded_chunks, share_budget, survey
from qfres_cli.shots import policies
from qfres_cli.shots.calibration import LEAST_CONTRAST
from qfres_cli.shots.known_patches import known_patches
from qfres_cli.shots.mitigation import Plain

_LEAST_STATES, _STATES_AN_OUTCOME = 64, 4
"""Four times as many states lowered the error on photographs by at most a seventh."""
_LEAST_SHOTS = 16
"""For each known state. With fewer, not even the share of random shots can be told."""


@frozen
class Calibration:
    """What each copy measures besides the user's patches."""

    states: Array
    ideal: Array
    """Their distributions without noise, of shape (outcomes, states)."""
    each: int | None
    """The shots of each state on each copy, or None for exact probabilities."""
    added_variance: float = 0
    """What the fit is expected to add, as a share of the patches' own shot variance."""


def patches_to_learn_from(source: Source, plan: Plan) -> Array:
    """Made-up patches within the source's range, which the plan's encoding can take."""
    count = _LEAST_STATES + _STATES_AN_OUTCOME * 2**plan.program.measured_qubits
    return known_patches(plan.tiling.sides, count, *extent(source.signals))


def with_calibration(
    source: Source, plan: Plan, known: Array, copies: int, device: Device | None
) -> tuple[Plan, Calibration | None]:
    """The calibration on the patches `known`, and the plan with a policy that leaves room for it.

    A source whose patches are all flat needs none.
    """
    live = survey(source, plan)
    if not live.patches:
        return plan, None
    encoded = plan.encoding.encode(known.copy())
    ideal = NumpyBackend(plan.program).probabilities(encoded.states)
    policy, budget, rows = plan.policy, plan.options.budget, copies * known.shape[1]
    if policy is None:
        return plan, Calibration(encoded.states, ideal, None)
    equal = isinstance(policy, policies.Fixed)
    patches = live.patches if equal else live.gain**2 / live.squared_gain
    best = math.sqrt(2**plan.program.measured_qubits * copies / patches)
    ratio = min(best, 1)  # where the user names the shots, the patches get at least half

    def each_of(shots: float) -> int:
        return int(min(max(shots // rows, _LEAST_SHOTS), MAX_SHOTS))

    if isinstance(policy, policies.Target):
        policy = policies.Target(policy.tolerance / (1 + best))  # the fit takes the rest of it
        shots = _expected_shots(source, plan, policy, device)
        each = each_of(best * shots)
    elif budget:
        each = each_of(budget * ratio / (1 + ratio))
        shots = budget - each * rows
        if shots < live.patches:
            raise InputError(
                f"--budget {budget} is too small for --calibrate: use at least "
                f"{max(2 * live.patches, live.patches + _LEAST_SHOTS * rows)}, or drop --calibrate"
            )
        policy = share_budget(plan, budget - each * rows, live)
    else:
        assert isinstance(policy, policies.Fixed)
        shots = policy.each * live.patches
        each = each_of(ratio * shots)
    added = best**2 * shots / (each * rows)
    return replace(plan, policy=policy), Calibration(encoded.states, ideal, each, added)


def _expected_shots(
    source: Source, plan: Plan, target: policies.Target, device: Device | None
) -> float:
    """Roughly what the patches will need. As in a dry run, the classical filter gives a guess."""
    intact = (device and device.fidelity) or 1.0
    if device and device.readout is not None:
        intact *= np.prod(device.readout.diagonal(0, 1, 2).mean(axis=1)) ** (1 / device.copies)
    encoding, shots = plan.encoding, 0.0
    for patches, encoded in encoded_chunks(source, plan):
        guessed = _Restored(
            encoding.guess_shares(encoded, patches),
            max(intact, LEAST_CONTRAST),
            2**plan.program.measured_qubits,
        )
        each = target.first(encoding, encoded)
        for _ in range(3):  # the variance of a small share depends on the shots
            each = np.maximum(each, target.needed(encoding.variance(encoded, guessed, each)))
        shots += each.sum()
    return shots


@frozen
class _Restored:
    """Frequencies after a correction, if all shots but the share `intact` gave random bits."""

    shares: Array
    intact: float
    outcomes: int
    corrected = True

    def product(self, first: Array, second: Array) -> Array:
        measured = self.intact * self.shares + (1 - self.intact) / self.outcomes
        return Plain(measured).product(first, second) / self.intact**2
