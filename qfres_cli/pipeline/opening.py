"""Give a run its backend: opened for a real run, or only described for a dry run."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from qfres_cli import backends
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Confirm, Copies, Device, Simulator, combined_device
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import cores
from qfres_cli.core.pace import Pace
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.draft import Draft
from qfres_cli.shots.estimator import Estimator
from qfres_cli.shots.sites import Sites

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware


@frozen
class Backend:
    """Where a run's circuits go. That of a dry run has neither simulators nor hardware."""

    sites: Sites

    chunk_patches: int
    """How many patches it takes at once, if each is one column."""

    devices: Sequence[Device] = ()
    """Where each distinct circuit runs. An ideal simulator has none."""

    device: Device | None = None
    """All of `devices` as one, for the report."""

    simulators: Sequence[Simulator] = ()
    """One for each site, unless hardware gives the counts."""

    hardware: "Hardware | None" = None

    warnings: Sequence[str] = ()


def wanted_copies(draft: Draft) -> Copies:
    """What --copies asks for, up to one copy for each patch that is not flat."""
    asked = draft.options.copies
    if asked == 1:
        return Copies()
    n_patches = max(draft.survey().patches, 1)
    if asked == "auto":
        return Copies(n_patches, auto=True)
    return Copies(min(asked, n_patches))


def _distinct_circuits(draft: Draft, estimator: Estimator) -> Sites:
    """One site for each circuit that a device would compile. An ideal simulator needs just one."""
    if not draft.options.backend.is_device:
        return Sites()
    return Sites(draft.filter_variants or estimator.variants)


def open_backend(
    draft: Draft, estimator: Estimator, *, checkpoint: Checkpoint, confirm: Confirm, pace: Pace
) -> Backend:
    """Compile the run's circuits, and make the backend ready for them. No job is sent yet.

    Args:
        draft: The run.
        estimator: It may need variants of the circuit.
        checkpoint: Where hardware keeps its jobs.
        confirm: Asked later, before hardware sends anything.
        pace: Told if a simulation with noise will take long.
    """
    sites = _distinct_circuits(draft, estimator)
    programs = sites.programs(draft.program)
    copies = wanted_copies(draft)

    if draft.options.backend.runs_every_shot:
        hardware = backends.open_hardware(draft.options, programs, checkpoint, confirm, copies)
        return Backend(
            sites=replace(sites, copies=hardware.device.copies),
            chunk_patches=chunk_patches(draft.program),
            devices=hardware.devices,
            device=hardware.device,
            hardware=hardware,
        )

    workers = capacity.workers(draft.options, draft.program)
    is_resumed = bool(checkpoint.load("run"))  # then all probabilities may be stored already
    if draft.options.backend.is_device and not is_resumed:
        n_columns = _columns_to_simulate(draft, estimator, sites)
        backends.warn_if_slow(programs, n_columns, workers, pace)

    threads = _threads_for_one_chunk(draft, workers)
    simulators, devices = backends.open_simulators(draft.options, programs, threads, copies)
    n_copies = len(simulators) // sites.circuits
    return Backend(
        sites=replace(sites, copies=n_copies),
        chunk_patches=simulators[0].chunk_patches * n_copies,
        devices=devices,
        device=combined_device(devices) if devices else None,
        simulators=simulators,
    )


def _columns_to_simulate(draft: Draft, estimator: Estimator, sites: Sites) -> int:
    """At most how many states go through a model of a device."""
    columns = draft.patch_count * len(estimator.variants)
    if draft.options.calibrate:
        from qfres_cli.pipeline.calibrating import count_calibration_states

        columns += sites.circuits * count_calibration_states(draft.program)
    return columns


def _threads_for_one_chunk(draft: Draft, workers: int) -> int:
    """The threads within a chunk. Only one that runs alone has all the cores to itself."""
    runs_alone = workers == 1 or draft.patch_count == 1
    if runs_alone and not draft.options.scheduler:
        return draft.options.jobs or cores()
    return 1


def uncompiled_backend(draft: Draft, estimator: Estimator) -> Backend:
    """What is known of a run's backend before any circuit is compiled for a device."""
    return Backend(_distinct_circuits(draft, estimator), chunk_patches(draft.program))


def expect_backend(draft: Draft, estimator: Estimator) -> Backend:
    """What `open_backend` would give, as far as that is known with no service to ask."""
    options = draft.options
    backend = uncompiled_backend(draft, estimator)
    sites = backend.sites

    # Compiling takes seconds, so it is left out where it would not change the plan.
    has_one_site = sites.circuits == 1 and options.copies == 1
    noise_sets_the_shots = options.calibrate and options.target_psnr
    if has_one_site and not noise_sets_the_shots:
        return backend

    copies = wanted_copies(draft)
    devices, warnings = backends.expected_devices(options, sites.programs(draft.program), copies)
    if not devices:
        return replace(backend, sites=replace(sites, copies=copies.most), warnings=warnings)
    return replace(
        backend,
        sites=replace(sites, copies=devices[0].copies),
        devices=devices,
        device=combined_device(devices),
        warnings=warnings,
    )
