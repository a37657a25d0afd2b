"""Circuits as text and as pictures, with a label at the end of each wire that tells its role."""

from typing import Protocol

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction

from qfres_cli.core import figures
from qfres_cli.errors import UsageError

MAX_DRAWN_GATES = 600
"""More take minutes to draw, and nobody could read them."""
_COLUMNS = 24
"""A picture's wires go on in a new row after this many gates."""
_INCHES_A_GATE = 0.55
_MOST_PIXELS = 40e6
"""A large PNG gets a lower resolution, to stay within this."""
_LABEL_COLOURS = ("#e2e2e2", "#000000")
"""Black on grey, which no gate has."""


class Roles(Protocol):
    """What a drawing needs of a `ResamplingCircuit`, which draws itself through this module."""

    @property
    def input_qubits(self) -> list[int]: ...

    @property
    def output_qubits(self) -> list[int]: ...

    @property
    def discarded_qubits(self) -> list[int]: ...

    @property
    def postselected_qubits(self) -> list[int]: ...

    @property
    def value_qubits(self) -> list[int]: ...


def _roles(block: Roles) -> dict[str, list[int]]:
    return {
        "input": block.input_qubits,
        "output": block.output_qubits,
        "value": block.value_qubits,
        "discarded": block.discarded_qubits,
        "must read 0": block.postselected_qubits,
    }


def roles(block: Roles) -> dict[str, str]:
    """Which qubits do what, in words."""
    named = _roles(block).items()
    return {role: " ".join(f"q{q}" for q in qubits) for role, qubits in named if qubits}


def _labels(block: Roles) -> dict[int, str]:
    """Each qubit's last role. Bits of a number are counted from the lowest."""
    return {
        qubit: f"{role} {bit}" if role in ("output", "value") else role
        for role, qubits in _roles(block).items()
        if role != "input"
        for bit, qubit in enumerate(qubits)
    }


def _labelled(circuit: QuantumCircuit, block: Roles) -> QuantumCircuit:
    """A copy for drawing only, with a column of labels between the gates and any measurements."""
    drawn = circuit.copy_empty_like()
    drawn.global_phase = 0  # no measurement can see it
    for step in circuit.data:
        if step.name != "measure":
            drawn.append(step)
    drawn.barrier()
    for qubit, label in _labels(block).items():
        drawn.append(Instruction(label, 1, 0, [], label=label), [qubit])
    for step in circuit.data:
        if step.name == "measure":
            drawn.append(step)
    return drawn


def as_text(circuit: QuantumCircuit, block: Roles, columns: int) -> str:
    """A drawing for a terminal, of `block`'s own circuit or of one that contains it."""
    if circuit.size() > MAX_DRAWN_GATES:
        return f"(not drawn: {circuit.size():,} gates; -o circuit.qasm writes them all)"
    return str(_labelled(circuit, block).draw("text", fold=columns))


def as_picture(circuit: QuantumCircuit, block: Roles, suffix: str) -> bytes:
    """The same drawing as the content of a file with one of `figures.SUFFIXES`."""
    if circuit.size() > MAX_DRAWN_GATES:
        raise UsageError(
            f"{circuit.size():,} gates are too many to draw (at most {MAX_DRAWN_GATES}): "
            "use fewer qubits, or write .qasm or .qpy"
        )
    drawn = _labelled(circuit, block)
    colours = dict.fromkeys(_labels(block).values(), _LABEL_COLOURS)
    look = {"fold": _COLUMNS, "style": {"name": "clifford", "displaycolor": colours}}
    # Qiskit fits its text to the axes, so a first drawing only finds the size that they need.
    trial = figures.new(7, 4.5).subplots()
    drawn.draw("mpl", ax=trial, **look)
    width, height = (_INCHES_A_GATE * abs(b - a) for a, b in (trial.get_xlim(), trial.get_ylim()))
    figure = figures.new(width, height, layout=None)
    drawn.draw("mpl", ax=figure.add_axes((0, 0, 1, 1)), **look)
    dpi = min(figures.PRINT_DPI, int((_MOST_PIXELS / (width * height)) ** 0.5))
    return figures.as_file(figure, suffix, dpi)
