"""Keep small views of a run's input and output as they stream by, for the HTML page."""

import math
from fractions import Fraction

import numpy as np

from qfres_cli.core.signals import Array, Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.pipeline.totals import Band

PICTURE_SIDE = 512
DETAIL_SIDE = 40
AUDIO_SAMPLES = 200_000
AUDIO_SECONDS = 6
CURVE_SAMPLES = 256


class Excerpt:
    """A box of a signal's first channels, averaged in bins to at most `limits` samples a side."""

    def __init__(
        self, box: list[range], limits: list[int], channels: int, ratio: Fraction = Fraction(1)
    ) -> None:
        self.ratio = ratio
        """Its samples for each input sample, along the first axis."""
        self.box, self._channels, self._row = box, channels, 0
        self.bins = [math.ceil(len(span) / limit) for span, limit in zip(box, limits, strict=True)]
        self._edges = [np.arange(0, len(span), n) for span, n in zip(box, self.bins, strict=True)]
        self._sums = np.zeros([*map(len, self._edges), channels])

    def add(self, rows: Array) -> None:
        """Take the signal's next rows."""
        top, self._row = self._row, self._row + len(rows)
        start, stop = max(top, self.box[0].start), min(self._row, self.box[0].stop)
        inner = [slice(span.start, span.stop) for span in self.box[1:]]
        step = max(1, 2**20 // rows[0].size)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            part = rows[(slice(first - top, last - top), *inner, slice(self._channels))]
            for axis, edges in enumerate(self._edges[1:], 1):
                part = np.add.reduceat(part, edges, axis, dtype=float)
            np.add.at(
                self._sums, (np.arange(first, last) - self.box[0].start) // self.bins[0], part
            )

    @property
    def samples(self) -> Array:
        """The bins' means."""
        sizes = [
            np.diff(e, append=len(span)) for e, span in zip(self._edges, self.box, strict=True)
        ]
        return self._sums / math.prod(np.ix_(*sizes), start=np.ones(1))[..., None]


View = dict[str, Excerpt]
"""One place in the signal: "input", "output", "reference", squared "error" and "variance"."""


class Excerpts:
    """The views of a source's first frame: its middle, and for pictures the whole and a detail."""

    def __init__(self, source: Source, tiling: Tiling) -> None:
        self._source, self._tiling = source, tiling
        axes = len(tiling.axes)
        if source.kind == "audio":
            ratio = float(tiling.axes[0].ratio)
            coarse_rate = (source.sample_rate or 1) * min(1, ratio)
            length = int(min(AUDIO_SAMPLES * min(ratio, 1 / ratio), AUDIO_SECONDS * coarse_rate))
            self.views = [self._view([max(length, 4)], [AUDIO_SAMPLES])]
        elif axes == 1:
            self.views = [self._view([CURVE_SAMPLES], [16 * CURVE_SAMPLES])]
        else:
            lead, limits = [1] * (axes - 2), [1] * (axes - 2) + [PICTURE_SIDE] * 2
            self.views = [self._view([*lead, 2**62, 2**62], limits)]
            if source.kind == "image" and min(source.signals[0].shape[:2]) > 2 * DETAIL_SIDE:
                self.views.append(self._view([DETAIL_SIDE] * 2, limits))

    def _view(self, lengths: list[int], limits: list[int]) -> View:
        """The middle of the signal, `lengths` samples long on its coarser side."""
        shape = self._source.signals[0].shape
        out_shape = self._tiling.geometry.out_shape(shape)
        inputs, outputs = list[range](), list[range]()
        for axis, length, n, m in zip(self._tiling.axes, lengths, shape, out_shape, strict=False):
            start = max(0, (min(n, m) - length) // 2)
            for spans, size, scale in ((inputs, n, 1 / axis.ratio), (outputs, m, axis.ratio)):
                first, end = (round(at * max(1, float(scale))) for at in (start, start + length))
                spans.append(range(first, min(size, end)))
        channels = shape[-1] if self._source.kind == "image" else 1
        names = ("output", "reference", "error", "variance")
        ratio = self._tiling.axes[0].ratio
        resampled = {name: Excerpt(outputs, limits, channels, ratio) for name in names}
        return {"input": Excerpt(inputs, limits, channels), **resampled}

    def add(self, band: Band, stored: Array) -> None:
        """Take the next rows of output."""
        rows = {"output": stored, "reference": band.reference}
        rows["error"] = (stored - band.reference) ** 2
        if band.variance is not None:
            rows["variance"] = band.variance
        for view in self.views:
            for name, values in rows.items():
                view[name].add(values)

    def read_input(self) -> None:
        """Fill in the input's side of every view."""
        for block in self._source.signals[0].blocks():
            for view in self.views:
                view["input"].add(block)
