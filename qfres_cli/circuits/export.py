"""Count the gates of a circuit, and save it for other programs.

A circuit is built with its QFTs, filters and general unitaries as single boxes, which keeps its
drawing readable. Counting and saving first replace those by their gates.
"""

import io
from typing import Any, TypedDict

from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.transpiler.passes import UnitarySynthesis

from qfres_cli.circuits import isometry, preparation
from qfres_cli.circuits.blocks import build
from qfres_cli.methods.stages import Program

SUFFIXES = (".qasm", ".qasm3", ".qpy")
"""The files that `as_file` can write. The first two are both OpenQASM 3."""


def opened(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with each QFT and filter as its gates. Transpiling may drop a QFT's swaps."""
    return circuit.decompose(["qft", "qft_dg", "filter"])


def _elementary(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with no QFT, and any general unitary as U and CX gates."""
    gates = opened(circuit)
    if "unitary" not in gates.count_ops():
        return gates
    synthesise = UnitarySynthesis(["u", "cx"])
    return synthesise(gates)


def size(circuit: QuantumCircuit) -> dict[str, Any]:
    """Measure a circuit on qubits that are all connected, with no optimisation.

    Returns:
        The number of `gates` and of `two_qubit_gates`, the `cnots` that those take, the `depth`,
        and the `counts` of each kind of gate. Final measurements are left out.
    """
    gates = _elementary(circuit.remove_final_measurements(inplace=False))
    with_cnots = transpile(gates, basis_gates=["u", "cx"], optimization_level=0)
    return {
        "gates": gates.size(),
        "two_qubit_gates": gates.num_nonlocal_gates(),
        "cnots": with_cnots.num_nonlocal_gates(),
        "depth": gates.depth(),
        "counts": {name: count for name, count in gates.count_ops().items() if name != "barrier"},
    }


class Gates(TypedDict):
    """All gates of one patch, and the CNOTs that they take on qubits that are all connected."""

    resampling: int
    resampling_cnots: int
    with_preparation: int
    with_preparation_cnots: int


def gate_counts(program: Program) -> Gates:
    """The gates of one patch, without and with the preparation of its state."""
    n_gates, n_cnots = _resampling_size(program)
    preparation_one_qubit, preparation_cnots = preparation.size(program)
    return Gates(
        resampling=n_gates,
        resampling_cnots=n_cnots,
        with_preparation=n_gates + preparation_one_qubit + preparation_cnots,
        with_preparation_cnots=n_cnots + preparation_cnots,
    )


def _resampling_size(program: Program) -> tuple[int, int]:
    """The gates and the CNOTs of the stages. A filter may have millions, so it is not built."""
    filters = [stage for stage in program.filters if stage]
    if not filters:
        measured = size(build(program).circuit)
        return measured["gates"], measured["cnots"]

    n_gates = 0
    n_cnots = 0
    for stage in filters:
        rotations, cnots = isometry.size(stage)
        n_gates += rotations + cnots
        n_cnots += cnots
    return n_gates, n_cnots


def as_file(circuit: QuantumCircuit, suffix: str) -> bytes:
    """The content of a file with one of `SUFFIXES`."""
    if suffix.startswith(".qasm"):
        return qasm3.dumps(_elementary(circuit)).encode()

    # QPY holds Qiskit's own boxes as they are, but a `FilterGate` is ours.
    content = io.BytesIO()
    qpy.dump(circuit.decompose("filter"), content)
    return content.getvalue()


def as_plain_qasm(circuit: QuantumCircuit) -> bytes:
    """OpenQASM 3 for a circuit that has only gates of `stdgates.inc`, with one angle at most.

    `as_file` gives the same program, but takes twenty times as long, and a loading circuit can have
    half a million gates.
    """
    name_of = {qubit: f"q[{index}]" for index, qubit in enumerate(circuit.qubits)}
    lines = ["OPENQASM 3.0;", 'include "stdgates.inc";', f"qubit[{circuit.num_qubits}] q;"]
    for instruction in circuit.data:
        angles = instruction.params
        gate = f"{instruction.name}({angles[0]})" if angles else instruction.name
        operands = ", ".join([name_of[qubit] for qubit in instruction.qubits])
        lines.append(f"{gate} {operands};")
    return ("\n".join(lines) + "\n").encode()
