"""Open the backend that the options name.

`simulators` give probabilities, from which the pipeline draws its shots. `devices` compile
circuits, send jobs to hardware and keep checkpoints. `protocol` holds what both share with the
pipeline. Qiskit is slow to load, so a backend that uses it is imported only when asked for.

To add an ideal simulator:

1. Write a class with the `Simulator` protocol in `simulators/`. It must apply the circuit, and
   never return the classical reference in its place.
2. Return it from `open_simulators`.
3. In `options/backend.py`, add its name to `Kind`, `read_backend` and `is_device`.

To add a device's service, subclass `Hardware` in `devices/`, and choose it in `open_hardware`. Any
Qiskit `BackendV2` works without that, and `devices/providers.py` holds what known providers do
their own way.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from qfres_cli.backends.devices import snapshots
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import MOST_ROUTING_QUBITS, Confirm, Copies, Device, Simulator
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.limits import MAX_DEVICE_QUBITS, MAX_NOISY_QUBITS
from qfres_cli.core.pace import Pace, doing
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.options.backend import BackendChoice

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware

_MOST_TIMED_PROGRAMS = 12
"""At most so many programs are timed to predict a run's wait. More would add to that wait."""


def require_known(backend: BackendChoice) -> None:
    """Refuse a missing snapshot or noise that cannot be modelled, before any input is opened."""
    _modelled_chip(backend)


def max_width(backend: BackendChoice) -> int | None:
    """The most qubits that a circuit may have here, if the backend sets a limit of its own."""
    if backend.kind in ("fake", "noise"):
        chip = _modelled_chip(backend)
        if chip is None:
            return MAX_NOISY_QUBITS
        return min(MAX_NOISY_QUBITS, chip.num_qubits)

    if backend.runs_every_shot:
        with backend.isolated():
            n_qubits = getattr(backend.given, "num_qubits", None)
        if not n_qubits:  # only its name is known yet, or it states no size
            return MAX_DEVICE_QUBITS
        return min(MAX_DEVICE_QUBITS, n_qubits)
    return None


def spreads_too_far(backend: BackendChoice, program: Program) -> bool:
    """Whether routing on a modelled chip touches more qubits than can be simulated with noise."""
    if program.width + MOST_ROUTING_QUBITS <= MAX_NOISY_QUBITS:
        return False  # compiling is slow, and so narrow a circuit needs no trial
    chip = _modelled_chip(backend)
    if chip is None:
        return False

    from qfres_cli.backends.devices import compiling

    with doing("compiling"):
        compiled = compiling.compile_for(chip, program)
    return len(compiling.used_qubits(compiled)) > MAX_NOISY_QUBITS


def open_simulators(
    options: Options, programs: Sequence[Program], threads: int, copies: Copies
) -> tuple[Sequence[Simulator], list[Device]]:
    """Make a backend that gives probabilities ready for a run.

    Args:
        options: They name the backend.
        programs: The run's distinct circuits. An ideal backend gets one program, and is told each
            column's variant of it as it runs.
        threads: How many the `numpy` backend may use for one chunk.
        copies: How many patches a modelled device should run side by side.

    Returns:
        A simulator for each site, by program and then by copy, and each program's place on a
        modelled device. An ideal backend has one simulator and no places.

    Raises:
        QfresError: If the circuits or their copies do not fit.
    """
    backend = options.backend
    if backend.kind == "numpy":
        return [NumpyBackend(programs[0], threads)], []
    if backend.kind == "aer":
        from qfres_cli.backends.simulators.aer import AerBackend

        return [AerBackend(programs[0])], []

    from qfres_cli.backends.simulators.fake import open_fake

    return open_fake(_noise_model(backend), programs, copies, options)


def open_hardware(
    options: Options,
    programs: Sequence[Program],
    checkpoint: Checkpoint,
    confirm: Confirm | None,
    copies: Copies,
) -> "Hardware":
    """Make a backend that runs every shot ready for a run. No job is sent yet.

    Args:
        options: They name the backend.
        programs: The run's distinct circuits.
        checkpoint: Where the jobs and their counts are kept.
        confirm: Asked before any job is sent. A dry run sends none, and gives None.
        copies: How many patches should run side by side.

    Returns:
        The hardware, with the circuits compiled for it.
    """
    with doing("loading the device"):
        from qfres_cli.backends.devices.hardware import Setup
        from qfres_cli.backends.devices.ibm_hardware import IbmHardware
        from qfres_cli.backends.devices.vendor_hardware import VendorHardware

        setup = Setup(options, programs, checkpoint, confirm, copies)
        hardware_class = VendorHardware if options.backend.kind == "vendor" else IbmHardware
        with options.backend.isolated():
            return hardware_class(setup)


def warn_if_slow(programs: Sequence[Program], columns: int, workers: int, pace: Pace) -> None:
    """Announce a long wait for a simulation with noise.

    Args:
        programs: The run's distinct circuits.
        columns: The states to simulate, in all programs together.
        workers: How many share that work.
        pace: Told the time, and warns if it is long.
    """
    from qfres_cli.backends.simulators.fake import seconds_a_patch

    stride = 1 + len(programs) // _MOST_TIMED_PROGRAMS
    with doing("timing the simulation"):
        timings = [seconds_a_patch(program) for program in programs[::stride]]
    seconds_a_column = sum(timings) / len(timings)
    seconds = seconds_a_column * columns / min(workers, columns)
    pace.expect(seconds, "simulating the noise", "a smaller patch or a shorter input is quicker")


def expected_devices(
    options: Options, programs: Sequence[Program], copies: Copies
) -> tuple[list[Device], list[str]]:
    """Find where a run's circuits would be placed, with no service to ask.

    Args:
        options: They name a device, real or modelled.
        programs: The run's distinct circuits.
        copies: How many patches should run side by side.

    Returns:
        Each program's place, and a warning if those are a guess. There are no places if the device
        has no snapshot and the number of copies is given.
    """
    from qfres_cli.backends.devices import placement

    backend = options.backend
    if backend.kind == "noise":
        placements = _noise_model(backend).placed_all(programs, copies, options)
        return [placed.device for placed in placements], []

    chip = backend.given
    if chip is None:
        chip = snapshots.find(backend.device_name)

    warnings = []
    if chip is None:
        if not copies.auto:
            return [], []
        chip = snapshots.require("fez")
        warnings.append(
            f"the number of copies is a guess for ibm_fez, as {backend.device_name} has no snapshot"
        )

    with backend.isolated():
        placements = placement.placed_all(chip, programs, copies, options)
    return [placed.device for placed in placements], warnings


def _noise_model(backend: BackendChoice) -> Any:
    """The snapshot of a `fake:` device, or else the user's own noise as an `OwnNoise`."""
    if backend.kind == "fake":
        with doing("loading the device"):
            return snapshots.require(backend.name)

    with doing("loading the noise"):
        from qfres_cli.backends.simulators.own_noise import own_noise

        return own_noise(backend)


def _modelled_chip(backend: BackendChoice) -> Any:
    """The `BackendV2` on which a simulated circuit is routed, or None if it needs no routing."""
    if backend.kind == "fake":
        return _noise_model(backend)
    if backend.kind == "noise":
        return _noise_model(backend).chip
    return None
