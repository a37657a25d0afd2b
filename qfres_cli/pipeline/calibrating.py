"""Plan and measure --calibrate.

Each site measures some made-up patches besides the user's. Their ideal outcomes are known, so what
the device gives for them shows its errors. `shots/calibration.py` fits the correction, and
`shots/calibration_shots.py` says how the shots are shared.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Device, Simulator
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend, chunk_patches
from qfres_cli.core.arrays import Array, Probabilities, Shots, States
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import extent
from qfres_cli.methods.stages import Program
from qfres_cli.pipeline.chunk import Randomness
from qfres_cli.pipeline.draft import Draft
from qfres_cli.shots.calibration import LEAST_CONTRAST, Learned
from qfres_cli.shots.calibration_patches import calibration_patches
from qfres_cli.shots.calibration_shots import split_shots
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimator import Estimator, Outcomes
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import Target, fill
from qfres_cli.shots.sites import Sites

_BASE_STATES = 64
_STATES_PER_OUTCOME = 4
"""A site measures the first number of states, and the second for each outcome on top. Four times
as many states lowered the error on photographs by at most a seventh."""

_PATCHES_RECORD = "known-patches"
_OUTCOMES_RECORD = "known-outcomes"
"""The names under which a checkpoint keeps the calibration."""


@frozen
class Calibration:
    """What each site measures besides the user's patches. Its columns go by site, then by state."""

    states: States

    ideal: list[Probabilities]
    """For each site, what the states give without noise."""

    shots_each: int | None
    """The shots of each state at each site, or None for exact probabilities."""

    added_variance: float = 0
    """What the fit is expected to add, as a share of the patches' own shot variance."""

    @property
    def shots(self) -> Shots:
        """The shots of each column."""
        n_columns = len(self.ideal) * self.states.shape[1]
        return np.full(n_columns, self.shots_each or 0)

    def stored(self, checkpoint: Checkpoint) -> Outcomes:
        """What an earlier run on a simulator has measured of these states."""
        return Outcomes(**checkpoint.load(_OUTCOMES_RECORD))

    def simulate(
        self, simulators: Sequence[Simulator], randomness: Randomness, checkpoint: Checkpoint
    ) -> Outcomes:
        """Simulate and draw what the checkpoint lacks, and store it.

        Args:
            simulators: One for each site.
            randomness: Fixes the draw.
            checkpoint: It may hold an earlier run's probabilities and counts.
        """
        stored = self.stored(checkpoint)
        probabilities = stored.probabilities
        if probabilities is None:
            by_site = [simulator.probabilities(self.states) for simulator in simulators]
            probabilities = np.hstack(by_site)

        outcomes = Outcomes(probabilities)
        is_new = stored.probabilities is None
        if self.shots_each:
            reused = 0 if stored.counts is None else total(stored.counts)
            # A chunk's random stream is named by three numbers, so this one differs from them all.
            draw = randomness.draws((reused,), (), probabilities)
            counts = fill(stored.counts, self.shots, draw)
            outcomes = replace(outcomes, counts=counts, reused=reused)
            is_new = is_new or total(counts) > reused

        if is_new:
            checkpoint.save(_OUTCOMES_RECORD, outcomes.arrays())
        return outcomes

    def fit(self, bases: Sequence[Mitigator], measured: Array, *, counted: bool) -> list[Mitigator]:
        """Each site's correction.

        Args:
            bases: Each site's correction of its readout errors, which comes first.
            measured: The counts or the probabilities of all columns.
            counted: Whether they are counts, whose shot noise the fit then passes on.
        """
        by_site = zip(bases, self.ideal, np.hsplit(measured, len(bases)), strict=True)
        return [Learned(base, ideal, part, counted=counted) for base, ideal, part in by_site]


def count_calibration_states(program: Program) -> int:
    """How many calibration states each site measures."""
    return _BASE_STATES + _STATES_PER_OUTCOME * 2**program.measured_qubits


def plan_calibration(
    draft: Draft, estimator: Estimator, sites: Sites, device: Device | None, checkpoint: Checkpoint
) -> tuple[Calibration | None, Estimator]:
    """Choose the calibration states, and give them their shots.

    Args:
        draft: The run.
        estimator: With the policy that the options ask for.
        sites: Each is calibrated by itself.
        device: Its stated errors tell how many shots a target will take.
        checkpoint: Keeps the made-up patches, as another NumPy or qfres might make up others.

    Returns:
        The calibration, or None if all patches are flat. Then the estimator, with a policy that
        leaves room for it.

    Raises:
        InputError: If a budget is too small for both.
    """
    program = draft.program
    patches = checkpoint.load(_PATCHES_RECORD).get("patches")
    if patches is None:
        low, high = extent(draft.source.signals)
        n_states = count_calibration_states(program)
        patches = calibration_patches(draft.tiling.sides, n_states, low, high)
        checkpoint.save(_PATCHES_RECORD, {"patches": patches})
    if not draft.survey().patches:
        return None, estimator

    states = draft.encoding.encode(patches.copy()).states
    ideal = []
    for variant in sites.programs(program):
        ideal += [NumpyBackend(variant).probabilities(states)] * sites.copies
    if estimator.policy is None:
        return Calibration(states, ideal, shots_each=None), estimator

    intact = max(intact_share(device), LEAST_CONTRAST)

    def expected_shots(target: Target) -> float:
        aiming = replace(estimator, policy=target)
        chunks = draft.encoder.chunks(draft.source, aiming.chunk_patches(chunk_patches(program)))
        return sum(
            aiming.shots_under_noise(encoded, samples, intact) for samples, encoded in chunks
        )

    n_columns = sites.count * patches.shape[1]
    n_outcomes = sites.count * 2**program.measured_qubits
    policy, shots_each, added_variance = split_shots(
        estimator.policy, draft.survey(), n_columns, n_outcomes, expected_shots
    )
    calibration = Calibration(states, ideal, shots_each, added_variance)
    return calibration, replace(estimator, policy=policy)


def intact_share(device: Device | None) -> float:
    """The share of one copy's shots in which no gate and no readout fails, as far as is known."""
    if device is None:
        return 1.0
    intact = device.fidelity or 1.0
    if device.readout is not None:
        read_right = device.readout.diagonal(axis1=1, axis2=2).mean(axis=1)  # for each bit
        intact *= np.prod(read_right) ** (1 / device.copies)
    return intact
