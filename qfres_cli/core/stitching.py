"""Gather the resampled chunks of a signal into whole output rows, which can be written."""

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.tiling import Box, Tiling

Layers = dict[str, Array]
"""Several arrays of one shape, such as an estimate and its variance, which are treated alike."""


class Stitcher:
    """Takes the chunks of one signal of `shape`, in the order of `Tiling.boxes`."""

    def __init__(self, tiling: Tiling, shape: tuple[int, ...]) -> None:
        self._grid = tiling.grid(shape)
        self._shape = tiling.geometry.out_shape(shape)
        self._steps = [axis.out_step for axis in tiling.axes]
        self._fades = [axis.out(axis.fade) for axis in tiling.axes]
        self._rows: Layers = {}
        """The rows under the chunks that lie side by side, as far as they have come."""
        self._tails: Layers = {}
        """The fading end of the rows before them."""

    def add(self, box: Box, regions: Layers) -> Layers | None:
        """Take a chunk as `Tiling.join` gives it. Return the rows that it completes, if any."""
        across = list(zip(box[1:], self._grid[1:], strict=True))
        if all(len(span) == count for span, count in across):
            self._rows = regions
        else:
            self._place(box, regions)
        if any(span.stop < count for span, count in across):
            return None
        layers, self._rows = self._rows, {}
        step, fade = self._steps[0], self._fades[0]
        if fade:
            for name, tail in self._tails.items():
                layers[name][:fade] += tail
            self._tails = {name: rows[-fade:] for name, rows in layers.items()}
        top = box[0].start * step - fade
        rows = slice(max(0, -top), min(len(box[0]) * step, self._shape[0] - top))
        if rows.stop <= rows.start:
            return None
        real = [slice(a, a + n) for a, n in zip(self._fades[1:], self._shape[1:-1], strict=True)]
        return {name: values[(rows, *real)] for name, values in layers.items()}

    def _place(self, box: Box, regions: Layers) -> None:
        inner = list(zip(self._steps, self._fades, self._grid, box, strict=False))[1:]
        lengths = [count * step + fade for step, fade, count, _ in inner]
        place = [slice(span.start * step, span.stop * step + fade) for step, fade, _, span in inner]
        where = (slice(None), *place, slice(box[-1].start, box[-1].stop))
        for name, region in regions.items():
            if name not in self._rows:
                self._rows[name] = np.zeros((len(region), *lengths, self._grid[-1]), region.dtype)
            if any(self._fades[1:]):
                self._rows[name][where] += region
            else:  # chunks do not overlap, and a copy is faster than a sum
                self._rows[name][where] = region
