"""The calibration snapshots of IBM's devices that come with its runtime. They need no network."""

import difflib
from typing import Any

from qfres_cli.errors import UsageError, import_extra

_TOO_SMALL = "fake_armonk"
"""It has one qubit, and the smallest circuit has two."""


def _short(name: str) -> str:
    return name.removeprefix("fake_").removeprefix("ibm_")


def snapshots() -> dict[str, Any]:
    """Each snapshot's class by its short name, such as "fez"."""
    provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm", "a fake: or ibm: backend")
    classes = (found for found in vars(provider).values() if isinstance(found, type))
    named = {c.backend_name: c for c in classes if hasattr(c, "backend_name")}
    return {_short(name): snapshot for name, snapshot in named.items() if name != _TOO_SMALL}


def find(name: str) -> Any:
    """The snapshot of this name as a backend, or None."""
    snapshot = snapshots().get(_short(name))
    return snapshot and snapshot()


def require(name: str) -> Any:
    """The snapshot that `fake:NAME` stands for, with or without that prefix."""
    name = name.removeprefix("fake:")
    if backend := find(name):
        return backend
    close = difflib.get_close_matches(name, snapshots(), 1)
    raise UsageError(
        f"--backend fake:{name} is not known: try fake:{close[0] if close else 'fez'}, or see "
        "qfres backends"
    )
