"""BMP through Pillow. It knows only the usual bit masks, so the others are applied here.

imagecodecs knows them too, but a damaged header makes it crash the process.
"""

import struct
from collections.abc import Iterator

import numpy as np

from qfres_cli.core.signals import Array
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Picture, plain_frame

encode = pillow.encode
_BIT_MASKS = 3
"""The code for them, in the place of a compression."""


def _by_masks(content: bytes, picture: Picture) -> Iterator[Frame]:
    """The one frame of a file whose header says which bits of a pixel hold each channel."""
    start, header_bytes, width, height, bits, coding = struct.unpack_from("<IIii2xHI", content, 10)
    masks = struct.unpack_from("<4I", content, 54)
    masks = masks if header_bytes >= 56 and masks[3] else masks[:3]  # the fourth is alpha
    if coding != _BIT_MASKS or width < 0 or not all(masks):
        raise ValueError
    picture.admit(abs(height), width, 16)
    strides = -(-width * bits // 32) * 4, bits // 8  # rows are padded to 4 bytes
    pixels: Array = np.ndarray((abs(height), width), f"<u{bits // 8}", content, start, strides)
    samples = np.dstack([EIGHT_BIT.cast((pixels & mask) * (255 / mask)) for mask in masks])
    yield plain_frame(samples[::-1] if height > 0 else samples)


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    # Pillow passes over the profile, embedded or linked, that a header of version 5 can name.
    if content[14] == 124 and content[70:74] in (b"DEBM", b"KNIL"):
        picture.lost.append("ICC profile")
    return _by_masks(content, picture) if picture.spare else pillow.read(content, picture)
