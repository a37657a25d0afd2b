"""Find a run's checkpoint, also under another name of its device.

A folder is named by a hash that includes the backend as the user wrote it. One IBM device can be
written in several ways, so each is tried before the same shots are bought a second time.
"""

import contextlib
from pathlib import Path

from qfres_cli.backends.devices import checkpoint
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.core.signals import Source
from qfres_cli.errors import InputError
from qfres_cli.options import Options

LEAST_BUSY = "ibm:least-busy"
"""The backend that stands for whichever of the account's devices has the shortest queue."""


def ibm_name(backend_name: str) -> str:
    """IBM's own name for a device: "ibm_fez" for `ibm:fez` and for `ibm:ibm_fez`."""
    name = backend_name.removeprefix("ibm:")
    return name if "_" in name else f"ibm_{name}"


def stored_device(run_checkpoint: Checkpoint) -> str | None:
    """The name of the device that a run has sent jobs to, if any."""
    summary = run_checkpoint.load("device").get("summary", {})
    return summary.get("name")


def folder_for(source: Source, key: Record, options: Options) -> Path:
    """Where a run that keeps a checkpoint has it. This creates nothing and works offline.

    Args:
        source: The run's input, which is read whole for each name that is tried.
        key: All that decides what a shot measures, with the backend's name as "backend".
        options: They give the folder that holds all checkpoints.
    """
    # Only on hardware does the pause change the counts, as no noise model has its error.
    if options.rep_delay is not None and options.backend.runs_every_shot:
        key = key | {"rep_delay": options.rep_delay}

    folder = _folder_of_key(source, key, options)
    if "conditions" in key and not _holds_records(folder):
        # Version 0.1.0 left the conditions out. Its counts are used, with a warning.
        older_key = {name: value for name, value in key.items() if name != "conditions"}
        older_folder = _folder_of_key(source, older_key, options)
        if _holds_records(older_folder):
            return older_folder
    return folder


def checkpoint_exists(source: Source, key: Record, options: Options) -> bool:
    """Whether the folder that `folder_for` gives holds a stored run."""
    return _holds_records(folder_for(source, key, options))


def _holds_records(folder: Path) -> bool:
    return bool(Checkpoint(folder).names(prefix=""))


def _folder_of_key(source: Source, key: Record, options: Options) -> Path:
    """The key's own folder, unless the work was started under another name of its IBM device."""
    root = options.checkpoint or checkpoint.default_root()
    folder = root / checkpoint.task_hash(source, key)
    if options.backend.kind != "ibm" or stored_device(Checkpoint(folder)):
        return folder
    return _folder_under_any_name(root, source, key) or folder


def _folder_under_any_name(root: Path, source: Source, key: Record) -> Path | None:
    """The folder of the same work on the same device, under any way to write its name."""
    if key["backend"] == LEAST_BUSY:
        devices = sorted(_devices_under(root))
    else:
        devices = [ibm_name(key["backend"])]

    for device in devices:
        short_name = device.removeprefix("ibm_")
        # The name with no prefix is that of a backend object given in Python.
        for spelling in (f"ibm:{short_name}", f"ibm:{device}", device, LEAST_BUSY):
            folder = root / checkpoint.task_hash(source, key | {"backend": spelling})
            if stored_device(Checkpoint(folder)) == device:
                return folder
    return None


def _devices_under(root: Path) -> set[str]:
    """The IBM devices that any run under `root` has used."""
    names = set()
    for path in root.glob("*/device.npz"):
        with contextlib.suppress(InputError):  # another run's damage must not stop this one
            name = stored_device(Checkpoint(path.parent))
            if name and name.startswith("ibm_"):
                names.add(name)
    return names
