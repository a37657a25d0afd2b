"""Cells with no measurement, as in a map's raster. They take no part in a mean.

With v a cell's value, w its weight (1 if it was measured, else 0) and c the mean of its band's
measured cells, the circuit resamples both s = c + (v - c) w and w. The output is
c + (s - c) / w: the weighted mean of the measured cells. Subtracting c keeps the contrast of a
patch, and so its shot noise, near that of the data.
"""

from fractions import Fraction

import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Geometry, out_length
from qfres_cli.core.signals import Array, extremes
from qfres_cli.media.images.frame import Levels

_NEAR_FLOAT32_LIMIT = 3.39e38
"""The usual marker of float rasters is the type's limit, which tags spell with as few digits as
3.4e38. This lies below all those spellings, also once they are rounded to 32 bits."""


def measured(samples: Array, marker: float) -> Array:
    """Which samples hold a measurement. NaN never does."""
    if samples.dtype.kind != "f":
        return samples != marker
    if abs(marker) >= _NEAR_FLOAT32_LIMIT:
        return np.abs(samples) < np.float64(_NEAR_FLOAT32_LIMIT)
    spellings = [samples.dtype.type(marker), np.float32(marker)]  # 64 bits may once have been 32
    return ~np.isin(samples, spellings) & ~np.isnan(samples)


def avoid_marker(pixels: Array, marker: float, levels: Levels) -> None:
    """Move real values that happen to equal the marker by one level, in place."""
    if levels.floating:
        nearest = np.nextafter(levels.dtype.type(marker), levels.dtype.type(np.inf))
    else:
        nearest = marker + (1 if marker < levels.high else -1)
    pixels[pixels == marker] = nearest


def _mean_under(cells: Array, outputs: range, ratio: Fraction, origin: int = 0) -> Array:
    """Along the first axis, the mean of what each output covers. `cells` starts at `origin`.

    A cell counts by the part of it that is covered, and what lies beyond the last counts as 0.
    """
    sums = np.zeros((len(cells) + 1, *cells.shape[1:]))
    np.cumsum(cells, axis=0, out=sums[1:])
    edges = np.arange(outputs.start, outputs.stop + 1, dtype=object) * ratio.denominator
    whole = (edges // ratio.numerator - origin).astype(int).clip(max=len(cells))
    part = (edges % ratio.numerator / ratio.numerator).astype(float)[:, None, None]
    before = sums[whole] + part * (sums[(whole + 1).clip(max=len(cells))] - sums[whole])
    return np.diff(before, axis=0) * float(ratio)


@frozen
class Gaps:
    """Where a frame has no measurement, and how its values and weights become one signal."""

    known: Array
    """Which cells were measured, as (height, width, weights). These are the input's weights."""
    centres: Array
    """c for each band."""
    low: float
    high: float
    """The least and greatest measurement."""

    @classmethod
    def find(cls, samples: Array, marker: float) -> "Gaps | None":
        """The gaps among samples of shape (height, width, bands), if there are any."""
        known = measured(samples, marker)
        if known.all():
            return None
        low, high = extremes(samples[known]) if known.any() else (0.0, 0.0)
        counts = known.sum(axis=(0, 1))
        sums = samples.sum(axis=(0, 1), dtype=float, where=known)
        centres = np.where(counts, sums / np.maximum(counts, 1), low)
        if (known == known[..., :1]).all():  # one weight serves all bands
            known = known[..., :1].copy()
        return cls(known, centres, low, high)

    @property
    def _weight_ends(self) -> tuple[float, float]:
        """What weights 0 and 1 are in the signal, so that their errors are in the data's units."""
        if self.low < self.high:
            return self.low, self.high
        return (0, self.high or 1) if self.high >= 0 else (self.low, 0)

    def joined(self, values: Array, weights: Array) -> Array:
        """Rows of the signal for rows of values and their weights."""
        low, high = self._weight_ends
        deviations = np.where(weights != 0, values, self.centres) - self.centres
        return np.dstack([self.centres + deviations * weights, low + (high - low) * weights])

    def weights(self, signal: Array) -> Array:
        """The weights in rows of the signal. Noise and smooth methods can pass 0 and 1."""
        low, high = self._weight_ends
        return (signal[..., len(self.centres) :].astype(float) - low) / (high - low)

    def values(self, signal: Array, usable: Array) -> Array:
        """The weighted means in rows of the signal, and NaN where they are not `usable`."""
        weights = np.where(usable, self.weights(signal), np.nan)
        values = self.centres + (signal[..., : len(self.centres)] - self.centres) / weights
        # Dividing by a small weight magnifies noise and ringing, so the data's range bounds it.
        return np.where(weights < 0.75, values.clip(self.low, self.high), values)

    def usable(self, signal: Array, row: int, geometry: Geometry) -> Array:
        """Which outputs from `row` on have a value.

        One needs a measured cell under it, so that noise and ringing invent no data. Its weight
        must also reach half the share of it that is measured, and half that of one whole cell.
        Below that, ringing has cancelled the weight, and dividing by it would give a wild value.
        """
        down, across = geometry.ratios
        first = int(row / down)
        share = self.known[first : out_length(row + len(signal), 1 / down)]
        share = _mean_under(share, range(row, row + len(signal)), down, first)
        share = _mean_under(share.swapaxes(0, 1), range(signal.shape[1]), across).swapaxes(0, 1)
        one_cell = min(float(down), 1) * min(float(across), 1)
        return (share > 0) & (self.weights(signal) > np.maximum(share, one_cell) / 2)
