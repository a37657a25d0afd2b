"""Plan --amplify: how many Grover rounds pay on a backend, and the gains that share out the shots.

A shot with m circuit runs carries m^2 times the Fisher information of a plain one, times the share
that a device's noise leaves. That share falls with each round, so on a device the product has a
peak, and more rounds than that only cost time. Even with --amplify N, qfres stops there.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.protocol import Device
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.arrays import Array
from qfres_cli.core.limits import MAX_CIRCUITS
from qfres_cli.methods.variants import Rounds
from qfres_cli.pipeline.calibrating import intact_share
from qfres_cli.pipeline.draft import Draft
from qfres_cli.pipeline.opening import wanted_copies
from qfres_cli.shots.amplified import AmplitudeEstimator
from qfres_cli.shots.estimator import Estimator
from qfres_cli.shots.schedules import RUNS_PER_SHOT, gain_bins, information_share

_AUTO_ROUNDS_ON_DEVICE = 87
"""The most rounds that `auto` takes on a device that states few errors or none. They are the step
of 175 runs in `RUNS_PER_SHOT`, and keep the circuits short enough to compile. A paid device that
states none is refused later, and not here, as a dry run and a stored run still need a plan."""

_TRIAL_ROUNDS = 2
"""The rounds of the one further circuit that is compiled, to learn what a round loses."""

_LEAST_CONTRAST = 0.01
_MOST_CONTRAST = 0.999
"""Bounds on the plain circuit's contrast. At 0 no shot would be worth anything, and 1 would make a
device look like an ideal simulator."""

_RANDOM_PER_ERROR = 4 / 3
"""A two-qubit gate with the average error e leaves a random state in d / (d - 1) e of all shots,
with d = 4."""

_NEARLY_BEST = 0.75
"""A shot that carries this share of the best one's information will do, as it is shorter."""

Steps = Sequence[tuple[int, float]]
"""The circuit runs in a shot, each with the contrast that is expected there. A checkpoint stores
these under the name "rungs"."""


def with_amplification(draft: Draft, plain: Estimator, stored: Steps | None) -> AmplitudeEstimator:
    """The estimator of --amplify. This reads the whole source once.

    Args:
        draft: The run.
        plain: The estimator without amplification, whose policy is kept.
        stored: The steps of an earlier run. They name the columns of its counts, so they must not
            move with the device's next calibration.
    """
    runs_per_shot, contrasts = zip(*(stored or _steps_for(draft)), strict=True)
    return AmplitudeEstimator(
        draft.program, draft.encoding, plain.policy, runs_per_shot, contrasts, _gain_counts(draft)
    )


def _gain_counts(draft: Draft) -> tuple[tuple[float, int], ...]:
    """Each of the source's `gain_bins` in rising order, with its number of patches."""
    n_patches: Counter[float] = Counter()
    for _, encoded in draft.encoder.chunks(draft.source, chunk_patches(draft.program)):
        gains = encoded.gain[encoded.gain > 0]
        bins, counts = np.unique(gain_bins(gains), return_counts=True)
        n_patches.update(dict(zip(bins.tolist(), counts.tolist(), strict=True)))
    return tuple(sorted(n_patches.items()))


def _most_rounds(draft: Draft) -> int:
    if isinstance(draft.options.amplify, int):
        return draft.options.amplify
    if draft.options.backend.is_device:
        return _AUTO_ROUNDS_ON_DEVICE
    return RUNS_PER_SHOT[-1] // 2


def _steps_for(draft: Draft) -> Steps:
    """The steps to use. On a device they end where a longer shot would tell little more."""
    most_rounds = _most_rounds(draft)
    runs_per_shot = np.array([runs for runs in RUNS_PER_SHOT if runs // 2 <= most_rounds])
    if not draft.options.backend.is_device:
        return [(runs, 1.0) for runs in runs_per_shot.tolist()]

    # The plain circuit is compiled once, and every further step once for each parity.
    n_parities = max(draft.program.outputs - 1, 1)
    runs_per_shot = runs_per_shot[: 1 + (MAX_CIRCUITS - 1) // n_parities]

    contrasts = _expected_contrasts(draft, rounds=runs_per_shot // 2)
    information = runs_per_shot**2 * information_share(contrasts)
    n_steps = 1 + np.argmax(information >= _NEARLY_BEST * information.max())
    return list(zip(runs_per_shot[:n_steps].tolist(), contrasts[:n_steps].tolist(), strict=True))


def _expected_contrasts(draft: Draft, rounds: Array) -> Array:
    """The contrast after each number of rounds, from the errors that the device states."""
    trial = draft.program.variant(Rounds(parity=1, count=_TRIAL_ROUNDS))
    copies = replace(wanted_copies(draft), auto=True)
    devices, _ = backends.expected_devices(draft.options, [draft.program, trial], copies)

    intact_plain, intact_trial = map(_intact_or_broken, devices)
    plain_contrast = min(max(intact_plain, _LEAST_CONTRAST), _MOST_CONTRAST)
    kept_by_trial = min(intact_trial / plain_contrast, 1)
    return plain_contrast * kept_by_trial ** (_RANDOM_PER_ERROR * rounds / _TRIAL_ROUNDS)


def _intact_or_broken(device: Device) -> float:
    """`intact_share`, except that a fidelity of 0 counts as broken, and not as unknown."""
    return 0.0 if device.fidelity == 0 else intact_share(device)
