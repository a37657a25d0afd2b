"""Estimate device time as IBM does: seconds = 2 x jobs + shots x (repetition delay + circuit)."""

import contextlib
import math
from collections.abc import Iterable

from qfres_cli.backends.devices import snapshots
from qfres_cli.errors import UsageError

JOB_SECONDS = 2.0
"""IBM's figure for loading one job."""
CNOT_SECONDS = 150e-9
"""A Heron two-qubit gate, with its share of routing and of single-qubit gates."""
MAX_EXECUTIONS = 10_000_000
"""IBM's limit for one job, in rows times shots."""
MAX_JOB_SECONDS = 3 * 3600
"""IBM ends a job after this much device time."""
USABLE_SHARE = 0.8
"""How much of a time limit is planned for. The rest allows for the estimate being low."""
_HERON_DELAY = 250e-6
"""The pause between two shots, in seconds, on most of IBM's devices."""


def pause_seconds(backend: object, rep_delay: float | None) -> float:
    """The pause between shots: `rep_delay` microseconds, or else the device's, or else Heron's."""
    if rep_delay is None:
        return getattr(backend, "default_rep_delay", None) or _HERON_DELAY
    least, most = (round(1e6 * s, 3) for s in getattr(backend, "rep_delay_range", (0, math.inf)))
    if not least <= rep_delay <= most:
        raise UsageError(
            f"--rep-delay {rep_delay:g} is out of range for this device: use {least:g} to {most:g}"
        )
    return rep_delay / 1e6


def executions_within(seconds: float, each: float) -> int:
    """The most shots of `each` seconds for one job that must end within `seconds`."""
    usable = USABLE_SHARE * min(seconds, MAX_JOB_SECONDS) - JOB_SECONDS
    return min(MAX_EXECUTIONS, int(usable / each))


def run_seconds(executions: Iterable[float], each: Iterable[float]) -> float:
    """The billed time of circuits that run so often and take so long, in as few jobs as allowed."""
    circuits = [(float(count), one) for count, one in zip(executions, each, strict=True)]
    jobs = sum(count / executions_within(MAX_JOB_SECONDS, one) for count, one in circuits)
    return math.ceil(jobs) * JOB_SECONDS + sum(count * one for count, one in circuits)


def guess_shot_seconds(
    device: str | None, cnots: float, rep_delay: float | None = None
) -> tuple[float, bool]:
    """One shot's time with no service to ask, and whether a snapshot of the device gave it."""
    snapshot = None
    if device:
        with contextlib.suppress(UsageError):  # the snapshots are an optional extra
            snapshot = snapshots.find(device)
    return pause_seconds(snapshot, rep_delay) + cnots * CNOT_SECONDS, snapshot is not None
