"""Apply matrices along an axis or to the bits of an index, and tell matrices apart."""

import numpy as np
from numpy.typing import ArrayLike

from qfres_cli.core.arrays import Array

_SHORT_ROWS = 16
"""With fewer numbers after the axis, a product for each slice cannot use the processor well."""

_SMALL_MATRIX = 2**13
"""A matrix of up to this many entries stays in the cache, so that short rows cost little."""

_DIGEST_DECIMALS = 10
"""Coarser than the rounding errors of double precision, and finer than any change of meaning."""

_DIGEST_LENGTH = 32
"""Hexadecimal digits, which hold 128 bits."""


def along_middle(matrix: Array, samples: Array) -> Array:
    """Apply a matrix along the middle one of three axes.

    Args:
        matrix: Of shape (outputs, inputs).
        samples: Of shape (before, inputs, after).

    Returns:
        A new array of shape (before, outputs, after).
    """
    before, n_inputs, after = samples.shape
    if after >= _SHORT_ROWS or matrix.size <= _SMALL_MATRIX:
        return matrix @ samples

    # One large product reads the matrix only once, which pays for two copies of the samples.
    input_lines = samples.swapaxes(1, 2).reshape(-1, n_inputs)
    output_lines = input_lines @ matrix.T
    return output_lines.reshape(before, after, -1).swapaxes(1, 2).copy()


def per_bit(matrices: Array, columns: Array) -> Array:
    """Apply a tensor product of 2x2 matrices, without forming it.

    Args:
        matrices: Of shape (bits, 2, 2). `matrices[b]` acts on bit b of the row index.
        columns: Of shape (2^bits, columns), which the result has too.
    """
    n_rows, n_columns = columns.shape
    for bit, matrix in enumerate(matrices):
        by_bit = columns.reshape(-1, 2, 2**bit * n_columns)  # (upper bits, this bit, all below)
        columns = matrix @ by_bit
    return columns.reshape(n_rows, n_columns)


def digest(*arrays: ArrayLike) -> str:
    """A name for these numbers, which another processor's rounding almost never changes.

    Checkpoints store it, so the recipe must stay as it is.
    """
    import hashlib

    contents = []
    for array in arrays:
        numbers = np.asarray(array, "<c16")  # complex doubles, in one byte order on any machine
        rounded = numbers.round(_DIGEST_DECIMALS) + 0  # the sum turns -0 into 0
        contents.append(rounded.tobytes())
    return hashlib.sha256(b"|".join(contents)).hexdigest()[:_DIGEST_LENGTH]
