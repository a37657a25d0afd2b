"""What Qiskit's BackendV2 leaves open, looked up under the names that providers give it.

docs/devices.md lists the providers that were tried. None of their packages is imported.
"""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2

from qfres_cli.backends.devices.jobs import MAX_ROW_SHOTS
from qfres_cli.backends.devices.timing import MAX_EXECUTIONS


def _at(found: Any, path: str) -> Any:
    """The attribute at a dotted path, or None."""
    for name in path.split("."):
        found = getattr(found, name, None)
    return found


def most_shots_in_a_job(backend: BackendV2) -> int:
    """For all of its circuits together."""
    actions = (_at(backend, "_device.properties.action") or {}).values()  # Braket
    stated = [_at(action, "maximumTotalShots") for action in actions]
    return min(filter(None, [*stated, MAX_EXECUTIONS]))


def accepted_shots(backend: BackendV2, most_given: int | None) -> Sequence[int]:
    """The shots that one circuit may get, in rising order."""
    named = [getattr(backend, name, None) for name in ("max_shots", "MAX_SHOTS", "_max_shots")]
    # IonQ's simulator states a limit of 1, and takes any number.
    stated = [limit() if callable(limit) else limit for limit in named if limit != 1]
    most = int(min(filter(None, [*stated, most_given, MAX_ROW_SHOTS])))
    most = min(most, most_shots_in_a_job(backend))
    rule = (_at(backend, "options.validator") or {}).get("shots")
    rule = rule or _at(backend, "_device.properties.service.shotsRange")  # Braket
    if isinstance(rule, tuple):  # Qiskit's way to give bounds; a list gives choices
        least = max(1, int(rule[0]))
        return range(least, max(least, int(min(rule[1], most))) + 1)
    if isinstance(rule, list):
        return sorted(shots for shots in rule if 0 < shots <= most) or [min(rule)]
    return range(1, most + 1)


def most_circuits(backend: BackendV2, most_given: int | None) -> int | None:
    """The circuits that one job may hold, if there is a limit."""
    stated = [backend.max_circuits, most_given]
    if hasattr(backend, "_max_program_set_executables"):
        # Without program sets, Braket bills each circuit as a job, and waits before it gives ids.
        stated.append(backend._max_program_set_executables or 1)
    return min(filter(None, stated), default=None)


def may_move_qubits(backend: BackendV2, run_options: Mapping[str, Any]) -> bool:
    """Whether the service may run a circuit on other qubits than it was compiled for."""
    can_be_told_not_to = "verbatim" in inspect.signature(backend.run).parameters
    return can_be_told_not_to and not run_options.get("verbatim")


def in_accepted_form(backend: BackendV2, circuit: QuantumCircuit) -> QuantumCircuit:
    """A circuit with bound angles, with its measurements last and its angles in range.

    A provider's own last stage of compiling can bring only numbers into range, not parameters. So
    it runs again, on the same qubits, unless it has added gates that the target does not know.
    """
    compiles_again = hasattr(backend, "get_scheduling_stage_plugin") and all(
        name in backend.target for name in circuit.count_ops().keys() - {"barrier"}
    )
    ordered = circuit.copy_empty_like()
    for item in circuit.data:
        if item.name != "measure":
            ordered.append(item)
    if compiles_again:
        ordered.barrier()  # or the compiler moves one copy's measurements forward again
    for item in circuit.get_instructions("measure"):
        ordered.append(item)
    return transpile(ordered, backend, optimization_level=0) if compiles_again else ordered


def make_readable(found_job: Any, circuits: int) -> None:
    """Braket finds a program set again as a list of one task, whose result it then misreads."""
    if circuits > 1 and isinstance(tasks := _at(found_job, "_tasks"), list) and len(tasks) == 1:
        found_job._tasks = tasks[0]
