"""Apply a matrix along the middle axis of an array."""

from qfres_cli.core.signals import Array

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
