"""The quantiles of many binomial distributions at once, at a cost that does not grow with n.

Of n shots, each succeeds with the chance p and fails with the chance q = 1 - p. For a number w with
|w| <= 9, the quantile is the least k with P(successes <= k) >= Phi(w), where Phi is the standard
normal distribution function. So if w is a standard normal number, k is a binomial one. `inverse`
makes the numbers w, and builds multinomials from these binomials.

The algorithm, for one quantile:

1. Let s = sqrt(n p q). If s <= 3e-9, the rarer side gets nothing: k is 0, or n if q < p.
2. Otherwise evaluate this expansion of the quantile in powers of 1 / s (Cornish and Fisher,
   "Moments and cumulants in the specification of distributions", 1938):

       x = n p + s w + a + b r + c r^2,    with r = 1 / (s + 1e-4)
       a = (w^2 - 1) (q - p) / 6
       b = w ((7 - w^2) (p q + 1/2) - 9/2) / 36
       c = (w^4 + 7/3 w^2 - 16/3) (p q + 2) (q - p) / 540

   The distribution function steps to k at x = k - 1/2, so the guess is the whole number nearest x.
   n p + s w needs double precision. Single precision is enough for r, a, b, c and d.
3. The expansion is off by at most d r^3, with d = (w^6 + 25) / 600. That bound was found by trial
   for |w| <= 9, and not derived. Rounding adds at most e = 3e-6 + 6e-16 min(n, 2^38), for which
   the largest n of the whole array stands in. If |x - guess| + d r^3 <= 1/2 - e, then k = guess.
4. Otherwise probabilities are summed, as `_one_quantile` describes. This is rare unless s is small.

Past 2^38 shots, step 2 splits the mean into a whole number, which is kept as an integer, and a
fraction, which takes the place of n p in x. If q < p, it also writes the mean as n - n q.

Accuracy: up to a variance of 1e5, k is the true quantile unless Phi(w) lies within the sums'
rounding error of a step. The tests allow 1e-7 of the nearer tail's probability, plus 1e-12. Past
that variance the guess always stands. x is then right to a few millionths of a shot, apart from
the rounding of n p. So other arithmetic gives the same counts, apart from rare single shots.
"""

import math
from itertools import pairwise

import numpy as np

from qfres_cli.core.arrays import Array

LARGEST_NORMAL = 9
"""The limit of |w|. A normal number lies beyond it with a chance of 2e-19."""

_LARGE_SHOTS = 2**38
"""Past these, n p may have under 15 of a double's 53 bits left for the fraction of a shot."""

_LEAST_DEVIATION = 3e-9
"""Below this s, the chance that the rarer side gets any shot is about s^2, and so under 1e-17."""

_ADDED_DEVIATION = 1e-4
"""Added to s, it keeps r^3 finite in single precision. It moves x by far less than d r^3."""

_SINGLE_ROUNDING = 3e-6
"""In shots: the allowance for the terms of x that are worked out in single precision."""

_DOUBLE_ROUNDING = 6e-16
"""As a share of n: the allowance for n p + s w, which is about five roundings of a double."""

_SMALL_MEAN = 200
"""Below this mean, a sum starts at 0 successes. Above it, a window around the mean is shorter."""

_NEGLIGIBLE_TERM = 1e-16
"""A probability that no longer changes a sum near 1."""

_LARGE_VARIANCE = 1e5
"""Past this, sums grow long, while d r^3 is at most 3e-5 of a shot, and 5e-9 for |w| <= 2."""

_WINDOW_DEVIATIONS = 11
"""A window's reach to each side, in units of s. It covers |w| <= 9, with room for the skew."""

_FEW_QUANTILES = 6
"""Up to this many quantiles are quicker one by one than as arrays."""

_ARRAY_SUMS = ((3, 300), (14, 100), (48, _FEW_QUANTILES), (192, _FEW_QUANTILES))
"""Each pair is the terms of a sum, and the number of unsettled quantiles above which that sum is
worth trying. They trade wasted terms against calls of NumPy. The terms must stay below 256, as they
are counted in bytes."""

_LONG_ROW = 256
"""From this length on, a loop over rows is quicker than NumPy's `accumulate`."""

_TABLE_STEPS = 128
"""The entries of `_PHI_TABLE` for each unit of w."""

_TABLE_MIDDLE = LARGEST_NORMAL * _TABLE_STEPS
"""The index of w = 0."""


def _phi(w: float) -> float:
    """The standard normal distribution function."""
    return math.erfc(-w / math.sqrt(2)) / 2


_PHI_TABLE = np.array(
    [_phi(step / _TABLE_STEPS) for step in range(-_TABLE_MIDDLE, _TABLE_MIDDLE + 1)]
)
"""Phi from -9 to 9. NumPy has no error function, and SciPy is slow to import."""


class Quantiles:
    """Binomials whose p, q and w are known, and whose n come later, some rows at a time.

    A row is one outcome, whose n are what earlier rows have left of the shots. The coefficients
    a, b, c and d do not depend on n, so they are worked out here for all rows at once.

    Args:
        p: The chances of success, as doubles of shape (rows, patches).
        q: The chances of failure. They are given apart, as a tiny q has digits that 1 - p lacks.
        w: The normal numbers, of the same shape.
        most_shots: No n will be larger than this.
    """

    def __init__(self, p: Array, q: Array, w: Array, most_shots: int) -> None:
        self._p = p
        self._q = q
        self._w = w
        self._pq = p * q
        self._may_be_large = most_shots > _LARGE_SHOTS

        mean_rounding = _DOUBLE_ROUNDING * min(most_shots, _LARGE_SHOTS)
        self._safe_distance = np.float32(0.5 - _SINGLE_ROUNDING - mean_rounding)

        # The coefficients only give small corrections, and single precision is quicker.
        w = w.astype(np.float32)
        pq = self._pq.astype(np.float32)
        w2 = w * w
        skew = (p.astype(np.float32) - 0.5) * (-1 / 3)  # (q - p) / 6
        self._a = (w2 - 1) * skew
        self._b = ((7 - w2) * (pq + 0.5) - 4.5) * w * (1 / 36)
        self._c = ((w2 + 7 / 3) * w2 - 16 / 3) * (pq + 2) * skew * (1 / 90)
        self._d = (w2 * w2 * w2 + 25) * (1 / 600)

    def write(self, rows: slice, shots: Array, counts: Array) -> None:
        """Work out the quantiles of some rows.

        This is the inner loop of every simulated run. For speed, three buffers are used twice, as
        each `out=` shows. The first name of such a buffer is not used again.

        Args:
            rows: Which rows of p, q and w.
            shots: Their n, as 64-bit integers of shape (those rows, patches).
            counts: Of the same shape and type. It is overwritten with the successes.
        """
        p = self._p[rows]
        q = self._q[rows]
        w = self._w[rows]
        n = shots.astype(float)
        variance = n * self._pq[rows]
        x = n * p

        whole_shots = None
        if self._may_be_large and n.max() > _LARGE_SHOTS:
            whole_shots, x = _split_large_means(shots, x, p, q)

        s = np.sqrt(variance, out=variance)
        single_s = s.astype(np.float32)
        is_random = single_s > _LEAST_DEVIATION
        r = np.reciprocal(single_s + _ADDED_DEVIATION)
        x += np.multiply(s, w, out=s)
        x += ((self._c[rows] * r + self._b[rows]) * r + self._a[rows]) * is_random

        guess = np.rint(x, out=n)
        counts[:] = guess
        if whole_shots is not None:
            counts += whole_shots

        x -= guess  # from here on, x is counted from the guess
        distance = self._d[rows] * r * r * r + np.abs(x.astype(np.float32))
        is_unsure = (distance > self._safe_distance) & is_random
        unsure = is_unsure.ravel().nonzero()[0]
        if len(unsure):
            quantiles = _by_sums(
                n=shots.take(unsure),
                p=p.take(unsure),
                q=q.take(unsure),
                w=w.take(unsure),
                guess=counts.take(unsure),
            )
            counts.put(unsure, quantiles)


def _split_large_means(shots: Array, mean: Array, p: Array, q: Array) -> tuple[Array, Array]:
    """Each mean n p as an integer plus a double. The integer is 0 unless n is large.

    A double cannot hold a large n exactly. So where failures are the rarer side, their mean is
    subtracted from the integer n.
    """
    n = shots.astype(float)
    is_large = n > _LARGE_SHOTS
    counts_down = is_large & (q < p)
    origin = np.where(counts_down, shots, 0)
    from_origin = np.where(counts_down, -n * q, mean)
    whole = np.where(is_large, from_origin.astype(np.int64), 0)
    return origin + whole, from_origin - whole


def _one_quantile(n: int, p: float, q: float, w: float, guess: int) -> int:
    """One quantile by a sum of probabilities. `guess` is the expansion's.

    If q < p, the failures are counted, at -w. The probabilities then follow from

        P(0) = (1 - p)^n,    P(k + 1) = P(k) (n - k) / (k + 1) * p / q

    Below a mean of 200 they are added up from P(0), until they reach Phi(w). Otherwise, up to a
    variance of 1e5, the recurrence starts from an arbitrary value 11 s below the mean, and runs to
    11 s above it. k is then where the running sum reaches the share Phi(w) of the whole sum.
    """
    if q < p:
        failures = _one_quantile(n, p=q, q=p, w=-w, guess=n - guess)
        return n - failures

    mean = n * p
    odds = p / q
    u = _phi(w)
    if mean < _SMALL_MEAN:
        k = 0
        term = math.exp(n * math.log1p(-p))
        missing = u - term
        # Rounding can keep the sum below a u near 1, so it also ends where the terms die out.
        while missing > 0 and k < n and (k < mean or term > _NEGLIGIBLE_TERM):
            term *= (n - k) * odds / (k + 1)
            missing -= term
            k += 1
        return k

    variance = mean * q
    if variance > _LARGE_VARIANCE:
        return guess

    reach = int(_WINDOW_DEVIATIONS * math.sqrt(variance))
    window = int(mean) + np.arange(-reach, reach)
    ratios = ((n + 1) / window - 1) * odds  # P(k) / P(k - 1)
    sums = ratios.cumprod().cumsum()
    return int(window[sums.searchsorted(u * sums[-1])])


# All that follows only does the work of `_one_quantile` more quickly in NumPy.


def _one_by_one(n: Array, p: Array, q: Array, w: Array, guess: Array) -> list[int]:
    """`_one_quantile` for each entry, in Python's numbers, which are quicker than NumPy's."""
    return list(map(_one_quantile, n.tolist(), p.tolist(), q.tolist(), w.tolist(), guess.tolist()))


def _by_sums(n: Array, p: Array, q: Array, w: Array, guess: Array) -> Array | list[int]:
    """The quantiles for arrays of one axis.

    Most unsure quantiles are small. So all are tried with a short sum, those that it does not
    reach with longer ones, and the last few one by one.
    """
    if len(n) <= _FEW_QUANTILES:
        return _one_by_one(n, p, q, w, guess)

    counts_failures = q < p
    rarer_chance = np.minimum(p, q)
    u = _phi_from_table(np.where(counts_failures, -w, w))

    rarer_counts = np.zeros_like(n)
    left = np.arange(len(n))  # the quantiles that no sum has reached yet
    for n_terms, too_few in _ARRAY_SUMS:
        if len(left) > too_few:
            capped = _sum_from_zero(n[left].astype(float), rarer_chance[left], u[left], n_terms)
            rarer_counts[left] = capped
            left = left[capped == n_terms]

    counts = np.where(counts_failures, n - rarer_counts, rarer_counts)
    counts[left] = _one_by_one(n[left], p[left], q[left], w[left], guess[left])
    return counts


def _phi_from_table(w: Array) -> Array:
    """Phi as the table's nearest entry, plus the integral of the normal density from there.

    Over a step h with the middle m, that integral is density(m) h (1 + (m^2 - 1) h^2 / 24). As
    |h| <= 1/256, the next term of this series is below 1e-15.
    """
    nearest = np.rint(w * _TABLE_STEPS)
    h = w - nearest / _TABLE_STEPS
    m2 = (w - h / 2) ** 2
    unscaled = np.exp(m2 / -2) * h * ((m2 - 1) * h * h + 24)
    entry = _PHI_TABLE.take(nearest.astype(np.intp) + _TABLE_MIDDLE)
    return entry + unscaled / (24 * math.sqrt(2 * math.pi))


def _sum_from_zero(n: Array, p: Array, u: Array, n_terms: int) -> Array:
    """The least k with P(successes <= k) >= u, or `n_terms` if that is less. p is at most 1/2."""
    # For speed, one table holds P(0) and the ratios P(k + 1) / P(k), then the probabilities, and
    # then their running sums.
    table = np.empty((n_terms, len(n)))
    k = np.arange(n_terms - 1.0)[:, None]
    table[0] = np.exp(n * np.log1p(-p))
    np.divide((n - k) * (p / (1 - p)), k + 1, out=table[1:])
    _accumulate_rows(np.multiply, table)
    _accumulate_rows(np.add, table)
    return (table < u).sum(axis=0, dtype=np.uint8)


def _accumulate_rows(operation: np.ufunc, table: Array) -> None:
    """Replace each row by the sum or the product of the rows up to it."""
    if table.shape[1] < _LONG_ROW:
        operation.accumulate(table, out=table)
        return
    for previous, row in pairwise(table):
        operation(previous, row, out=row)
