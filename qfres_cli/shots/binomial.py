"""The binomial's quantile at a standard normal number w: the least k with P(count <= k) >= Phi(w).

With q = 1 - p and s = sqrt(n p q), it is the whole number nearest the Cornish-Fisher expansion
x = n p + s w + a + b / s + c / s^2, whose a, b and c do not depend on n. Where an error of d / s^3
could change that number, a sum of probabilities decides. This bound was found by trial for
|w| <= 9, not derived. Past a variance of 1e5, x always decides. It is then right to a few
millionths of a shot, apart from the rounding of n p.
"""

import math
from itertools import pairwise

import numpy as np

from qfres_cli.core.arrays import Array

_LARGE = 2**38
"""Shots past which n p has too few digits left for the fraction of a shot."""
_FEW = 6
"""So many quantiles are quicker one by one than as arrays."""
_PHI = np.array([math.erfc(-step / 128 / math.sqrt(2)) / 2 for step in range(-1152, 1153)])


class Quantiles:
    """Binomials in (rows, patches), for n up to `most`. A tiny `q` has digits that 1 - p lacks."""

    def __init__(self, p: Array, q: Array, w: Array, most: int) -> None:
        self._p, self._q, self._w, self._pq, self._most = p, q, w, p * q, most
        self._sure = np.float32(0.5 - 3e-6 - 6e-16 * min(most, _LARGE))  # less x's rounding error
        w, pq = w.astype(np.float32), self._pq.astype(np.float32)
        w2, skew = w * w, (p.astype(np.float32) - 0.5) * (-1 / 3)  # (q - p) / 6
        self._a = (w2 - 1) * skew
        self._b = ((7 - w2) * (pq + 0.5) - 4.5) * w * (1 / 36)
        self._c = ((w2 + 7 / 3) * w2 - 16 / 3) * (pq + 2) * skew * (1 / 90)
        self._d = (w2 * w2 * w2 + 25) * (1 / 600)

    def write(self, rows: slice, shots: Array, counts: Array) -> None:
        """Put into `counts` how many of `shots` succeed, for these rows."""
        p, q, w, n = self._p[rows], self._q[rows], self._w[rows], shots.astype(float)
        variance, x = n * self._pq[rows], n * p
        if large := self._most > _LARGE and n.max() > _LARGE:
            down = (q < p) & (n > _LARGE)  # these count their rarer failures down from n
            x = x * ~down - n * q * down
            whole = x.astype(np.int64) * (n > _LARGE)
            x -= whole
        s = np.sqrt(variance, out=variance)
        r = s.astype(np.float32)
        random = r > 3e-9  # otherwise the rarer side has a chance below 1e-17
        r = np.reciprocal(r + 1e-4)  # the sum keeps r finite, and moves x by far less than d / s^3
        x += np.multiply(s, w, out=s)
        x += ((self._c[rows] * r + self._b[rows]) * r + self._a[rows]) * random
        counts[:] = nearest = np.rint(x, out=n)
        if large:
            counts += whole + shots * down
        x -= nearest
        unsure = self._d[rows] * r * r * r + np.abs(x.astype(np.float32)) > self._sure
        if len(at := (unsure & random).ravel().nonzero()[0]):
            counts.put(at, _by_sums(*[each.take(at) for each in (shots, p, q, w, counts)]))


def _by_sums(n: Array, p: Array, q: Array, w: Array, guess: Array) -> Array | list[int]:
    """Quantiles by sums of probabilities: in arrays while many are left, and then one by one."""
    if len(n) <= _FEW:
        return list(map(_one, *(each.tolist() for each in (n, p, q, w, guess))))
    sign, rare = 1 - 2 * (q < p), np.minimum(p, q)
    u, counts, left = _phi(w * sign), np.zeros_like(n), np.arange(len(n))
    for length, worthwhile in ((3, 300), (14, 100), (48, _FEW), (192, _FEW)):
        if len(left) > worthwhile:
            counts[left] = found = _from_zero(n[left].astype(float), rare[left], u[left], length)
            left = left[found == length]
    counts = n * (q < p) + counts * sign
    counts[left] = list(map(_one, *(each[left].tolist() for each in (n, p, q, w, guess))))
    return counts


def _phi(w: Array) -> Array:
    """The normal distribution function: the nearest entry of a table, and the integral from it."""
    nearest = np.rint(w * 128)
    step = w - nearest / 128
    middle2 = (w - step / 2) ** 2
    rest = np.exp(middle2 / -2) * step * ((middle2 - 1) * step * step + 24)
    return _PHI.take(nearest.astype(np.intp) + 1152) + rest / (24 * math.sqrt(2 * math.pi))


def _from_zero(n: Array, p: Array, u: Array, length: int) -> Array:
    """Quantiles at `u` for p <= 1/2, held to `length`."""
    terms, k = np.empty((length, len(n))), np.arange(length - 1.0)[:, None]
    terms[0] = np.exp(n * np.log1p(-p))
    np.divide((n - k) * (p / (1 - p)), k + 1, out=terms[1:])
    for operation in (np.multiply, np.add):
        if len(n) < 256:
            operation.accumulate(terms, out=terms)
            continue
        for before, row in pairwise(terms):  # the same, and quicker on long rows
            operation(before, row, row)
    return (terms < u).sum(axis=0, dtype=np.uint8)


def _one(n: int, p: float, q: float, w: float, guess: int) -> int:
    """One quantile. `guess` is the expansion's."""
    if q < p:
        return n - _one(n, q, p, -w, n - guess)
    mean, odds, u = n * p, p / q, math.erfc(-w / math.sqrt(2)) / 2
    if mean < 200:
        k, term = 0, math.exp(n * math.log1p(-p))
        while (u := u - term) > 0 and k < n and (k < mean or term > 1e-16):
            term *= (n - k) * odds / (k + 1)
            k += 1
        return k
    if mean * q > 1e5:
        return guess
    reach = int(11 * math.sqrt(mean * q))
    near = int(mean) + np.arange(-reach, reach)
    sums = (((n + 1) / near - 1) * odds).cumprod().cumsum()
    return int(near[sums.searchsorted(u * sums[-1])])
