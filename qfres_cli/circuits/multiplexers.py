"""Turn a target qubit about Y by one of 2^k angles, chosen by k control qubits.

In Gray-code order that takes 2^k rotations, with a CNOT after each.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli.core.arrays import Array
from qfres_cli.core.matrices import per_bit


def gray_angles(turns: Array) -> Array:
    """A row of angles for each rotation, from a row of turns for each value of the controls."""
    halves = np.tile([[0.5, 0.5], [0.5, -0.5]], (len(turns).bit_length() - 1, 1, 1))
    steps = np.arange(len(turns))
    return per_bit(halves, turns)[steps ^ steps >> 1]


def multiplex(
    circuit: QuantumCircuit, target: int, controls: Sequence[int], angles: Iterable[Any]
) -> None:
    """Append the gates with the next 2^k `angles`, but for the last CNOT, from the top control."""
    for step, angle in zip(range(2 ** len(controls)), angles, strict=False):
        if step:  # the bit that the Gray code flips; most often the lowest
            circuit.cx(controls[(step & -step).bit_length() - 1], target)
        circuit.ry(angle, target)
