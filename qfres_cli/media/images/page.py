"""A decoded image, in terms that do not depend on its file format."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qfres_cli.core.signals import Array, extremes

Admit = Callable[[int, int, int], None]
"""Told a page's height, width and bytes a pixel before it is decoded; raises if it is too large."""


@dataclass(frozen=True)
class Levels:
    """A sample type, with its values for black and white."""

    dtype: np.dtype
    low: float
    high: float

    @classmethod
    def up_to(cls, peak: int) -> "Levels":
        """Unsigned levels in the smallest type that holds them."""
        return cls(np.min_scalar_type(peak), 0, peak)

    @classmethod
    def of(cls, samples: Array) -> "Levels":
        """An integer type's range. Floats get the first usual range that holds them."""
        dtype = samples.dtype.newbyteorder("=")
        if dtype.kind != "f":
            return cls(dtype, np.iinfo(dtype).min, np.iinfo(dtype).max)
        low, high = extremes(samples)
        white = next((usual for usual in (1, 255, 65535) if high <= usual), high)
        return cls(dtype, 0, white) if low >= 0 else cls(dtype, low, max(high, 0))

    def mapped(self, values: Array, other: "Levels") -> Array:
        """`values` on the scale of `other`, not rounded."""
        if (self.low, self.high) == (other.low, other.high):
            return values
        scale = (other.high - other.low) / (self.high - self.low)
        return (values - np.float64(self.low)) * scale + other.low

    def __str__(self) -> str:
        if self.dtype.kind == "f":
            return f"floats from {self.low:g} to {self.high:g}"
        signed = "signed " if self.low else ""
        return f"{signed}{int(self.high - self.low).bit_length()}-bit"


EIGHT_BIT = Levels.up_to(255)
UNIT = Levels(np.dtype(np.float32), 0, 1)


@dataclass(frozen=True)
class Page:
    """One frame or page, of shape (height, width, channels), with alpha last if it has any.

    Lab's a and b are offset to the middle of the range, so that they can be averaged.
    """

    samples: Array
    levels: Levels
    colour: str
    alpha: bool = False
    premultiplied: bool = False
    bilevel: bool = False
    """Whether the file held one bit a pixel."""
    metadata: dict[str, Any] = field(default_factory=dict)
    """By the names in `ImageFormat.metadata`."""
    milliseconds: float | None = None


def plain_page(samples: Array, levels: Levels | None = None, **details: Any) -> Page:
    """A grey or RGB page, with or without alpha, as its number of channels says."""
    samples = np.atleast_3d(samples)
    colour = "grey" if samples.shape[2] < 3 else "rgb"
    return Page(samples, levels or Levels.of(samples), colour, samples.shape[2] % 2 == 0, **details)


@dataclass(frozen=True)
class Picture:
    """All pages of a file."""

    pages: list[Page]
    loop: int | None = None
    poster: bool = False
    """Whether the first page is an APNG's still image and no part of the animation."""
    lossless: bool = False
    """Whether a format that can be either was lossless."""
    warnings: list[str] = field(default_factory=list)
