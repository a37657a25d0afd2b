"""Keep small views of a run's input and output as they stream by, for pages and figures."""

import math
from fractions import Fraction

import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array, Signal, Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.pipeline.totals import Band

PICTURE_SIDE = 512
"""A picture is averaged down to at most this many pixels a side, about what a panel shows."""
CURVE_SAMPLES = 256
"""So many samples of a curve can still be told apart."""
_DETAIL_SIDE = 40
"""Pixels of an enlarged detail, at the lower resolution. Each is then plain to see."""
_AUDIO_SECONDS = 6
_AUDIO_SAMPLES = 200_000
"""At the higher rate. Three players of this length add 1.6 MB to a page."""
_MOMENT = 256
"""Loudness is compared over this many samples (6 ms at 44.1 kHz), so a lone click does not win."""
_CONVERTED_AT_ONCE = 2**20
"""Samples that are held in double precision at a time."""
_WHOLE = 2**62
"""A length that no axis reaches."""


class Excerpt:
    """A box of a signal, averaged in bins to at most `limits` samples along each axis."""

    def __init__(
        self, box: list[range], limits: list[int], channels: range, ratio: Fraction = Fraction(1)
    ) -> None:
        self.box, self.channels = box, channels
        self.ratio = ratio
        """Its samples for each input sample, along the first axis."""
        self.bins = [math.ceil(len(span) / limit) for span, limit in zip(box, limits, strict=True)]
        """How many samples are averaged into one, along each axis."""
        self._edges = [np.arange(0, len(span), n) for span, n in zip(box, self.bins, strict=True)]
        self._sums = np.zeros([*map(len, self._edges), len(channels)])
        self._rows_seen = 0

    def add(self, rows: Array) -> None:
        """Take the signal's next rows, of shape (rows, *other axes, channels)."""
        top = self._rows_seen
        self._rows_seen += len(rows)
        start, stop = max(top, self.box[0].start), min(self._rows_seen, self.box[0].stop)
        inner = [slice(span.start, span.stop) for span in (*self.box[1:], self.channels)]
        step = max(1, _CONVERTED_AT_ONCE // rows[0].size)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            part = rows[(slice(first - top, last - top), *inner)]
            for axis, edges in enumerate(self._edges[1:], 1):
                part = np.add.reduceat(part, edges, axis, dtype=float)
            np.add.at(
                self._sums, (np.arange(first, last) - self.box[0].start) // self.bins[0], part
            )

    @property
    def samples(self) -> Array:
        """The bins' means, of shape (*axes, channels)."""
        sizes = [
            np.diff(e, append=len(span)) for e, span in zip(self._edges, self.box, strict=True)
        ]
        return self._sums / math.prod(np.ix_(*sizes), start=np.ones(1))[..., None]

    @property
    def plane(self) -> Array:
        """The samples of a slice through the last two axes, as (rows, columns, channels)."""
        return self.samples.reshape(self._sums.shape[-3:])


@frozen
class View:
    """One place in a signal, before and after the run."""

    input: Excerpt
    output: Excerpt
    reference: Excerpt
    squared_error: Excerpt
    """Of the output against the reference."""
    variance: Excerpt
    """Of the output's shot noise, as the counts predict it."""


@frozen
class Moment:
    """One sample of one channel of a sound, each counted from 0."""

    sample: int
    channel: int


def loudest_moment(signal: Signal) -> Moment:
    """The peak of the short stretch that has the most energy, in any channel."""
    loudest, most, start = Moment(0, 0), 0.0, 0
    for block in signal.blocks():
        squares = np.square(block, dtype=float)
        energies = np.add.reduceat(squares, np.arange(0, len(block), _MOMENT))
        stretch, channel = map(int, np.unravel_index(energies.argmax(), energies.shape))
        if energies[stretch, channel] > most:
            first, most = stretch * _MOMENT, energies[stretch, channel]
            peak = first + int(squares[first : first + _MOMENT, channel].argmax())
            loudest = Moment(start + peak, channel)
        start += len(block)
    return loudest


class Excerpts:
    """The views of a source's first frame or page.

    A sound is seen around its loudest moment, and a curve at its middle. A picture is seen whole,
    and an array of more axes as its central slice through the last two.
    """

    def __init__(self, source: Source, tiling: Tiling) -> None:
        self.source, self._tiling = source, tiling
        signal, axes = source.signals[0], len(tiling.axes)
        self.loudest = loudest_moment(signal) if source.kind == "audio" else None
        self.detail: View | None = None
        """The centre of an image that is too large to show single pixels."""
        if self.loudest:
            ratio = float(tiling.axes[0].ratio)
            lower_rate = (source.sample_rate or 1) * min(1, ratio)
            length = int(min(_AUDIO_SAMPLES * min(ratio, 1 / ratio), _AUDIO_SECONDS * lower_rate))
            # Rounding the ends can add a sample, which must not make bins of two.
            self.main = self._view([max(length, 4)], [_AUDIO_SAMPLES + 1])
        elif axes == 1:
            self.main = self._view([CURVE_SAMPLES], [16 * CURVE_SAMPLES])
        else:
            sliced = [1] * (axes - 2)
            limits = [*sliced, PICTURE_SIDE, PICTURE_SIDE]
            self.main = self._view([*sliced, _WHOLE, _WHOLE], limits)
            if source.kind == "image" and min(signal.shape[-3:-1]) > 2 * _DETAIL_SIDE:
                self.detail = self._view([*sliced, _DETAIL_SIDE, _DETAIL_SIDE], limits)
        self._views = [self.main, self.detail] if self.detail else [self.main]

    def _view(self, lengths: list[int], limits: list[int]) -> View:
        """A box of these `lengths`, which count samples at the lower rate of each axis."""
        shape = self.source.signals[0].shape
        out_shape = self._tiling.geometry.out_shape(shape)
        inputs, outputs = list[range](), list[range]()
        for axis, length, n, m in zip(self._tiling.axes, lengths, shape, out_shape, strict=False):
            coarse = min(n, m)
            centre = self.loudest.sample * min(1, float(axis.ratio)) if self.loudest else coarse / 2
            start = max(0, min(math.floor(centre - length / 2), coarse - length))
            for spans, size, scale in ((inputs, n, 1 / axis.ratio), (outputs, m, axis.ratio)):
                first, end = (round(at * max(1, float(scale))) for at in (start, start + length))
                spans.append(range(min(first, size - 1), min(size, end)))
        channel = self.loudest.channel if self.loudest else 0
        channels = range(shape[-1]) if self.source.kind == "image" else range(channel, channel + 1)
        ratio = self._tiling.axes[0].ratio
        resampled = (Excerpt(outputs, limits, channels, ratio) for _ in range(4))
        return View(Excerpt(inputs, limits, channels), *resampled)

    def add(self, band: Band, stored: Array) -> None:
        """Take the next rows of output, and the samples that were stored for them."""
        squared_error = (stored - band.reference) ** 2
        for view in self._views:
            view.output.add(stored)
            view.reference.add(band.reference)
            view.squared_error.add(squared_error)
            if band.squared_stderr is not None:
                view.variance.add(band.squared_stderr)

    def read_input(self) -> None:
        """Fill in the input's side of every view."""
        for block in self.source.signals[0].blocks():
            for view in self._views:
                view.input.add(block)
