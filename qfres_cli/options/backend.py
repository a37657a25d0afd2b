"""What --backend names. It is read once, and the rest of qfres asks it what it needs to know."""

import math
import re
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from qfres_cli.errors import UsageError
from qfres_cli.options import user_code

Kind = Literal["numpy", "aer", "fake", "noise", "ibm", "vendor"]
_OBJECTS = "a Qiskit BackendV2 or an Aer NoiseModel"
_STRENGTHS = ("cx", "single", "readout")


@dataclass(frozen=True)
class BackendChoice:
    """Where the circuits run."""

    kind: Kind
    name: str
    """What reports and checkpoints call it."""
    given: Any = None
    """The Qiskit backend, if the user gave one and not a name."""
    code: str | None = None
    """The FILE.py:NAME or module:NAME that gave it."""
    noise: Any = field(default=None, compare=False)
    """The Aer NoiseModel, if the user gave one."""
    digest: str | None = None
    """What tells apart simulators that share a name and differ in their noise."""

    def __str__(self) -> str:
        return self.name

    def isolated(self) -> AbstractContextManager[None]:
        """The block in which the given backend is used, as that may run the user's code."""
        return user_code.isolation_of(self.code)()

    @property
    def device_name(self) -> str:
        """What follows the colon, such as "fez". A given backend or noise has none."""
        return "" if self.given or self.kind == "noise" else self.name.partition(":")[2]

    @property
    def needs_gates(self) -> bool:
        """Whether it runs Qiskit's circuits. Only the default simulator applies the stages."""
        return self.kind != "numpy"

    @property
    def is_device(self) -> bool:
        """Whether it is a machine, real or modelled. Noise can then give any outcome."""
        return self.kind not in ("numpy", "aer")

    @property
    def made_by_ibm(self) -> bool:
        """Whether it is one of IBM's devices, or a snapshot of one."""
        return self.kind in ("ibm", "fake")

    @property
    def is_from_other_vendor(self) -> bool:
        """Whether it is a Qiskit backend that is not IBM's, whose pace qfres does not know."""
        return self.kind == "vendor"

    @property
    def runs_every_shot(self) -> bool:
        """Whether it gives only counts. Otherwise shots are drawn from its probabilities."""
        return self.kind in ("ibm", "vendor")

    @property
    def needs_approval(self) -> bool:
        """Whether its jobs are quoted first, and always kept in a checkpoint.

        To pass another vendor's backend itself in Python is to approve its jobs.
        """
        named = self.kind == "vendor" and self.code is not None
        return self.kind == "ibm" or (named and not self.is_given_simulator)

    @property
    def is_given_simulator(self) -> bool:
        """Whether it is a Qiskit backend that simulates its shots."""
        with self.isolated():
            return self.kind == "vendor" and "seed_simulator" in self.given.options


NUMPY = BackendChoice("numpy", "numpy")


def strengths_of(name: str) -> dict[str, float]:
    """The strengths that a backend's name lists, or none if it is no well-formed `noise:...`."""
    kind, *parts = name.replace(" ", "").split(":")
    pairs = (part.split("=") if "=" in part else ("cx", part) for part in parts)
    try:
        found = {key: float(number) for key, number in pairs}
    except ValueError:
        return {}
    usable = {key: abs(found[key]) for key in _STRENGTHS if 0 <= found.get(key, math.nan) <= 1}
    return usable if kind == "noise" and len(usable) == len(parts) else {}


def _noise(flag: str, name: str) -> BackendChoice:
    """Every spelling of the same noise gets the same name, and so the same checkpoint."""
    if not (strengths := strengths_of(name)):
        raise UsageError(
            f"{flag} {name!r} is not a noise: write noise:1e-3, or any of the parts of "
            "noise:cx=1e-3:single=1e-4:readout=0.02, each once and from 0 to 1"
        )
    parts = ":".join(f"{key}={size!r}" for key, size in strengths.items() if size) or "0"
    return BackendChoice("noise", f"noise:{parts if ':' in parts else parts.removeprefix('cx=')}")


def read_backend(flag: str, value: object) -> BackendChoice:
    """From a backend's name, a Qiskit BackendV2, an Aer NoiseModel, or the name of code for one."""
    if isinstance(value, BackendChoice):
        return value
    if _can_be_given(value):
        return _given(value)
    if not isinstance(value, str):
        raise UsageError(f"backend={value!r} is not known: give a name, {_OBJECTS}")
    name = value.strip().lower()
    kind: Any = name.partition(":")[0]
    if re.fullmatch(r"numpy|aer|(fake|ibm):[\w-]+", name):
        return BackendChoice(kind, name)
    if re.match(r"['\"]?noise *([:=]|[\d.e-]*$)", name):
        return _noise(flag, name.strip("'\""))  # cmd.exe hands on single quotes
    if kind not in ("numpy", "aer", "fake", "ibm") and user_code.names_code(value):
        given = user_code.load(flag, value, _OBJECTS, _can_be_given)
        isolated = user_code.isolation_of(value)
        with isolated():
            return _given(given, value)
    raise UsageError(
        f"{flag} {value} is not known: use numpy, aer, noise:1e-3, fake:NAME, ibm:NAME or "
        "FILE.py:NAME (qfres backends lists them)"
    )


def _is_instance(value: object, module: str, name: str) -> bool:
    """This loads no module: one that is not loaded has made no object."""
    return isinstance(value, getattr(sys.modules.get(module), name, ()))


def _can_be_given(value: object) -> bool:
    is_backend = getattr(value, "version", None) == 2 and not isinstance(value, type)
    return is_backend or _is_instance(value, "qiskit_aer.noise", "NoiseModel")


def _given(given: Any, code: str | None = None) -> BackendChoice:
    if _is_instance(given, "qiskit_aer.noise", "NoiseModel"):
        digest = noise_digest(given, given.basis_gates, len(given._custom_noise_passes))
        name = code.strip() if code else f"NoiseModel-{digest[:8]}"
        return BackendChoice("noise", name, None, code, given, digest)
    on_ibm = _is_instance(given, "qiskit_ibm_runtime", "IBMBackend")
    choice = BackendChoice("ibm" if on_ibm else "vendor", str(given.name), given, code)
    if not choice.is_given_simulator:  # a real device drifts, and is known by its name
        return choice
    # Qiskit's and IBM's fake backends make a model from their target when they first run.
    on_aer = _is_instance(given, "qiskit_aer.backends.aerbackend", "AerBackend")
    gates = sorted(
        (name, qubits or (), known.error or 0, known.duration or 0)
        for name, places in given.target.items()
        for qubits, known in places.items()
        if known is not None
    )
    decay = [known and (known.t1, known.t2) for known in given.target.qubit_properties or ()]
    return replace(choice, digest=noise_digest(on_aer and given.options.noise_model, gates, decay))


def noise_digest(model: Any, *more: object) -> str:
    """Of any noise model's errors, less the random ids that Aer gives them, and of `more`."""
    import hashlib  # slow to load, and few runs need it
    import json

    errors = [error | {"id": None} for error in model.to_dict()["errors"]] if model else []
    text = json.dumps([errors, more], default=lambda x: repr(getattr(x, "tolist", x.__repr__)()))
    return hashlib.sha256(text.encode()).hexdigest()[:16]
