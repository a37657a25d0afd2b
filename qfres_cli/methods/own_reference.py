"""Apply the classical filter that a user gave as a `CircuitMethod`'s reference.

The user's function resamples one line of samples, and a picture has millions of short lines. Most
such functions are linear, and then one matrix does the same to all lines at once. Any other, such
as a median, is called for each line.
"""

from collections.abc import Callable

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.matrices import along_middle
from qfres_cli.errors import UsageError

ResampleLines = Callable[[Array, int], Array]
"""From samples of shape (lines, n) and a size, to (lines, size). It raises a `UsageError` if the
user's function fails."""

_MATRIX_ENTRIES = 2**16
"""A larger matrix saves no time, as long lines are few."""

_TRIAL_SCALES = (1e-6, 1.0, 1e9)
"""Linearity is tried on samples of these sizes, to catch a function that rounds or clips."""

_TOLERANCE = 1e-11
"""A smaller relative difference is put down to rounding in double precision."""


class OwnReference:
    """The user's reference for one axis. Making it calls the function, so faults show early.

    Args:
        resample_lines: Calls the user's function, and checks what it returns.
        n: A patch's inputs along the axis.
        size: Its outputs.

    Attributes:
        is_filter: Whether it is linear and leaves a constant as it is, like the built-in ones.
    """

    def __init__(self, resample_lines: ResampleLines, n: int, size: int) -> None:
        self._resample_lines = resample_lines
        self._size = size

        of_constant = resample_lines(np.ones((1, n)), size)
        is_linear = self._is_linear(n)
        self.is_filter = is_linear and bool(np.abs(of_constant - 1).max() <= _TOLERANCE)

        self._matrix = None
        if is_linear and n * size <= _MATRIX_ENTRIES:
            self._matrix = resample_lines(np.eye(n), size).T  # (size, n)

    def __call__(self, samples: Array) -> Array:
        """From samples of shape (before, n, after) to those of shape (before, size, after)."""
        if self._matrix is not None:
            return along_middle(self._matrix.astype(samples.dtype), samples)

        before, n, after = samples.shape
        lines = samples.transpose(0, 2, 1).reshape(-1, n)
        resampled = self._resample_lines(lines, self._size).astype(samples.dtype)
        return resampled.reshape(before, after, self._size).transpose(0, 2, 1)

    def _is_linear(self, n: int) -> bool:
        """Whether f(s (x - y)) = s (f(x) - f(y)) for random lines x and y, at each scale s."""
        x, y = np.random.default_rng(0).standard_normal((2, n))
        scales = np.array(_TRIAL_SCALES)[:, None]
        try:
            with np.errstate(all="ignore"):
                of_x, of_y = self._resample_lines(np.stack([x, y]), self._size)
                of_differences = self._resample_lines(scales * (x - y), self._size)
        except UsageError:  # it may only be meant for the input's samples, such as positive ones
            return False
        return bool(np.abs(of_differences / scales - (of_x - of_y)).max() <= _TOLERANCE)
