"""The `inverse` sampler: multinomial counts whose random numbers depend only on their place.

NumPy draws by rejection from one stream, so one rounding difference shifts the random numbers of
every later patch. Here each count is a quantile at a random number of its own. A patch's counts
then depend on no other patch, and on no order of the work. Seeds in users' reports rely on every
detail of the four steps below. All integers in steps 2 and 3 have 64 bits, and wrap around.

1. The tree. A patch's m outcomes have the weights probability + 1e-300, as doubles. While m > 1,
   let kept = ceil(m / 2), and fold each outcome j from kept to m - 1 onto its parent i = j - kept:

       sum = weight_i + weight_j,    p_j = weight_j / sum,    q_j = weight_i / sum,
       weight_i = sum

   Then go on with m = kept. Five outcomes fold as 3 -> 0 and 4 -> 1, then 2 -> 0, then 1 -> 0.

2. The places. Write the seed and the stream's numbers in decimal, with a space between them. With
   byte_i the ASCII code at index i of that text, and all indices counted from 0:

       key = sum over i of hash(byte_i PASS + i NODE)
       place_j = key + patch PATCH + pass PASS + j NODE

   `patch` is the column of the probabilities. `pass` is 1 the first time that this patch gets any
   shots, 2 the second time, and so on. `hash` is `_hash`, and the capitals are the `_STEP`s below.

3. The normal numbers. `normals` turns place_j into a standard normal number w_j.

4. The counts. Outcome 0 starts with all shots. For j = 1, 2, ... in turn, outcome j takes from its
   parent the binomial quantile at w_j, for the parent's present count as n and for p_j and q_j.
   The module `binomial` defines that quantile.

A chain of such conditional binomials has exactly the multinomial distribution. Blocks, and leaving
out patches that get no shots, only serve the speed.
"""

import math
from collections.abc import Callable

import numpy as np

from qfres_cli.core.arrays import Array, Counts, PerPatch, Probabilities, Shots
from qfres_cli.shots.binomial import LARGEST_NORMAL, Quantiles

_BLOCK = 2**15
"""Binomials that are worked on together. More need fewer calls of NumPy, and fewer fit a cache."""

_BUSY_SHARE = 0.75
"""If this share of the patches gets shots, picking them out costs more time than it saves."""

_LEAST_WEIGHT = 1e-300
"""It spares two impossible outcomes a 0 / 0, and is far too small to win a shot from any other."""

# Each step is the first 64 bits of the fraction of a prime's square root, with the last bit set.
# They are unrelated, so that different places hardly ever meet, and odd, so that none repeats.
_PATCH_STEP = np.uint64(0x6A09E667F3BCC909)  # the root of 2
_PASS_STEP = np.uint64(0xBB67AE8584CAA73B)  # of 3
_NODE_STEP = np.uint64(0x3C6EF372FE94F82B)  # of 5
_HEIGHT_STEP = 0xA54FF53A5F1D36F1  # of 7
_RADIUS_STEP = 0x510E527FADE682D1  # of 11
_ANGLE_STEP = 0x9B05688C2B3E6C1F  # of 13
_RETRY_STEPS = np.array([[_HEIGHT_STEP], [_RADIUS_STEP], [_ANGLE_STEP]], np.uint64)

_N_BOXES = 1024
"""In the ziggurat. It is a power of two, so that a number's lowest bits choose a box."""

_BOX_AREA = 0.00122697
"""The area with which the boxes just reach the curve's top. The curve's own is 99.75% of theirs."""


def draws(
    seed: int, stream: tuple[int, ...], probabilities: Probabilities
) -> Callable[[Array | slice, Shots], Counts]:
    """A `policies.Draw` for the patches of one chunk.

    Args:
        seed: The run's seed, of any size.
        stream: Numbers that tell this draw from the run's others.
        probabilities: A column need not add up to 1.

    Returns:
        A function that takes some patches and their shots. Each call gives new counts.
    """
    return _Draw(_key(seed, stream), probabilities)


def _key(seed: int, stream: tuple[int, ...]) -> np.uint64:
    """64 bits that stand for a seed and a stream. Going by their text allows for any size."""
    text = " ".join(str(number) for number in (seed, *stream))
    letters = np.array(list(text.encode()), np.uint64)
    indices = np.arange(len(letters), dtype=np.uint64)
    return np.uint64(_hash(letters * _PASS_STEP + indices * _NODE_STEP).sum())


class _Draw:
    """A chunk's probabilities, and how far each of its patches has come in its passes."""

    def __init__(self, key: np.uint64, probabilities: Probabilities) -> None:
        self._probabilities = probabilities
        patches = np.arange(probabilities.shape[1], dtype=np.uint64)
        self._places = key + patches * _PATCH_STEP

    def __call__(self, patches: Array | slice, shots: Shots) -> Counts:
        if np.count_nonzero(shots) >= _BUSY_SHARE * len(shots):
            return self._draw_all(patches, shots)

        busy = np.flatnonzero(shots)
        patch_numbers = np.arange(len(self._places))[patches]
        counts = np.zeros((len(self._probabilities), len(shots)), np.int64)
        counts[:, busy] = self._draw_all(patch_numbers[busy], shots[busy])
        return counts

    def _draw_all(self, patches: Array | slice, shots: Shots) -> Counts:
        """The counts of these patches, even of those that get no shots."""
        has_shots = shots > 0
        self._places[patches] += has_shots * _PASS_STEP
        places = self._places[patches]

        if isinstance(patches, slice):
            probabilities = self._probabilities[:, patches]
        else:
            probabilities = self._probabilities.take(patches, axis=1)  # quicker than indexing

        counts = np.empty((len(probabilities), len(shots)), np.int64)
        counts[0] = shots
        for start in range(0, len(shots), _BLOCK):
            block = slice(start, start + _BLOCK)
            _share_out(counts[:, block], probabilities[:, block], places[block])
        return counts


def _fold(probabilities: Probabilities) -> tuple[Array, Array, list[range]]:
    """Step 1: the tree.

    Returns:
        p and q, each as (outcomes, patches) with no meaning in row 0, and the outcomes of each
        fold, from the last fold to the first. Outcome j of a fold has the parent j - fold.start.
    """
    # For speed, a row of p holds its outcome's weight until that outcome is folded.
    p = np.add(probabilities, _LEAST_WEIGHT, dtype=float, order="C")
    q = np.empty_like(p)
    folds: list[range] = []

    n_outcomes = len(p)
    while n_outcomes > 1:
        n_kept = (n_outcomes + 1) // 2
        parent_weights = p[: n_outcomes - n_kept]
        folded_p = p[n_kept:n_outcomes]
        folded_q = q[n_kept:n_outcomes]

        folded_q[:] = parent_weights
        parent_weights += folded_p
        folded_p /= parent_weights
        folded_q /= parent_weights

        folds.insert(0, range(n_kept, n_outcomes))
        n_outcomes = n_kept
    return p, q, folds


def _share_out(counts: Counts, probabilities: Probabilities, places: PerPatch) -> None:
    """Share the shots in the first row of `counts` among all its rows.

    `places` are those of the patches in this pass, for j = 0.
    """
    p, q, folds = _fold(probabilities)
    most_shots = int(counts[0].max())
    block_rows = _BLOCK // len(places)

    for top in range(1, len(p), block_rows):
        end = min(top + block_rows, len(p))
        nodes = np.arange(top, end, dtype=np.uint64)[:, None]
        w = normals(nodes * _NODE_STEP + places)
        quantiles = Quantiles(p[top:end], q[top:end], w, most_shots)

        # The outcomes of one fold have different parents, so they can be drawn at once.
        for fold in folds:
            if fold.stop <= top or end <= fold.start:
                continue
            start = max(fold.start, top)
            stop = min(fold.stop, end)
            parents = counts[start - fold.start : stop - fold.start]
            children = counts[start:stop]
            quantiles.write(slice(start - top, stop - top), parents, children)
            parents -= children


def _hash(numbers: Array) -> Array:
    """Turn each unsigned 64-bit number into 64 random bits, in place.

    This is the mixing function of SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom
    number generators", 2014), with the shifts and factors of Stafford's variant 13. For speed, one
    buffer serves all three shifts.
    """
    shifted = numbers >> 30
    numbers ^= shifted
    numbers *= 0xBF58476D1CE4E5B9
    numbers ^= np.right_shift(numbers, 27, out=shifted)
    numbers *= 0x94D049BB133111EB
    numbers ^= np.right_shift(numbers, 31, out=shifted)
    return numbers


def _ziggurat() -> tuple[Array, Array]:
    """The widths and the floors of a stack of boxes that covers exp(-w^2 / 2) for w from 0 to 9.

    All boxes have the same area, and each is as wide as the curve is at its floor:

        width_0 = 9,    floor_0 = 0
        floor_(i+1) = floor_i + area / width_i,    width_(i+1) = sqrt(-2 ln min(floor_(i+1), 1))

    Both arrays have one more entry than there are boxes, for the top of the last.
    """
    widths = [float(LARGEST_NORMAL)]
    floors = [0.0]
    for _ in range(_N_BOXES):
        floor = floors[-1] + _BOX_AREA / widths[-1]
        floors.append(floor)
        widths.append(math.sqrt(-2 * math.log(min(floor, 1))))
    return np.array(widths), np.array(floors)


_WIDTHS, _FLOORS = _ziggurat()

_WIDTHS_PER_INTEGER = _WIDTHS / 2.0**63
"""They scale a signed 64-bit integer to a point between -width and width."""


def normals(places: Array) -> Array:
    """A standard normal number with |w| <= 9 for each place.

    This is the ziggurat method (Marsaglia and Tsang, 2000), which takes a random point in a random
    box. With bits = hash(place), read as a signed integer:

        i = the lowest 10 bits,    w = bits * (width_i / 2^63)

    If |w| < width_(i+1), the point is under the curve at any height, and w is the result. That
    settles over 99% of the places. `_settle_edges` does the others.

    Args:
        places: Unsigned 64-bit integers of any shape. For speed, they are overwritten.
    """
    bits = _hash(places).view(np.int64)
    box = bits & (_N_BOXES - 1)

    # No index is out of range, but "clip" is quicker than NumPy's check. One buffer serves both
    # look-ups.
    scale = _WIDTHS_PER_INTEGER.take(box, mode="clip")
    w = bits.astype(float)
    w *= scale
    width_above = _WIDTHS[1:].take(box, mode="clip", out=scale)

    at_edge = (np.abs(w) >= width_above).ravel().nonzero()[0]
    if len(at_edge):
        settled = _settle_edges(bits.take(at_edge), box.take(at_edge), w.take(at_edge))
        w.put(at_edge, settled)
    return w


def _settle_edges(bits: Array, box: Array, w: Array) -> Array:
    """The normal numbers for points that may lie above the curve.

    Three more uniform numbers u = (hash(bits + STEP) + 1/2) / 2^64 are made, with the unsigned
    hash and the steps of height, radius and angle. w stands if

        floor_i + u_height * (area / width_i) < exp(-w^2 / 2)

    The usual ziggurat would otherwise start again. Any independent normal number does as well, so
    Box and Muller's rule (1958) gives one with no loop:

        min(sqrt(-2 ln u_radius), 9) cos(2 pi u_angle)
    """
    more_bits = _hash(bits.view(np.uint64) + _RETRY_STEPS)
    u_height, u_radius, u_angle = (more_bits + 0.5) / 2.0**64

    height = _FLOORS[box] + u_height * (_BOX_AREA / _WIDTHS[box])
    is_under_curve = height < np.exp(w * w / -2)

    radius = np.minimum(np.sqrt(-2 * np.log(u_radius)), LARGEST_NORMAL)
    replacement = radius * np.cos(2 * np.pi * u_angle)
    return np.where(is_under_curve, w, replacement)
