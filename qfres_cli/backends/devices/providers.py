"""What Qiskit's BackendV2 leaves open, looked up under the names that providers give it.

docs/devices.md lists the providers that were tried. None of their packages is imported.
"""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2

from qfres_cli.backends.devices.jobs import MAX_SHOTS_PER_CIRCUIT
from qfres_cli.backends.devices.timing import MAX_EXECUTIONS

_SHOT_LIMIT_NAMES = ("max_shots", "MAX_SHOTS", "_max_shots")
"""The attributes in which providers state the most shots per circuit."""


def _attribute_at(owner: Any, path: str) -> Any:
    """The attribute at a dotted path, or None."""
    value = owner
    for name in path.split("."):
        value = getattr(value, name, None)
    return value


def _stated(limits: Iterable[Any]) -> list[Any]:
    """The limits without None and 0, by which providers mean that there is none."""
    return [limit for limit in limits if limit]


def most_shots_in_a_job(backend: BackendV2) -> int:
    """The most shots for all of a job's circuits together. IBM's limit serves if none is lower."""
    limits = [MAX_EXECUTIONS]
    braket_actions = _attribute_at(backend, "_device.properties.action")
    if braket_actions:
        for action in braket_actions.values():
            limits.append(_attribute_at(action, "maximumTotalShots"))
    return min(_stated(limits))


def accepted_shots(backend: BackendV2, max_shots: int | None) -> Sequence[int]:
    """The shots that one circuit may get, in rising order.

    Args:
        backend: Its own limits count first.
        max_shots: The user's further limit, if any.

    Returns:
        At least one number. That is the backend's fewest, if even that passes the upper limits.
    """
    most = _most_shots_per_circuit(backend, max_shots)
    rule = _rule_for_shots(backend)

    # Qiskit's validators give bounds as a tuple, and choices as a list.
    if isinstance(rule, tuple):
        fewest = max(1, int(rule[0]))
        most = int(min(rule[1], most))
        return range(fewest, max(fewest, most) + 1)
    if isinstance(rule, list):
        choices = sorted(shots for shots in rule if 0 < shots <= most)
        return choices or [min(rule)]
    return range(1, most + 1)


def _most_shots_per_circuit(backend: BackendV2, max_shots: int | None) -> int:
    limits = [max_shots, MAX_SHOTS_PER_CIRCUIT, most_shots_in_a_job(backend)]
    for name in _SHOT_LIMIT_NAMES:
        limit = getattr(backend, name, None)
        if callable(limit):
            limits.append(limit())
        elif limit != 1:  # IonQ's simulator states a limit of 1, and takes any number
            limits.append(limit)
    return int(min(_stated(limits)))


def _rule_for_shots(backend: BackendV2) -> Any:
    """Qiskit's validator of the `shots` option, or else Braket's range, or else None."""
    validators = _attribute_at(backend, "options.validator")
    if validators and validators.get("shots"):
        return validators["shots"]
    return _attribute_at(backend, "_device.properties.service.shotsRange")


def most_circuits(backend: BackendV2, max_circuits: int | None) -> int | None:
    """The circuits that one job may hold under the backend's limit and the user's, if any."""
    limits = [backend.max_circuits, max_circuits]
    if hasattr(backend, "_max_program_set_executables"):
        # Without program sets, Braket bills each circuit as a job, and waits before it gives ids.
        limits.append(backend._max_program_set_executables or 1)
    return min(_stated(limits), default=None)


def may_move_qubits(backend: BackendV2, run_options: Mapping[str, Any]) -> bool:
    """Whether the service may run a circuit on other qubits than it was compiled for."""
    can_be_told_not_to = "verbatim" in inspect.signature(backend.run).parameters
    return can_be_told_not_to and not run_options.get("verbatim")


def in_accepted_form(backend: BackendV2, circuit: QuantumCircuit) -> QuantumCircuit:
    """A circuit with bound angles, with its measurements last and its angles in range.

    A provider's own last stage of compiling can bring only numbers into range, not parameters. So
    it runs again, on the same qubits, unless it has added gates that the target does not know.
    """
    has_own_stage = hasattr(backend, "get_scheduling_stage_plugin")
    names = circuit.count_ops().keys() - {"barrier"}
    compiles_again = has_own_stage and all(name in backend.target for name in names)

    reordered = circuit.copy_empty_like()
    for instruction in circuit.data:
        if instruction.name != "measure":
            reordered.append(instruction)
    if compiles_again:
        reordered.barrier()  # or the compiler moves one copy's measurements forward again
    for instruction in circuit.get_instructions("measure"):
        reordered.append(instruction)

    if compiles_again:
        return transpile(reordered, backend, optimization_level=0)
    return reordered


def job_retriever(backend: BackendV2) -> Callable[[str], Any] | None:
    """The backend's method that finds a job again by its id, if it has one."""
    for name in ("retrieve_job", "restore_job"):  # the second is AQT's
        method = getattr(backend, name, None)
        if method:
            return method
    return None


def make_readable(retrieved_job: Any, n_circuits: int) -> None:
    """Braket finds a program set again as a list of one task, whose result it then misreads."""
    if n_circuits == 1:
        return
    tasks = _attribute_at(retrieved_job, "_tasks")
    if isinstance(tasks, list) and len(tasks) == 1:
        retrieved_job._tasks = tasks[0]
