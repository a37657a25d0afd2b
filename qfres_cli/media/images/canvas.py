"""One frame's way into the pipeline as a signal, and back into pixels.

Colour is resampled premultiplied by alpha, so that none bleeds out from under transparent pixels.
An opaque frame's alpha is not measured at all, so that it stays opaque. Cells with no measurement
are weighted out in a like way: see `nodata`.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Array, Signal
from qfres_cli.media.images import nodata
from qfres_cli.media.images.frame import EIGHT_BIT, UNIT, Frame, Levels, blank_samples
from qfres_cli.media.images.stillness import StillArea
from qfres_cli.media.transfer import Rounder

_BLOCK_SAMPLES = 2**20
"""Rows that must be converted go in blocks of about 8 MB of floats."""


class Canvas:
    """What must be known of a frame before any is resampled, and how its rows are converted.

    Its signal is on the `common` scale of its file. Rows have the shape (rows, width, channels).
    """

    def __init__(self, frame: Frame, common: Levels) -> None:
        height, width, channels = frame.samples.shape
        self.frame = replace(frame, samples=blank_samples(frame.samples.shape, frame.samples.dtype))
        self._translucent, (colour, alpha) = not frame.opaque, frame.colour_and_alpha
        self.gaps = None
        if frame.nodata is not None and not self._translucent:  # or alpha says what is missing
            self.gaps = nodata.Gaps.find(colour, frame.nodata)
        self._alpha_peak = float(alpha.max(initial=1)) if frame.levels.floating else 1
        self._common = frame.levels if frame.levels.floating and common.floating else common
        self._channels = channels - (frame.alpha and not self._translucent)
        weights = self.gaps.known.shape[2] if self.gaps else 0
        self._shape = (height, width, self._channels + weights)
        self.rows_done = 0
        """Of the output, whose rows come in order."""

    def signal(self, fetch: Callable[[], Frame]) -> Signal:
        """`fetch` decodes the frame. To store it would form a cycle that holds decoded frames."""
        return Signal(self._shape, lambda: self._blocks(fetch))

    @property
    def as_stored(self) -> bool:
        """Whether the signal is the file's own samples."""
        weighted = self.gaps or (self._translucent and not self.frame.premultiplied)
        return not weighted and self.frame.levels == self._common

    def _blocks(self, fetch: Callable[[], Frame]) -> Iterator[Array]:
        samples, levels = fetch().samples[..., : self._channels], self.frame.levels
        step = len(samples) if self.as_stored else max(1, _BLOCK_SAMPLES // samples[0].size)
        for start in range(0, len(samples), step):
            rows = samples[start : start + step]
            if self.gaps:
                rows = self.gaps.joined(rows, self.gaps.known[start : start + step])
            yield self._to_signal(rows, levels, self.frame.premultiplied)

    def _to_signal(self, rows: Array, levels: Levels, premultiplied: bool) -> Array:
        if self._translucent and not premultiplied:
            rows = rows.astype(float)
            rows[..., :-1] *= levels.of_alpha.mapped(rows[..., -1:], UNIT)
        return self._rescaled(rows, levels, self._common)

    def _rescaled(self, rows: Array, old: Levels, new: Levels) -> Array:
        result = old.mapped(rows, new)
        if self._translucent and result is not rows:
            result[..., -1] = old.of_alpha.mapped(rows[..., -1], new.of_alpha)
        return result

    def _straightened(self, rows: Array, levels: Levels) -> Array:
        """Premultiplied rows with their colour divided by alpha, or black where none shows."""
        cover = levels.of_alpha.mapped(rows[..., -1:], UNIT)
        faintest = 1e-12 if levels.floating else 0.5 / (levels.high - levels.low)
        zero = float(self.frame.levels.mapped(np.zeros(()), levels))  # signed samples move it
        rows = rows.copy()
        rows[..., :-1] = (rows[..., :-1] - zero) / np.where(cover > faintest, cover, np.inf) + zero
        return rows

    def _pixels(self, estimate: Array, levels: Levels, premultiplied: bool) -> Array:
        """Rows of values as unrounded pixels with all of the frame's channels."""
        rows = self._rescaled(estimate, self._common, levels)
        if self._translucent and not premultiplied:
            rows = self._straightened(rows, levels)
        if self._translucent and levels.floating:  # rounding will bound an integer alpha
            rows = np.dstack([rows[..., :-1], rows[..., -1].clip(0, self._alpha_peak)])
        if self._channels < self.frame.samples.shape[2]:
            rows = np.dstack([rows, np.full(rows.shape[:2], levels.of_alpha.high)])
        return rows

    def _values(self, estimate: Array, geometry: Geometry) -> Array:
        """The output's next rows without their weights, and with NaN for no data."""
        row, self.rows_done = self.rows_done, self.rows_done + len(estimate)
        if not self.gaps:
            return estimate
        own = self._common.mapped(estimate, self.frame.levels)
        values = self.gaps.values(own, self.gaps.usable(own, row, geometry))
        return self.frame.levels.mapped(values, self._common)

    def unrounded(self, estimate: Array, geometry: Geometry) -> Array:
        """The output's next rows, on the frame's own scale, with NaN for no data."""
        values = self._values(estimate, geometry)
        return self._pixels(values, self.frame.levels, self.frame.premultiplied)

    def store(
        self,
        estimate: Array,
        output: Frame,
        geometry: Geometry,
        rounder: Rounder,
        still: StillArea | None,
    ) -> Array:
        """Round the next rows into `output`, and return the signal that they stand for."""
        rows = slice(self.rows_done, self.rows_done + len(estimate))
        levels, written = output.levels, output.samples[rows]
        if self._translucent and rounder.noise and not self._common.floating:
            estimate, scale = estimate.copy(), self._common.of_alpha
            alpha = estimate[..., self._channels - 1]
            for end in (scale.low, scale.high):
                alpha[np.abs(alpha - end) < rounder.noise * (scale.high - scale.low)] = end
        pixels = self._pixels(self._values(estimate, geometry), levels, output.premultiplied)
        if self.gaps:
            missing = np.isnan(pixels)
            pixels[missing] = levels.low
        if levels.floating:
            pixels = pixels.astype(levels.dtype)
        else:
            pixels = rounder(pixels, levels.low, levels.high)
        if still is not None:
            still.hold(pixels, rows)
        values = pixels[..., : self._channels]
        if output.nodata is not None and not self._translucent:
            nodata.avoid_marker(values, output.nodata, levels)
        written[...] = pixels
        if not self.gaps:
            return self._to_signal(values, levels, output.premultiplied)
        if output.nodata is not None:
            written[missing] = output.nodata
        # The estimate, changed as rounding changed its values. No weight is ever written.
        own = self.frame.levels
        weights = self.gaps.weights(self._common.mapped(estimate, own))
        signal = own.mapped(self.gaps.joined(levels.mapped(values, own), weights), self._common)
        bands = np.s_[..., : self._channels]
        np.copyto(signal[bands], estimate[bands], where=missing[bands])
        return signal

    def shown(self, rows: Array) -> Array:
        """Rows of the signal as 8-bit grey or RGB, with alpha if the frame has it."""
        if self.gaps:  # the common scale is the first frame's, and only that one is shown
            values = self.gaps.values(rows, self.gaps.weights(rows) > 0.5)
            rows = np.nan_to_num(values, nan=self._common.low)
        samples = EIGHT_BIT.cast(self._pixels(rows, EIGHT_BIT, False))
        if self.frame.colour in ("cmyk", "lab"):
            from qfres_cli.media.images.codecs.pillow import to_srgb

            return to_srgb(replace(self.frame, samples=samples, levels=EIGHT_BIT)).samples
        return samples[..., :1] if self.frame.colour == "multichannel" else samples
