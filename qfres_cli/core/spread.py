"""The range of a signal's ordinary samples, apart from a few that dwarf them.

A sun in an HDR picture, a hot pixel or a fill value sets full scale, and noise that is small
against that can still drown everything else. So the default target also looks at the `Spread`.

The ordinary samples are those nearest to the median, in a fixed selection from the signal. The
thresholds below are choices. They trade missed outliers against shots that a sparse signal, whose
few large samples are its content, would spend for nothing.
"""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from qfres_cli.core.arrays import Rows
from qfres_cli.core.frozen import frozen

_PICKED = 2**14
"""How many samples stand for a signal of any length."""

_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
"""The step between picked samples, as a share of the signal, modulo 1."""

_FEWEST = 16
"""Fewer samples than this say nothing about what is ordinary."""

_SPARSE_SHARE = 0.05
"""A signal is sparse if no more than this share of it differs from one constant."""

_ORDINARY_SHARE = 0.9
"""The share of the samples, those nearest to the median, that count as ordinary."""

_SHARE_BEFORE_GAP = 2 / 3
"""A smaller share is enough if a gap follows it."""

_GAP = 100
"""The factor by which the distance from the median jumps at a gap."""

_FADING = 1000
"""Samples fade into a constant if half of them are this many times nearer to it than the rest."""

_RESIDUE = 1e-9
"""Of a signal's range, or of 1 if that is less. A spread below this is what rounding left of 0."""


@frozen
class Spread:
    """The range of all samples, and that of the ordinary ones."""

    whole: float
    """The distance from the least sample to the greatest."""

    ordinary: float
    """The same among the ordinary samples."""


def _positions(size: int) -> NDArray[np.int64]:
    """Which of so many samples to pick, in rising order.

    Multiples of the golden ratio cover the signal evenly. Unlike a fixed step, they cannot fall
    into step with a row, a channel or a tone.
    """
    if size <= _PICKED:
        return np.arange(size)
    shares = np.sort(np.arange(_PICKED) * _GOLDEN_RATIO % 1)
    return (shares * size).astype(np.int64)


def _ordinary_count(distances: NDArray[np.float64]) -> int:
    """How many samples are ordinary, from their distances to the median in rising order."""
    fewest = int(_SHARE_BEFORE_GAP * len(distances))
    most = int(_ORDINARY_SHARE * len(distances))
    follows_gap = distances[fewest:most] > _GAP * distances[fewest - 1 : most - 1]
    gaps = np.flatnonzero(follows_gap)
    if len(gaps) > 0:
        return fewest + int(gaps[0])
    return most


def _ordinary_range(samples: NDArray[np.float64]) -> float:
    """The range of the samples around the median, or 0 if they are mostly one constant."""
    # A fill value may cover any share of a signal, so the samples of the greatest size never count.
    sizes = np.abs(samples)
    samples = samples[sizes < sizes.max()]
    if len(samples) < _FEWEST:
        return 0.0

    # Nor does a constant background, such as silence.
    median = np.sort(samples)[len(samples) // 2]
    deviations = samples[samples != median] - median
    if len(deviations) < max(_FEWEST, _SPARSE_SHARE * len(samples)):
        return 0.0

    nearest_first = deviations[np.argsort(np.abs(deviations), kind="stable")]
    distances = np.abs(nearest_first)
    count = _ordinary_count(distances)

    # The tails of a narrow peak are as good as constant, though no two samples are equal.
    if distances[count - 1] > _FADING * distances[count // 2]:
        return 0.0
    ordinary = nearest_first[:count]
    return float(ordinary.max(initial=0) - ordinary.min(initial=0))


def spread_of(strips: Iterable[Rows], size: int) -> Spread | None:
    """The spread of `size` samples, from one pass over their strips. A sparse signal has none."""
    positions = _positions(size)
    picked = []
    low = math.inf
    high = -math.inf
    start = 0
    for strip in strips:
        first, last = np.searchsorted(positions, [start, start + strip.size])
        in_strip = positions[first:last] - start
        picked.append(strip[np.unravel_index(in_strip, strip.shape)])  # flattening might copy it
        low = min(low, float(strip.min()))
        high = max(high, float(strip.max()))
        start += strip.size

    whole = high - low
    ordinary = _ordinary_range(np.concatenate(picked).astype(np.float64))
    if ordinary <= _RESIDUE * min(whole, 1):
        return None
    return Spread(whole, ordinary)
