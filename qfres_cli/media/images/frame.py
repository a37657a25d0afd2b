"""A decoded image, in terms that do not depend on its file format.

A *frame* is one grid of pixels: a still image, a step of an animation, or a page of a TIFF.
A *picture* is what the frames of one file have in common.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import require_memory, require_pixels
from qfres_cli.core.signals import Array, extremes
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.metadata import Metadata


@frozen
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
        low, high = extremes(samples) if samples.size else (0, 0)
        white = next((usual for usual in (1, 255, 65535) if high <= usual), high)
        return cls(dtype, 0, white) if low >= 0 else cls(dtype, low, max(high, 0))

    @property
    def floating(self) -> bool:
        """Whether the samples are floats, which may pass black and white."""
        return self.dtype.kind == "f"

    @property
    def bits(self) -> int:
        """The bits that integer levels need."""
        return int(self.high - self.low).bit_length()

    @property
    def of_alpha(self) -> "Levels":
        """The scale of alpha among samples of these levels."""
        return UNIT if self.floating else self

    def mapped(self, values: Array, other: "Levels") -> Array:
        """`values` on the scale of `other`, not rounded."""
        if (self.low, self.high) == (other.low, other.high):
            return values
        scale = (other.high - other.low) / (self.high - self.low)
        return (values - np.float64(self.low)) * scale + other.low

    def cast(self, values: Array) -> Array:
        """Values on this scale as samples of this type."""
        if not self.floating:
            values = np.rint(values).clip(self.low, self.high)
        return values.astype(self.dtype)

    def __str__(self) -> str:
        if self.floating:
            return f"floats from {self.low:g} to {self.high:g}"
        return f"{'signed ' if self.low else ''}{self.bits}-bit"


EIGHT_BIT = Levels.up_to(255)
UNIT = Levels(np.dtype(np.float32), 0, 1)


@frozen
class Frame:
    """Samples of shape (height, width, channels), with alpha last if there is any."""

    samples: Array
    levels: Levels
    colour: str
    """One of "grey", "rgb", "cmyk", "lab" and "multichannel". Lab's a and b are offset to the
    middle of the levels, so that they can be averaged."""
    alpha: bool = False
    premultiplied: bool = False
    bilevel: bool = False
    """Whether the file held one bit a pixel."""
    nodata: float | None = None
    """The value that marks a cell with no measurement."""
    metadata: Metadata = field(default_factory=Metadata)
    milliseconds: float | None = None
    """How long an animation shows the frame."""

    @property
    def opaque(self) -> bool:
        """Whether nothing shows through. Some float images have an alpha of 255 throughout."""
        alpha = self.samples[..., -1]
        return not self.alpha or bool(alpha.min() == alpha.max() >= self.levels.of_alpha.high)

    @property
    def colour_and_alpha(self) -> tuple[Array, Array]:
        """The samples in two parts. The second has one channel or none."""
        colours = self.samples.shape[2] - self.alpha
        return self.samples[..., :colours], self.samples[..., colours:]

    def as_cmyk(self) -> "Frame":
        """The samples as inks, where a header says so. One with too few or too many is wrong."""
        channels = self.samples.shape[2]
        return replace(self, colour="cmyk", alpha=channels == 5) if channels in (4, 5) else self

    def upright(self) -> "Frame":
        """The frame as a viewer shows it, by its EXIF orientation from 1 to 8."""
        orientation, turned = self.metadata.orientation, self.metadata.upright()
        if orientation == 1:
            return self
        samples = self.samples.swapaxes(0, 1) if turned.transposed else self.samples
        return replace(self, samples=flipped(samples, orientation), metadata=turned)


def flipped(samples: Array, orientation: int) -> Array:
    """Samples with the flips of an EXIF orientation, which follow any change of rows to columns."""
    down, across = (-1 if orientation in codes else 1 for codes in ((3, 4, 7, 8), (2, 3, 6, 7)))
    return samples[::down, ::across]


def blank_samples(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Samples that have a shape and a type, but take no memory and mean nothing."""
    return np.broadcast_to(np.zeros((), dtype), shape)


def plain_frame(samples: Array, levels: Levels | None = None, **details: Any) -> Frame:
    """A frame whose number of channels says whether it is grey or RGB, and whether it has alpha."""
    samples = np.atleast_3d(samples)
    channels = samples.shape[2]
    colour = "grey" if channels < 3 else "rgb" if channels < 5 else "multichannel"
    return Frame(samples, levels or Levels.of(samples), colour, channels in (2, 4), **details)


def require_input_pixels(pixels: int) -> None:
    """Refuse an input with more pixels than an image may have."""
    require_pixels(pixels, "the image", "cut it into tiles first, if its header is not damaged")


@dataclass
class Picture:
    """What holds for a whole file. Its reader fills this in as it goes."""

    spare: bool = False
    """Whether the usual decoder has failed on the file, so that a codec should try its other."""
    loop: int | None = None
    """How often an animation plays, where 0 is for ever."""
    poster: bool = False
    """Whether the first frame is an APNG's still image and no part of the animation."""
    lossless: bool = False
    """Whether a WebP, which can be either, was lossless."""
    better_format: tuple[ImageFormat, str] | None = None
    """A default output that keeps what the input's own format would not, and what that is."""
    lost: list[str] = field(default_factory=list)
    """The names of the metadata that the output does not get."""
    warnings: list[str] = field(default_factory=list)

    def admit(self, height: int, width: int, pixel_bytes: int) -> None:
        """Refuse a frame that is too large, if decoding takes `pixel_bytes` for each pixel.

        A reader's first call gives the upright size, and comes after `better_format` is set.
        """
        require_input_pixels(height * width)
        size = height * width * pixel_bytes
        require_memory(size, f"an image of {width}x{height}", "cut it into tiles first")

    def warn(self, message: str) -> None:
        """Add a warning once, however many frames and passes meet its cause."""
        if message not in self.warnings:
            self.warnings.append(message)

    def note_trailing(self, rest: bytes) -> None:
        """Name the bytes after the end of the picture as lost, unless they are only padding."""
        if rest.strip(b"\0\xff\r\n "):
            self.lost.append(f"{len(rest):,} bytes after the picture (such as a gain map or video)")
