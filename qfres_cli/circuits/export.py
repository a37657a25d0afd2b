"""Count the gates of a circuit, and save it for other programs."""

import io
from typing import Any

from qiskit import QuantumCircuit, qasm3, qpy, transpile

SUFFIXES = (".qasm", ".qasm3", ".qpy")


def _elementary(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit with each QFT spelled out in H, controlled phases and swaps."""
    return circuit.decompose(["qft", "qft_dg"])


def size(circuit: QuantumCircuit) -> dict[str, Any]:
    """Gate counts and depth on all-to-all qubits, with no optimisation."""
    gates = _elementary(circuit.remove_final_measurements(inplace=False))
    with_cnots = transpile(gates, basis_gates=["u", "cx"], optimization_level=0)
    return {
        "gates": gates.size(),
        "two_qubit_gates": gates.num_nonlocal_gates(),
        "cnots": with_cnots.num_nonlocal_gates(),
        "depth": gates.depth(),
        "counts": dict(gates.count_ops()),
    }


def as_file(circuit: QuantumCircuit, suffix: str) -> bytes:
    """The content of a file with one of `SUFFIXES`."""
    if suffix.startswith(".qasm"):
        return qasm3.dumps(_elementary(circuit)).encode()
    content = io.BytesIO()
    qpy.dump(circuit, content)
    return content.getvalue()
