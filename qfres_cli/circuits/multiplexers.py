"""Turn a target qubit about Y by one of 2^k angles, chosen by k control qubits.

Such a multiplexer takes 2^k RY gates on the target, with a CNOT after each. The controls of the
CNOTs follow the Gray code g(j) = j XOR (j >> 1), in which neighbours differ by one bit. With two
controls c0 and c1 the gates are:

    RY(a_0)  CNOT(c0)  RY(a_1)  CNOT(c1)  RY(a_2)  CNOT(c0)  RY(a_3)  CNOT(c1)

A flip of the target reverses the rotations that follow it. So where the controls hold the number c,
the target turns by

    turn_c = sum_j (-1)^(the number of bits that c and g(j) share) a_j.

That is a Walsh-Hadamard transform, which `gray_angles` inverts.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli.core.arrays import Array
from qfres_cli.core.matrices import per_bit

_INVERSE_ON_ONE_BIT = ((0.5, 0.5), (0.5, -0.5))
"""The inverse of the Walsh-Hadamard transform [[1, 1], [1, -1]]."""


def gray_angles(turns: Array) -> Array:
    """The angles of the RY gates of several multiplexers.

    Args:
        turns: The whole RY angle for each value of the controls, as (2^k, multiplexers).

    Returns:
        The angle of each gate in the circuit's order, in the same shape.
    """
    n_controls = len(turns).bit_length() - 1
    transformed = per_bit(np.tile(_INVERSE_ON_ONE_BIT, (n_controls, 1, 1)), turns)
    steps = np.arange(len(turns))
    gray_code = steps ^ (steps >> 1)
    return transformed[gray_code]


def multiplex(
    circuit: QuantumCircuit, target: int, controls: Sequence[int], angles: Iterable[Any]
) -> None:
    """Append a multiplexer without its last CNOT, which the caller adds or allows for.

    Args:
        circuit: It is changed in place.
        target: The qubit that is turned.
        controls: The k controls, from the lowest bit. The missing CNOT is from the last of them.
        angles: Numbers from `gray_angles`, or parameters. Exactly 2^k are taken, so that one
            iterator can serve several calls.
    """
    for step, angle in zip(range(2 ** len(controls)), angles, strict=False):
        if step > 0:
            # On its way to this step, the Gray code flips the lowest bit that is set in `step`.
            lowest_set_bit = (step & -step).bit_length() - 1
            circuit.cx(controls[lowest_set_bit], target)
        circuit.ry(angle, target)
