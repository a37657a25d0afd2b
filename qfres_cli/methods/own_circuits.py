"""Check a circuit that the user built, and turn it into stages. The user has loaded Qiskit."""

from collections.abc import Iterator, Sequence
from typing import Any

from qfres_cli.core.arrays import Array
from qfres_cli.core.matrices import digest
from qfres_cli.errors import UsageError
from qfres_cli.methods.stages import Discard, Gates, Insert, PostSelect, Register

_MATRIX_QUBITS = 4
"""A wider gate is applied as the gates that define it, if it has such."""


def _matrices(title: str, circuit: Any, qubits: Sequence[int]) -> Iterator[tuple[Array, list[int]]]:
    """Each gate's matrix and qubits, where the circuit's own qubit q is `qubits[q]`."""
    from qiskit.circuit import AnnotatedOperation, Gate
    from qiskit.quantum_info import Operator

    for item in circuit.data:
        gate, own = item.operation, [qubits[circuit.find_bit(q).index] for q in item.qubits]
        unitary = isinstance(gate, Gate | AnnotatedOperation) or gate.name == "clifford"
        whole = unitary and (len(own) <= _MATRIX_QUBITS or gate.name == "unitary")
        if not whole and getattr(gate, "definition", None) is not None:
            yield from _matrices(title, gate.definition, own)
        elif unitary:
            yield Operator(gate).data, own
        elif gate.name not in ("barrier", "delay"):
            raise UsageError(
                f"{title} has a {gate.name}, and must be unitary: qfres prepares and measures, so "
                "list the qubits to drop under discarded_qubits or postselected_qubits"
            )


def register(title: str, block: Any, before: int, after: int) -> Register:
    """The register of a `ResamplingCircuit` that should take `before` qubits to `after`."""
    circuit: Any = getattr(block, "circuit", None)
    if not hasattr(circuit, "parameters") or not hasattr(block, "measured_qubits"):
        raise UsageError(
            f"{title} returned {type(block).__name__}: return ResamplingCircuit(circuit, "
            "input_qubits, output_qubits, discarded_qubits, postselected_qubits)"
        )
    if circuit.parameters:
        names = ", ".join(parameter.name for parameter in circuit.parameters[:3])
        raise UsageError(f"{title} has free parameters ({names}): bind them with assign_parameters")
    every, inputs = range(circuit.num_qubits), list(block.input_qubits)
    ends = [*block.output_qubits, *block.discarded_qubits, *block.postselected_qubits]
    if not len(inputs) == len(set(inputs) & set(every)) == before:
        raise UsageError(
            f"{title} has input_qubits {inputs}: list {before} of its qubits by number"
        )
    if len(block.output_qubits) != after or len(ends) != len(every) or set(ends) != set(every):
        raise UsageError(
            f"{title} has wrong roles: list {after} of its {len(every)} qubits as output_qubits, "
            "and each other one once, under discarded_qubits or postselected_qubits"
        )
    starts = inputs + [qubit for qubit in every if qubit not in inputs]
    matrices, discarded = list(_matrices(title, circuit, every)), len(block.discarded_qubits)
    facts = [starts, ends, [discarded], *(part for gate in matrices for part in gate)]
    gates = Gates(digest(*facts), circuit.copy(), matrices, starts, ends)
    rest = Discard(after, discarded), PostSelect(after, len(ends) - after - discarded)
    return Register(before, (Insert(before, len(every) - before), gates, *rest))
