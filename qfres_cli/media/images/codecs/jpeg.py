"""The samples of JPEG files.

imagecodecs decodes straight into an array, and knows more than 8 bits. Pillow serves for CMYK and
as the spare decoder, and is loaded only then. `jpeg_segments` knows the layout of the file, and
`jpeg_metadata` reads and writes its metadata.

libjpeg makes up the rows that a cut file lacks, without a word, so they are counted here.
"""

import io
import math
from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np

from qfres_cli.errors import InputError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.codecs import jpeg_metadata, jpeg_segments
from qfres_cli.media.images.codecs.jpeg_segments import END_OF_IMAGE, START_OF_IMAGE, Layout
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata

_CMYK_CHANNELS = 4
_FILLER = b"\x55" * 64
"""Bytes to put where a file stops. Any would do that hold no marker, and differ from the zeros
that libjpeg assumes there."""


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Yield the file's first picture, as `Codec.read` describes.

    A camera's other pictures are previews, maps or a second view. They are named as lost.
    """
    layout = jpeg_segments.read_layout(content)
    metadata = jpeg_metadata.read(content, picture.lost)

    if picture.spare or layout.channels == _CMYK_CHANNELS:
        from qfres_cli.media.images.codecs import pillow  # only these two cases load Pillow

        pixel_bytes = pillow.PIXEL_BYTES
    else:
        pixel_bytes = layout.channels * math.ceil(layout.bit_depth / 8)
    height, width = metadata.upright_size(layout.height, layout.width)
    picture.admit(height, width, pixel_bytes)

    if picture.spare:  # Pillow overlooks damage after the last row
        frame = _decode_by_pillow(content)
    else:
        frame = _decode_and_check_end(content, layout, picture)
    yield replace(frame, metadata=metadata)


def _decode_by_pillow(content: bytes) -> Frame:
    from PIL import JpegImagePlugin

    from qfres_cli.media.images.codecs import pillow

    image = JpegImagePlugin.JpegImageFile(io.BytesIO(content))
    return pillow.to_frame(image)


def _decode(content: bytes, layout: Layout) -> Frame:
    """The samples of a file that has its end marker, without metadata."""
    if layout.channels == _CMYK_CHANNELS:
        return _decode_by_pillow(content)

    # FFmpeg codes 8-bit colour as differences of 9 bits, which libjpeg would return as RGB.
    if layout.bit_depth == 9 and layout.channels == 3:
        raise InputError("this is FFmpeg's own lossless JPEG: first run `ffmpeg -i INPUT a.png`")

    samples = imagecodecs.jpeg8_decode(content)
    return plain_frame(samples, Levels.up_to(2**layout.bit_depth - 1))


def _decode_and_check_end(content: bytes, layout: Layout, picture: Picture) -> Frame:
    """The samples, with a warning if the file stops early, and a note if it goes on after them."""
    last_segment = list(jpeg_segments.walk(content))[-1]
    if last_segment.marker != jpeg_segments.END_MARKER:
        frame = _decode(content + END_OF_IMAGE, layout)
        lost_rows = _count_lost_rows(frame, content, layout)
        _report_lost_rows(lost_rows, len(frame.samples), picture)
        if lost_rows == 0:
            picture.warn(
                "the JPEG has no end marker, so it may be cut short, but every row was read"
            )
        return frame

    # A cut file may have been given an end marker. libjpeg fills what is missing with middle
    # grey, so only a picture that ends in that grey is worth decoding a second time.
    frame = _decode(content, layout)
    middle_grey = 2 ** (layout.bit_depth - 1)
    last_pixel = frame.samples[-1, -1]
    if (last_pixel == middle_grey).all():
        lost_rows = _count_lost_rows(frame, content[: last_segment.start], layout)
        _report_lost_rows(lost_rows, len(frame.samples), picture)

    picture.note_trailing(content[last_segment.stop :])
    return frame


def _count_lost_rows(frame: Frame, before_end: bytes, layout: Layout) -> int:
    """How many of the last rows of `frame` the decoder made up, in whole or in part.

    `before_end` is the file up to its end marker. It is decoded again with other bytes after it,
    and the first row that changes is the first that the file does not settle.
    """
    refilled = _decode(before_end + _FILLER + END_OF_IMAGE, layout)
    row_differs = (frame.samples != refilled.samples).any(axis=(1, 2))
    changed_rows = np.flatnonzero(row_differs)
    if changed_rows.size == 0:
        return 0
    return len(frame.samples) - int(changed_rows[0])


def _report_lost_rows(lost_rows: int, height: int, picture: Picture) -> None:
    """Refuse a picture that has lost half of its rows or more, and warn of a smaller loss."""
    if 2 * lost_rows >= height:
        raise InputError("this JPEG is cut short, and most is missing: copy or export it again")
    if lost_rows > 0:
        picture.warn(
            f"the JPEG is cut short: its last {lost_rows} of {height} rows are partly made up"
        )


def encode(frames: list[Frame], picture: Picture, output_format: ImageFormat) -> bytes:
    """The file at 8 bits, with colour at full resolution, as `Codec.encode` describes."""
    (frame,) = frames
    is_cmyk = frame.colour == "cmyk"  # JFIF is only for grey and YCbCr
    segments = jpeg_metadata.to_segments(frame.metadata, picture.lost, needs_jfif=not is_cmyk)

    quality = output_format.quality
    if is_cmyk:
        from qfres_cli.media.images.codecs import pillow

        bare_frame = replace(frame, metadata=Metadata())
        coded = pillow.encode([bare_frame], picture, output_format, quality=quality, subsampling=0)
    else:
        coded = bytes(imagecodecs.jpeg8_encode(frame.samples, quality, subsampling="444"))

    # The segments of metadata take the place of the encoder's own JFIF header, if it wrote one.
    first_segment = next(jpeg_segments.walk(coded))
    if first_segment.marker == jpeg_segments.APP0:
        kept_from = first_segment.stop
    else:
        kept_from = first_segment.start
    return b"".join([START_OF_IMAGE, *segments, memoryview(coded)[kept_from:]])
