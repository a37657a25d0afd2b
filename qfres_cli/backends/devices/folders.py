"""Find a run's checkpoint, also under another name of its device."""

import contextlib
from pathlib import Path

from qfres_cli.backends.devices import checkpoint
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.core.signals import Source
from qfres_cli.errors import InputError
from qfres_cli.options import Options

LEAST_BUSY = "ibm:least-busy"


def ibm_name(backend_name: str) -> str:
    """IBM's own name for a device: "ibm_fez" for `ibm:fez` and for `ibm:ibm_fez`."""
    name = backend_name.removeprefix("ibm:")
    return name if "_" in name else f"ibm_{name}"


def stored_device(kept: Checkpoint) -> str | None:
    """The device that this run has sent jobs to, if any."""
    return kept.load("device").get("summary", {}).get("name")


def _devices_under(root: Path) -> set[str]:
    """The IBM devices that any run under `root` has used."""
    names = set()
    for record in root.glob("*/device.npz"):
        with contextlib.suppress(InputError):  # another run's damage must not stop this one
            names.add(stored_device(Checkpoint(record.parent)))
    return {name for name in names if name and name.startswith("ibm_")}


def _shared_folder(root: Path, source: Source, key: Record) -> Path | None:
    """The folder of the same work on the same device, under any way to write its name."""
    asked = key["backend"]
    for device in sorted(_devices_under(root)) if asked == LEAST_BUSY else [ibm_name(asked)]:
        # The bare name is that of a backend object given in Python.
        for spelling in (f"ibm:{device.removeprefix('ibm_')}", f"ibm:{device}", device, LEAST_BUSY):
            folder = root / checkpoint.task_hash(source, key | {"backend": spelling})
            if stored_device(Checkpoint(folder)) == device:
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
        if backend.kind == "ibm" and not stored_device(Checkpoint(own)):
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
