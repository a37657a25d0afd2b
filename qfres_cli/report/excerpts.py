"""Keep small parts of a run's input and output as they stream by, for pages and figures."""

import math
from dataclasses import replace

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Signal, Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.pipeline.totals import Band

PICTURE_SIDE = 512
"""A picture is averaged down to at most this many pixels a side, about what a panel shows."""
_DETAIL_SIDE = 48
"""Samples along a close-up, at the lower resolution. Each is then plain to see."""
_AUDIO_SECONDS, _AUDIO_SAMPLES = 6, 200_000
"""The most that is played, at the higher rate. Three such players add 1.6 MB to a page."""
_MOMENT = 256
"""Loudness is compared over this many samples (6 ms at 44.1 kHz), so a lone click does not win."""
_CONVERTED_AT_ONCE = 2**20
"""Samples that are held in double precision at a time."""


def as_pixels(plane: Array, low: float, high: float) -> Array:
    """An array's (rows, columns, channels) as 8-bit pixels, from black at `low` to white at `high`.

    Three channels are taken for RGB and four for RGBA. Of any other number, the first is shown.
    """
    channels = plane if plane.shape[2] in (3, 4) else plane[..., :1]
    return np.rint(255 * (channels - low) / (high - low or 1)).clip(0, 255).astype(np.uint8)


class Excerpt:
    """A box of a signal, averaged in bins to at most `limit` samples along each axis."""

    def __init__(self, box: list[range], channels: range, limit: int = 2 * _AUDIO_SAMPLES) -> None:
        self.box, self._channels = box, channels
        self.bins = [math.ceil(len(span) / limit) for span in box]
        """How many samples are averaged into one, along each axis."""
        self._edges = [np.arange(0, len(span), n) for span, n in zip(box, self.bins, strict=True)]
        self._sums = np.zeros([*map(len, self._edges), len(channels)])
        self._rows_seen = 0

    def add(self, rows: Array) -> None:
        """Take the signal's next rows, of shape (rows, *other axes, channels)."""
        top = self._rows_seen
        self._rows_seen += len(rows)
        start, stop = max(top, self.box[0].start), min(self._rows_seen, self.box[0].stop)
        inner = [slice(span.start, span.stop) for span in (*self.box[1:], self._channels)]
        step = max(1, _CONVERTED_AT_ONCE // rows[0].size)
        for first in range(start, stop, step):
            last = min(first + step, stop)
            part = rows[(slice(first - top, last - top), *inner)]
            for axis, edges in enumerate(self._edges[1:], 1):
                part = np.add.reduceat(part, edges, axis, dtype=float)
            bins = (np.arange(first, last) - self.box[0].start) // self.bins[0]
            np.add.at(self._sums, bins, part)

    @property
    def samples(self) -> Array:
        """The bins' means: (samples, 1) of a curve, or (rows, columns, channels) of a slice."""
        sizes = [np.diff(e, append=len(s)) for e, s in zip(self._edges, self.box, strict=True)]
        means = self._sums / math.prod(np.ix_(*sizes), start=np.ones(1))[..., None]
        return means.reshape(means.shape[-3:])

    def pixels(self, source: Source) -> Array:
        """A slice of this source, or of its output, as 8-bit pixels."""
        plane = self.samples
        return source.shown(plane) if source.shown else as_pixels(plane, source.low, source.high)


def _loudest_moment(signal: Signal) -> tuple[int, int]:
    """The sample and channel at the peak of the short stretch that has the most energy."""
    loudest, most, start = (0, 0), 0.0, 0
    for block in signal.strips():
        squares = np.square(block, dtype=float)
        energies = np.add.reduceat(squares, np.arange(0, len(block), _MOMENT))
        stretch, channel = map(int, np.unravel_index(energies.argmax(), energies.shape))
        if energies[stretch, channel] > most:
            first, most = stretch * _MOMENT, energies[stretch, channel]
            peak = first + int(squares[first : first + _MOMENT, channel].argmax())
            loudest = start + peak, channel
        start += len(block)
    return loudest


@frozen
class Focus:
    """The sample that excerpts are taken around, in an output with these `lengths`."""

    lengths: list[int]
    centre: list[int]
    channels: range

    @classmethod
    def of(cls, source: Source, tiling: Tiling) -> "Focus":
        """A curve's loudest moment in any one channel, or else the centre of the first page."""
        *lengths, channels = tiling.geometry.out_shape(source.signals[0].shape)
        if len(lengths) > 1:
            return cls(lengths, [length // 2 for length in lengths], range(channels))
        sample, channel = _loudest_moment(source.signals[0])
        return cls(lengths, [int(sample * tiling.axes[0].ratio)], range(channel, channel + 1))

    def box(self, side: int) -> list[range]:
        """Up to `side` samples along the last two axes, and one along any other."""
        box = []
        for axis, (centre, length) in enumerate(zip(self.centre, self.lengths, strict=True)):
            size = min(side, length) if axis >= len(self.lengths) - 2 else 1
            start = max(0, min(centre - size // 2, length - size))
            box.append(range(start, start + size))
        return box


class View:
    """The outputs in `focus.box(side)`, with their errors and the inputs that they came from."""

    def __init__(self, source: Source, tiling: Tiling, focus: Focus, side: int) -> None:
        outputs, inputs = focus.box(side), []
        for span, axis, length in zip(outputs, tiling.axes, source.signals[0].shape, strict=False):
            start, stop = math.floor(span.start / axis.ratio), math.ceil(span.stop / axis.ratio)
            inputs.append(range(min(start, length - 1), min(stop, length)))
        inputs[:-2] = [span[:1] for span in inputs[:-2]]
        limit = PICTURE_SIDE if len(inputs) > 1 else 2 * _AUDIO_SAMPLES
        self.input = Excerpt(inputs, focus.channels, limit)
        self.output, self.reference, self.squared_error, self.squared_stderr = (
            Excerpt(outputs, focus.channels, limit) for _ in range(4)
        )

    def add(self, band: Band, stored: Array) -> None:
        """Take the next rows of output, and the samples that were stored for them."""
        self.output.add(stored)
        self.reference.add(band.reference)
        self.squared_error.add((stored - band.reference) ** 2)
        if band.squared_stderr is not None:
            self.squared_stderr.add(band.squared_stderr)


def page_views(source: Source, tiling: Tiling) -> dict[str, View]:
    """What a report's page shows, by heading. A sound's first view is for its players."""
    focus, ratios = Focus.of(source, tiling), [float(axis.ratio) for axis in tiling.axes]
    whole, detail = max(focus.lengths), int(_DETAIL_SIDE * max(1.0, *ratios[-2:]))
    if source.medium.has_frames:
        return {
            f"Frame {number + 1:,} of the output": View(
                source, tiling, replace(focus, centre=[number, *focus.centre[1:]]), whole
            )
            for number in (0, focus.centre[0], focus.lengths[0] - 1)
        }
    if source.sample_rate:
        inputs = min(_AUDIO_SECONDS * source.sample_rate, _AUDIO_SAMPLES / max(1.0, ratios[0]))
        heading = f"Channel {focus.channels[0] + 1}, around its loudest moment"
        sides = {heading: max(4, int(inputs * ratios[0])), "The loudest moment": detail}
    elif len(ratios) == 1:
        sides = {"Around the largest samples": 5 * detail}
    else:
        sides = {"The central slice" if len(ratios) > 2 else "The whole": whole}
        if min(focus.lengths[-2:]) > detail:
            sides["The centre, enlarged"] = detail
    return {heading: View(source, tiling, focus, side) for heading, side in sides.items()}
