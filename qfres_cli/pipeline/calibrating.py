"""Plan --calibrate: the known states that each station measures, and their shots."""

from dataclasses import replace
from functools import partial

import numpy as np

from qfres_cli.backends.protocol import Device
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array, Source, extent
from qfres_cli.pipeline.plan import Plan, encoded_chunks, survey
from qfres_cli.shots.calibration_shots import RandomBits, shots_under_noise, split_shots
from qfres_cli.shots.known_patches import known_patches
from qfres_cli.shots.policies import Target
from qfres_cli.shots.stations import Stations

_LEAST_STATES, _STATES_AN_OUTCOME = 64, 4
"""Four times as many states lowered the error on photographs by at most a seventh."""


@frozen
class Calibration:
    """What each station measures besides the user's patches."""

    states: Array
    ideal: list[Array]
    """For each station, the states' distributions without noise, as (outcomes, states)."""
    each: int | None
    """The shots of each state at each station, or None for exact probabilities."""
    added_variance: float = 0
    """What the fit is expected to add, as a share of the patches' own shot variance."""


def patches_to_learn_from(source: Source, plan: Plan) -> Array:
    """Made-up patches within the source's range, which the plan's encoding can take."""
    count = _LEAST_STATES + _STATES_AN_OUTCOME * 2**plan.program.measured_qubits
    return known_patches(plan.tiling.sides, count, *extent(source.signals))


def with_calibration(
    source: Source, plan: Plan, known: Array, stations: Stations, device: Device | None
) -> tuple[Plan, Calibration | None]:
    """The calibration on the patches `known`, and the plan with a policy that leaves room for it.

    A source whose patches are all flat needs none.
    """
    live = survey(source, plan)
    if not live.patches:
        return plan, None
    states = plan.encoding.encode(known.copy()).states
    by_circuit = [NumpyBackend(p).probabilities(states) for p in stations.programs(plan.program)]
    ideal = [each for each in by_circuit for _ in range(stations.copies)]
    if plan.readout.policy is None:
        return plan, Calibration(states, ideal, None)
    outcomes = 2**plan.program.measured_qubits
    noise = RandomBits(intact_share(device), outcomes)

    def expected(target: Target) -> float:
        readout, plain = replace(plan.readout, policy=target), partial(shots_under_noise, target)
        return sum(
            readout.shots_on_device(encoded, partial(plain, plan.encoding, encoded, patches, noise))
            for patches, encoded in encoded_chunks(source, plan)
        )

    policy, each, added = split_shots(
        plan.readout.policy, live, len(ideal) * known.shape[1], len(ideal) * outcomes, expected
    )
    plan = replace(plan, readout=replace(plan.readout, policy=policy))
    return plan, Calibration(states, ideal, each, added)


def intact_share(device: Device | None) -> float:
    """The share of shots in which no gate and no readout fails, as far as it is known."""
    intact = (device and device.fidelity) or 1.0
    if device and device.readout is not None:
        intact *= np.prod(device.readout.diagonal(0, 1, 2).mean(axis=1)) ** (1 / device.copies)
    return intact
