"""Find a run's checkpoint, and connect to the hardware that it names."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qfres_cli.backends import is_ibm
from qfres_cli.backends.devices import checkpoint
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.backends.protocol import Confirm, Copies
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


def _folder(source: Source, key: Record, options: Options) -> Path | None:
    """Where this run is kept, or None if it is not. IBM's devices always get a checkpoint."""
    on_ibm = is_ibm(options.backend)
    root = options.checkpoint or (checkpoint.default_root() if on_ibm else None)
    if root is None:
        return None
    own = root / checkpoint.task_hash(source, key)
    if on_ibm and not _stored_device(Checkpoint(own)):
        return _shared_folder(root, source, key) or own
    return own


def checkpoint_exists(source: Source, key: Record, options: Options) -> bool:
    """Whether `open_checkpoint` would find a stored run. It creates nothing and works offline."""
    folder = _folder(source, key, options)
    return folder is not None and bool(Checkpoint(folder).names(""))


@contextlib.contextmanager
def open_checkpoint(source: Source, key: Record, options: Options) -> Iterator[Checkpoint]:
    """The checkpoint that the options ask for, locked against other runs.

    `key` holds the options that decide what a shot measures, with the backend's name as "backend".
    """
    folder = _folder(source, key, options)
    if folder is None:
        yield Checkpoint()
        return
    with checkpoint.opened(folder) as kept:
        yield kept


def open_hardware(
    backend: Any,
    program: Program,
    checkpoint: Checkpoint,
    seed: int,
    confirm: Confirm,
    copies: Copies,
) -> "Hardware":
    """The backend `ibm:NAME`, or a Qiskit backend, ready for this circuit."""
    from qfres_cli.backends.devices.hardware import Hardware
    from qfres_cli.backends.devices.vendor_queue import VendorQueue

    def connect() -> "Queue":
        if not is_ibm(backend):
            return VendorQueue(backend, seed)
        import_extra("qiskit_ibm_runtime", "ibm", "an ibm: backend")
        from qfres_cli.backends.devices import ibm
        from qfres_cli.backends.devices.ibm_queue import IbmQueue

        if not isinstance(backend, str):
            return IbmQueue(backend.service, lambda: backend, confirm)
        # A resumed run keeps its device, though the least busy one may be another by now.
        name = _stored_device(checkpoint)
        if name is None and backend != LEAST_BUSY:
            name = _device_name(backend)
        service = ibm.sign_in()
        return IbmQueue(service, lambda: ibm.find_backend(service, name, program.width), confirm)

    return Hardware(connect, program, checkpoint, copies)
