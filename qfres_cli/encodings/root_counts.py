"""How far the square root of a Poisson count c lies from the square root of its mean m.

The amplitude and FRQI encodings read an output from such a root. For large m its mean squared error
is 1/4, and it has no bias. Small counts need the tables here.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen

LARGE_COUNT_ERROR = 0.25
"""The mean squared error for large m: the variance m of c, times the squared slope 1/(4m)."""

LARGE = 256
"""From this count on, the mean squared error is within 0.2% of 1/4."""

_TABLE_LENGTH = 400
"""The means in the table, which is interpolated. More would be closer, and slower to make."""

_LEAST_FOURTH_ROOT = 1e-4
"""Of the table's first mean, which stands for 0. The logarithm of 0 itself cannot be taken."""

_COUNTS_SUMMED = 400
"""The sums over counts stop here, which is nine standard deviations past the largest mean."""

_ERRORS_OF_SMALL_COUNTS = (0, 1.38, 0.1, 0.1)
"""For the counts 0 to 3, from a least-squares fit.

Averaged over a Poisson count, these give the root of the true mean squared error to within an
eighth, for any mean from 0.03 up. A count of 0 gives 0, as a mean of 0 must.
"""


@frozen
class RootErrors:
    """A table of the error sqrt(c) - sqrt(m), with an entry for each of many means m."""

    root_of_mean: Array
    """sqrt(m), rising from nearly 0 to sqrt(LARGE)."""

    mean_square: Array
    """The mean of the squared error."""

    bias: Array
    """The mean of the error."""


@cache
def errors_by_mean() -> RootErrors:
    """The table, summed over the Poisson probabilities m^c exp(-m) / c!."""
    # Even steps in the fourth root put most entries near 0, where the error changes fastest.
    roots = np.linspace(_LEAST_FOURTH_ROOT, LARGE**0.25, _TABLE_LENGTH) ** 2
    counts = np.arange(_COUNTS_SUMMED)[:, None]

    log_factorials = np.cumsum(np.log(np.maximum(counts, 1)), axis=0)
    poisson = np.exp(2 * counts * np.log(roots) - roots**2 - log_factorials)  # (counts, means)
    errors = np.sqrt(counts) - roots
    return RootErrors(
        root_of_mean=roots,
        mean_square=(poisson * errors**2).sum(axis=0),
        bias=(poisson * errors).sum(axis=0),
    )


def error_by_count(counts: Array) -> Array:
    """An estimate of the mean of (sqrt(c) - sqrt(m))^2 from c alone, right when many are summed."""
    errors = [*_ERRORS_OF_SMALL_COUNTS, LARGE_COUNT_ERROR]
    return np.interp(counts, range(len(errors)), errors)


def stderr_near_ends(read: Callable[[Array], Array], share: Array, deviation: Array) -> Array:
    """The standard error of `read(share)` where the share may well be 0 or 1.

    Args:
        read: A rising function on [0, 1], such as a root, whose slope at the ends is no guide.
        share: Corrected frequencies, of any shape.
        deviation: The standard deviation of each.

    Returns:
        Half of the farthest that the reading moves when the share moves by two deviations. It is 0
        where the share is further than that from both ends.
    """
    share = np.clip(share, 0, 1)
    two_deviations = 2 * deviation

    reading = read(share)
    fall = reading - read(np.maximum(share - two_deviations, 0))
    rise = read(np.minimum(share + two_deviations, 1)) - reading

    is_near_an_end = np.minimum(share, 1 - share) < two_deviations
    return np.where(is_near_an_end, np.maximum(fall, rise) / 2, 0)
