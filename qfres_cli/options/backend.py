"""What --backend names. It is read once, and the rest of qfres asks it what it needs to know.

| kind     | what it is                                    | noise | gives         |
| -------- | --------------------------------------------- | ----- | ------------- |
| "numpy"  | the default simulator, which needs no gates   | no    | probabilities |
| "aer"    | Qiskit's simulator, on the real gates         | no    | probabilities |
| "fake"   | a model of a snapshot of one of IBM's devices | yes   | probabilities |
| "noise"  | the user's own noise model                    | yes   | probabilities |
| "ibm"    | one of IBM's devices                          | yes   | counts        |
| "vendor" | any other Qiskit backend                      | maybe | counts        |
"""

import re
import sys
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from qfres_cli.errors import UsageError
from qfres_cli.messages import Option
from qfres_cli.options import user_code

Kind = Literal["numpy", "aer", "fake", "noise", "ibm", "vendor"]

_OBJECTS = "a Qiskit BackendV2 or an Aer NoiseModel"
"""What a user may give in place of a name, for messages."""

_STRENGTHS = ("cx", "single", "readout")
"""The parts of `noise:...`, in the order in which its name lists them."""

_QISKIT_SIMULATORS = (
    ("qiskit_aer.backends.aerbackend", "AerBackend"),
    ("qiskit.providers.basic_provider", "BasicSimulator"),
    ("qiskit.providers.fake_provider", "GenericBackendV2"),
    ("qiskit_ibm_runtime.fake_provider.fake_backend", "FakeBackendV2"),
)
"""The classes of Qiskit and IBM that run on this computer, by module and name. All take a seed."""

_NOISE_MODEL_TABLES = (
    "_custom_noise_passes",
    "_default_quantum_errors",
    "_default_readout_error",
    "_local_quantum_errors",
    "_local_readout_errors",
)
"""The private attributes of Aer's NoiseModel that are read here and in `own_noise.py`."""


@dataclass(frozen=True)
class BackendChoice:
    """Where the circuits run."""

    kind: Kind

    name: str
    """What reports and checkpoints call it."""

    given: Any = None
    """The Qiskit backend, if the user gave one and not a name."""

    code: str | None = None
    """The FILE.py:NAME or module:NAME that gave `given` or `noise`, if code did."""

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
        if self.given or self.kind == "noise":
            return ""
        return self.name.partition(":")[2]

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
        if self.kind == "vendor":
            return self.code is not None and not self.is_local
        return self.kind == "ibm"

    @property
    def is_local(self) -> bool:
        """Whether it is known to run on this computer. Any other backend may cost money."""
        if self.kind != "vendor":
            return self.kind != "ibm"
        with self.isolated():
            return _runs_locally(self.given)

    @property
    def is_given_simulator(self) -> bool:
        """Whether it is a Qiskit backend that takes a seed, and so simulates its shots.

        It may still be a paid service. A checkpoint's key and a seed's samples depend on this, so
        it must not be narrowed to `is_local`.
        """
        if self.kind != "vendor":
            return False
        with self.isolated():
            return _takes_seed(self.given)


NUMPY = BackendChoice("numpy", "numpy")


def read_backend(name: str, value: object) -> BackendChoice:
    """Read the option of this `name`.

    Args:
        name: The option's keyword, for messages.
        value: A backend's name, a Qiskit BackendV2, an Aer NoiseModel, or FILE.py:NAME for code
            that gives one of those two.
    """
    if isinstance(value, BackendChoice):
        return value
    if _can_be_given(value):
        return _from_object(value)
    if not isinstance(value, str):
        raise UsageError(f"backend={value!r} is not known: give a name, {_OBJECTS}")

    text = value.strip().lower()
    kind: Any = text.partition(":")[0]
    if re.fullmatch(r"numpy|aer|(fake|ibm):[\w-]+", text):
        return BackendChoice(kind, text)
    if re.match(r"['\"]?noise *([:=]|[\d.e-]*$)", text):
        return _from_strengths(name, text.strip("'\""))  # cmd.exe hands on single quotes
    if kind not in ("numpy", "aer", "fake", "ibm") and user_code.names_code(value):
        backend = user_code.load(name, value, _OBJECTS, _can_be_given)
        isolated = user_code.isolation_of(value)
        with isolated():
            return _from_object(backend, code=value)
    raise UsageError(
        Option(name, value),
        " is not known: use numpy, aer, noise:1e-3, fake:NAME, ibm:NAME or FILE.py:NAME "
        "(qfres backends lists them)",
    )


def strengths_of(backend_name: str) -> dict[str, float]:
    """The strengths that a name such as noise:cx=1e-3:readout=0.02 lists.

    Returns:
        The chance of each error, by the keys in `_STRENGTHS`. It is empty for any other backend,
        and for a name that is not well formed.
    """
    kind, *parts = backend_name.replace(" ", "").split(":")
    if kind != "noise":
        return {}

    strengths = {}
    for part in parts:
        key, equals_sign, number = part.rpartition("=")
        if not equals_sign:
            key = "cx"  # noise:1e-3 is short for noise:cx=1e-3
        try:
            strength = float(number)
        except ValueError:
            return {}
        if key not in _STRENGTHS or key in strengths or not 0 <= strength <= 1:
            return {}
        strengths[key] = abs(strength)  # -0 would spell another name
    return {key: strengths[key] for key in _STRENGTHS if key in strengths}


def _from_strengths(name: str, text: str) -> BackendChoice:
    """Every spelling of the same noise gets the same name, and so the same checkpoint."""
    strengths = strengths_of(text)
    if not strengths:
        raise UsageError(
            Option(name, text),
            " is not a noise: write noise:1e-3, or any of the parts of "
            "noise:cx=1e-3:single=1e-4:readout=0.02, each once and from 0 to 1",
        )

    parts = [f"{key}={strength!r}" for key, strength in strengths.items() if strength]
    if not parts:
        return BackendChoice("noise", "noise:0")
    if len(parts) == 1:
        parts = [parts[0].removeprefix("cx=")]
    return BackendChoice("noise", ":".join(["noise", *parts]))


def _is_instance(value: object, module: str, class_name: str) -> bool:
    """`isinstance` with no import. If the module is not loaded, no object can have its class."""
    return isinstance(value, getattr(sys.modules.get(module), class_name, ()))


def _takes_seed(backend: Any) -> bool:
    """Whether it can be seeded. Quantum Inspire's backends have the option, but take only None."""
    if "seed_simulator" not in backend.options:
        return False
    validators = getattr(backend.options, "validator", {})
    return validators.get("seed_simulator") != [None]


def _runs_locally(backend: Any) -> bool:
    """Whether a Qiskit backend's `run` is a method of a simulator on this computer.

    So a subclass counts, and so does a wrapper that hands out the simulator's own `run`. To hold a
    simulator is not enough, as a service's class may keep one for its target.
    """
    runner = getattr(backend.run, "__self__", backend)
    if _is_instance(
        runner, "qiskit_aqt_provider._offline_sim.resource", "OfflineSimulatorResource"
    ):
        return True
    if _is_instance(runner, "qiskit_braket_provider", "BraketLocalBackend"):
        # Its constructor takes any of Braket's devices.
        return not _is_instance(getattr(runner, "_device", None), "braket.aws", "AwsDevice")

    # A subclass that has given up the seed has put something else in the simulator's place.
    is_of_qiskit = any(_is_instance(runner, module, name) for module, name in _QISKIT_SIMULATORS)
    return is_of_qiskit and _takes_seed(runner)


def _is_noise_model(value: object) -> bool:
    return _is_instance(value, "qiskit_aer.noise", "NoiseModel")


def _can_be_given(value: object) -> bool:
    is_backend_v2 = getattr(value, "version", None) == 2 and not isinstance(value, type)
    return is_backend_v2 or _is_noise_model(value)


def _from_object(given: Any, code: str | None = None) -> BackendChoice:
    """The choice of a Qiskit backend or an Aer noise model, which any `code` has named."""
    if _is_noise_model(given):
        _require_readable(given)
        digest = noise_digest(given, given.basis_gates, len(given._custom_noise_passes))
        name = code.strip() if code else f"NoiseModel-{digest[:8]}"
        return BackendChoice("noise", name, code=code, noise=given, digest=digest)

    is_on_ibm = _is_instance(given, "qiskit_ibm_runtime", "IBMBackend")
    choice = BackendChoice("ibm" if is_on_ibm else "vendor", str(given.name), given, code)
    if choice.is_given_simulator:
        return replace(choice, digest=_simulator_digest(given))
    return choice  # a real device drifts, and is known by its name


def _require_readable(model: Any) -> None:
    """Refuse a NoiseModel that lacks a private table, as a later release of Aer may."""
    missing = [name for name in _NOISE_MODEL_TABLES if not hasattr(model, name)]
    if missing:
        version = sys.modules["qiskit_aer"].__version__
        raise UsageError(
            f"qfres cannot read this NoiseModel of qiskit-aer {version}, which has no "
            f"{missing[0]}: install qiskit-aer 0.18, or run every shot on "
            "AerSimulator(noise_model=...) as the backend"
        )


def _simulator_digest(backend: Any) -> str:
    """A digest of all that gives a simulating backend its noise. Checkpoints store it."""
    # Qiskit's and IBM's fake backends make a model from their target when they first run.
    gates = []
    for gate_name, by_qubits in backend.target.items():
        for qubits, properties in by_qubits.items():
            if properties is not None:
                error = properties.error or 0
                duration = properties.duration or 0
                gates.append((gate_name, qubits or (), error, duration))

    decay_times = []
    for qubit in backend.target.qubit_properties or ():
        decay_times.append(None if qubit is None else (qubit.t1, qubit.t2))

    model = None
    if _is_instance(backend, "qiskit_aer.backends.aerbackend", "AerBackend"):
        model = backend.options.noise_model
    return noise_digest(model, sorted(gates), decay_times)


def noise_digest(model: Any, *more: object) -> str:
    """Sixteen hexadecimal digits that stand for a noise model. Checkpoints store them.

    Args:
        model: An Aer NoiseModel, or None. The random ids that Aer gives its errors are left out.
        more: Anything else that the digest should depend on.
    """
    import hashlib  # slow to load, and few runs need it
    import json

    errors = []
    if model:
        errors = [error | {"id": None} for error in model.to_dict()["errors"]]
    text = json.dumps([errors, more], default=_as_json_text)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _as_json_text(value: Any) -> str:
    """Text for a value that JSON cannot hold. An array is written in full, which `repr` is not."""
    contents = value.tolist() if hasattr(value, "tolist") else repr(value)
    return repr(contents)
