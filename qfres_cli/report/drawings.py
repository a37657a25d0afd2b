"""Circuits as text and as pictures."""

from qiskit import QuantumCircuit

from qfres_cli.circuits.blocks import ResamplingCircuit
from qfres_cli.errors import UsageError

MAX_DRAWN_GATES = 600
"""More take minutes to draw, and nobody could read them."""


def roles(block: ResamplingCircuit) -> dict[str, str]:
    """Which qubits do what, in words."""
    named = {
        "input": block.input_qubits,
        "output": block.output_qubits,
        "value": block.value_qubits,
        "discarded": block.discarded_qubits,
        "must read 0": block.postselected_qubits,
    }
    return {role: " ".join(f"q{q}" for q in qubits) for role, qubits in named.items() if qubits}


def as_text(circuit: QuantumCircuit, columns: int) -> str:
    """A drawing for a terminal."""
    if circuit.size() > MAX_DRAWN_GATES:
        return f"(not drawn: {circuit.size():,} gates; -o circuit.qasm writes them all)"
    return str(circuit.draw("text", fold=columns))


def as_picture(circuit: QuantumCircuit, suffix: str) -> bytes:
    """The content of a .png or .svg file."""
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
