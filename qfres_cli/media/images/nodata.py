"""Cells with no measurement, as in a map's raster. They take no part in a mean.

Let v be a cell's value, w its weight (1 if it was measured, else 0) and c the *centre* of its
channel, which is the mean of the measured cells. The circuit resamples both

    s = c + (v - c) w    and    w

and the output is the weighted mean of the measured cells, c + (s - c) / w. Filling the gaps with c,
and not with 0, keeps the spread of a patch, and so its shot noise, near that of the data.

The weights travel as further channels of the signal, after those of s. `canvas` calls this module
on the way into the pipeline and on the way out.
"""

from fractions import Fraction

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Geometry, out_length
from qfres_cli.core.signals import extremes
from qfres_cli.media.images.frame import Levels

_NEAR_FLOAT32_LIMIT = 3.39e38
"""The usual marker of float rasters is the type's limit, which tags spell with as few digits as
3.4e38. This lies below all those spellings, also once they are rounded to 32 bits."""

_SMALL_WEIGHT = 0.75
"""Dividing by a weight below this magnifies noise and ringing, so the data's range bounds the
result. It was chosen to leave alone the outputs far from any gap, whose weight is near 1."""


def measured(samples: Array, marker: float) -> Array:
    """Find the samples that hold a measurement. NaN never does.

    Args:
        samples: As the file stores them, in any shape.
        marker: The file's nodata value.

    Returns:
        Booleans in the shape of `samples`.
    """
    if samples.dtype.kind != "f":
        return samples != marker
    if abs(marker) >= _NEAR_FLOAT32_LIMIT:
        return np.abs(samples) < np.float64(_NEAR_FLOAT32_LIMIT)
    # Samples of 64 bits may once have had 32, and then hold the marker as that type rounds it.
    spellings = [samples.dtype.type(marker), np.float32(marker)]
    return ~np.isin(samples, spellings) & ~np.isnan(samples)


def avoid_marker(pixels: Array, marker: float, levels: Levels) -> None:
    """Move real results that happen to equal the marker by one level, in place.

    Args:
        pixels: Rounded outputs, in which no cell has been marked yet.
        marker: The output's nodata value.
        levels: The output's type and scale.
    """
    if levels.floating:
        as_sample = levels.dtype.type
        neighbour = np.nextafter(as_sample(marker), as_sample(np.inf))
    elif marker < levels.high:
        neighbour = marker + 1
    else:
        neighbour = marker - 1
    pixels[pixels == marker] = neighbour


def _mean_under(cells: Array, outputs: range, ratio: Fraction, first_cell: int = 0) -> Array:
    """Along the first of three axes, the mean of the cells that each output covers.

    Output k covers the cells from k / ratio to (k + 1) / ratio. A cell counts by the part of it
    that is covered, and what lies beyond the last counts as 0. `cells[0]` is number `first_cell`.
    """
    n_cells = len(cells)
    running_sums = np.zeros((n_cells + 1, *cells.shape[1:]))
    np.cumsum(cells, axis=0, out=running_sums[1:])

    # Each edge between outputs lies some whole cells and a part of the next from the start.
    # Python's integers keep that exact, however large the ratio's terms are.
    edges = np.arange(outputs.start, outputs.stop + 1, dtype=object) * ratio.denominator
    whole_cells = (edges // ratio.numerator - first_cell).astype(int).clip(max=n_cells)
    part = (edges % ratio.numerator / ratio.numerator).astype(float)

    one_cell_more = (whole_cells + 1).clip(max=n_cells)
    cut_cell = running_sums[one_cell_more] - running_sums[whole_cells]
    sums_to_edges = running_sums[whole_cells] + part[:, None, None] * cut_cell
    return np.diff(sums_to_edges, axis=0) * float(ratio)


@frozen
class Gaps:
    """Where a frame has no measurement, and how its values and weights become one signal.

    Values have the shape (rows, width, channels). Weights have the same, or only one channel if the
    gaps of all channels agree. Rows of the signal are both side by side, on the frame's own scale.
    """

    is_measured: Array
    """The input's weights, as booleans for the whole frame."""
    centres: Array
    """c for each channel."""
    low: float
    """The least measurement."""
    high: float
    """The greatest measurement."""

    @classmethod
    def find(cls, samples: Array, marker: float) -> "Gaps | None":
        """Look for cells with no measurement.

        Args:
            samples: A whole frame without alpha, of shape (height, width, channels).
            marker: The file's nodata value.

        Returns:
            The gaps, or None if every cell was measured.
        """
        is_measured = measured(samples, marker)
        if is_measured.all():
            return None
        low, high = extremes(samples[is_measured]) if is_measured.any() else (0.0, 0.0)

        n_measured = is_measured.sum(axis=(0, 1))
        sums = samples.sum(axis=(0, 1), dtype=float, where=is_measured)
        means = sums / np.maximum(n_measured, 1)
        centres = np.where(n_measured > 0, means, low)

        first_channel = is_measured[..., :1]
        if (is_measured == first_channel).all():
            is_measured = first_channel.copy()  # one weight serves all channels
        return cls(is_measured, centres, low, high)

    @property
    def n_weights(self) -> int:
        """The channels that the weights add to the signal."""
        return self.is_measured.shape[2]

    @property
    def _weight_ends(self) -> tuple[float, float]:
        """What weights 0 and 1 are in the signal, so that their errors are in the data's units."""
        if self.low < self.high:
            return self.low, self.high
        # Constant data has no range, so its distance from 0 stands in.
        if self.high > 0:
            return 0, self.high
        if self.high < 0:
            return self.low, 0
        return 0, 1

    def joined(self, values: Array, weights: Array) -> Array:
        """Make rows of the signal.

        Args:
            values: v. Where the weight is 0 they may be anything, even NaN.
            weights: w, as booleans or floats.

        Returns:
            s, and after it w on the data's scale.
        """
        low, high = self._weight_ends
        deviations = np.where(weights != 0, values, self.centres) - self.centres
        weighted = self.centres + deviations * weights
        scaled_weights = low + (high - low) * weights
        return np.dstack([weighted, scaled_weights])

    def weights(self, signal: Array) -> Array:
        """Take the weights out of the signal.

        Args:
            signal: Rows of it, before or after resampling.

        Returns:
            w. Noise and smooth methods can take it past 0 and 1.
        """
        low, high = self._weight_ends
        n_channels = len(self.centres)
        scaled_weights = signal[..., n_channels:].astype(float)
        return (scaled_weights - low) / (high - low)

    def values(self, signal: Array, usable: Array) -> Array:
        """Take the weighted means out of the signal.

        Args:
            signal: Rows of it, before or after resampling.
            usable: Which of its cells have a value, in the shape of the weights.

        Returns:
            c + (s - c) / w, and NaN where a cell has no value.
        """
        n_channels = len(self.centres)
        weighted = signal[..., :n_channels]
        weights = np.where(usable, self.weights(signal), np.nan)
        means = self.centres + (weighted - self.centres) / weights
        return np.where(weights < _SMALL_WEIGHT, means.clip(self.low, self.high), means)

    def usable(self, signal: Array, first_row: int, geometry: Geometry) -> Array:
        """Decide which outputs have a value.

        One needs a measured cell under it, so that noise and ringing invent no data. Its weight
        must also reach half the share of it that is measured, and half that of one whole cell.
        Below that, ringing has cancelled the weight, and dividing by it would give a wild value.

        Args:
            signal: A band of the resampled signal.
            first_row: The row of the output at which the band starts.
            geometry: The ratios by which the frame was resampled.

        Returns:
            Booleans in the shape of the band's weights.
        """
        down, across = geometry.ratios
        n_rows, n_columns, _ = signal.shape
        output_rows = range(first_row, first_row + n_rows)
        input_start = int(output_rows.start / down)
        input_stop = out_length(output_rows.stop, 1 / down)

        cells = self.is_measured[input_start:input_stop]
        by_rows = _mean_under(cells, output_rows, down, input_start)
        by_columns = _mean_under(by_rows.swapaxes(0, 1), range(n_columns), across)
        measured_share = by_columns.swapaxes(0, 1)

        share_of_one_cell = min(float(down), 1) * min(float(across), 1)
        least_weight = np.maximum(measured_share, share_of_one_cell) / 2
        return (measured_share > 0) & (self.weights(signal) > least_weight)
