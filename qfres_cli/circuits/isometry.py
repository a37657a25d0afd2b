"""RY and CNOT gates for a real unitary whose first rows are given, as a filter's are.

A real unitary has the row v as its row k exactly if it takes the state v to |k>. So the rows are
taken as states, and row k is turned into |k> without moving |0> to |k - 1>, which the earlier rows
have become (Iten, Colbeck, Kukuljan, Home and Christandl, Phys. Rev. A 93, 032318).

A row is dealt with a qubit at a time, from the lowest. For one target qubit, the basis states form
pairs that differ only in the target's bit. A multiplexer, controlled by the qubits above, turns
each pair so that all of its amplitude has the same bit there as k. That halves the states which the
row occupies. For k = 5, or 101 in binary:

    at first         000 001 010 011 100 101 110 111
    after qubit 0        001     011     101     111
    after qubit 1        001             101
    after qubit 2                        101

The row is orthogonal to the earlier ones, so it has no amplitude below k, and the pairs there need
no turn. Only the pair that holds |k> itself needs care. A multiplexer does not look at the bits
below its target, so it would also turn the states that differ from that pair only in those bits,
and some of them may be below k. Then the multiplexer leaves that pair out, and one of two holds:

- k has the target's bit set. The pair's other state is below k, and so is empty already.
- k has it clear. An extra step first turns the pair, controlled by all qubits that are 1 in k.
  No number below k has all of those bits.

T rows on n qubits take about T 2^n CNOTs. Qiskit's `Isometry` takes as many, but is a hundred times
slower to find them, and cannot count them in advance.
"""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate

from qfres_cli.circuits.multiplexers import gray_angles, multiplex
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_CIRCUITS
from qfres_cli.methods.filters import Filter


class FilterGate(Gate):
    """A filter's unitary. Its gates are found only when they are needed."""

    def __init__(self, stage: Filter) -> None:
        label = f" {stage.axis.side} to {stage.axis.outputs} "
        super().__init__("filter", stage.qubits, params=[], label=label)
        self.stage = stage

    def _define(self) -> None:
        """Qiskit calls this when `definition` is first read."""
        self.definition = _gates(self.stage)


@frozen
class _Step:
    """One multiplexer of the circuit."""

    row: int
    """The row k that it brings nearer to |k>."""

    target: int
    """The qubit that it turns."""

    controls: list[int]
    """From the lowest bit of the number that chooses the turn."""

    is_extra: bool
    """Whether it turns only the pair that holds |k>, where all controls are 1."""


def size(stage: Filter) -> tuple[int, int]:
    """The number of rotations and that of CNOTs in a filter, without building them."""
    n_rotations = 0
    n_cnots = 0
    for step in _steps(stage.axis.outputs, stage.qubits):
        n_turns = 2 ** len(step.controls)
        n_rotations += n_turns
        if step.controls:
            n_cnots += n_turns
    return n_rotations, n_cnots


def _has_bit(number: int, bit: int) -> bool:
    return (number >> bit) & 1 == 1


def _steps(n_rows: int, n_qubits: int) -> Iterator[_Step]:
    """The multiplexers in order. They do not depend on the weights, so `size` can count them."""
    for row in range(n_rows):
        for target in range(n_qubits):
            has_lower_bits = row % 2**target != 0
            if has_lower_bits and not _has_bit(row, target):
                ones = [qubit for qubit in range(n_qubits) if _has_bit(row, qubit)]
                yield _Step(row, target, controls=ones, is_extra=True)

            above = list(range(target + 1, n_qubits))
            yield _Step(row, target, controls=above, is_extra=False)


@lru_cache(maxsize=MAX_CIRCUITS)
def _gates(stage: Filter) -> QuantumCircuit:
    """A filter's circuit. Callers share it through the cache, and must not change it."""
    circuit = QuantumCircuit(stage.qubits)
    rows = stage.rows()  # (outputs, 2^qubits), as the gates so far have left them
    for step in _steps(len(rows), stage.qubits):
        turns = _turns(step, rows[step.row])

        angles = gray_angles(2 * turns[:, None])[:, 0]  # RY(a) turns a pair by a / 2
        multiplex(circuit, step.target, step.controls, angles)
        if step.controls:
            circuit.cx(step.controls[-1], step.target)

        _apply(step, turns, rows[step.row :])
    return circuit


def _turns(step: _Step, state: Array) -> Array:
    """The angle by which a step turns its pairs, for each value of its controls.

    Args:
        step: The multiplexer.
        state: Its row, as the earlier steps have left it.
    """
    lower_bits = step.row % 2**step.target
    upper_bits = step.row >> (step.target + 1)
    target_is_set = _has_bit(step.row, step.target)

    # By now, the row occupies only basis states that share its bits below the target.
    pairs = state.reshape(-1, 2, 2**step.target)[..., lower_bits]  # (upper bits, target's bit)
    at_zero = pairs[:, 0]
    at_one = pairs[:, 1]

    # Each pair is a point (at_zero, at_one) in the plane, which is turned onto one of the axes.
    turns = np.arctan2(at_zero, at_one) if target_is_set else np.arctan2(-at_one, at_zero)

    if step.is_extra:
        only_last = np.zeros(2 ** len(step.controls))
        only_last[-1] = turns[upper_bits]
        return only_last

    # The earlier rows must stay where they are. Some may share their upper bits with this one.
    turns[:upper_bits] = 0
    if target_is_set or lower_bits != 0:
        turns[upper_bits] = 0
    return turns


def _apply(step: _Step, turns: Array, rows: Array) -> None:
    """Do to `rows`, in place, what the step's gates do to them as states."""
    basis_states = np.arange(rows.shape[1])
    control_values = np.zeros_like(basis_states)
    for bit, control in enumerate(step.controls):
        control_values += ((basis_states >> control) & 1) << bit

    by_target = (-1, 2, 2**step.target)  # (upper bits, target's bit, lower bits)
    turn_of_pair = turns[control_values].reshape(by_target)[:, 0]
    pairs = rows.reshape(len(rows), *by_target)

    # With a pair as one complex number, a turn is a product.
    turned = (pairs[:, :, 0] + 1j * pairs[:, :, 1]) * np.exp(1j * turn_of_pair)
    pairs[:, :, 0] = turned.real
    pairs[:, :, 1] = turned.imag
