"""WebP through Pillow. A lossless file stays lossless, unless --quality is given."""

import re
from collections.abc import Iterator

import imagecodecs

from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import Frame, Picture, plain_frame

_PACKING_EFFORT = 50
_FIRST_FRAME = re.compile(rb"VP8(L)....\x2f|VP8 .{7}\x9d\x01\x2a", re.DOTALL)
"""The name of a lossless or a lossy frame's chunk, and the signature of its coding."""


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    picture.lossless = bool((first := _FIRST_FRAME.search(content)) and first[1])
    if not picture.spare:
        picture.note_trailing(content[8 + int.from_bytes(content[4:8], "little") :])
        return pillow.read(content, picture)
    # imagecodecs passes over the chunks around the samples.
    frame = plain_frame(imagecodecs.webp_decode(content, index=0))  # at most 1 GB
    picture.admit(*frame.samples.shape)
    picture.lost.append("any metadata and later frames")
    return iter([frame])


def encode(frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
    quality = target.quality if target.lossy else _PACKING_EFFORT
    return pillow.encode(frames, picture, target, quality=quality, lossless=not target.lossy)
