"""What --backend names. It is read once, and the rest of qfres asks it what it needs to know."""

import re
import sys
from typing import Any, Literal

from qfres_cli.core.frozen import frozen
from qfres_cli.errors import UsageError

Kind = Literal["numpy", "aer", "fake", "ibm", "vendor"]


@frozen
class BackendChoice:
    """Where the circuits run."""

    kind: Kind
    name: str
    """What reports and checkpoints call it."""
    given: Any = None
    """The Qiskit backend, if the user gave one and not a name."""

    def __str__(self) -> str:
        return self.name

    @property
    def device_name(self) -> str:
        """What follows the colon, such as "fez". A given backend has none."""
        return "" if self.given is not None else self.name.partition(":")[2]

    @property
    def needs_gates(self) -> bool:
        """Whether it runs Qiskit's circuits. Only the default simulator applies the stages."""
        return self.kind != "numpy"

    @property
    def is_device(self) -> bool:
        """Whether it is a machine, real or modelled. Noise can then give any outcome."""
        return self.kind not in ("numpy", "aer")

    @property
    def runs_every_shot(self) -> bool:
        """Whether it gives only counts. Otherwise shots are drawn from its probabilities."""
        return self.kind in ("ibm", "vendor")

    @property
    def costs_money(self) -> bool:
        """Whether its jobs need approval, and are always kept in a checkpoint."""
        return self.kind == "ibm"

    @property
    def is_given_simulator(self) -> bool:
        """Whether it is a Qiskit backend that simulates its shots."""
        return self.kind == "vendor" and "seed_simulator" in self.given.options


NUMPY = BackendChoice("numpy", "numpy")


def read_backend(flag: str, value: object) -> BackendChoice:
    """From a backend's name, or a Qiskit BackendV2."""
    if isinstance(value, BackendChoice):
        return value
    if not isinstance(value, str):
        return _given(value)
    name = value.strip().lower()
    if not re.fullmatch(r"numpy|aer|(fake|ibm):[\w-]+", name):
        raise UsageError(
            f"{flag} {value} is not known: use numpy, aer, fake:NAME or ibm:NAME "
            "(qfres backends lists them)"
        )
    kind: Any = name.partition(":")[0]
    return BackendChoice(kind, name)


def _given(backend: Any) -> BackendChoice:
    if getattr(backend, "version", None) != 2:
        raise UsageError(f"backend={backend!r} is not known: give a name or a Qiskit BackendV2")
    runtime = sys.modules.get("qiskit_ibm_runtime")
    on_ibm = runtime is not None and isinstance(backend, runtime.IBMBackend)
    return BackendChoice("ibm" if on_ibm else "vendor", str(backend.name), backend)
