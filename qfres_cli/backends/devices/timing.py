"""Estimate device time as IBM does: seconds = 2 x jobs + executions x (pause + circuit's length).

The pause between shots, which IBM calls the repetition delay, lets the qubits relax to 0. For the
short circuits of qfres it is nearly all of the time.
"""

import contextlib
import math
from collections.abc import Iterable

from qfres_cli.backends.devices import snapshots
from qfres_cli.errors import UsageError
from qfres_cli.messages import Option

JOB_SECONDS = 2.0
"""IBM's figure for loading one job."""

ROUNDING_SECONDS = 1
"""What a job's bill may be above its time, if IBM rounds it up to whole seconds."""

CNOT_SECONDS = 150e-9
"""A Heron two-qubit gate, with its share of routing and of single-qubit gates."""

MAX_EXECUTIONS = 10_000_000
"""IBM's limit for one job, in parameter sets times shots per circuit."""

MAX_JOB_SECONDS = 3 * 3600
"""IBM ends a job after this much device time."""

USABLE_SHARE = 0.8
"""How much of a time limit is planned for. The rest allows for the estimate being low."""

MICROSECONDS = 1e6
"""In a second. --rep-delay is in microseconds, and IBM's own figures are in seconds."""

_HERON_PAUSE_SECONDS = 250e-6
"""The pause between two shots on most of IBM's devices."""

_TOLERATED_FACTOR = 1 / USABLE_SHARE
_TOLERATED_SECONDS = 10
"""A cost within this factor of its quote, plus these seconds, is not worth a new question."""


def is_clearly_more(seconds: float, quoted_seconds: float) -> bool:
    """Whether a cost is so far above its quote that the user's approval does not cover it."""
    return seconds > _TOLERATED_FACTOR * quoted_seconds + _TOLERATED_SECONDS


def pause_seconds(backend: object, rep_delay: float | None) -> float:
    """The pause between two shots.

    Args:
        backend: A device, or None. Heron's pause serves if it states none.
        rep_delay: The user's own pause in microseconds, if any.

    Raises:
        UsageError: If the device does not allow that pause.
    """
    if rep_delay is None:
        return getattr(backend, "default_rep_delay", None) or _HERON_PAUSE_SECONDS

    # Without rounding, a float's error could put a bound itself out of range.
    bounds = getattr(backend, "rep_delay_range", (0, math.inf))
    least, most = (round(MICROSECONDS * seconds, 3) for seconds in bounds)
    if not least <= rep_delay <= most:
        nearest = min(max(rep_delay, least), most)
        raise UsageError(
            Option("rep_delay", rep_delay),
            f" is out of range for this device, which takes {least:g} to {most:g}",
            ways_out=[{"rep_delay": nearest}, {"rep_delay": None}],
        )
    return rep_delay / MICROSECONDS


def executions_within(seconds: float, shot_seconds: float) -> int:
    """The most executions of `shot_seconds` each for one job that must end within `seconds`."""
    usable = USABLE_SHARE * min(seconds, MAX_JOB_SECONDS) - JOB_SECONDS
    return min(MAX_EXECUTIONS, int(usable / shot_seconds))


def run_seconds(executions: Iterable[float], shot_seconds: Iterable[float]) -> float:
    """The device time of a run, in as few jobs as the limits on time and executions allow.

    Args:
        executions: How often each distinct circuit runs.
        shot_seconds: What one execution of each takes.
    """
    jobs_filled = []
    running_seconds = []
    for count, seconds in zip(executions, shot_seconds, strict=True):
        jobs_filled.append(float(count) / executions_within(MAX_JOB_SECONDS, seconds))
        running_seconds.append(float(count) * seconds)
    n_jobs = math.ceil(sum(jobs_filled))
    return n_jobs * JOB_SECONDS + sum(running_seconds)


def guess_shot_seconds(
    device: str | None, cnots: float, rep_delay: float | None = None
) -> tuple[float, bool]:
    """One execution's time, with no service to ask and no compiled circuit.

    Args:
        device: The name of one of IBM's devices, if there is one.
        cnots: The circuit's two-qubit gates.
        rep_delay: The user's own pause in microseconds, if any.

    Returns:
        The seconds, and whether there was a snapshot of the device to give its pause.
    """
    snapshot = None
    if device:
        with contextlib.suppress(UsageError):  # the snapshots are an optional extra
            snapshot = snapshots.find(device)
    seconds = pause_seconds(snapshot, rep_delay) + cnots * CNOT_SECONDS
    return seconds, snapshot is not None
