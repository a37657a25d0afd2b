"""The `inverse` sampler's inner work in NumPy, for installs that had no C compiler.

`inverse.py` defines the four steps. `_inverse.c` is this module's twin: a seed must give the same
counts in both, and tests hold them to that.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array, Counts, PerPatch, Probabilities, Shots
from qfres_cli.shots.binomial import LARGEST_NORMAL, Quantiles
from qfres_cli.shots.places import ANGLE_STEP, HEIGHT_STEP, NODE_STEP, RADIUS_STEP, scramble

_BLOCK = 2**15
"""The binomials that are worked on together. A larger block takes fewer calls of NumPy, and a
smaller one fits the processor's cache better."""

_LEAST_WEIGHT = 1e-300
"""It spares two impossible outcomes a 0 / 0, and is far too small to win a shot from any other."""

_EDGE_STEPS = np.array([[HEIGHT_STEP], [RADIUS_STEP], [ANGLE_STEP]], np.uint64)
"""They give `_settle_edges` three more random numbers for each point, as (3, points)."""

_N_BOXES = 1024
"""The boxes of `_ziggurat`. It is a power of two, so that a number's lowest bits choose a box."""

_BOX_AREA = 0.00122697
"""The area of each box, with which the stack just reaches the top of the bell curve. 99.75% of the
stack then lies under the curve."""


def share_out(probabilities: Probabilities, shots: Shots, places: PerPatch, counts: Counts) -> None:
    """Draw each patch's counts. `_inverse.pyi` describes the arguments."""
    counts[0] = shots
    for start in range(0, len(shots), _BLOCK):
        block = slice(start, start + _BLOCK)
        _draw_block(counts[:, block], probabilities[:, block], places[block])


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


def _draw_block(counts: Counts, probabilities: Probabilities, places: PerPatch) -> None:
    """Share the shots in the first row of `counts` among all its rows.

    `places` are those of the patches in this pass, for j = 0.
    """
    p, q, folds = _fold(probabilities)
    most_shots = int(counts[0].max())
    outcomes_at_once = _BLOCK // len(places)

    for first in range(1, len(p), outcomes_at_once):
        end = min(first + outcomes_at_once, len(p))
        outcomes = np.arange(first, end, dtype=np.uint64)[:, None]
        w = normals(outcomes * NODE_STEP + places)
        quantiles = Quantiles(p[first:end], q[first:end], w, most_shots)

        # The outcomes of one fold have different parents, so they can be drawn at once.
        for fold in folds:
            # Only the fold's outcomes from `first` up to `end` have their quantiles ready.
            start = max(fold.start, first)
            stop = min(fold.stop, end)
            if start >= stop:
                continue
            parents = counts[start - fold.start : stop - fold.start]
            children = counts[start:stop]
            quantiles.write(slice(start - first, stop - first), parents, children)
            parents -= children


def _ziggurat() -> tuple[Array, Array]:
    """The widths and the floors of a stack of boxes that covers the bell curve.

    That curve is exp(-w^2 / 2), for w from 0 to 9. All boxes have the same area, and each is as
    wide as the curve is at the box's floor:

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
    box. With bits = scramble(place), read as a signed integer:

        i = the lowest 10 bits,    w = bits * (width_i / 2^63)

    If |w| < width_(i+1), the point is under the curve at any height, and w is the result. That
    settles over 99% of the places. `_settle_edges` does the others.

    Args:
        places: Unsigned 64-bit integers of any shape. For speed, they are overwritten.
    """
    bits = scramble(places).view(np.int64)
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

    Three more uniform numbers u = (scramble(bits + STEP) + 1/2) / 2^64 are made, with the unsigned
    bits and the steps of height, radius and angle. w stands if

        floor_i + u_height * (area / width_i) < exp(-w^2 / 2)

    The usual ziggurat would otherwise start again. Any independent normal number does as well, so
    Box and Muller's rule (1958) gives one with no loop:

        min(sqrt(-2 ln u_radius), 9) cos(2 pi u_angle)
    """
    more_bits = scramble(bits.view(np.uint64) + _EDGE_STEPS)
    u_height, u_radius, u_angle = (more_bits + 0.5) / 2.0**64

    height = _FLOORS[box] + u_height * (_BOX_AREA / _WIDTHS[box])
    is_under_curve = height < np.exp(w * w / -2)

    radius = np.minimum(np.sqrt(-2 * np.log(u_radius)), LARGEST_NORMAL)
    replacement = radius * np.cos(2 * np.pi * u_angle)
    return np.where(is_under_curve, w, replacement)
