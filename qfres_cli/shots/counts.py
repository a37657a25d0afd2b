"""Counts as 64-bit integers, and the draw of the `numpy` sampler.

One column may take up to `MAX_SHOTS`, which such an integer holds. The sum of many does not fit.
"""

import numpy as np

from qfres_cli.core.arrays import Array, Counts, Probabilities, Shots
from qfres_cli.core.limits import MAX_SHOTS

TOO_MANY_TO_PICK = 0.5
"""From about this share of a chunk's patches on, working on all of them is quicker than picking out
those that need it."""


def total(counts: Array) -> int:
    """The sum of counts or shots of any shape, as a Python integer, which cannot overflow."""
    largest = int(counts.max(initial=0))
    if largest * counts.size < 2**63:
        return int(counts.sum())

    # The upper and the lower 32 bits each have room for their sum.
    upper_sum = int((counts >> 32).sum())
    lower_sum = int((counts & 0xFFFFFFFF).sum())
    return (upper_sum << 32) + lower_sum


def as_counts(shots: Array) -> Shots:
    """Numbers of shots as 64-bit integers, rounded down and held to `MAX_SHOTS`."""
    return np.minimum(shots, MAX_SHOTS).astype(np.int64)


def multinomial(
    generator: "np.random.Generator", shots: Shots, probabilities: Probabilities
) -> Counts:
    """One draw for each column, at a cost that does not depend on the shots.

    Args:
        generator: It is advanced by an amount that depends on the probabilities.
        shots: Those of each column.
        probabilities: A column need not add up to 1. That of a flat patch is all zeros.
    """
    sums = probabilities.sum(axis=0, dtype=float)
    sums[sums == 0] = 1
    if len(probabilities) == 2:  # the same draw, without transposing the arrays
        first = generator.binomial(shots, probabilities[0] / sums)
        return np.stack([first, shots - first])

    by_column = np.empty(probabilities.shape[::-1])  # NumPy wants (columns, outcomes)
    np.divide(probabilities, sums, out=by_column.T)
    try:
        counts = generator.multinomial(shots, by_column)
    except ValueError:
        # Summing down a long column can lose more than the 1e-12 that NumPy allows. Summing along
        # a row is pairwise, and far more exact. Doing so every time would change seeded results.
        by_column /= np.maximum(by_column.sum(axis=1, keepdims=True), 1)
        counts = generator.multinomial(shots, by_column)
    return np.ascontiguousarray(counts.T)
