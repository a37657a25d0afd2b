"""Apply matrices to arrays, and tell matrices apart."""

import numpy as np
from numpy.typing import ArrayLike

from qfres_cli.core.arrays import Array

_SHORT_ROWS = 16
"""With fewer numbers after the axis, a product for each slice cannot use the processor well."""
_SMALL_MATRIX = 2**13
"""A matrix of up to this many entries stays in the cache, so that short rows cost little."""


def along_middle(matrix: Array, samples: Array) -> Array:
    """Take samples of shape (before, n, after) to (before, len(matrix), after)."""
    before, n, after = samples.shape
    if after >= _SHORT_ROWS or matrix.size <= _SMALL_MATRIX:
        return matrix @ samples
    lines = samples.swapaxes(1, 2).reshape(-1, n) @ matrix.T
    return lines.reshape(before, after, -1).swapaxes(1, 2).copy()


def per_bit(matrices: Array, columns: Array) -> Array:
    """Apply `matrices[b]` to bit b of the row index of `columns`, forming no tensor product."""
    rows, width = columns.shape
    for bit, matrix in enumerate(matrices):
        columns = matrix @ columns.reshape(-1, 2, width << bit)
    return columns.reshape(rows, width)


def digest(*arrays: ArrayLike) -> str:
    """A name for these numbers, which another processor's rounding leaves as it is."""
    import hashlib

    rounded = (np.asarray(array, "<c16").round(10) + 0 for array in arrays)  # -0 becomes 0
    return hashlib.sha256(b"|".join(each.tobytes() for each in rounded)).hexdigest()[:32]
