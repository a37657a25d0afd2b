"""--calibrate: the calibration states that each site measures, their shots, and the fit to them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Device, Simulator
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source, extent
from qfres_cli.pipeline.plan import Plan, encoded_chunks, survey
from qfres_cli.shots.calibration import LEAST_CONTRAST, Learned
from qfres_cli.shots.calibration_patches import calibration_patches
from qfres_cli.shots.calibration_shots import split_shots
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimator import Outcomes
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import Target, fill
from qfres_cli.shots.sites import Sites

_LEAST_STATES, _STATES_AN_OUTCOME = 64, 4
"""Four times as many states lowered the error on photographs by at most a seventh."""


@frozen
class Calibration:
    """What each site measures besides the user's patches."""

    states: Array
    ideal: list[Array]
    """For each site, the states' distributions without noise, as (outcomes, states)."""
    each: int | None
    """The shots of each state at each site, or None for exact probabilities."""
    added_variance: float = 0
    """What the fit is expected to add, as a share of the patches' own shot variance."""

    def simulate(
        self, plan: Plan, simulators: Sequence[Simulator], checkpoint: Checkpoint
    ) -> Outcomes:
        """Simulate and draw what the checkpoint lacks. The columns go by site, then by state."""
        stored = Outcomes(**checkpoint.load("known-outcomes"))
        probabilities, counts, reused = stored.probabilities, None, 0
        if probabilities is None:
            probabilities = np.hstack([each.probabilities(self.states) for each in simulators])
        if self.each:
            reused = 0 if stored.counts is None else total(stored.counts)
            wanted = np.full(probabilities.shape[1], self.each)
            counts = fill(stored.counts, wanted, plan.draws((reused,), (), probabilities))
        found = Outcomes(probabilities, counts=counts, reused=reused)
        if stored.probabilities is None or (counts is not None and total(counts) > reused):
            checkpoint.save("known-outcomes", found.arrays())
        return found

    def fit(self, bases: list[Mitigator], outcomes: Array, *, counted: bool) -> list[Mitigator]:
        """Each site's correction, from the calibration states' counts or probabilities."""
        parts = zip(bases, self.ideal, np.hsplit(outcomes, len(bases)), strict=True)
        return [Learned(*part, counted=counted) for part in parts]


def known_count(plan: Plan) -> int:
    """How many calibration states each site measures."""
    return _LEAST_STATES + _STATES_AN_OUTCOME * 2**plan.program.measured_qubits


def with_calibration(
    source: Source, plan: Plan, sites: Sites, device: Device | None, checkpoint: Checkpoint
) -> tuple[Plan, Calibration | None]:
    """The calibration, and the plan with a policy that leaves room for it.

    A source whose patches are all flat needs none. The known patches are stored, as another NumPy
    or qfres might make up others.
    """
    if (known := checkpoint.load("known-patches").get("patches")) is None:
        known = calibration_patches(plan.tiling.sides, known_count(plan), *extent(source.signals))
        checkpoint.save("known-patches", {"patches": known})
    live = survey(source, plan)
    if not live.patches:
        return plan, None
    states = plan.encoding.encode(known.copy()).states
    by_circuit = [NumpyBackend(p).probabilities(states) for p in sites.programs(plan.program)]
    ideal = [each for each in by_circuit for _ in range(sites.copies)]
    if plan.estimator.policy is None:
        return plan, Calibration(states, ideal, None)
    outcomes = 2**plan.program.measured_qubits
    intact = max(intact_share(device), LEAST_CONTRAST)

    def expected(target: Target) -> float:
        estimator, chunks = replace(plan.estimator, policy=target), encoded_chunks(source, plan)
        return sum(estimator.shots_under_noise(state, patches, intact) for patches, state in chunks)

    policy, each, added = split_shots(
        plan.estimator.policy, live, len(ideal) * known.shape[1], len(ideal) * outcomes, expected
    )
    plan = replace(plan, estimator=replace(plan.estimator, policy=policy))
    return plan, Calibration(states, ideal, each, added)


def intact_share(device: Device | None) -> float:
    """The share of shots in which no gate and no readout fails, as far as it is known."""
    intact = (device and device.fidelity) or 1.0
    if device and device.readout is not None:
        intact *= np.prod(device.readout.diagonal(0, 1, 2).mean(axis=1)) ** (1 / device.copies)
    return intact
