"""How far the square root of a Poisson count c lies from the square root of its mean m.

For large m the mean squared error is 1/4, and there is no bias. Small counts need these tables.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from qfres_cli.core.arrays import Array

LARGE = 256
"""From this count on, the mean squared error is within 0.2% of 1/4."""


@cache
def errors_by_mean() -> tuple[Array, Array, Array]:
    """sqrt(m) up to sqrt(LARGE), then the mean square and the mean of sqrt(c) - sqrt(m)."""
    roots = np.linspace(1e-4, LARGE**0.25, 400) ** 2  # most finely near 0
    counts = np.arange(400)[:, None]  # nine standard deviations past the largest mean
    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)), axis=0)
    poisson = np.exp(2 * counts * np.log(roots) - roots**2 - log_factorials)
    errors = np.sqrt(counts) - roots
    return roots, (poisson * errors**2).sum(axis=0), (poisson * errors).sum(axis=0)


_SMALL_COUNTS = (0, 1.38, 0.1, 0.1)
"""A least-squares fit: averaged over a Poisson count, these give the root of the true mean squared
error to within an eighth, for any mean from 0.03 up. A count of 0 gives 0, as a mean of 0 must."""


def error_by_count(counts: Array) -> Array:
    """An estimate of the mean of (sqrt(c) - sqrt(m))^2 from c alone, right when many are summed."""
    return np.interp(counts, range(len(_SMALL_COUNTS) + 1), [*_SMALL_COUNTS, 0.25])


def stderr_near_ends(read: Callable[[Array], Array], share: Array, deviation: Array) -> Array:
    """The standard error of `read(share)` where the share may well be 0 or 1, and elsewhere 0.

    `read` is a rising function, such as a root, whose slope at those ends is no guide. The error is
    half of the farthest that the reading moves when the share moves by two deviations.
    """
    share = np.clip(share, 0, 1)
    reading = read(share)
    below = reading - read(np.maximum(share - 2 * deviation, 0))
    above = read(np.minimum(share + 2 * deviation, 1)) - reading
    near_an_end = np.minimum(share, 1 - share) < 2 * deviation
    return np.where(near_an_end, np.maximum(below, above) / 2, 0)
