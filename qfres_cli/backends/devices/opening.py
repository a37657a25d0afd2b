"""Find a run's checkpoint, and connect to the hardware that it names."""

import contextlib
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from qfres_cli.backends.devices import checkpoint, snapshots
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.backends.protocol import Confirm, Copies, Quote
from qfres_cli.core.signals import Source
from qfres_cli.errors import InputError, import_extra
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware
    from qfres_cli.backends.devices.queues import Queue


LEAST_BUSY = "ibm:least-busy"


def _device_name(backend_name: str) -> str:
    """IBM's own name for a device: "ibm_fez" for `ibm:fez` and for `ibm:ibm_fez`."""
    name = backend_name.removeprefix("ibm:")
    return name if "_" in name else f"ibm_{name}"


def _stored_device(kept: Checkpoint) -> str | None:
    """The device that this run has sent jobs to, if any."""
    return kept.load("device").get("summary", {}).get("name")


def _devices_under(root: Path) -> set[str]:
    """The IBM devices that any run under `root` has used."""
    names = set()
    for record in root.glob("*/device.npz"):
        with contextlib.suppress(InputError):  # another run's damage must not stop this one
            names.add(_stored_device(Checkpoint(record.parent)))
    return {name for name in names if name and name.startswith("ibm_")}


def _shared_folder(root: Path, source: Source, key: Record) -> Path | None:
    """The folder of the same work on the same device, under any way to write its name."""
    asked = key["backend"]
    for device in sorted(_devices_under(root)) if asked == LEAST_BUSY else [_device_name(asked)]:
        # The bare name is that of a backend object given in Python.
        for spelling in (f"ibm:{device.removeprefix('ibm_')}", f"ibm:{device}", device, LEAST_BUSY):
            folder = root / checkpoint.task_hash(source, key | {"backend": spelling})
            if _stored_device(Checkpoint(folder)) == device:
                return folder
    return None


def folder_for(source: Source, key: Record, options: Options) -> Path:
    """Where a run that keeps a checkpoint has it. This creates nothing and works offline.

    `key` holds all that decides what a shot measures, with the backend's name as "backend".
    """
    backend, root = options.backend, options.checkpoint or checkpoint.default_root()

    if options.rep_delay is not None and backend.runs_every_shot:  # no noise model has its error
        key = key | {"rep_delay": options.rep_delay}

    def folder_of(key: Record) -> Path:
        own = root / checkpoint.task_hash(source, key)
        if backend.kind == "ibm" and not _stored_device(Checkpoint(own)):
            return _shared_folder(root, source, key) or own
        return own

    folder = folder_of(key)
    if "conditions" in key and not Checkpoint(folder).names(""):
        # Version 0.1.0 left the conditions out. Its counts are used, with a warning.
        older = folder_of({name: value for name, value in key.items() if name != "conditions"})
        return older if Checkpoint(older).names("") else folder
    return folder


def checkpoint_exists(source: Source, key: Record, options: Options) -> bool:
    """Whether `folder_for` holds a stored run."""
    return bool(Checkpoint(folder_for(source, key, options)).names(""))


def open_hardware(
    options: Options,
    programs: Sequence[Program],
    checkpoint: Checkpoint,
    confirm: Confirm | None,
    copies: Copies,
) -> "Hardware":
    """The backend that runs every shot, ready for a run's distinct circuits.

    A dry run has no `confirm`. It contacts no IBM service, and takes Fez for an unknown device.
    """
    from qfres_cli.backends.devices.hardware import Hardware
    from qfres_cli.backends.devices.vendor_queue import VendorQueue

    backend, width, pause = options.backend, programs[0].width, options.rep_delay

    def connect() -> "Queue":
        if backend.kind == "vendor":
            return VendorQueue(options)
        import_extra("qiskit_ibm_runtime", "ibm", "an ibm: backend")
        from qfres_cli.backends.devices import ibm
        from qfres_cli.backends.devices.ibm_queue import IbmQueue

        if confirm is None:
            chip = backend.given or snapshots.find(backend.device_name) or snapshots.require("fez")
            return IbmQueue(None, lambda: chip, pause)
        if backend.given is not None:
            return IbmQueue(backend.given.service, lambda: backend.given, pause)
        # A resumed run keeps its device, though the least busy one may be another by now.
        name = _stored_device(checkpoint)
        if name is None and backend.name != LEAST_BUSY:
            name = _device_name(backend.name)
        service = ibm.sign_in()
        return IbmQueue(service, lambda: ibm.find_backend(service, name, width), pause)

    def approve(quote: Quote) -> None:
        if backend.needs_approval:
            assert confirm is not None
            confirm(quote)

    return Hardware(connect, programs, checkpoint, copies, options, approve)
