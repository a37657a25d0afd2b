"""Count, draw and save circuits."""

import io
from typing import Any

from qiskit import QuantumCircuit, qasm3, qpy, transpile

from qfres_cli.circuits.blocks import ResamplingCircuit
from qfres_cli.errors import UsageError

SUFFIXES = (".qasm", ".qasm3", ".qpy", ".png", ".svg")
MAX_DRAWN_GATES = 600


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


def roles(block: ResamplingCircuit) -> dict[str, str]:
    """Which qubits do what, in words."""
    named = {
        "input": block.input_qubits,
        "output": block.output_qubits,
        "discarded": block.discarded_qubits,
        "must read 0": block.postselected_qubits,
    }
    return {role: " ".join(f"q{q}" for q in qubits) for role, qubits in named.items() if qubits}


def as_text(circuit: QuantumCircuit, columns: int) -> str:
    """A drawing for a terminal."""
    if circuit.size() > MAX_DRAWN_GATES:
        return f"(not drawn: {circuit.size():,} gates; -o circuit.qasm writes them all)"
    return str(circuit.draw("text", fold=columns))


def as_file(circuit: QuantumCircuit, suffix: str) -> bytes:
    """The content of a file with one of `SUFFIXES`."""
    if suffix.startswith(".qasm"):
        return qasm3.dumps(_elementary(circuit)).encode()
    if suffix == ".qpy":
        content = io.BytesIO()
        qpy.dump(circuit, content)
        return content.getvalue()
    if circuit.size() > MAX_DRAWN_GATES:
        raise UsageError(
            f"{circuit.size():,} gates are too many to draw (at most {MAX_DRAWN_GATES}): "
            "use fewer qubits, or write .qasm or .qpy"
        )
    from qfres_cli.report import figures

    figure = figures.new()
    circuit.draw("mpl", ax=figure.subplots(), fold=24, style="clifford")
    width, height = (abs(b - a) for a, b in (figure.axes[0].get_xlim(), figure.axes[0].get_ylim()))
    figure = figures.new(0.55 * width, 0.55 * height, layout=None)  # Qiskit fits text to the axes
    circuit.draw("mpl", ax=figure.add_axes((0, 0, 1, 1)), fold=24, style="clifford")
    return figures.as_file(figure, suffix)
