"""Open the backend that the options name. Qiskit loads only for those that use it."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qfres_cli.backends.devices import snapshots
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Confirm, Copies, Device, Simulator
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.limits import MAX_DEVICE_QUBITS, MAX_NOISY_QUBITS
from qfres_cli.core.pace import Pace
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.options.backend import BackendChoice

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware

_ROUTING_QUBITS = 3
"""The most spare qubits that routing was seen to pass through. Narrow circuits need no trial."""


def _model(backend: BackendChoice) -> Any:
    """The snapshot of a `fake:` device, or else the user's own noise."""
    if backend.kind == "fake":
        return snapshots.require(backend.name)
    from qfres_cli.backends.simulators.own_noise import own_noise

    return own_noise(backend)


def _chip(backend: BackendChoice) -> Any:
    """What a simulated circuit is routed on, unless all its qubits are connected."""
    if backend.kind == "noise":
        return _model(backend).chip
    return _model(backend) if backend.kind == "fake" else None


def require_known(backend: BackendChoice) -> None:
    """Refuse a missing snapshot or noise that cannot be modelled, before any input is opened."""
    _chip(backend)


def max_width(backend: BackendChoice) -> int | None:
    """The most qubits that a circuit may have here, if the backend sets a limit of its own."""
    if backend.kind in ("fake", "noise"):
        return min(MAX_NOISY_QUBITS, getattr(_chip(backend), "num_qubits", MAX_NOISY_QUBITS))
    if backend.runs_every_shot:
        with backend.isolated():
            own = getattr(backend.given, "num_qubits", None)
        return min(MAX_DEVICE_QUBITS, own or MAX_DEVICE_QUBITS)
    return None


def spreads_too_far(backend: BackendChoice, program: Program) -> bool:
    """Whether routing on a modelled chip touches more qubits than can be simulated with noise."""
    if program.width + _ROUTING_QUBITS <= MAX_NOISY_QUBITS or not (chip := _chip(backend)):
        return False
    from qfres_cli.backends.devices import compiling

    return len(compiling.used_qubits(compiling.compile_for(chip, program))) > MAX_NOISY_QUBITS


def open_simulators(
    options: Options, programs: Sequence[Program], threads: int, copies: Copies
) -> tuple[Sequence[Simulator], list[Device]]:
    """A simulator for each copy of each program, and on a modelled device each program's place.

    An ideal backend gets one program, and is told each column's variant of it as it runs.
    """
    backend = options.backend
    if backend.kind == "numpy":
        return [NumpyBackend(programs[0], threads)], []
    if backend.kind == "aer":
        from qfres_cli.backends.simulators.aer import AerBackend

        return [AerBackend(programs[0])], []
    from qfres_cli.backends.simulators.fake import open_fake

    return open_fake(_model(backend), programs, copies, options)


def open_hardware(
    options: Options,
    programs: Sequence[Program],
    checkpoint: Checkpoint,
    confirm: Confirm | None,
    copies: Copies,
) -> "Hardware":
    """The backend that runs every shot, ready for a run's distinct circuits."""
    from qfres_cli.backends.devices.ibm_hardware import IbmHardware
    from qfres_cli.backends.devices.vendor_hardware import VendorHardware

    kind = VendorHardware if options.backend.kind == "vendor" else IbmHardware
    with options.backend.isolated():
        return kind(options, programs, checkpoint, confirm, copies)


def warn_if_slow(programs: Sequence[Program], columns: int, workers: int, pace: Pace) -> None:
    """Announce a long wait for a simulation with noise, of so many states in all programs."""
    from qfres_cli.backends.simulators.fake import seconds_a_patch

    each = [seconds_a_patch(program) for program in programs[:: 1 + len(programs) // 12]]
    seconds = sum(each) / len(each) * columns / min(workers, columns)
    pace.expect(seconds, "simulating the noise", "a smaller patch or a shorter input is quicker")


def expected_devices(
    options: Options, programs: Sequence[Program], copies: Copies
) -> tuple[list[Device], list[str]]:
    """For a dry run: each program's place, found with no service, and any warning about that.

    There is none if the device has no snapshot and the number of copies is given.
    """
    from qfres_cli.backends.devices import placement

    backend = options.backend
    if backend.kind == "noise":
        return [p.device for p in _model(backend).placed_all(programs, copies, options)], []
    chip, notes = backend.given or snapshots.find(backend.device_name), []
    if chip is None:
        if not copies.auto:
            return [], []
        chip = snapshots.require("fez")
        notes = [
            f"the number of copies is a guess for ibm_fez, as {backend.device_name} has no snapshot"
        ]
    with backend.isolated():
        placed = placement.placed_all(chip, programs, copies, options)
    return [place.device for place in placed], notes
