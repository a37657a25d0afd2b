"""The paper's bounds on shots, and its comparison of classical and quantum cost.

The paper's delta is two standard errors, so its M = 4 <O>^2 N / delta^2 for N outputs of mean <O>
is M = <O>^2 N / sigma^2 here.
"""

import itertools
import math
from collections.abc import Callable

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling

_RUNS_A_PARITY = 12
"""With --amplify, the runs that a parity takes times the error that they leave, as measured."""


@frozen
class ShotBounds:
    """Shots times variance, for a signal encoded the paper's way."""

    signal: float
    """From the signal's mean."""
    worst_case: float
    """For a signal at full scale everywhere."""


def shot_bounds(source: Source, tiling: Tiling) -> ShotBounds:
    """The bounds for a source. Signed samples are lifted to zero by one constant."""
    total, floor = 0.0, 0.0
    for signal in source.signals:
        for block in signal.blocks():
            total, floor = total + float(block.sum(dtype=float)), min(floor, float(block.min()))
    mean = total / sum(math.prod(signal.shape) for signal in source.signals) - floor
    outputs = sum(math.prod(tiling.geometry.out_shape(signal.shape)) for signal in source.signals)
    return ShotBounds(mean**2 * outputs, max(source.full_scale, source.high) ** 2 * outputs)


def least_discard(qubits: int, dims: int, bits: int) -> float:
    """The paper's lower bound on K for n0 = `qubits` an axis, at delta^2 = 1 / L^2, L = 2^bits."""
    return (4 * bits + 3 + math.log2(dims * qubits**2)) / dims


def least_amplified_discard(qubits: int, dims: int, bits: int) -> float:
    """The same with the readout of --amplify. docs/paper.md derives it."""
    return qubits / 3 + (2 * bits + 2 + math.log2(_RUNS_A_PARITY * dims * qubits**2)) / (1.5 * dims)


def log2_ratio(qubits: int, discard: int, dims: int, bits: int) -> float:
    """Classical cost 2^(d n0) over quantum cost 8 d L^2 delta^-2 n0^2 2^(d (n0 - K))."""
    return dims * (discard - least_discard(qubits, dims, bits))


def first_advantage(
    least: Callable[[int, int, int], float], dims: int, bits: int
) -> tuple[int, int]:
    """The smallest n0, and its K, at which one of the two bounds holds."""
    qubits = next(n for n in itertools.count(2) if least(n, dims, bits) <= n - 1)
    return qubits, math.ceil(least(qubits, dims, bits))
