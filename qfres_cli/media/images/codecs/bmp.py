"""BMP files, through Pillow wherever it does the whole job.

Three things are done here: reading the alpha that Pillow passes over, reading the bit masks that
it does not know, and writing alpha. imagecodecs knows every mask, but a damaged header makes it
crash the process.

The layout is that of Windows' BITMAPFILEHEADER and BITMAPV5HEADER, in little-endian numbers. An
older version of the header is the same, but stops sooner.

    offset  field
         0  "BM", the size of the file, and 4 unused bytes
        10  the offset of the pixels
        14  the size of the header from here on, which tells its version
        18  width and height: a positive height puts the bottom row first
        26  planes (always 1) and bits a pixel
        30  compression
        34  the size of the pixels
        38  pixels a metre, across and down
        46  two counts of a palette's colours
        54  masks that say which bits of a pixel hold red, green, blue and alpha
        70  the colour space, followed by 48 bytes that describe a calibrated one

Each row of pixels is padded to a whole number of 32-bit words.
"""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import pillow
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Picture, plain_frame
from qfres_cli.media.images.metadata import METRES_PER_INCH

_FILE_HEADER = struct.Struct("<2sI4xI")
"""The signature, the size of the file, and the offset of the pixels."""
_CORE_HEADER = struct.Struct("<4xHH2xH")
"""The oldest header, of OS/2, whose sides have only 16 bits: width, height and bits a pixel."""
_INFO_HEADER = struct.Struct("<IiiHHIIii8x")
"""The fields at offsets 14 to 53, which every later header starts with."""
_MASKS = struct.Struct("<4I")
"""The masks of red, green, blue and alpha."""
_MASKS_OFFSET = _FILE_HEADER.size + _INFO_HEADER.size
_COLOUR_SPACE_OFFSET = _MASKS_OFFSET + _MASKS.size

_VERSION_3_BYTES = 56
"""The size of the first header that has room for the mask of alpha."""
_VERSION_4_BYTES = 108
"""The size of the first header with that mask that Microsoft documents."""
_VERSION_5_BYTES = 124
"""The size of the header that can name an ICC profile."""

_UNCOMPRESSED = 0
"""The compression BI_RGB: a pixel's bytes are blue, green and red, and at 32 bits one more."""
_BIT_MASKS = 3
"""The compression BI_BITFIELDS: the masks say where each channel is."""
_BGRA_MASKS = (0x00FF0000, 0x0000FF00, 0x000000FF, 0xFF000000)
"""The masks of red, green, blue and alpha in an uncompressed pixel of 32 bits."""
_SRGB = b"BGRs"
"""The colour space "sRGB", whose letters a little-endian number stores backwards."""
_PROFILE_SPACES = (b"DEBM", b"KNIL")
"""The colour spaces "MBED" and "LINK", for an embedded and a linked ICC profile."""

_DEFAULT_DPI = (96, 96)
"""What Pillow writes for a picture that has none, so that alpha makes no difference to it."""
_MASKED_PIXEL_BYTES = 16
"""The memory for each pixel while masks are applied, which is done in double precision."""


@frozen
class _Header:
    """What a file says about its pixels."""

    pixels_offset: int
    width: int
    height: int
    """Negative if the top row comes first."""
    bits: int
    """The bits of a whole pixel."""
    compression: int = _UNCOMPRESSED
    colour_masks: tuple[int, ...] = ()
    """The masks of red, green and blue, if the compression calls for them."""
    alpha_mask: int = 0
    """The bits of a pixel that the file declares to be alpha."""


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Yield the file's one frame, as `Codec.read` describes."""
    colour_space = content[_COLOUR_SPACE_OFFSET : _COLOUR_SPACE_OFFSET + 4]
    if _header_bytes(content) == _VERSION_5_BYTES and colour_space in _PROFILE_SPACES:
        picture.lost.append("ICC profile")  # Pillow passes over it

    header = _read_header(content)
    if picture.spare:
        frame = _frame_by_masks(content, header, picture)
    else:
        (frame,) = pillow.read(content, picture)

    if not frame.alpha:
        frame = _with_overlooked_alpha(frame, content, header)

    # Many programs fill the fourth byte with zeros, and do not mean an invisible picture.
    colour, alpha = frame.colour_and_alpha
    if frame.alpha and not alpha.any():
        frame = replace(frame, samples=colour, alpha=False)
    yield frame


def _header_bytes(content: bytes) -> int:
    """The size of the header. No version passes 255 bytes, so the field's low byte is enough."""
    return content[_FILE_HEADER.size]


def _read_header(content: bytes) -> _Header:
    """The header of a file, in any of its versions."""
    header_bytes = _header_bytes(content)
    _, _, pixels_offset = _FILE_HEADER.unpack_from(content)
    if pixels_offset == 0:  # as Pillow does, take the pixels to follow the header
        pixels_offset = _FILE_HEADER.size + header_bytes

    if header_bytes == _CORE_HEADER.size:
        width, height, bits = _CORE_HEADER.unpack_from(content, _FILE_HEADER.size)
        return _Header(pixels_offset, width, height, bits)

    fields = _INFO_HEADER.unpack_from(content, _FILE_HEADER.size)
    _, width, height, _, bits, compression, *_ = fields
    header = _Header(pixels_offset, width, height, bits, compression)
    if compression != _BIT_MASKS:
        return header

    # A header with no room for the three masks of colour is followed by them.
    colour_masks = struct.unpack_from("<3I", content, _MASKS_OFFSET)
    alpha_mask = 0
    if header_bytes >= _VERSION_3_BYTES:
        alpha_mask = _MASKS.unpack_from(content, _MASKS_OFFSET)[-1]
    return replace(header, colour_masks=colour_masks, alpha_mask=alpha_mask)


def _packed_pixels(content: bytes, header: _Header) -> Array:
    """A view of the pixels as one whole number each, of shape (height, width), top row first."""
    pixel_bytes = header.bits // 8
    row_bytes = 4 * math.ceil(header.width * header.bits / 32)
    pixels: Array = np.ndarray(
        shape=(abs(header.height), header.width),
        dtype=f"<u{pixel_bytes}",
        buffer=content,
        offset=header.pixels_offset,
        strides=(row_bytes, pixel_bytes),
    )
    if header.height > 0:
        return pixels[::-1]
    return pixels


def _channel(pixels: Array, mask: int) -> Array:
    """The bits of each pixel that are under `mask`, scaled to 8 bits."""
    masked = pixels & mask
    shift = mask.bit_length() - 8
    if shift >= 0 and mask == 0xFF << shift:  # 8 bits already, which need no floats
        return np.asarray(masked >> shift, np.uint8)
    return EIGHT_BIT.cast(masked * (255 / mask))


def _frame_by_masks(content: bytes, header: _Header, picture: Picture) -> Frame:
    """The frame of a file whose masks Pillow does not know."""
    masks = list(header.colour_masks)
    if header.compression != _BIT_MASKS or header.width < 0 or 0 in masks:
        raise ValueError("the BMP has no usable bit masks")
    if header.alpha_mask:
        masks.append(header.alpha_mask)

    picture.admit(abs(header.height), header.width, _MASKED_PIXEL_BYTES)
    pixels = _packed_pixels(content, header)
    channels = [_channel(pixels, mask) for mask in masks]
    return plain_frame(np.dstack(channels))


def _with_overlooked_alpha(frame: Frame, content: bytes, header: _Header) -> Frame:
    """A frame that Pillow read without alpha, with the alpha that the file has after all.

    Pillow passes over a mask of alpha at 16 bits, and over the fourth byte of an uncompressed
    pixel. Microsoft calls that byte unused, but programs store alpha there: FFmpeg reads it under
    every header that it knows, and ImageMagick under the usual one of 40 bytes.
    """
    if header.bits == 32 and header.compression == _UNCOMPRESSED:
        mask = _BGRA_MASKS[-1]
    elif header.bits == 16:
        mask = header.alpha_mask & 0xFFFF
    else:
        mask = 0
    if not mask:
        return frame

    alpha = _channel(_packed_pixels(content, header), mask)
    if alpha.max() == 0 or alpha.min() == 255:  # the bits are only filling
        return frame
    return replace(frame, samples=np.dstack([frame.samples, alpha]), alpha=True)


def encode(frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
    """The file for one 8-bit frame, as `Codec.encode` describes."""
    (frame,) = frames
    if frame.alpha:
        return _encode_with_alpha(frame)
    return pillow.encode(frames, picture, output_format)


def _encode_with_alpha(frame: Frame) -> bytes:
    """A file of 32 bits a pixel that declares its alpha by a mask.

    Pillow would declare none, and many readers, Pillow among them, would then show no alpha.
    """
    height, width, _ = frame.samples.shape
    bgra_order = [0, 0, 0, 1] if frame.colour == "grey" else [2, 1, 0, 3]
    pixels = frame.samples[::-1, :, bgra_order].tobytes()

    dpi = frame.metadata.dpi or _DEFAULT_DPI
    across = round(dpi[0] / METRES_PER_INCH)
    down = round(dpi[1] / METRES_PER_INCH)
    planes = 1
    bits = 32
    header = _INFO_HEADER.pack(
        _VERSION_4_BYTES, width, height, planes, bits, _BIT_MASKS, len(pixels), across, down
    )
    header += _MASKS.pack(*_BGRA_MASKS) + _SRGB
    header = header.ljust(_VERSION_4_BYTES, b"\0")

    pixels_offset = _FILE_HEADER.size + len(header)
    file_header = _FILE_HEADER.pack(b"BM", pixels_offset + len(pixels), pixels_offset)
    return file_header + header + pixels
