"""Check a circuit that the user built, and turn it into stages.

The user's `CircuitMethod` returns a `ResamplingCircuit`: gates, and a role for each qubit. Here it
becomes a register that adds the further qubits, applies the gates, and drops all but the outputs.

This package lies below `circuits` and must load without Qiskit. So the user's objects are typed as
`Any`, and Qiskit, which the user has loaded by then, is imported only where it is needed.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from qfres_cli.core.arrays import Array
from qfres_cli.core.matrices import digest
from qfres_cli.errors import UsageError
from qfres_cli.methods.stages import Discard, Gates, Insert, PostSelect, Register

_MATRIX_QUBITS = 4
"""A wider gate is applied as the gates that define it, as a matrix grows fourfold with a qubit."""

_PARAMETERS_NAMED = 3
"""So many free parameters are named in a message, which keeps it short."""


def register(title: str, block: Any, before: int, after: int) -> Register:
    """The register that runs the user's circuit.

    Args:
        title: What messages call the user's method.
        block: What the user's function returned, which should be a `ResamplingCircuit`.
        before: The qubits that should hold its input.
        after: Those that should hold its output.

    Raises:
        UsageError: If it is no such circuit, is not unitary, or gives its qubits wrong roles.
    """
    _require_bound_circuit(title, block)
    circuit = block.circuit
    qubits = range(circuit.num_qubits)
    inputs = list(block.input_qubits)
    _require_inputs(title, inputs, qubits, before)

    # The circuit's qubit at each place of the register, before and after the gates.
    starts = inputs + [qubit for qubit in qubits if qubit not in inputs]
    ends = [*block.output_qubits, *block.discarded_qubits, *block.postselected_qubits]
    each_has_one_role = len(ends) == len(qubits) and set(ends) == set(qubits)
    if len(block.output_qubits) != after or not each_has_one_role:
        raise UsageError(
            title,
            f" has wrong roles: list {after} of its {len(qubits)} qubits as output_qubits, "
            "and each other one once, under discarded_qubits or postselected_qubits",
        )

    matrices = list(_matrices(title, circuit, qubits))
    n_discarded = len(block.discarded_qubits)
    n_postselected = len(qubits) - after - n_discarded

    # Checkpoints know the circuit by this digest, so its parts and their order must not change.
    identity: list[Any] = [starts, ends, [n_discarded]]
    for matrix, gate_qubits in matrices:
        identity += [matrix, gate_qubits]

    gates = Gates(
        digest=digest(*identity),
        circuit=circuit.copy(),
        matrices=matrices,
        starts=starts,
        ends=ends,
    )
    stages = (
        Insert(before, len(qubits) - before),
        gates,
        Discard(after, n_discarded),
        PostSelect(after, n_postselected),
    )
    return Register(before, stages)


def _require_bound_circuit(title: str, block: Any) -> None:
    """Refuse anything but a `ResamplingCircuit` with no free parameters."""
    circuit: Any = getattr(block, "circuit", None)
    if not hasattr(circuit, "parameters") or not hasattr(block, "measured_qubits"):
        raise UsageError(
            title,
            f" returned {type(block).__name__}: return ResamplingCircuit(circuit, "
            "input_qubits, output_qubits, discarded_qubits, postselected_qubits)",
        )
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:_PARAMETERS_NAMED])
        raise UsageError(title, f" has free parameters ({names}): bind them with assign_parameters")


def _require_inputs(title: str, inputs: list[int], qubits: range, count: int) -> None:
    """Refuse input qubits that are not `count` different ones of the circuit's."""
    valid_inputs = set(inputs) & set(qubits)
    if len(inputs) != count or len(valid_inputs) != count:
        raise UsageError(title, f" has input_qubits {inputs}: list {count} of its qubits by number")


def _matrices(title: str, circuit: Any, qubits: Sequence[int]) -> Iterator[tuple[Array, list[int]]]:
    """Each gate's matrix and qubits, where the circuit's own qubit q is `qubits[q]`."""
    from qiskit.circuit import AnnotatedOperation, Gate
    from qiskit.quantum_info import Operator

    for instruction in circuit.data:
        gate = instruction.operation
        gate_qubits = [qubits[circuit.find_bit(qubit).index] for qubit in instruction.qubits]

        is_unitary = isinstance(gate, Gate | AnnotatedOperation) or gate.name == "clifford"
        # A "unitary" gate is given by its matrix, and asking for its definition would compile it.
        has_cheap_matrix = len(gate_qubits) <= _MATRIX_QUBITS or gate.name == "unitary"
        stays_whole = is_unitary and has_cheap_matrix

        if not stays_whole and getattr(gate, "definition", None) is not None:
            yield from _matrices(title, gate.definition, gate_qubits)
        elif is_unitary:
            yield Operator(gate).data, gate_qubits
        elif gate.name not in ("barrier", "delay"):
            raise UsageError(
                title,
                f" has a {gate.name}, and must be unitary: qfres prepares and measures, so "
                "list the qubits to drop under discarded_qubits or postselected_qubits",
            )
