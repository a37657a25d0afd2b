"""What the pipeline asks of a backend."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.errors import QfresError
from qfres_cli.methods.variants import ColumnVariants


@frozen
class Copies:
    """How many patches are to run side by side."""

    most: int = 1
    auto: bool = False
    """Whether fewer will do, so that poor qubits can be left out."""


@dataclass
class Device:
    """The machine, real or modelled, that a circuit was compiled for."""

    name: str
    physical_qubits: list[int]
    depth: int
    two_qubit_gates: int
    """For one patch."""
    readout: Array | None
    """P(read | true) for each measured bit, of shape (copies * bits, 2, 2), if it is known."""
    shot_seconds: float
    """The estimated device time of one execution of the circuit."""
    fidelity: float | None = None
    """The chance that no gate of a patch fails. Older checkpoints do not hold it."""
    copies: int = 1
    """The patches that one execution measures."""
    seconds: float | None = None
    """The estimated device time of the whole run, once its shots are known."""
    warnings: list[str] = field(default_factory=list)
    """What the report should say about this device. It may grow until the run ends."""

    def readout_of(self, copy: int) -> Array | None:
        """One copy's part of `readout`."""
        return None if self.readout is None else self.readout.reshape(self.copies, -1, 2, 2)[copy]

    @property
    def summary(self) -> dict[str, Any]:
        """The report's `device` entry."""
        shown = ("name", "physical_qubits", "depth", "two_qubit_gates", "copies", "seconds")
        return {name: getattr(self, name) for name in shown}


def overall(devices: Sequence[Device]) -> Device:
    """The places of a run's distinct circuits as one: the deepest, on the qubits of all."""
    deepest = max(devices, key=lambda device: (device.two_qubit_gates, device.depth))
    qubits = sorted({qubit for device in devices for qubit in device.physical_qubits})
    return deepest if len(devices) == 1 else replace(deepest, physical_qubits=qubits)


@frozen
class Demand:
    """The shots that a run wants from hardware. Arrays have a column for each state to measure."""

    states: Array
    wanted: Array
    """Unless `unrounded`, unequal numbers may be rounded. The counts say what was run."""
    circuit_of: Array
    """Which of the run's distinct circuits measures each."""
    copy_of: Array
    """Which copy of that circuit."""
    n_calibration: int = 0
    """How many of the last columns are the calibration states of --calibrate."""
    unrounded: bool = False
    """Whether every column must get just its shots, though that takes a few more jobs."""


class Simulator(Protocol):
    """States in, outcome probabilities out. Shots are then one multinomial draw for each patch.

    Outcomes come in the order of the output samples, followed by any that are rejected.
    """

    chunk_patches: int
    """How many patches to hand over at once. With the seed, this fixes the random streams."""

    def probabilities(self, states: Array, variants: ColumnVariants | None = None) -> Array:
        """The outcomes' probabilities, as (outcomes, columns).

        Args:
            states: Of shape (amplitudes, columns). A column of zeros stays zero.
            variants: Each column's variant of the program. A simulator that was made for one
                variant ignores them.
        """


@frozen
class Quote:
    """Device work that is about to be submitted."""

    jobs: int
    circuits: int
    """Each set of angles counts as one."""
    shots: int
    seconds: float
    """The device time, by IBM's formula."""
    text: str
    """All that the user should know before saying yes."""

    def __str__(self) -> str:
        return self.text


class StopSending(QfresError):
    """A vendor's job met an error, so a batch must send none for its other inputs either."""


Confirm = Callable[[Quote], None]
"""Raises unless the work may be submitted."""
