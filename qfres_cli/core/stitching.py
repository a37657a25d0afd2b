"""Gather the resampled chunks of a signal into bands: whole output rows, which can be written.

`Tiling.join` gives one region for each chunk. Chunks that lie side by side fill the same rows, so
those rows are finished only with the last of them. Along a blended axis, neighbouring regions
overlap by one fade and are added, and the first region begins one fade before the signal does.
"""

import numpy as np

from qfres_cli.core.arrays import Rows
from qfres_cli.core.tiling import Box, Tiling

Layers = dict[str, Rows]
"""Several arrays of one shape, such as an estimate and its variance, which are treated alike."""


class Stitcher:
    """Takes the chunks of one input signal of `shape`, in the order of `Tiling.boxes`."""

    def __init__(self, tiling: Tiling, shape: tuple[int, ...]) -> None:
        self._grid = tiling.grid(shape)
        self._out_shape = tiling.geometry.out_shape(shape)

        # Both are in output samples, for each axis.
        self._steps = [axis.out_step for axis in tiling.axes]
        self._fades = [axis.out(axis.fade) for axis in tiling.axes]

        self._rows: Layers = {}
        """The rows under the chunks that lie side by side, as far as they have come."""

        self._tails: Layers = {}
        """The fading end of the rows before them."""

    def add(self, box: Box, regions: Layers) -> Layers | None:
        """Take the next chunk.

        Args:
            box: The chunk's place.
            regions: Each layer as `Tiling.join` gives it. The arrays may be changed in place.

        Returns:
            The band that this chunk finishes, or None if it finishes no row.
        """
        across = list(zip(box[1:], self._grid[1:], strict=True))
        fills_its_rows = all(len(span) == count for span, count in across)
        if fills_its_rows:
            self._rows = regions
        else:
            self._place(box, regions)

        more_to_come = any(span.stop < count for span, count in across)
        if more_to_come:
            return None

        layers = self._rows
        self._rows = {}
        self._blend_with_earlier_rows(layers)
        return self._finished_part(layers, row_patches=box[0])

    def _place(self, box: Box, regions: Layers) -> None:
        """Put a chunk into its place among those that share its rows."""
        lengths = []
        place = [slice(None)]
        for dimension in range(1, len(self._steps)):
            step = self._steps[dimension]
            fade = self._fades[dimension]
            span = box[dimension]
            lengths.append(self._grid[dimension] * step + fade)
            place.append(slice(span.start * step, span.stop * step + fade))
        channels = box[-1]
        place.append(slice(channels.start, channels.stop))

        n_channels = self._grid[-1]
        for name, region in regions.items():
            if name not in self._rows:
                self._rows[name] = np.zeros((len(region), *lengths, n_channels), region.dtype)
            if any(self._fades[1:]):
                self._rows[name][tuple(place)] += region
            else:  # chunks do not overlap, and a copy is faster than a sum
                self._rows[name][tuple(place)] = region

    def _blend_with_earlier_rows(self, layers: Layers) -> None:
        """Add the earlier rows' tail to the head of these, and keep their own tail for the next."""
        fade = self._fades[0]
        if fade == 0:
            return
        for name, tail in self._tails.items():
            layers[name][:fade] += tail
        self._tails = {name: rows[-fade:] for name, rows in layers.items()}

    def _finished_part(self, layers: Layers, row_patches: range) -> Layers | None:
        """The layers without their tail, and without what lies outside the signal."""
        step = self._steps[0]
        first_row = row_patches.start * step - self._fades[0]  # in the output; it may be negative
        start = max(0, -first_row)
        stop = min(len(row_patches) * step, self._out_shape[0] - first_row)
        if stop <= start:
            return None

        inside = [slice(start, stop)]
        for fade, length in zip(self._fades[1:], self._out_shape[1:-1], strict=True):
            inside.append(slice(fade, fade + length))
        return {name: rows[tuple(inside)] for name, rows in layers.items()}
