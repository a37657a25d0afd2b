"""Open the backend that the options name. Qiskit loads only for those that use it."""

from collections.abc import Sequence

from qfres_cli.backends.devices import snapshots
from qfres_cli.backends.protocol import Copies, Device, Simulator
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.limits import MAX_DEVICE_QUBITS, MAX_NOISY_QUBITS
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.options.backend import BackendChoice

_ROUTING_QUBITS = 3
"""The most spare qubits that routing was seen to pass through. Narrow circuits need no trial."""


def require_known(backend: BackendChoice) -> None:
    """Refuse a modelled device that has no snapshot, before any input is opened."""
    if backend.kind == "fake":
        snapshots.require(backend.name)


def max_width(backend: BackendChoice) -> int | None:
    """The most qubits that a circuit may have here, if the backend sets a limit of its own."""
    if backend.kind == "fake":
        return min(MAX_NOISY_QUBITS, snapshots.require(backend.name).num_qubits)
    if backend.runs_every_shot:
        own = getattr(backend.given, "num_qubits", None)
        return min(MAX_DEVICE_QUBITS, own or MAX_DEVICE_QUBITS)
    return None


def spreads_too_far(backend: BackendChoice, program: Program) -> bool:
    """Whether routing on a `fake:` device touches more qubits than can be simulated with noise."""
    if backend.kind != "fake" or program.width + _ROUTING_QUBITS <= MAX_NOISY_QUBITS:
        return False
    from qfres_cli.backends.devices import compiling

    compiled = compiling.compile_for(snapshots.require(backend.name), program)
    return len(compiling.used_qubits(compiled)) > MAX_NOISY_QUBITS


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

    return open_fake(snapshots.require(backend.name), programs, copies, options.rep_delay)


def expected_devices(
    options: Options, programs: Sequence[Program], copies: Copies
) -> tuple[list[Device], list[str]]:
    """For a dry run: each program's place, found with no service, and any warning about that.

    There is none if the device has no snapshot and the number of copies is given.
    """
    from qfres_cli.backends.devices import placement

    backend = options.backend
    chip, warnings = backend.given or snapshots.find(backend.device_name), []
    if chip is None:
        if not copies.auto:
            return [], []
        chip = snapshots.require("fez")
        warnings = [
            f"the number of copies is a guess for ibm_fez, as {backend.device_name} has no snapshot"
        ]
    ibm, pause = backend.kind != "vendor", options.rep_delay
    placed = placement.placed_all(chip, programs, copies, ibm=ibm, rep_delay=pause)
    return [each.device for each in placed], warnings
