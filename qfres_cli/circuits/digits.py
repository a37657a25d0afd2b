"""The gates of the stages that act on a register's digit, for ratios that are no power of two."""

import math

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import QFTGate, UnitaryGate

from qfres_cli.core.arrays import Array
from qfres_cli.methods.stages import ChangeRadix


def fourier_gate(qubits: int, inverse: bool) -> QFTGate:
    """The QFT or its inverse, with a label that stays clear of the wire numbers in a drawing."""
    gate = QFTGate(qubits).inverse() if inverse else QFTGate(qubits)
    gate.label = " IQFT " if inverse else " QFT "
    return gate


def _transform(radix: int, size: int) -> Array:
    """The QFT on the lowest `radix` of `size` states. The others are left alone."""
    matrix, index = np.eye(size, dtype=complex), np.arange(radix)
    turns = np.outer(index, index) % radix / radix
    matrix[:radix, :radix] = np.exp(2j * np.pi * turns) / math.sqrt(radix)
    return matrix


def radix_gate(stage: ChangeRadix, qubits: int) -> UnitaryGate:
    """One unitary. Frequencies that are not kept go to states from `out_radix` up."""
    size, kept = 2**qubits, stage.frequencies()
    old, new = kept % stage.radix, kept % stage.out_radix
    moves = np.zeros((size, size), complex)
    moves[new, old] = np.exp(1j * stage.delay * kept)
    moves[np.setdiff1d(range(size), new), np.setdiff1d(range(size), old)] = 1
    matrix = _transform(stage.out_radix, size).conj().T @ moves @ _transform(stage.radix, size)
    return UnitaryGate(matrix, label=f" {stage.radix} to {stage.out_radix} ")


def reverse(circuit: QuantumCircuit, control: int, digit: list[int], radix: int) -> None:
    """Where `control` is set, s becomes radix - 1 - s: flip all bits, then add the radix."""
    for wire in digit:
        circuit.cx(control, wire)
    size = 2 ** len(digit)
    if radix < size:  # an addition is a phase in the Fourier basis
        circuit.append(fourier_gate(len(digit), inverse=False), digit)
        for bit, wire in enumerate(digit):
            if turn := (radix << bit) % size:
                circuit.cp(math.tau * turn / size, control, wire)
        circuit.append(fourier_gate(len(digit), inverse=True), digit)
