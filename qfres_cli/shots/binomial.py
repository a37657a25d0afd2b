"""The binomial's quantile at a standard normal number w: the least k with P(count <= k) >= Phi(w).

With q = 1 - p and s = sqrt(n p q), the Cornish-Fisher expansion puts the quantile at floor(x):

    x = n p + s w + 1/2 + (q - p)(w^2 - 1) / 6 + ((14 p q - 2) w - (1 + 2 p q) w^3) / (72 s)
        + (q - p)(2 + p q)(3 w^4 + 7 w^2 - 16) / (1620 s^2)

Where a whole number is within d = (1/25 + w^6 / 1000) / s^3 of x, a sum of probabilities decides.
The bound d was found by trial for |w| <= 9, not derived.
"""

import math
from itertools import pairwise

import numpy as np

from qfres_cli.core.signals import Array

_CLOSE = 0.5 - 2e-6
"""A half, less the rounding error of the terms after s w, which are in single precision."""
_WIDEST = 1e5
"""The variance past which x alone decides. It is then right to within a millionth of a shot."""
_NEVER = 1e-17
"""A variance below which the rarer side never occurs."""
_PHI = np.array([math.erfc(-step / 128 / math.sqrt(2)) / 2 for step in range(-1152, 1153)])


class Quantiles:
    """Binomials in (rows, patches) that split shots in the ratio `first` to `second`, at `w`.

    All that does not depend on the number of shots is worked out at once, for every row.
    """

    def __init__(self, first: Array, second: Array, w: Array) -> None:
        scale = 1 / (first + second + 1e-300)
        skew = ((second - first) * scale).astype(np.float32)
        # The rarer side is counted, to keep its digits. If it is the second, it counts down from n.
        rare = np.minimum(first, second) * scale
        self._down, self._w, self._pq = skew < 0, w, rare * (1 - rare)
        self._rare = rare * (1 - 2 * self._down.view(np.int8))
        w, pq = w.astype(np.float32), self._pq.astype(np.float32)
        w2 = w * w
        self._terms = (
            skew * (w2 - 1) * (1 / 6) + 0.5,
            ((14 / 72 - w2 * (2 / 72)) * pq - (w2 + 2) * (1 / 72)) * w,
            ((w2 * (3 / 1620) + 7 / 1620) * w2 - 16 / 1620) * (pq + 2) * skew,
            w2 * w2 * w2 * (1 / 1000) + 1 / 25,
        )

    def of(self, rows: slice, shots: Array) -> Array:
        """How many of `shots` go to the first side, in these rows."""
        rare, down, w = self._rare[rows], self._down[rows], self._w[rows]
        a, b, c, d = (term[rows] for term in self._terms)
        n = shots.astype(float)
        variance, x, counts = n * self._pq[rows], n * rare, shots * down
        if n.max() > 2**48:  # such means leave too few digits for single shots
            whole = np.trunc(x) * (n > 2**48)
            x -= whole
            counts += whole.astype(np.int64)
        s, random = np.sqrt(variance), variance > _NEVER
        r = 1 / (s.astype(np.float32) + 1e-9)
        x += s * w
        x += ((c * r + b) * r + a) * random
        x *= random
        floor = np.floor(x)
        unsure = np.abs((x - floor).astype(np.float32) - 0.5) + d * r * r * r > _CLOSE
        counts += np.clip(floor, -(2**62), 2**62).astype(np.int64)
        at = np.flatnonzero(unsure & random)
        if len(at) and len(at := at[variance.take(at) < _WIDEST]):
            sign = 1 - 2 * down.take(at)
            rarer = _by_sums(n.take(at), rare.take(at) * sign, _phi(w.take(at) * sign))
            counts.put(at, shots.take(at) * (sign < 0) + rarer * sign)
        return counts


def _phi(w: Array) -> Array:
    """The normal distribution function: the nearest entry of a table, and the integral from it."""
    nearest = np.rint(w * 128)
    step = w - nearest / 128
    middle2 = (w - step / 2) ** 2
    rest = np.exp(middle2 / -2) * step * ((middle2 - 1) * step * step + 24)
    return _PHI.take(nearest.astype(np.intp) + 1152) + rest / (24 * math.sqrt(2 * math.pi))


def _by_sums(n: Array, p: Array, u: Array, length: int = 3) -> Array:
    """Quantiles for p <= 1/2, summing up from 0. Those past `length` counts get a longer sum."""
    mean, counts = n * p, np.empty(len(n), np.int64)
    u = np.minimum(u, 1 - 2e-15 * (1 + mean))  # a rounded sum may stop short of 1
    if length > 500:
        return np.array([_around_mean(*each) for each in zip(n, p, u, strict=True)])
    length = max(length, min(1500 // len(n), int(1.3 * mean.max()) + 8, 500))
    k = np.arange(1.0, length)[:, None]
    terms = np.empty((length, len(n)))
    terms[0] = np.exp(n * np.log1p(-p))
    terms[1:] = (n + 1 - k) * (p / (1 - p)) * (1 / k)
    for operation in (np.multiply, np.add):
        if len(n) < 150:
            operation.accumulate(terms, out=terms)
        else:  # the same, and quicker for long rows
            for before, row in pairwise(terms):
                operation(before, row, row)
    counts = (terms < u).sum(axis=0)
    if len(at := np.flatnonzero(counts == length)):
        counts[at] = _by_sums(n[at], p[at], u[at], 4 * length)
    return counts


def _around_mean(n: float, p: float, u: float) -> int:
    """One quantile, from the probabilities within 11 standard deviations of the mean."""
    reach = 11 * math.sqrt(n * p * (1 - p))
    least = max(0, int(n * p - reach))
    k = np.arange(least + 1, min(n, n * p + reach + 30) + 1)
    sums = np.cumsum(np.r_[1, np.cumprod((n + 1 - k) / k * (p / (1 - p)))])
    return least + int(sums.searchsorted(u * sums[-1]))
