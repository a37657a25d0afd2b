"""Shots drawn by inversion, so that a count's random number depends on its place alone.

A multinomial is a tree of binomials. Of m outcomes, the last m // 2 are folded onto the first, till
one is left. Node j then gives outcome j its shots back, out of those of the outcome it was folded
onto. The node's random bits are a hash of the seed, stream, patch, round and j.
"""

import math
from collections.abc import Callable

import numpy as np

from qfres_cli.core.signals import Array
from qfres_cli.shots.binomial import Quantiles

_BLOCK = 2**14
"""Binomials that are worked on together, to stay in the cache. It does not change the counts."""
_PATCH, _ROUND, _NODE, _RETRY = (
    np.uint64(math.isqrt(prime << 128) % 2**64 | 1) for prime in (2, 3, 5, 7)
)
"""What one step of each kind adds to a place: the fractions of square roots, made odd."""
_AREA = 0.00122697
"""Of half a box of the ziggurat: just enough for the last box to reach the top."""


def draws(
    seed: int, stream: tuple[int, ...], probabilities: Array
) -> Callable[[Array | slice, Array], Array]:
    """A `policies.Draw` from (outcomes, patches) probabilities, which need not add up to 1."""
    key = np.zeros(1, np.uint64)
    for byte in range(0, len(text := str([int(n) for n in (seed, *stream)]).encode()), 8):
        key = _hash(key + int.from_bytes(text[byte : byte + 8], "little"))
    patches = np.arange(probabilities.shape[1])
    places = key + patches.astype(np.uint64) * _PATCH

    def draw(which: Array | slice, shots: Array) -> Array:
        counts = np.empty((len(probabilities), len(shots)), np.int64)
        counts[0] = shots
        chosen, here = probabilities[:, which], places[which] + (shots > 0) * _ROUND
        places[which] = here
        for start in range(0, len(shots), _BLOCK):
            part = slice(start, start + _BLOCK)
            _split(counts[:, part], chosen[:, part].astype(float, order="C"), here[part])
        return counts

    return draw


def _split(counts: Array, weights: Array, places: Array) -> None:
    """Share the shots in the first row of `counts` among all its rows. `weights` is used up."""
    partners, size = np.empty_like(weights), len(weights)
    levels: list[tuple[int, int]] = []
    while size > 1:
        half = size // 2
        partners[size - half : size] = weights[:half]
        weights[:half] += weights[size - half : size]
        levels.insert(0, (size - half, size))
        size -= half
    height = _BLOCK // len(places)
    for top in range(1, len(weights), height):
        end = min(top + height, len(weights))
        w = normals(np.arange(top, end, dtype=np.uint64)[:, None] * _NODE + places)
        quantiles = Quantiles(weights[top:end], partners[top:end], w)
        for first, last in levels:
            if (low := max(first, top)) < (high := min(last, end)):
                parents = counts[low - first : high - first]
                counts[low:high] = quantiles.of(slice(low - top, high - top), parents)
                parents -= counts[low:high]


def _hash(places: Array) -> Array:
    """64 random bits for each place, by the mixing function of SplitMix64."""
    bits = places ^ (places >> 30)
    bits *= 0xBF58476D1CE4E5B9
    bits ^= bits >> 27
    bits *= 0x94D049BB133111EB
    bits ^= bits >> 31
    return bits


def _ziggurat() -> tuple[Array, Array]:
    """The half widths and floors of 1,024 boxes of equal area that cover exp(-w^2 / 2) to w = 9."""
    widths, floors = [9.0], [0.0]
    for _ in range(1024):
        floors.append(floors[-1] + _AREA / widths[-1])
        widths.append(math.sqrt(-2 * math.log(min(floors[-1], 1))))
    return np.array(widths), np.array(floors)


_WIDTHS, _FLOORS = _ziggurat()
_SCALES = _WIDTHS / 2.0**63


def normals(places: Array) -> Array:
    """A standard normal number for each place, from a random point in a random box."""
    bits = _hash(places).view(np.int64)
    box = bits & 1023
    w = bits.astype(float)
    w *= _SCALES.take(box, mode="clip")
    at = np.flatnonzero(np.abs(w) >= _WIDTHS[1:].take(box, mode="clip"))
    if len(at):  # these may lie above the curve. Any that do are replaced, by Box and Muller's rule
        retries = np.arange(1, 4, dtype=np.uint64)[:, None] * _RETRY
        height, radius, angle = (_hash(places.take(at) + retries) + 0.5) / 2.0**64
        box, tried = box.take(at), w.take(at)
        under = _FLOORS[box] + height * (_AREA / _WIDTHS[box]) < np.exp(tried * tried / -2)
        other = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
        w.put(at, np.where(under, tried, np.minimum(np.maximum(other, -9), 9)))
    return w
