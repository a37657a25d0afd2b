"""Find a run's checkpoint, and connect to the hardware that it names."""

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from qfres_cli.backends import is_ibm
from qfres_cli.backends.devices import checkpoint
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.backends.protocol import Confirm
from qfres_cli.core.signals import Source
from qfres_cli.errors import import_extra
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware


@contextlib.contextmanager
def open_checkpoint(source: Source, key: Record, options: Options) -> Iterator[Checkpoint]:
    """The checkpoint that the options ask for. IBM's devices always get one.

    `key` holds the options that decide what a shot measures.
    """
    root = options.checkpoint
    if root is None and is_ibm(options.backend):
        root = checkpoint.default_root()
    if root is None:
        yield Checkpoint()
        return
    with checkpoint.opened(root / checkpoint.task_hash(source, key)) as kept:
        yield kept


def open_hardware(
    backend: Any, program: Program, checkpoint: Checkpoint, seed: int, confirm: Confirm
) -> "Hardware":
    """The backend `ibm:NAME`, or a Qiskit backend, ready for this circuit."""
    from qfres_cli.backends.devices.hardware import BackendQueue, Hardware

    if not is_ibm(backend):
        return Hardware(BackendQueue(backend, seed), program, checkpoint)
    import_extra("qiskit_ibm_runtime", "ibm", "an ibm: backend")
    from qfres_cli.backends.devices import ibm

    if isinstance(backend, str):
        earlier = checkpoint.load("device")  # the least busy device may be another by now
        name = earlier["summary"]["name"] if earlier else backend.removeprefix("ibm:")
        service, backend = ibm.connect(name, program.width)
    else:
        service = backend.service
    return Hardware(ibm.RuntimeQueue(service, backend, confirm), program, checkpoint)
