"""The QFT as a gate, and the gates of the stages that act on a register's digit.

Where a ratio is no power of two, a sample's index is radix * J + s. The digit s is below the radix,
and has qubits of its own, whose states from the radix up are empty. `methods.any_ratio` puts these
stages together.
"""

import math
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate, UnitaryGate

from qfres_cli.core.arrays import Array
from qfres_cli.methods.stages import ChangeRadix


def fourier_gate(n_qubits: int, *, inverse: bool) -> QFTGate:
    """The QFT or its inverse, with a label that stays clear of the wire numbers in a drawing."""
    gate = QFTGate(n_qubits).inverse() if inverse else QFTGate(n_qubits)
    gate.label = " IQFT " if inverse else " QFT "
    return gate


def _fourier_matrix(radix: int, n_states: int) -> Array:
    """The QFT on the lowest `radix` of so many states. The others are left alone."""
    digit = np.arange(radix)
    turns = (np.outer(digit, digit) % radix) / radix
    matrix = np.eye(n_states, dtype=complex)
    matrix[:radix, :radix] = np.exp(2j * np.pi * turns) / math.sqrt(radix)
    return matrix


def radix_gate(stage: ChangeRadix, n_qubits: int) -> UnitaryGate:
    """A change of radix as one unitary: a QFT at the old radix, and an inverse one at the new.

    Between them, each frequency that both radices have moves to its new place.

    Args:
        stage: The two radices and the delay.
        n_qubits: Enough to hold a digit of the larger radix.
    """
    n_states = 2**n_qubits
    frequencies = stage.frequencies()
    old_places = frequencies % stage.radix
    new_places = frequencies % stage.out_radix
    moves = np.zeros((n_states, n_states), complex)
    moves[new_places, old_places] = np.exp(1j * stage.delay * frequencies)

    # The other states fill the free places in order, which keeps the matrix unitary. So frequencies
    # that are not kept go to states from `out_radix` up, where shots are rejected.
    other_states = np.setdiff1d(range(n_states), old_places)
    free_places = np.setdiff1d(range(n_states), new_places)
    moves[free_places, other_states] = 1

    forward = _fourier_matrix(stage.radix, n_states)
    backward = _fourier_matrix(stage.out_radix, n_states).conj().T
    return UnitaryGate(backward @ moves @ forward, label=f" {stage.radix} to {stage.out_radix} ")


def twiddle(
    circuit: QuantumCircuit, angles: Sequence[float], wires: list[int], digit: list[int]
) -> None:
    """Append gates by which each wire that is set turns the phase by its angle times the digit.

    `digit` lists the digit's qubits, from its lowest bit.
    """
    for angle, wire in zip(angles, wires, strict=True):
        for bit, digit_wire in enumerate(digit):
            circuit.cp(angle * 2**bit, wire, digit_wire)


def reverse(circuit: QuantumCircuit, control: int, digit: list[int], radix: int) -> None:
    """Append gates that turn the digit s into radix - 1 - s where the qubit `control` is set.

    `digit` lists the digit's qubits, from its lowest bit. With N states on them, flipping all bits
    gives N - 1 - s, and adding the radix modulo N does the rest.
    """
    for wire in digit:
        circuit.cx(control, wire)

    n_states = 2 ** len(digit)
    if radix < n_states:
        # An addition is a phase in the Fourier basis.
        circuit.append(fourier_gate(len(digit), inverse=False), digit)
        for bit, wire in enumerate(digit):
            phase_steps = (radix * 2**bit) % n_states
            if phase_steps != 0:
                circuit.cp(math.tau * phase_steps / n_states, control, wire)
        circuit.append(fourier_gate(len(digit), inverse=True), digit)
