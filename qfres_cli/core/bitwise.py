"""Apply a tensor product of 2x2 matrices, such as readout errors, without forming it."""

from qfres_cli.core.signals import Array


def per_bit(matrices: Array, columns: Array) -> Array:
    """Apply `matrices[b]` to bit b of the row index of `columns`."""
    rows, width = columns.shape
    for bit, matrix in enumerate(matrices):
        columns = matrix @ columns.reshape(-1, 2, width << bit)
    return columns.reshape(rows, width)
