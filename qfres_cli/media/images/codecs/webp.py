"""WebP through Pillow. A lossless file stays lossless, unless --quality is given."""

import struct
from collections.abc import Iterator

import imagecodecs

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Frame, Picture, plain_frame

_PACKING_EFFORT = 50


def _is_lossless(content: bytes) -> bool:
    """Whether the first frame is."""
    place = 12
    while place + 8 <= len(content):
        name, length = struct.unpack_from("<4sI", content, place)
        if name in (b"VP8L", b"VP8 "):
            return name == b"VP8L"
        place += 24 if name == b"ANMF" else 8 + length + length % 2  # step into a frame
    return False


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    picture.lossless = _is_lossless(content)
    picture.note_trailing(content[8 + int.from_bytes(content[4:8], "little") :])
    return pillow.read(content, picture)


def read_spare(content: bytes, picture: Picture) -> Iterator[Frame]:
    """A still image from imagecodecs, which passes over the chunks around the samples."""
    picture.lossless = _is_lossless(content)
    frame = plain_frame(imagecodecs.webp_decode(content, index=0))  # at most 1 GB
    picture.admit(*frame.samples.shape)
    picture.lost.append("any metadata and later frames")
    yield frame


def encode(frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
    quality = target.quality if target.lossy else _PACKING_EFFORT
    return pillow.encode(frames, picture, target, quality=quality, lossless=not target.lossy)
