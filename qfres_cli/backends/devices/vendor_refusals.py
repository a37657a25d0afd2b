"""Refuse what would waste money on another vendor's service, before it is quoted.

`vendor_hardware.py` calls these only for a backend that is not known to be local.
"""

import re
import sys
from collections.abc import Iterable

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import providers
from qfres_cli.errors import InputError, UsageError
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options

_BRAKET_REVERSES_FROM = (0, 5)
_BRAKET_REVERSES_BEFORE = (0, 25)
"""Braket's provider gained program sets in 0.5.0. Until 0.25.0, it passed on their counts in
Braket's order of bits, which is the reverse of Qiskit's."""

_CAUTIOUS_ROUNDS = 2
"""The rounds to propose for a device of unknown quality. So few keep a first run cheap."""


def require_sound_provider(backend: BackendV2) -> None:
    """Refuse a version of the backend's provider that is known to give wrong counts."""
    if not providers.comes_from(backend, providers.BRAKET):
        return
    version = getattr(sys.modules.get(providers.BRAKET), "__version__", "")
    release = tuple(int(number) for number in re.findall(r"\d+", version))
    if _BRAKET_REVERSES_FROM <= release < _BRAKET_REVERSES_BEFORE:
        raise UsageError(
            f"qiskit-braket-provider {version} reverses the bits of its counts, so nothing was "
            'sent or fetched: run pip install "qiskit-braket-provider>=0.27.1"'
        )


def require_known_rounds(backend: BackendV2, options: Options) -> None:
    """Refuse --amplify auto on a device that would pass for a perfect one."""
    if options.amplify == "auto" and not _states_two_qubit_errors(backend):
        raise UsageError(
            f"{backend.name} states no errors for its two-qubit gates, so ",
            Option("amplify", "auto"),
            " cannot tell how many rounds are worth their price",
            ways_out=[{"amplify": _CAUTIOUS_ROUNDS}, {"amplify": None}],
        )


def _states_two_qubit_errors(backend: BackendV2) -> bool:
    """Those decide how fast the rounds fade. Errors of readout alone say nothing about it."""
    for name, by_qubits in backend.target.items():
        if backend.target.operation_from_name(name).num_qubits != 2:
            continue
        if any(properties and properties.error for properties in by_qubits.values()):
            return True
    return False


def require_short_enough(
    backend: BackendV2, circuits: Iterable[QuantumCircuit], options: Options
) -> None:
    """Refuse compiled circuits that have more operations than the service is known to take."""
    limit = providers.most_operations(backend)
    if limit is None:
        return
    length = max(_length_as_sent(backend, circuit) for circuit in circuits)
    if length <= limit:
        return

    to_reduce: Message = Option("patch")
    if options.amplify:
        to_reduce = Message(Option("amplify"), " or ", to_reduce)
    raise InputError(
        f"a circuit has about {length:,} operations, and {backend.name} takes at most {limit:,}: "
        "use a smaller ",
        to_reduce,
    )


def _length_as_sent(backend: BackendV2, circuit: QuantumCircuit) -> int:
    """The gates once the angles are bound, and one operation that measures all qubits.

    A gate with a round angle may be dropped. Random angles have none, and so stand for the longest.
    """
    angles = np.random.default_rng(0).uniform(0, np.pi, circuit.num_parameters)
    sent = providers.in_accepted_form(backend, circuit.assign_parameters(angles))
    n_gates = sum(instruction.name not in ("barrier", "measure") for instruction in sent.data)
    return n_gates + 1
