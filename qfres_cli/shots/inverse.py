"""Shots drawn by inversion, so that a count's random number depends on its place alone.

A multinomial is a tree of binomials. The last m // 2 of m outcomes are folded onto the first, again
and again. Node j then takes outcome j's shots back from the outcome that it was folded onto. Its
place is a 64-bit number made of the seed, the stream, the patch, the patch's round and j.
"""

import math
from collections.abc import Callable

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.shots.binomial import Quantiles

_BLOCK = 2**15
"""Binomials that are worked on together. It changes the speed, and never the counts."""
_STEPS = np.array([math.isqrt(n << 128) % 2**64 | 1 for n in (2, 3, 5, 7, 11, 13)], np.uint64)
"""What one step of each kind adds to a place: the fractions of square roots, made odd."""
(_PATCH, _ROUND, _NODE), _RETRIES = _STEPS[:3], _STEPS[3:, None]
_AREA = 0.00122697
"""Of each of the 1,024 boxes that cover exp(-w^2 / 2) for w from 0 to 9: a ziggurat."""


def draws(
    seed: int, stream: tuple[int, ...], probabilities: Array
) -> Callable[[Array | slice, Array], Array]:
    """A `policies.Draw` from (outcomes, patches) probabilities, which need not add up to 1."""
    letters = np.array(list(" ".join(map(str, (seed, *stream))).encode()), np.uint64)
    key = _hash(letters * _ROUND + np.arange(len(letters), dtype=np.uint64) * _NODE).sum()
    places = key + np.arange(probabilities.shape[1], dtype=np.uint64) * _PATCH

    def draw(which: Array | slice, shots: Array) -> Array:
        if np.count_nonzero(shots) >= 0.75 * len(shots):  # leaving the rest out only saves time
            return draw_all(which, shots)
        counts, some = np.zeros((len(probabilities), len(shots)), np.int64), np.flatnonzero(shots)
        counts[:, some] = draw_all(np.arange(len(places))[which][some], shots[some])
        return counts

    def draw_all(which: Array | slice, shots: Array) -> Array:
        counts = np.empty((len(probabilities), len(shots)), np.int64)
        counts[0] = shots
        places[which] += (shots > 0) * _ROUND
        here, p = places[which], probabilities
        p = p[:, which] if isinstance(which, slice) else p.take(which, axis=1)  # take is quicker
        for start in range(0, len(shots), _BLOCK):
            part = slice(start, start + _BLOCK)
            _split(counts[:, part], p[:, part], here[part])
        return counts

    return draw


def _split(counts: Array, probabilities: Array, places: Array) -> None:
    """Share the shots in the first row of `counts` among all its rows."""
    p = np.add(probabilities, 1e-300, dtype=float, order="C")  # no 0 / 0, and still no shots
    q, size = np.empty_like(p), len(p)
    levels: list[tuple[int, int]] = []
    while size > 1:
        kept = (size + 1) // 2
        onto, folded, rest = p[: size - kept], p[kept:size], q[kept:size]
        rest[:] = onto
        onto += folded
        folded /= onto
        rest /= onto
        levels.insert(0, (kept, size))
        size = kept
    height, most = _BLOCK // len(places), int(counts[0].max())
    for top in range(1, len(p), height):
        end = min(top + height, len(p))
        w = normals(np.arange(top, end, dtype=np.uint64)[:, None] * _NODE + places)
        quantiles = Quantiles(p[top:end], q[top:end], w, most)
        for first, last in levels:
            if first < end and top < last:
                low, high = max(first, top), min(last, end)
                parents, children = counts[low - first : high - first], counts[low:high]
                quantiles.write(slice(low - top, high - top), parents, children)
                parents -= children


def _hash(places: Array) -> Array:
    """Turn each place into 64 random bits, in place, by the mixing function of SplitMix64."""
    places ^= (shifted := places >> 30)
    places *= 0xBF58476D1CE4E5B9
    places ^= np.right_shift(places, 27, out=shifted)
    places *= 0x94D049BB133111EB
    places ^= np.right_shift(places, 31, out=shifted)
    return places


def _ziggurat() -> Array:
    """Each box's width, and the height of its floor."""
    boxes = [(9.0, 0.0)]
    for _ in range(1024):
        floor = boxes[-1][1] + _AREA / boxes[-1][0]
        boxes.append((math.sqrt(-2 * math.log(min(floor, 1))), floor))
    return np.array(boxes).T.copy()


_WIDTHS, _FLOORS = _ziggurat()


def normals(places: Array) -> Array:
    """Standard normal numbers, each from a random point in a random box. `places` is used up."""
    bits = _hash(places).view(np.int64)
    box, w = bits & 1023, bits.astype(float)
    w *= (edge := (_WIDTHS / 2.0**63).take(box, mode="clip"))
    at = (np.abs(w) >= _WIDTHS[1:].take(box, mode="clip", out=edge)).ravel().nonzero()[0]
    if len(at):  # these may lie above the curve. Any that do are replaced, by Box and Muller's rule
        height, radius, angle = (_hash(bits.take(at).view(np.uint64) + _RETRIES) + 0.5) / 2.0**64
        box, tried = box.take(at), w.take(at)
        under = _FLOORS[box] + height * (_AREA / _WIDTHS[box]) < np.exp(tried * tried / -2)
        other = np.minimum(np.sqrt(-2 * np.log(radius)), 9) * np.cos(2 * np.pi * angle)
        w.put(at, np.where(under, tried, other))
    return w
