"""RY and CNOT gates for a real unitary whose first rows are given.

Row k, taken as a state, is turned into |k> a qubit at a time, without moving |0> to |k - 1> (Iten,
Colbeck, Kukuljan, Home and Christandl, Phys. Rev. A 93, 032318). T rows on n qubits take about
T 2^n CNOTs. Qiskit's `Isometry` takes as many, but is a hundred times slower to find them, and
cannot count them in advance.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qfres_cli.circuits.multiplexers import gray_angles, multiplex
from qfres_cli.methods.filters import Filter


def _multiplexers(rows: int, qubits: int) -> Iterator[tuple[int, int, list[int], bool]]:
    """Each step's row, target and controls, and whether it turns only the pair with |row> in it."""
    for row in range(rows):
        for target in range(qubits):
            # That pair shares its upper bits with earlier rows. Those lack one of this row's ones.
            if row % 2**target and not row >> target & 1:
                yield row, target, [bit for bit in range(qubits) if row >> bit & 1], True
            yield row, target, list(range(target + 1, qubits)), False


def size(stage: Filter) -> tuple[int, int]:
    """The rotations and the CNOTs of a filter, without building them."""
    steps = [2 ** len(step[2]) for step in _multiplexers(stage.axis.outputs, stage.qubits)]
    return sum(steps), sum(count for count in steps if count > 1)


@lru_cache(maxsize=64)
def _gates(stage: Filter) -> QuantumCircuit:
    qubits, states = stage.qubits, stage.rows()
    circuit, index = QuantumCircuit(qubits), np.arange(2**qubits)
    for row, target, controls, own_pair in _multiplexers(len(states), qubits):
        # By now, only basis states that share the row's bits below the target are left of it.
        zero, one = states[row].reshape(-1, 2, 2**target)[..., row % 2**target].T
        turns = np.arctan2(zero, one) if row >> target & 1 else np.arctan2(-one, zero)
        upper = row >> target + 1
        if own_pair:
            turns = np.r_[np.zeros(2 ** len(controls) - 1), turns[upper]]
        else:
            turns[: upper + bool(row % 2 ** (target + 1))] = 0
        multiplex(circuit, target, controls, gray_angles(2 * turns[:, None])[:, 0])
        if controls:
            circuit.cx(controls[-1], target)
        chosen = sum(((index >> c & 1) << bit for bit, c in enumerate(controls)), 0 * index)
        turn = turns[chosen].reshape(-1, 2, 2**target)[:, 0]
        pairs = states[row:].reshape(len(states) - row, -1, 2, 2**target)
        turned = (pairs[:, :, 0] + 1j * pairs[:, :, 1]) * np.exp(1j * turn)
        pairs[:, :, 0], pairs[:, :, 1] = turned.real, turned.imag
    return circuit


class FilterGate(Gate):
    """A filter's unitary. Its gates are found only when they are needed."""

    def __init__(self, stage: Filter) -> None:
        label = f" {stage.axis.side} to {stage.axis.outputs} "
        super().__init__("filter", stage.qubits, [], label)
        self.stage = stage

    def _define(self) -> None:
        self.definition = _gates(self.stage)
