"""One page's way into the pipeline as a signal, and back into whole levels.

Colour is resampled premultiplied, so that none bleeds out from under transparent pixels. An opaque
page's alpha is not measured at all, so that it stays opaque.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.core.signals import Array, Signal
from qfres_cli.media.images import fitting
from qfres_cli.media.images.page import EIGHT_BIT, UNIT, Levels, Page
from qfres_cli.media.transfer import Rounder

_BLOCK_SAMPLES = 2**20


class Canvas:
    """A page whose signal is on the `common` scale of its file."""

    def __init__(self, page: Page, common: Levels) -> None:
        self.page = page
        both_floats = page.levels.dtype.kind == common.dtype.kind == "f"
        self._common = page.levels if both_floats else common
        self._translucent = not fitting.is_opaque(page)
        self._channels = page.samples.shape[2] - (page.alpha and not self._translucent)
        self.signal = Signal((*page.samples.shape[:2], self._channels), self._blocks)

    def _cover(self, rows: Array, levels: Levels) -> Array:
        return fitting.alpha_levels(levels).mapped(rows[..., -1:], UNIT)

    def _to_signal(self, rows: Array, levels: Levels, premultiplied: bool) -> Array:
        if self._translucent and not premultiplied:
            rows = rows.astype(float)
            rows[..., :-1] *= self._cover(rows, levels)
        return self._rescaled(rows, levels, self._common)

    def _rescaled(self, rows: Array, old: Levels, new: Levels) -> Array:
        result = old.mapped(rows, new)
        if self._translucent and result is not rows:
            alpha = fitting.alpha_levels(old).mapped(rows[..., -1], fitting.alpha_levels(new))
            result[..., -1] = alpha
        return result

    def _blocks(self) -> Iterator[Array]:
        samples = self.page.samples[..., : self._channels]
        as_it_is = not self._translucent and self.page.levels == self._common
        step = len(samples) if as_it_is else max(1, _BLOCK_SAMPLES // samples[0].size)
        for start in range(0, len(samples), step):
            rows = samples[start : start + step]
            yield self._to_signal(rows, self.page.levels, self.page.premultiplied)

    def to_pixels(self, estimate: Array, levels: Levels, premultiplied: bool) -> Array:
        """Rows of the signal as unrounded pixels with all of the page's channels."""
        rows = self._rescaled(estimate, self._common, levels)
        if self._translucent and not premultiplied:
            rows, cover = rows.copy(), self._cover(rows, levels)
            faintest = 1e-12 if levels.dtype.kind == "f" else 0.5 / (levels.high - levels.low)
            rows[..., :-1] /= np.where(cover > faintest, cover, np.inf)
        if self._channels < self.page.samples.shape[2]:
            rows = np.dstack([rows, np.full(rows.shape[:2], fitting.alpha_levels(levels).high)])
        return rows

    def store(self, estimate: Array, output: Page, row: int, rounder: Rounder) -> Array:
        """Round rows into `output`, and return what they now stand for in the signal."""
        levels = output.levels
        pixels = self.to_pixels(estimate, levels, output.premultiplied)
        if levels.dtype.kind == "f":
            pixels = pixels.astype(levels.dtype)
        else:
            pixels = rounder(pixels, levels.low, levels.high)
        output.samples[row : row + len(pixels)] = pixels
        return self._to_signal(pixels[..., : self._channels], levels, output.premultiplied)

    def shown(self, rows: Array) -> Array:
        """Rows of the signal as 8-bit grey or RGB, with alpha if the page has it."""
        samples = fitting.as_levels(self.to_pixels(rows, EIGHT_BIT, False), EIGHT_BIT)
        if self.page.colour in ("cmyk", "lab"):
            return fitting.to_srgb(replace(self.page, samples=samples, levels=EIGHT_BIT)).samples
        return samples[..., :1] if self.page.colour == "multichannel" else samples
