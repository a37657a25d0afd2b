"""Counts as 64-bit integers, and the draw that stands for shots on a simulator."""

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.limits import MAX_SHOTS


def total(counts: Array) -> int:
    """The sum of counts as a Python integer, which cannot overflow."""
    if int(counts.max(initial=0)) * counts.size < 2**63:
        return int(counts.sum())
    return (int((counts >> 32).sum()) << 32) + int((counts & 0xFFFFFFFF).sum())


def as_counts(shots: Array) -> Array:
    """Numbers of shots, rounded down and held to the limit."""
    return np.minimum(shots, MAX_SHOTS).astype(np.int64)


def multinomial(random: "np.random.Generator", shots: Array, probabilities: Array) -> Array:
    """One draw for each column of (outcomes, patches). Its cost does not depend on the shots."""
    weight = probabilities.sum(axis=0, dtype=float)
    weight += weight == 0
    if len(probabilities) == 2:  # the same draw, without turning the arrays round
        first = random.binomial(shots, probabilities[0] / weight)
        return np.stack([first, shots - first])
    rows = np.empty(probabilities.shape[::-1])
    np.divide(probabilities, weight, out=rows.T)
    try:
        counts = random.multinomial(shots, rows)
    except ValueError:
        # Summing down a long column can lose more than the 1e-12 that NumPy allows. Summing along
        # a row is pairwise, and far more exact. Doing so every time would change seeded results.
        rows /= np.maximum(rows.sum(axis=1, keepdims=True), 1)
        counts = random.multinomial(shots, rows)
    return np.ascontiguousarray(counts.T)
