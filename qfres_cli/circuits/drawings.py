"""Circuits as text and as pictures, with a label at the end of each wire that tells its role.

Qiskit does the drawing. The labels are dummy instructions in a copy of the circuit.
"""

from typing import Protocol

from qiskit import QuantumCircuit
from qiskit.circuit import Instruction

from qfres_cli.core import figures
from qfres_cli.errors import UsageError

MAX_DRAWN_GATES = 600
"""More take minutes to draw, and nobody could read them."""

_GATES_PER_LINE = 16
"""A picture's wires go on in a new line after this many gates, so that it fits a printed page."""

_INCHES_PER_GATE = 0.36
"""The room for one gate in a picture, across and down."""

_TRIAL_INCHES = (7, 4.5)
"""The width and height of the figure on which a drawing is measured. It is never shown."""

_MOST_PIXELS = 40e6
"""A large PNG gets a lower resolution, to stay within this."""

_LABEL_COLOURS = ("#e2e2e2", "#000000")
"""A label's box is grey, which no gate's is, and its text is black."""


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


def _qubits_by_role(block: Roles) -> dict[str, list[int]]:
    return {
        "input": block.input_qubits,
        "output": block.output_qubits,
        "value": block.value_qubits,
        "discarded": block.discarded_qubits,
        "must read 0": block.postselected_qubits,
    }


def roles(block: Roles) -> dict[str, str]:
    """Each role that some qubits have, with their names, such as {"output": "q1 q2"}."""
    names_by_role = {}
    for role, qubits in _qubits_by_role(block).items():
        if qubits:
            names_by_role[role] = " ".join(f"q{qubit}" for qubit in qubits)
    return names_by_role


def _labels(block: Roles) -> dict[int, str]:
    """Each qubit's role at the end of the circuit. Bits of a number are counted from the lowest."""
    labels = {}
    for role, qubits in _qubits_by_role(block).items():
        if role == "input":
            continue
        holds_number = role in ("output", "value")
        for bit, qubit in enumerate(qubits):
            labels[qubit] = f"{role} {bit}" if holds_number else role
    return labels


def _labelled(circuit: QuantumCircuit, block: Roles) -> QuantumCircuit:
    """A copy for drawing only, with a column of labels between the gates and any measurements."""
    drawn = circuit.copy_empty_like()
    drawn.global_phase = 0  # no measurement can see it
    for instruction in circuit.data:
        if instruction.name != "measure":
            drawn.append(instruction)

    drawn.barrier()
    for qubit, label in _labels(block).items():
        box = Instruction(label, num_qubits=1, num_clbits=0, params=[], label=label)
        drawn.append(box, [qubit])

    for instruction in circuit.data:
        if instruction.name == "measure":
            drawn.append(instruction)
    return drawn


def as_text(circuit: QuantumCircuit, block: Roles, columns: int) -> str:
    """A drawing for a terminal, or a note in its place if there are too many gates.

    Args:
        circuit: The block's own circuit, or one that contains it on the same qubits.
        block: It gives the labels.
        columns: The characters in a line.
    """
    if circuit.size() > MAX_DRAWN_GATES:
        return f"(not drawn: {circuit.size():,} gates; -o circuit.qasm writes them all)"
    return str(_labelled(circuit, block).draw("text", fold=columns))


def as_picture(circuit: QuantumCircuit, block: Roles, suffix: str) -> bytes:
    """The drawing of `as_text` as the content of a file with one of `figures.SUFFIXES`.

    Raises:
        UsageError: If the circuit has more than `MAX_DRAWN_GATES`.
    """
    if circuit.size() > MAX_DRAWN_GATES:
        raise UsageError(
            f"{circuit.size():,} gates are too many to draw (at most {MAX_DRAWN_GATES}): "
            "use fewer qubits, or write .qasm or .qpy"
        )
    drawn = _labelled(circuit, block)
    colours = dict.fromkeys(_labels(block).values(), _LABEL_COLOURS)
    style = {"name": "clifford", "displaycolor": colours}

    # Qiskit fits its text to the axes, so a first drawing only finds the size that they need.
    trial_axes = figures.new(*_TRIAL_INCHES).subplots()
    drawn.draw("mpl", ax=trial_axes, fold=_GATES_PER_LINE, style=style)
    left, right = trial_axes.get_xlim()
    bottom, top = trial_axes.get_ylim()
    width = _INCHES_PER_GATE * abs(right - left)
    height = _INCHES_PER_GATE * abs(top - bottom)

    figure = figures.new(width, height, layout=None)
    whole_figure = figure.add_axes((0, 0, 1, 1))
    drawn.draw("mpl", ax=whole_figure, fold=_GATES_PER_LINE, style=style)

    highest_dpi = int((_MOST_PIXELS / (width * height)) ** 0.5)
    return figures.as_file(figure, suffix, dpi=min(figures.PRINT_DPI, highest_dpi))
