"""Keep small parts of a run's input and output as they stream by, for pages and figures.

A signal may be far larger than memory, so what a page will show is chosen before the run:

- A `Focus` is the sample to look at, such as a picture's centre or a sound's loudest moment.
- An `Excerpt` collects one box of one signal, averaged down if it is large.
- A `View` holds the excerpts of one place: input, output, reference and errors.

A *box* is a range of indices along each axis but the channels. A *curve* is a signal with one such
axis. Of a signal with more than two, only a slice along the last two is kept.
"""

import math
from dataclasses import replace

import numpy as np

from qfres_cli.core.arrays import Array, Rows
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Signal, Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.pipeline.totals import Band

PICTURE_SIDE = 512
"""A picture is averaged down to at most this many pixels a side, about what a panel shows."""

_DETAIL_SIDE = 48
"""The samples along a close-up, at the lower resolution. Each is then plain to see."""

_CURVE_DETAILS = 5
"""A curve that is no sound has only one view, which is as long as so many close-ups."""

_PLAYED_SECONDS = 6
"""The most of a sound that a page plays."""

_PLAYED_SAMPLES = 200_000
"""The same in samples, at the higher rate. Three such players add 1.6 MB to a page."""

_FEWEST_PLAYED = 4
"""In outputs, so that a very low output rate still leaves a waveform to draw."""

_LONGEST_CURVE = 2 * _PLAYED_SAMPLES
"""A longer curve is averaged down. This is well above what is played, which must stay as it is."""

_MOMENT = 256
"""Loudness is compared over this many samples (6 ms at 44.1 kHz), so a lone click does not win."""

_SAMPLES_AT_ONCE = 2**20
"""An excerpt adds up about so many samples at a time, which take 8 MB in double precision."""


def as_pixels(plane: Array, low: float, high: float) -> Array:
    """An array's (rows, columns, channels) as 8-bit pixels, from black at `low` to white at `high`.

    Three channels are taken for RGB and four for RGBA. Of any other number, the first is shown.
    """
    if plane.shape[2] not in (3, 4):
        plane = plane[..., :1]
    value_range = high - low if high != low else 1
    levels = 255 * (plane - low) / value_range
    return np.rint(levels).clip(0, 255).astype(np.uint8)


class Excerpt:
    """A box of a signal, averaged in bins. Give it all of the signal's rows, in order.

    Args:
        box: The indices to keep along each axis. Any axis before the last two has only one.
        channels: The channels to keep.
        most_bins: The limit along each axis. The last bin may hold fewer samples than the others.
    """

    def __init__(self, box: list[range], channels: range, most_bins: int = _LONGEST_CURVE) -> None:
        self.box = box
        self.bin_sizes = [math.ceil(len(span) / most_bins) for span in box]
        """How many samples are averaged into one, along each axis."""

        self._channels = channels
        self._bin_starts = []  # for each axis, counted from the start of the box
        for span, bin_size in zip(box, self.bin_sizes, strict=True):
            self._bin_starts.append(np.arange(0, len(span), bin_size))

        n_bins = [len(starts) for starts in self._bin_starts]
        self._sums = np.zeros([*n_bins, len(channels)])
        self._next_row = 0

    def add(self, rows: Rows) -> None:
        """Take the signal's next rows. Those outside the box are only counted."""
        first_row = self._next_row  # the number of rows[0] in the signal
        self._next_row += len(rows)
        start = max(first_row, self.box[0].start)
        stop = min(self._next_row, self.box[0].stop)

        rows_at_once = max(1, _SAMPLES_AT_ONCE // rows[0].size)
        for part_start in range(start, stop, rows_at_once):
            part_stop = min(part_start + rows_at_once, stop)
            part = rows[part_start - first_row : part_stop - first_row]
            rows_in_box = np.arange(part_start, part_stop) - self.box[0].start
            row_bins = rows_in_box // self.bin_sizes[0]
            np.add.at(self._sums, row_bins, self._summed_within_rows(part))

    def _summed_within_rows(self, rows: Rows) -> Array:
        """The rows cut to the box, and summed in its bins along every axis but the first."""
        index = [slice(None)]
        for span in [*self.box[1:], self._channels]:
            index.append(slice(span.start, span.stop))

        sums = rows[tuple(index)]
        for axis in range(1, len(self.box)):
            sums = np.add.reduceat(sums, self._bin_starts[axis], axis, dtype=float)
        return sums

    @property
    def samples(self) -> Array:
        """The bins' means: (samples, channels) of a curve, or (rows, columns, channels)."""
        samples_per_bin = np.ones(())
        for span, starts in zip(self.box, self._bin_starts, strict=True):
            bin_lengths = np.diff(starts, append=len(span))
            samples_per_bin = np.multiply.outer(samples_per_bin, bin_lengths)

        means = self._sums / samples_per_bin[..., None]
        return means.reshape(means.shape[-3:])  # any earlier axes have length 1

    def pixels(self, source: Source) -> Array:
        """A slice of this source, or of its output, as 8-bit (rows, columns, channels)."""
        if source.shown:
            return source.shown(self.samples)
        return as_pixels(self.samples, source.low, source.high)


def _loudest_moment(signal: Signal) -> tuple[int, int]:
    """The sample and the channel at the peak of the `_MOMENT` that has the most energy."""
    loudest = (0, 0)
    highest_energy = 0.0
    strip_start = 0
    for strip in signal.strips():
        squares = np.square(strip, dtype=float)
        moment_starts = np.arange(0, len(strip), _MOMENT)
        energies = np.add.reduceat(squares, moment_starts)  # (moments, channels)
        moment, channel = np.unravel_index(energies.argmax(), energies.shape)

        if energies[moment, channel] > highest_energy:
            highest_energy = energies[moment, channel]
            start = moment_starts[moment]
            peak = start + squares[start : start + _MOMENT, channel].argmax()
            loudest = (strip_start + int(peak), int(channel))
        strip_start += len(strip)
    return loudest


@frozen
class Focus:
    """The output sample that excerpts are taken around."""

    lengths: list[int]
    """The output's length along each axis, without the channels."""

    centre: list[int]
    """The sample's index along each axis."""

    channels: range
    """All of a picture's channels, or a curve's loudest one."""

    @classmethod
    def of(cls, source: Source, tiling: Tiling) -> "Focus":
        """The centre of the first signal, or a curve's loudest moment, for which it is read."""
        signal = source.signals[0]
        output_shape = tiling.geometry.out_shape(signal.shape)
        lengths = list(output_shape[:-1])
        if len(lengths) > 1:
            centre = [length // 2 for length in lengths]
            return cls(lengths, centre, channels=range(output_shape[-1]))

        loudest_input, channel = _loudest_moment(signal)
        centre = [int(loudest_input * tiling.axes[0].ratio)]
        return cls(lengths, centre, channels=range(channel, channel + 1))

    def box(self, side: int) -> list[range]:
        """Up to `side` outputs along the last two axes, and one along any other.

        Near an edge, the box is moved inwards and keeps its size.
        """
        first_shown_axis = len(self.lengths) - 2
        box = []
        for axis, length in enumerate(self.lengths):
            size = min(side, length) if axis >= first_shown_axis else 1
            centred_start = self.centre[axis] - size // 2
            start = max(0, min(centred_start, length - size))
            box.append(range(start, start + size))
        return box


class View:
    """The outputs in `focus.box(side)`, with their errors and the inputs that they came from.

    `add` fills every excerpt but `input`, which the page fills by reading the source once more.
    """

    def __init__(self, source: Source, tiling: Tiling, focus: Focus, side: int) -> None:
        output_box = focus.box(side)
        input_box = _inputs_under(output_box, tiling, source.signals[0].shape)
        most_bins = PICTURE_SIDE if len(output_box) > 1 else _LONGEST_CURVE

        self.input = Excerpt(input_box, focus.channels, most_bins)
        self.output = Excerpt(output_box, focus.channels, most_bins)
        self.reference = Excerpt(output_box, focus.channels, most_bins)

        # Errors are kept as squares, or those of opposite signs would cancel within a bin.
        self.squared_error = Excerpt(output_box, focus.channels, most_bins)
        self.squared_stderr = Excerpt(output_box, focus.channels, most_bins)

    def add(self, band: Band, stored: Rows) -> None:
        """Take the next band of output, and the samples that the writer stored for it."""
        self.output.add(stored)
        self.reference.add(band.reference)
        self.squared_error.add((stored - band.reference) ** 2)
        if band.squared_stderr is not None:
            self.squared_stderr.add(band.squared_stderr)

    def by_title(self) -> dict[str, Excerpt]:
        """The three versions of the signal that a page shows side by side."""
        return {"Input": self.input, "Output": self.output, "Classical reference": self.reference}


def _inputs_under(
    output_box: list[range], tiling: Tiling, input_shape: tuple[int, ...]
) -> list[range]:
    """The box of inputs that covers these outputs. Of a slice, it keeps the first input slice."""
    first_shown_axis = len(output_box) - 2
    box = []
    for axis, outputs in enumerate(output_box):
        ratio = tiling.axes[axis].ratio
        length = input_shape[axis]
        start = min(math.floor(outputs.start / ratio), length - 1)
        stop = min(math.ceil(outputs.stop / ratio), length)
        inputs = range(start, stop)
        box.append(inputs if axis >= first_shown_axis else inputs[:1])
    return box


def page_views(source: Source, tiling: Tiling) -> dict[str, View]:
    """The empty views that a report's page will show, by their headings.

    A video has three frames. A sound has one view for its players and then a close-up. A picture or
    a volume has the whole of a slice, and a close-up if that is smaller.
    """
    focus = Focus.of(source, tiling)
    if source.medium.has_frames:
        return _frame_views(source, tiling, focus)

    ratios = [float(axis.ratio) for axis in tiling.axes]
    enlargement = max(1.0, *ratios[-2:])
    detail_side = int(_DETAIL_SIDE * enlargement)

    sides = {}
    if source.sample_rate:
        n_inputs = min(_PLAYED_SECONDS * source.sample_rate, _PLAYED_SAMPLES / max(1.0, ratios[0]))
        n_outputs = max(_FEWEST_PLAYED, int(n_inputs * ratios[0]))
        sides[f"Channel {focus.channels[0] + 1}, around its loudest moment"] = n_outputs
        sides["The loudest moment"] = detail_side
    elif len(ratios) == 1:
        sides["Around the largest samples"] = _CURVE_DETAILS * detail_side
    else:
        heading = "The central slice" if len(ratios) > 2 else "The whole"
        sides[heading] = max(focus.lengths)
        if min(focus.lengths[-2:]) > detail_side:
            sides["The centre, enlarged"] = detail_side
    return {heading: View(source, tiling, focus, side) for heading, side in sides.items()}


def _frame_views(source: Source, tiling: Tiling, focus: Focus) -> dict[str, View]:
    """The whole of the first, the middle and the last frame. A short video has fewer."""
    middle_frame = focus.centre[0]
    last_frame = focus.lengths[0] - 1
    views = {}
    for frame in (0, middle_frame, last_frame):
        frame_focus = replace(focus, centre=[frame, *focus.centre[1:]])
        heading = f"Frame {frame + 1:,} of the output"
        views[heading] = View(source, tiling, frame_focus, side=max(focus.lengths))
    return views
