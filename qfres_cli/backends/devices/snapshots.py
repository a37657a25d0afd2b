"""The snapshots of IBM's devices that come with its runtime. They need no network."""

from functools import lru_cache
from typing import Any

from qfres_cli.errors import UsageError, import_extra
from qfres_cli.messages import Option

_TOO_SMALL = "fake_armonk"
"""It has one qubit, and the smallest circuit has two."""


def _short_name(name: str) -> str:
    return name.removeprefix("fake_").removeprefix("ibm_")


def snapshots() -> dict[str, Any]:
    """Each snapshot's class by its short name, such as "fez"."""
    provider = import_extra("qiskit_ibm_runtime.fake_provider", "ibm", "a fake: or ibm: backend")
    classes = {}
    for member in vars(provider).values():
        if not isinstance(member, type) or not hasattr(member, "backend_name"):
            continue
        if member.backend_name != _TOO_SMALL:
            classes[_short_name(member.backend_name)] = member
    return classes


def find(name: str) -> Any:
    """The snapshot of a name such as "fez" or "ibm_fez" as a backend, or None.

    Callers share the object, so none may change it.
    """
    snapshot_class = snapshots().get(_short_name(name))
    return None if snapshot_class is None else _loaded(snapshot_class)


@lru_cache(maxsize=4)
def _loaded(snapshot_class: Any) -> Any:
    """A run asks for its snapshot several times, and a large one is slow to read."""
    return snapshot_class()


def require(name: str) -> Any:
    """The backend that `fake:NAME` stands for, with or without that prefix.

    Raises:
        UsageError: If there is no such snapshot.
    """
    name = name.removeprefix("fake:")
    backend = find(name)
    if backend is not None:
        return backend

    import difflib  # only a misspelt name needs it

    close_names = difflib.get_close_matches(name, snapshots(), n=1)
    suggestion = close_names[0] if close_names else "fez"
    raise UsageError(
        Option("backend", f"fake:{name}"),
        f" is not known: try fake:{suggestion}, or see qfres backends",
    )
