"""What the pipeline asks of a backend."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Protocol

from qfres_cli.core.signals import Array
from qfres_cli.core.wording import counted, duration_text


@dataclass(frozen=True)
class Device:
    """The machine, real or modelled, that a circuit was compiled for."""

    summary: dict[str, Any]
    """The report's `device` entry."""
    readout: Array | None
    """P(read | true) for each measured bit, of shape (bits, 2, 2), if it is calibrated."""
    warnings: list[str] = field(default_factory=list)
    """What the report should say about this device. It may grow until the run ends."""


class Backend(Protocol):
    """States in, outcome probabilities out. Shots are then one multinomial draw for each patch.

    Outcomes come in the order of the output samples, followed by any that are rejected.
    """

    chunk_patches: int
    """How many patches to hand over at once. With the seed, this fixes the random streams."""
    device: Device | None

    def probabilities(self, states: Array) -> Array:
        """Map (amplitudes, patches) to (outcomes, patches). A column of zeros stays zero."""


@dataclass(frozen=True)
class Quote:
    """Device work that is about to be submitted."""

    device: str
    jobs: int
    shots: int
    seconds: float

    def __str__(self) -> str:
        return (
            f"{counted(self.jobs, 'job')} with {self.shots:,} shots to {self.device}, about "
            f"{duration_text(self.seconds)} of device time"
        )


Confirm = Callable[[Quote], None]
"""Raises unless the work may be submitted."""
