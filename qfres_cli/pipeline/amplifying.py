"""Plan --amplify: the depths that pay on a backend, and the gains that share out the shots."""

from collections import Counter
from dataclasses import replace

import numpy as np

from qfres_cli import backends
from qfres_cli.core.limits import MAX_CIRCUITS
from qfres_cli.core.signals import Source
from qfres_cli.methods.variants import Rounds
from qfres_cli.pipeline.calibrating import intact_share
from qfres_cli.pipeline.plan import Plan, encoded_chunks, wanted_copies
from qfres_cli.shots.amplified import AmplitudeEstimator
from qfres_cli.shots.schedules import RUNS_PER_SHOT, gain_bins, information_share

_AUTO_ON_DEVICE = 87
"""The most rounds that `auto` takes on a device that states few errors or none."""
_TRIAL_ROUNDS = 2
_LEAST_CONTRAST, _MOST_CONTRAST = 0.01, 0.999
_FADING = 4 / 3
"""A two-qubit gate with the error e leaves a random state in 4/3 e of all shots."""
_NEARLY = 0.75
"""A shot that tells this share of what the best one does will do: a deeper one takes longer."""

Rungs = list[tuple[int, float]]
"""Each depth, with the contrast that is expected there."""


def rungs_for(source: Source, plan: Plan) -> Rungs:
    """The depths to use. On a device they end where a deeper shot would tell little more."""
    asked, program = plan.options.amplify, plan.program
    on_device = plan.options.backend.is_device
    most = asked if isinstance(asked, int) else _AUTO_ON_DEVICE if on_device else RUNS_PER_SHOT[-1]
    depths = np.array([depth for depth in RUNS_PER_SHOT if depth // 2 <= most])
    if not on_device:
        return [(depth, 1.0) for depth in depths.tolist()]
    depths = depths[: 1 + (MAX_CIRCUITS - 1) // max(program.outputs - 1, 1)]
    trials = [program, program.variant(Rounds(1, _TRIAL_ROUNDS))]
    copies = replace(wanted_copies(source, plan), auto=True)
    devices, _ = backends.expected_devices(plan.options, trials, copies)
    plain, deep = (intact_share(each) * (each.fidelity != 0) for each in devices)
    plain = min(max(plain, _LEAST_CONTRAST), _MOST_CONTRAST)
    contrasts = plain * min(deep / plain, 1) ** (_FADING * (depths // 2) / _TRIAL_ROUNDS)
    told = depths**2 * information_share(contrasts)
    count = 1 + np.argmax(told >= _NEARLY * told.max())
    return list(zip(depths[:count].tolist(), contrasts.tolist(), strict=False))


def amplified(source: Source, plan: Plan, rungs: Rungs) -> Plan:
    """The plan with the estimator of --amplify."""
    patches: Counter[float] = Counter()
    for _, encoded in encoded_chunks(source, plan):
        found, counts = np.unique(gain_bins(encoded.gain[encoded.gain > 0]), return_counts=True)
        patches.update(dict(zip(found.tolist(), counts.tolist(), strict=True)))
    depths, contrasts = zip(*rungs, strict=True)
    gains = tuple(sorted(patches.items()))
    estimator = AmplitudeEstimator(
        plan.program, plan.encoding, plan.estimator.policy, depths, contrasts, gains
    )
    return replace(plan, estimator=estimator)
