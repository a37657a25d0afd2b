"""What passes between the pipeline and a backend.

A `Simulator` is handed states, and gives probabilities. Hardware is handed a `Demand` for shots,
states its cost in a `Quote`, and gives counts once that is confirmed. On a real or a modelled
device, a `Device` says where each circuit was placed. Nothing here loads Qiskit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

from qfres_cli.core.arrays import Array, Probabilities, Shots, States
from qfres_cli.core.frozen import frozen
from qfres_cli.errors import QfresError
from qfres_cli.methods.variants import ColumnVariants

MOST_ROUTING_QUBITS = 3
"""The most qubits, beyond a circuit's own, that routing on a chip was seen to pass through."""


class Simulator(Protocol):
    """A backend that computes probabilities. Shots are then one multinomial draw for each patch."""

    chunk_patches: int
    """How many patches to hand over at once. With the seed, this fixes the random streams, so it
    must not depend on the machine."""

    def probabilities(
        self, states: States, variants: ColumnVariants | None = None
    ) -> Probabilities:
        """Apply the circuit to each state.

        Args:
            states: One in each column. A column of zeros gives probabilities of zero.
            variants: Each column's variant of the program. A simulator that was made for one
                variant ignores them.

        Returns:
            An ideal simulator gives the accepted outcomes, by branch and then by output, and one
            last outcome for any rejected shots. A model of a device gives every outcome of the
            measured bits, whose order `Program` describes.
        """


@frozen
class Copies:
    """How many patches are to run side by side."""

    most: int = 1
    """The number that is asked for."""

    auto: bool = False
    """Whether fewer will do, so that poor qubits can be left out."""


@dataclass
class Device:
    """The machine, real or modelled, that a circuit was compiled for, and its place there."""

    name: str
    """The machine's own name, such as "fake_fez"."""

    physical_qubits: list[int]
    """Those that any copy uses."""

    depth: int
    """That of the compiled circuit."""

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

    billed_seconds: float | None = None
    """What IBM has billed for all jobs of the checkpoint, if it has said so for each that ran."""

    warnings: list[str] = field(default_factory=list)
    """What the report should say about this device. It may grow until the run ends."""

    def readout_of(self, copy: int) -> Array | None:
        """One copy's part of `readout`, as (bits, 2, 2)."""
        if self.readout is None:
            return None
        by_copy = self.readout.reshape(self.copies, -1, 2, 2)
        return by_copy[copy]

    @property
    def summary(self) -> dict[str, Any]:
        """The report's `device` entry."""
        return {
            "name": self.name,
            "physical_qubits": self.physical_qubits,
            "depth": self.depth,
            "two_qubit_gates": self.two_qubit_gates,
            "copies": self.copies,
            "seconds": self.seconds,
            "billed_seconds": self.billed_seconds,
        }


def combined_device(devices: Sequence[Device]) -> Device:
    """The places of a run's distinct circuits as one: the costliest, on the qubits of all."""
    if len(devices) == 1:
        return devices[0]

    costliest = max(devices, key=lambda device: (device.two_qubit_gates, device.depth))
    qubits: set[int] = set()
    for device in devices:
        qubits.update(device.physical_qubits)
    return replace(costliest, physical_qubits=sorted(qubits))


@frozen
class Demand:
    """The shots that a run wants from hardware."""

    states: States
    """The states to prepare and measure, one in each column."""

    wanted: Shots
    """Each column's shots. Unless `unrounded`, unequal ones may be rounded, so only the counts say
    what was run."""

    circuit_of: Array
    """Which of the run's distinct circuits measures each column, as (columns,)."""

    copy_of: Array
    """Which copy of that circuit does, as (columns,)."""

    n_calibration: int = 0
    """How many of the last columns are calibration states."""

    unrounded: bool = False
    """Whether every column must get just its shots, though that takes a few more jobs."""

    budget: int | None = None
    """The most shots that all columns may have together, with those of earlier runs."""

    ideal: Sequence[Simulator] = ()
    """An ideal simulator of each distinct circuit. It only serves to check the order of the bits,
    which is left unchecked without it."""


@frozen
class Quote:
    """Device work that is about to be submitted."""

    jobs: int
    """The requests that would be sent."""

    circuits: int
    """Each parameter set counts as one."""

    shots: int
    """In all jobs together."""

    seconds: float
    """The device time, by IBM's formula and the bills of any earlier jobs of the run."""

    text: str
    """All that the user should know before saying yes."""

    most_seconds: int | None = None
    """The most that IBM can bill for these jobs. Other vendors have no such bound."""

    bills: list[float] = field(default_factory=list)
    """The seconds that IBM has billed for each of these jobs. It grows as they end."""

    def __str__(self) -> str:
        return self.text


Confirm = Callable[[Quote], None]
"""Raises unless the work may be submitted."""


class StopSending(QfresError):
    """An error that other inputs would meet too, so a batch must send no job for them either."""
