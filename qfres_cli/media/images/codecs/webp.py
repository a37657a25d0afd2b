"""WebP through Pillow, with imagecodecs as the spare decoder.

A lossless file stays lossless, unless --quality is given. Pillow does not say which kind it has
read, so this module looks for the first frame's RIFF chunk itself. A file is "RIFF", the length of
the rest, "WEBP", and then chunks that each have a name of 4 bytes and a length of 4 bytes.
"""

import re
from collections.abc import Iterator

import imagecodecs

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Frame, Picture, plain_frame
from qfres_cli.media.metadata import Content

_RIFF_LENGTH = slice(4, 8)
"""Where a file states how many bytes follow that field."""

_FIRST_FRAME = re.compile(rb"(?P<lossless>VP8L....\x2f)|VP8 .{7}\x9d\x01\x2a", re.DOTALL)
"""The name of a lossless or a lossy frame's RIFF chunk, and the signature of its coding."""

_LOSSLESS_EFFORT = 50
"""For lossless output, libwebp's quality from 0 to 100 only trades time for a smaller file."""


def _is_lossless(content: bytes) -> bool:
    first_frame = _FIRST_FRAME.search(content)
    return first_frame is not None and first_frame["lossless"] is not None


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Decode a WebP, as `Codec.read` describes."""
    picture.lossless = _is_lossless(content)
    if not picture.spare:
        end = _RIFF_LENGTH.stop + int.from_bytes(content[_RIFF_LENGTH], "little")
        picture.note_trailing(content[end:])
        return pillow.read(content, picture)

    # imagecodecs passes over the RIFF chunks around the samples, damaged or not. It is safe to
    # decode before `admit`, as the format's limit on a side keeps a frame within about 1 GB.
    frame = plain_frame(imagecodecs.webp_decode(content, index=0))
    height, width, channels = frame.samples.shape
    picture.admit(height, width, pixel_bytes=channels)
    picture.lost.append(Content("any metadata and later frames"))
    return iter([frame])


def encode(frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
    """Encode a WebP, as `Codec.encode` describes. It is lossless unless the format is `lossy`."""
    quality = output_format.quality if output_format.lossy else _LOSSLESS_EFFORT
    return pillow.encode(
        frames, picture, output_format, quality=quality, lossless=not output_format.lossy
    )
