"""A decoded image, in terms that do not depend on its file format.

A `Frame` is one grid of pixels: a still image, a step of an animation, or a page of a TIFF. Its
`Levels` say which samples are black and white. A `Picture` is what the frames of one file have in
common. Codecs make and take these three, and the rest of the package knows nothing else of a file.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import require_memory, require_pixels
from qfres_cli.core.signals import extremes
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.metadata import Metadata

_USUAL_FLOAT_WHITES = (1, 255, 65535)
"""Float images run to 1 by custom, or to the white of the integers that they were made from."""

_FLIPS_ROWS = (3, 4, 7, 8)
"""The EXIF orientations that put the last row first, after any change of rows to columns."""

_FLIPS_COLUMNS = (2, 3, 6, 7)
"""Those that put the last column first."""

_PADDING = b"\0\xff\r\n "
"""The bytes with which writers and transfers fill up the end of a file."""


@frozen
class Levels:
    """A sample type, with its values for black and white."""

    dtype: np.dtype
    """The type in which samples are held."""
    low: float
    """The value of black."""
    high: float
    """The value of white, which may be below the type's limit, as with 10 bits held in 16."""

    @classmethod
    def up_to(cls, peak: int) -> "Levels":
        """Make unsigned levels.

        Args:
            peak: The value of white, such as 1023 for 10 bits.

        Returns:
            Levels from 0 to `peak`, in the smallest type that holds them.
        """
        return cls(np.min_scalar_type(peak), 0, peak)

    @classmethod
    def of(cls, samples: Array) -> "Levels":
        """Infer the levels of samples whose file does not state them.

        Args:
            samples: Integers or floats, in any shape and byte order.

        Returns:
            For integers, their type's range. For floats, the first usual range that holds them, or
            else their own range, widened to include 0.

        Raises:
            InputError: If a float is not finite, or too large or too small to compute with.
        """
        dtype = samples.dtype.newbyteorder("=")
        if dtype.kind != "f":
            limits = np.iinfo(dtype)
            return cls(dtype, limits.min, limits.max)

        least, greatest = extremes(samples) if samples.size else (0, 0)
        if least < 0:
            return cls(dtype, least, max(greatest, 0))
        for white in _USUAL_FLOAT_WHITES:
            if greatest <= white:
                return cls(dtype, 0, white)
        return cls(dtype, 0, greatest)

    @property
    def floating(self) -> bool:
        """Whether the samples are floats, which may pass black and white."""
        return self.dtype.kind == "f"

    @property
    def full_scale(self) -> float:
        """The distance from black to white."""
        return self.high - self.low

    @property
    def bits(self) -> int:
        """The bit depth that integer levels need."""
        return int(self.full_scale).bit_length()

    @property
    def of_alpha(self) -> "Levels":
        """The scale of alpha among samples of these levels. Among floats it is always 0 to 1."""
        return UNIT if self.floating else self

    def mapped(self, values: Array, other: "Levels") -> Array:
        """Move values to another scale, so that black stays black and white stays white.

        Args:
            values: On this scale, in any shape.
            other: The scale to move them to.

        Returns:
            New floats that are not rounded, or `values` itself if the scales are the same.
        """
        if self.low == other.low and self.high == other.high:
            return values
        scale = other.full_scale / self.full_scale
        # A NumPy float widens the samples first, so that small integers cannot overflow.
        return (values - np.float64(self.low)) * scale + other.low

    def cast(self, values: Array) -> Array:
        """Turn values into samples.

        Args:
            values: On this scale, in any shape.

        Returns:
            A new array of this type. Integers are rounded, and clipped to black and white.
        """
        if not self.floating:
            values = np.rint(values).clip(self.low, self.high)
        return values.astype(self.dtype)

    def __str__(self) -> str:
        """The levels as a warning names them."""
        if self.floating:
            return f"floats from {self.low:g} to {self.high:g}"
        if self.low != 0:
            return f"signed {self.bits}-bit"
        return f"{self.bits}-bit"


EIGHT_BIT = Levels.up_to(255)
"""Bytes from 0 to 255."""

UNIT = Levels(np.dtype(np.float32), 0, 1)
"""Floats from 0 to 1."""


@frozen
class Frame:
    """One grid of pixels, with all that is needed to understand its samples."""

    samples: Array
    """Of shape (height, width, channels), with alpha last if there is any."""
    levels: Levels
    """The samples' type and scale."""
    colour: str
    """One of "grey", "rgb", "cmyk", "lab" and "multichannel". Lab's a and b are offset to the
    middle of the levels, so that they can be averaged."""
    alpha: bool = False
    """Whether the last channel is alpha, which runs from clear to opaque."""
    premultiplied: bool = False
    """Whether the colour is stored already multiplied by alpha."""
    bilevel: bool = False
    """Whether the file held one bit a pixel. The samples are then 0 and 255."""
    nodata: float | None = None
    """The value that marks a cell with no measurement."""
    metadata: Metadata = field(default_factory=Metadata)
    """What the file says of this frame."""
    milliseconds: float | None = None
    """How long an animation shows the frame."""

    @property
    def opaque(self) -> bool:
        """Whether nothing shows through. Some float images have an alpha of 255 throughout."""
        if not self.alpha:
            return True
        alpha = self.samples[..., -1]
        least = alpha.min()
        return bool(least == alpha.max() and least >= self.levels.of_alpha.high)

    @property
    def colour_and_alpha(self) -> tuple[Array, Array]:
        """Views of the samples in two parts. The second has one channel or none."""
        n_colours = self.samples.shape[2]
        if self.alpha:
            n_colours -= 1
        return self.samples[..., :n_colours], self.samples[..., n_colours:]

    def as_cmyk(self) -> "Frame":
        """Return the frame with its samples taken as inks, for a file whose header says so.

        Without four channels, or five with alpha, the header is wrong and the frame stays as it is.
        """
        n_channels = self.samples.shape[2]
        if n_channels not in (4, 5):
            return self
        return replace(self, colour="cmyk", alpha=n_channels == 5)

    def upright(self) -> "Frame":
        """Return the frame as a viewer shows it, by the orientation in its metadata."""
        orientation = self.metadata.orientation
        if orientation == 1:
            return self
        metadata = self.metadata.upright()
        samples = self.samples
        if metadata.transposed:
            samples = samples.swapaxes(0, 1)
        return replace(self, samples=flipped(samples, orientation), metadata=metadata)


def flipped(samples: Array, orientation: int) -> Array:
    """Apply the flips of an EXIF orientation, which follow any change of rows to columns.

    Args:
        samples: Of shape (height, width, ...).
        orientation: EXIF's number, from 1 to 8. Any other flips nothing.

    Returns:
        A view of the samples.
    """
    row_step = -1 if orientation in _FLIPS_ROWS else 1
    column_step = -1 if orientation in _FLIPS_COLUMNS else 1
    return samples[::row_step, ::column_step]


def blank_samples(shape: tuple[int, ...], dtype: np.dtype) -> Array:
    """Make samples that take no memory and mean nothing, for a frame that is only described.

    Args:
        shape: The (height, width, channels) that the real samples have.
        dtype: Their type.

    Returns:
        A read-only array, whose `nbytes` is what the real samples take.
    """
    return np.broadcast_to(np.zeros((), dtype), shape)


def plain_frame(samples: Array, levels: Levels | None = None, **details: Any) -> Frame:
    """Make a frame whose number of channels says what they are.

    Args:
        samples: Of shape (height, width) or (height, width, channels). One channel is grey and
            three are RGB. One more is alpha. Five or more are not colours.
        levels: The samples' scale. By default it is inferred with `Levels.of`.
        **details: Further fields of `Frame`, such as `metadata`.

    Returns:
        The frame, which shares the samples' memory.
    """
    samples = np.atleast_3d(samples)
    n_channels = samples.shape[2]
    if n_channels <= 2:
        colour = "grey"
    elif n_channels <= 4:
        colour = "rgb"
    else:
        colour = "multichannel"

    if levels is None:
        levels = Levels.of(samples)
    return Frame(samples, levels, colour, alpha=n_channels in (2, 4), **details)


def require_input_pixels(pixels: int) -> None:
    """Refuse an input that is too large.

    Args:
        pixels: Those of one frame, or of all frames so far.

    Raises:
        InputError: If they are more than an image may have.
    """
    require_pixels(pixels, "the image", "cut it into tiles first, if its header is not damaged")


@dataclass
class Picture:
    """What holds for a whole file. Its reader fills this in as it goes."""

    spare: bool = False
    """Whether the usual decoder has failed on the file, so that a codec should try another."""
    loop: int | None = None
    """How often an animation plays, where 0 is for ever."""
    poster: bool = False
    """Whether the first frame is an APNG's still image and no part of the animation."""
    lossless: bool = False
    """Whether the input is a lossless WebP. That format can also be lossy."""
    better_format: tuple[ImageFormat, str] | None = None
    """A default output that keeps what the input's own format would lose, and that thing's name."""
    lost: list[str] = field(default_factory=list)
    """The names of the metadata that the output does not get."""
    warnings: list[str] = field(default_factory=list)
    """What the user is told. The source shares this list, so writing can still add to it."""

    def admit(self, height: int, width: int, pixel_bytes: int) -> None:
        """Refuse a frame that is too large, before it is decoded.

        `reading.Header` stops a reader at its first call. So that call must give the upright size,
        and come after `better_format` is set.

        Args:
            height: The frame's rows, as its header states them.
            width: Its columns.
            pixel_bytes: The memory that decoding takes for each pixel, copies included.

        Raises:
            InputError: If the frame has too many pixels, or would not fit in memory.
        """
        n_pixels = height * width
        require_input_pixels(n_pixels)
        subject = f"an image of {width}x{height}"
        require_memory(n_pixels * pixel_bytes, subject, "cut it into tiles first")

    def warn(self, message: str) -> None:
        """Add a warning once, however many frames and decodings meet its cause.

        Args:
            message: The words that the user sees.
        """
        if message not in self.warnings:
            self.warnings.append(message)

    def note_trailing(self, rest: bytes) -> None:
        """Name the bytes after the end of the picture as lost, unless they are only padding.

        Args:
            rest: All of the file that follows the format's own end.
        """
        if rest.strip(_PADDING):
            self.lost.append(f"{len(rest):,} bytes after the picture (such as a gain map or video)")
