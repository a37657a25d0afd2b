"""Count the gates of a circuit, and save it for other programs."""

import io
from typing import Any, TypedDict

from qiskit import QuantumCircuit, qasm3, qpy, transpile
from qiskit.transpiler.passes import UnitarySynthesis

from qfres_cli.circuits import isometry, preparation
from qfres_cli.circuits.blocks import build
from qfres_cli.methods.stages import Program

SUFFIXES = (".qasm", ".qasm3", ".qpy")


def opened(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with each QFT and filter as its gates. Transpiling may drop a QFT's swaps."""
    return circuit.decompose(["qft", "qft_dg", "filter"])


def _elementary(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with no QFT, and any general unitary as U and CX gates."""
    gates = opened(circuit)
    return UnitarySynthesis(["u", "cx"])(gates) if "unitary" in gates.count_ops() else gates


def size(circuit: QuantumCircuit) -> dict[str, Any]:
    """Gate counts and depth on all-to-all qubits, with no optimisation."""
    gates = _elementary(circuit.remove_final_measurements(inplace=False))
    with_cnots = transpile(gates, basis_gates=["u", "cx"], optimization_level=0)
    return {
        "gates": gates.size(),
        "two_qubit_gates": gates.num_nonlocal_gates(),
        "cnots": with_cnots.num_nonlocal_gates(),
        "depth": gates.depth(),
        "counts": {name: n for name, n in gates.count_ops().items() if name != "barrier"},
    }


class Gates(TypedDict):
    """For one patch, on qubits that are all connected."""

    resampling: int
    resampling_cnots: int
    with_preparation: int
    with_preparation_cnots: int


def gate_counts(program: Program) -> Gates:
    """The gates of one patch, without and with the preparation of its state."""
    one_qubit, cnots = preparation.size(program)
    if sizes := [isometry.size(stage) for stage in program.filters if stage]:
        block = {"gates": sum(map(sum, sizes)), "cnots": sum(count for _, count in sizes)}
    else:
        block = size(build(program).circuit)
    return Gates(
        resampling=block["gates"],
        resampling_cnots=block["cnots"],
        with_preparation=block["gates"] + one_qubit + cnots,
        with_preparation_cnots=block["cnots"] + cnots,
    )


def as_file(circuit: QuantumCircuit, suffix: str) -> bytes:
    """The content of a file with one of `SUFFIXES`."""
    if suffix.startswith(".qasm"):
        return qasm3.dumps(_elementary(circuit)).encode()
    content = io.BytesIO()
    qpy.dump(circuit.decompose("filter"), content)
    return content.getvalue()
