"""What --backend names. It is read once, and the rest of qfres asks it what it needs to know."""

import re
import sys
from typing import Any, Literal

from qfres_cli.core.frozen import frozen
from qfres_cli.errors import UsageError
from qfres_cli.options import user_code

Kind = Literal["numpy", "aer", "fake", "ibm", "vendor"]


@frozen
class BackendChoice:
    """Where the circuits run."""

    kind: Kind
    name: str
    """What reports and checkpoints call it."""
    given: Any = None
    """The Qiskit backend, if the user gave one and not a name."""
    code: str | None = None
    """The FILE.py:NAME or module:NAME that gave it."""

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
    def needs_approval(self) -> bool:
        """Whether its jobs are quoted first, and always kept in a checkpoint.

        To pass another vendor's backend itself in Python is to approve its jobs.
        """
        return self.kind == "ibm" or (self.code is not None and not self.is_given_simulator)

    @property
    def is_given_simulator(self) -> bool:
        """Whether it is a Qiskit backend that simulates its shots."""
        return self.kind == "vendor" and "seed_simulator" in self.given.options


NUMPY = BackendChoice("numpy", "numpy")


def read_backend(flag: str, value: object) -> BackendChoice:
    """From a backend's name, a Qiskit BackendV2, or the name of code that gives one."""
    if isinstance(value, BackendChoice):
        return value
    if _is_qiskit_backend(value):
        return _given(value)
    if not isinstance(value, str):
        raise UsageError(f"backend={value!r} is not known: give a name or a Qiskit BackendV2")
    name = value.strip().lower()
    kind: Any = name.partition(":")[0]
    if re.fullmatch(r"numpy|aer|(fake|ibm):[\w-]+", name):
        return BackendChoice(kind, name)
    if kind not in ("numpy", "aer", "fake", "ibm") and user_code.names_code(value):
        return _given(user_code.load(flag, value, "a Qiskit BackendV2", _is_qiskit_backend), value)
    raise UsageError(
        f"{flag} {value} is not known: use numpy, aer, fake:NAME, ibm:NAME or FILE.py:NAME "
        "(qfres backends lists them)"
    )


def _is_qiskit_backend(value: object) -> bool:
    return getattr(value, "version", None) == 2 and not isinstance(value, type)


def _given(backend: Any, code: str | None = None) -> BackendChoice:
    runtime = sys.modules.get("qiskit_ibm_runtime")
    on_ibm = runtime is not None and isinstance(backend, runtime.IBMBackend)
    return BackendChoice("ibm" if on_ibm else "vendor", str(backend.name), backend, code)
