"""What Qiskit's BackendV2 leaves open, looked up under the names that providers give it.

docs/reference/hardware.md lists the providers that were tried. None of their packages is imported.
"""

import inspect
import traceback
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2

from qfres_cli.backends.devices.jobs import MAX_SHOTS_PER_CIRCUIT
from qfres_cli.backends.devices.timing import MAX_EXECUTIONS

_SHOT_LIMIT_NAMES = ("max_shots", "MAX_SHOTS", "_max_shots")
"""The attributes in which providers state the most shots per circuit."""

AQT = "qiskit_aqt_provider"
BRAKET = "qiskit_braket_provider"
IONQ = "qiskit_ionq"
"""The packages of the providers that were tried."""

_AQT_MOST_OPERATIONS = 2000
"""The `max_length` of a circuit in AQT's client, `aqt_connector.models.circuits`."""

_STEPS_BEFORE_POSTING = {
    "circuits_to_aqt_job",
    "qiskit_to_ionq",
    "set_options",  # Qiskit's own, which applies the backend's validators
    "to_braket",
}
"""The functions in which a provider's `run` checks and translates a job, before it posts any."""


def _runner(backend: BackendV2) -> Any:
    """The owner of the backend's `run`. That is itself, unless it hands out another's method."""
    return getattr(backend.run, "__self__", backend)


def comes_from(backend: BackendV2, package: str) -> bool:
    """Whether the backend's class, or one that it extends, is defined in this package."""
    classes = type(_runner(backend)).__mro__
    return any(base.__module__.partition(".")[0] == package for base in classes)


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


def most_operations(backend: BackendV2) -> int | None:
    """The operations that one circuit may have, where a limit is known."""
    return _AQT_MOST_OPERATIONS if comes_from(backend, AQT) else None


def always_optimises(backend: BackendV2) -> bool:
    """Whether the service rewrites circuits across their barriers, whatever `run` is told."""
    return comes_from(backend, IONQ) and _runner(backend).gateset() != "native"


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


def came_before_posting(error: Exception) -> bool:
    """Whether an error that was caught round a call of `run` shows that nothing was posted.

    Its type cannot tell, as a bad circuit and a bad reply both give a `ValueError`. Its place can.
    """
    functions = [frame.f_code.co_name for frame, _ in traceback.walk_tb(error.__traceback__)]
    never_entered_run = len(functions) == 1  # as when it does not know a keyword
    return never_entered_run or not _STEPS_BEFORE_POSTING.isdisjoint(functions)


def reports_failed_job(error: Exception) -> bool:
    """IonQ raises this error where others give a job, or a status, that says it has failed."""
    return type(error).__name__ == "IonQJobFailureError"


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


def result_of(service_job: Any) -> Any:
    """Wait for a job, and return an object with the `get_counts` of Qiskit's `Result`."""
    try:
        return service_job.result()
    except AttributeError:
        # Braket's provider looks for counts in each entry of a program set, even in a failed one.
        task = _attribute_at(service_job, "_tasks")
        if not hasattr(task, "result"):
            raise
        return _ProgramSetResult(task.result())


class _ProgramSetResult:
    """What Braket's SDK gives for a program set, in which each circuit is one program."""

    def __init__(self, programs: Any) -> None:
        self._programs = programs

    def get_counts(self, number: int) -> dict[str, int]:
        """One circuit's counts in Qiskit's order of bits, or an error with its cause of failure."""
        entry = self._programs[number][0]
        if hasattr(entry, "failureMetadata"):
            raise RuntimeError(entry.failureMetadata.failureReason)
        return {bits[::-1]: count for bits, count in entry.counts.items()}
