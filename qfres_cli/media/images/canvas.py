"""One frame's way into the pipeline as a signal, and back into pixels.

The signal differs from the file's samples in up to three ways, which are undone on the way back:

- Colour is premultiplied by alpha, so that none bleeds out from under transparent pixels. An opaque
  frame's alpha is left out instead, so that no noise can make it translucent.
- Cells with no measurement are weighted out in a like way, which `nodata` describes.
- All frames of a file are put on one *common* scale, that of the first, as a source has only one.

So three scales meet here: the frame's own, the common one, and that of the output's format. Every
array has the shape (rows, width, channels).
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Signal
from qfres_cli.media.images import nodata
from qfres_cli.media.images.frame import EIGHT_BIT, UNIT, Frame, Levels, blank_samples
from qfres_cli.media.images.stillness import StillArea
from qfres_cli.media.transfer import Rounder

_STRIP_SAMPLES = 2**20
"""Rows that must be converted go in strips of about 8 MB of floats, and not all at once."""

_FAINTEST_FLOAT_ALPHA = 1e-12
"""A float alpha up to this is taken for the rounding error of 0, and no colour is divided by it."""


class Canvas:
    """What must be known of a frame before any is resampled, and how its rows are converted.

    It holds none of the frame's samples, so a long animation can have a canvas for every frame.

    Attributes:
        frame: The input's frame, with blank samples of the same shape.
        gaps: Its cells with no measurement, if it has any.
        rows_done: How many of the output's rows have come. They come in order, and only once.
    """

    def __init__(self, frame: Frame, common: Levels) -> None:
        """Look at a frame's samples once.

        Args:
            frame: An upright frame of the input.
            common: The levels of the file's first frame.
        """
        blank = blank_samples(frame.samples.shape, frame.samples.dtype)
        self.frame = replace(frame, samples=blank)
        self.rows_done = 0

        colour, alpha = frame.colour_and_alpha
        self._translucent = not frame.opaque
        self._max_float_alpha = float(alpha.max(initial=1)) if frame.levels.floating else 1

        # In a translucent frame, alpha already says what is missing.
        self.gaps = None
        if frame.nodata is not None and not self._translucent:
            self.gaps = nodata.Gaps.find(colour, frame.nodata)

        # The black and white of floats are only a guess, so floats keep their values among floats.
        keeps_its_scale = frame.levels.floating and common.floating
        self._common = frame.levels if keeps_its_scale else common

        # The frame's channels that are in the signal. Any weights come after them.
        self._n_channels = frame.samples.shape[2] if self._translucent else colour.shape[2]

    @property
    def as_stored(self) -> bool:
        """Whether the signal is the file's own samples."""
        needs_premultiplying = self._translucent and not self.frame.premultiplied
        if self.gaps or needs_premultiplying:
            return False
        return self.frame.levels == self._common

    def signal(self, fetch: Callable[[], Frame]) -> Signal:
        """Offer the frame to the pipeline.

        Args:
            fetch: Gives the frame with its samples. The canvas must not keep this, as that would
                form a reference cycle that holds decoded frames in memory.

        Returns:
            A signal on the common scale, which calls `fetch` each time that it is read.
        """
        height, width, _ = self.frame.samples.shape
        n_weights = self.gaps.n_weights if self.gaps else 0
        shape = (height, width, self._n_channels + n_weights)
        return Signal(shape, lambda: self._strips(fetch))

    def unrounded(self, estimate: Array, geometry: Geometry) -> Array:
        """Turn the output's next band into pixels for an array.

        Args:
            estimate: The next rows of the resampled signal.
            geometry: The ratios by which it was resampled.

        Returns:
            Floats with the frame's own channels and scale, and NaN where there is no data.
        """
        rows = self._next_rows(len(estimate))
        values = self._without_weights(estimate, rows, geometry)
        return self._to_pixels(values, self.frame.levels, premultiplied=self.frame.premultiplied)

    def store(
        self,
        estimate: Array,
        output: Frame,
        *,
        geometry: Geometry,
        rounder: Rounder,
        still_area: StillArea | None,
    ) -> Array:
        """Round the output's next band into its frame.

        Args:
            estimate: The next rows of the resampled signal.
            output: The frame being filled. Its levels, alpha and nodata value say how.
            geometry: The ratios by which the signal was resampled.
            rounder: Rounds integer samples, and counts those that are clipped.
            still_area: In an animation, which pixels may keep the colour of the frame before.

        Returns:
            The signal that the stored pixels stand for, in the shape and scale of `estimate`. The
            report measures the output's error on this.
        """
        rows = self._next_rows(len(estimate))
        levels = output.levels
        if self._translucent and rounder.noise and not self._common.floating:
            estimate = self._with_clean_alpha(estimate, rounder.noise)
        values = self._without_weights(estimate, rows, geometry)
        pixels = self._to_pixels(values, levels, premultiplied=output.premultiplied)

        # NaN cannot be rounded. Black takes its place, and stays if the format has no marker.
        if self.gaps:
            missing = np.isnan(pixels)
            pixels[missing] = levels.low

        if levels.floating:
            # A filter overshoots at an edge, and a fill value is often the largest of its type.
            largest = float(np.finfo(levels.dtype).max)
            pixels = rounder.clip(pixels, -largest, largest).astype(levels.dtype)
        else:
            pixels = rounder(pixels, levels.low, levels.high)
        if still_area is not None:
            still_area.hold(pixels, rows)

        rounded = pixels[..., : self._n_channels]  # a view, so `avoid_marker` changes `pixels`
        if output.nodata is not None and not self._translucent:
            nodata.avoid_marker(rounded, output.nodata, levels)
        output.samples[rows] = pixels
        if not self.gaps:
            return self._to_signal(rounded, levels, premultiplied=output.premultiplied)

        if output.nodata is not None:
            output.samples[rows][missing] = output.nodata
        return self._signal_with_weights(self.gaps, rounded, levels, estimate, missing)

    def shown(self, signal: Array) -> Array:
        """Turn rows of the signal into pixels for the report's page.

        Args:
            signal: Any rows of it, before or after resampling.

        Returns:
            8-bit grey or RGB, with alpha if the frame has it. A cell that is half missing or more
            is black. Of channels that are not colours, only the first is shown.
        """
        values = signal
        if self.gaps:
            # Only the first frame is shown, and its own scale is the common one.
            mostly_measured = self.gaps.weights(signal) > 0.5
            means = self.gaps.values(signal, mostly_measured)
            values = np.nan_to_num(means, nan=self._common.low)
        samples = EIGHT_BIT.cast(self._to_pixels(values, EIGHT_BIT, premultiplied=False))

        if self.frame.colour in ("cmyk", "lab"):
            from qfres_cli.media.images.codecs.pillow import to_srgb

            eight_bit = replace(self.frame, samples=samples, levels=EIGHT_BIT)
            return to_srgb(eight_bit).samples
        if self.frame.colour == "multichannel":
            return samples[..., :1]
        return samples

    # The way in

    def _strips(self, fetch: Callable[[], Frame]) -> Iterator[Array]:
        """All rows of the signal, in order."""
        samples = fetch().samples[..., : self._n_channels]
        height = len(samples)
        if self.as_stored:
            strip_height = height  # nothing is copied
        else:
            row_samples = samples[0].size
            strip_height = max(1, _STRIP_SAMPLES // row_samples)

        for start in range(0, height, strip_height):
            rows = slice(start, start + strip_height)
            strip = samples[rows]
            if self.gaps:
                strip = self.gaps.joined(strip, self.gaps.is_measured[rows])
            yield self._to_signal(strip, self.frame.levels, premultiplied=self.frame.premultiplied)

    def _to_signal(self, pixels: Array, levels: Levels, *, premultiplied: bool) -> Array:
        """Pixels on the scale of `levels`, made premultiplied and put on the common scale."""
        if self._translucent and not premultiplied:
            pixels = pixels.astype(float)
            opacity = levels.of_alpha.mapped(pixels[..., -1:], UNIT)
            pixels[..., :-1] *= opacity
        return self._rescaled(pixels, levels, self._common)

    def _rescaled(self, pixels: Array, old: Levels, new: Levels) -> Array:
        """`Levels.mapped` for pixels whose alpha may have a scale of its own."""
        rescaled = old.mapped(pixels, new)
        if self._translucent and rescaled is not pixels:
            rescaled[..., -1] = old.of_alpha.mapped(pixels[..., -1], new.of_alpha)
        return rescaled

    # The way back

    def _next_rows(self, n_rows: int) -> slice:
        """Count a band as done, and say where it lies in the output."""
        start = self.rows_done
        self.rows_done += n_rows
        return slice(start, self.rows_done)

    def _with_clean_alpha(self, estimate: Array, noise: float) -> Array:
        """A copy in which alpha is clear or opaque wherever it is within `noise` of being so.

        Shot noise would otherwise leave a haze around a logo. `noise` is a share of full scale.
        """
        cleaned = estimate.copy()
        alpha = cleaned[..., self._n_channels - 1]
        scale = self._common.of_alpha
        tolerance = noise * scale.full_scale
        for end in (scale.low, scale.high):
            is_near = np.abs(alpha - end) < tolerance
            alpha[is_near] = end
        return cleaned

    def _without_weights(self, estimate: Array, rows: slice, geometry: Geometry) -> Array:
        """A band's values on the common scale, with NaN where there is no data."""
        if not self.gaps:
            return estimate
        own_levels = self.frame.levels
        signal = self._common.mapped(estimate, own_levels)
        usable = self.gaps.usable(signal, rows.start, geometry)
        values = self.gaps.values(signal, usable)
        return own_levels.mapped(values, self._common)

    def _to_pixels(self, values: Array, levels: Levels, *, premultiplied: bool) -> Array:
        """Values as unrounded pixels on the scale of `levels`, with all of the frame's channels."""
        pixels = self._rescaled(values, self._common, levels)
        if self._translucent and not premultiplied:
            pixels = self._divided_by_alpha(pixels, levels)

        # Ringing can take alpha past its ends. Rounding clips integers, but floats need it here.
        if self._translucent and levels.floating:
            alpha = pixels[..., -1].clip(0, self._max_float_alpha)
            pixels = np.dstack([pixels[..., :-1], alpha])

        if self.frame.alpha and not self._translucent:
            opaque = np.full(pixels.shape[:2], levels.of_alpha.high)
            pixels = np.dstack([pixels, opaque])
        return pixels

    def _divided_by_alpha(self, pixels: Array, levels: Levels) -> Array:
        """A copy of premultiplied pixels with their plain colour, or with 0 where none shows."""
        opacity = levels.of_alpha.mapped(pixels[..., -1:], UNIT)
        # An integer alpha below half a level will be rounded to clear.
        faintest = _FAINTEST_FLOAT_ALPHA if levels.floating else 0.5 / levels.full_scale
        divisor = np.where(opacity > faintest, opacity, np.inf)

        # Premultiplying drew the colour towards the frame's own 0. If its samples are signed, that
        # lies elsewhere on the new scale.
        zero = float(self.frame.levels.mapped(np.zeros(()), levels))
        divided = pixels.copy()
        divided[..., :-1] = (pixels[..., :-1] - zero) / divisor + zero
        return divided

    def _signal_with_weights(
        self, gaps: nodata.Gaps, rounded: Array, levels: Levels, estimate: Array, missing: Array
    ) -> Array:
        """The estimate, changed as far as rounding to `levels` has changed its values.

        No weight is ever written, and no value where data is `missing`, so those stay as they are.
        """
        own_levels = self.frame.levels
        weights = gaps.weights(self._common.mapped(estimate, own_levels))
        values = levels.mapped(rounded, own_levels)
        signal = own_levels.mapped(gaps.joined(values, weights), self._common)

        channels = np.s_[..., : self._n_channels]
        np.copyto(signal[channels], estimate[channels], where=missing[channels])
        return signal
