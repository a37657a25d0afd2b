"""How samples are stored, and what a decoder and an encoder must do.

Codings have libsndfile's names, whichever library reads them. A *subtype* is the way in which one
sample is stored, such as "PCM_16" or "ULAW". A *container* is the file around them, such as "WAV".
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen

PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
"""The bit depth of each subtype of plain integers."""

FLOAT_BITS = {"FLOAT": 32, "DOUBLE": 64}
"""The bit depth of each subtype of floating-point numbers."""

LOSSY = "LOSSY"
"""qfres's own subtype for any perceptual codec, such as MP3, whose samples come out as floats."""


@frozen
class Coding:
    """How a stream's samples are stored."""

    rate: int
    """In Hz."""
    n_channels: int
    """1 for mono, 2 for stereo, and so on."""
    subtype: str
    """libsndfile's name for the way in which a sample is stored, or `LOSSY`."""
    n_frames: int
    """The number of audio frames. A decoder gives the header's claim, or 0 if it has none."""
    integer_bits: int | None = None
    """The bit depth, if the samples are plain integers."""
    channel_mask: int | None = None
    """The layout, as `speakers` describes it, or None if nothing is stated or implied."""
    container: str | None = None
    """libsndfile's name for the format, or None where FFmpeg does the work."""
    endian: str | None = None
    """libsndfile's name for the byte order, or None for the container's usual one."""
    has_padding: bool = False
    """Whether the decoder gives the padding of the last packet too, beyond `n_frames`."""


class DecodedStrip(NamedTuple):
    """Consecutive audio frames, as a decoder gives them."""

    samples: Array
    """float64 of shape (audio frames, channels), in WAV's order. Integers span -1 to 1."""
    rate: int
    """In Hz. Like the number of channels, it may change from one strip to the next."""


class Decoder(Protocol):
    """A way to decode one span of a file. Making one reads the header, and raises if it cannot."""

    coding: Coding
    """What the start of the span says."""

    def strips(self, warnings: list[str]) -> Iterator[DecodedStrip]:
        """Decode the span from its start. Each call starts again.

        Args:
            warnings: Gains a message for any damage, and for whatever else the user should know.

        Yields:
            The samples in order, as far as they can be read.
        """


Encode = Callable[[Array], None]
"""Takes the next samples of an output, of shape (audio frames, channels) and in WAV's order.

They are int16 or int32 with the levels in the top bits, or floats on a scale from -1 to 1.
"""
