"""JPEG 2000 files (ISO/IEC 15444-1) through imagecodecs. They are always written lossless.

A file is a bare *codestream* of coded samples, or a JP2 file, which is made of boxes:

    jp2h      the header
        colr  the colour space: a method in 1 byte, 2 more bytes, and a number or an ICC profile
        pclr  a palette: its length in 2 bytes, its channels in 1, and a depth byte for each
        res   the resolution
    uuid      a block of metadata, after 16 bytes that say what kind it is
    jp2c      the codestream

A *depth byte* is the bit depth less 1, with the top bit set if the samples are signed.

More is read than can be written, so the reader may name a better format for the output.
"""

import struct
from collections.abc import Iterator

import imagecodecs

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats import images as formats
from qfres_cli.media.images.codecs import boxes, pillow
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata

_CODESTREAM_START = b"\xff\x4f\xff\x51"
"""The markers SOC and SIZ, which start a codestream and its segment of sizes."""
_SIZES = struct.Struct(">8x4I16xHB")
"""From the start of a codestream: the picture's right, bottom, left and top edges, and after the
layout of the tiles, the number of channels and the depth byte of the first."""
_SIGNED_FLAG = 0x80

_KNOWN_BOXES = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"uuid")
"""The first three only say what kind of file this is, and what a reader must be able to do."""
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
"""How a "uuid" box starts if it holds XMP."""
_PROFILE_METHODS = (b"\2", b"\3")
"""The methods of a "colr" box that holds an ICC profile: of a restricted kind, or of any."""
_PROFILE_OFFSET = 3
"""Where the profile starts in the body of such a box."""
_CMYK_COLOUR_BOX = b"\1\0\0\0\0\0\x0c"
"""The body of a "colr" box whose method is a numbered colour space, and whose number is 12."""

_SAMPLE_BYTES = 6
"""The memory for each sample while it is decoded: 4 bytes in OpenJPEG, and 2 in the array."""


@frozen
class _Layout:
    """What the headers say about the decoded samples."""

    height: int
    width: int
    channels: int
    bit_depth: int
    signed: bool
    cmyk: bool


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """Yield the file's one frame, as `Codec.read` describes."""
    codestream: bytes | memoryview
    if content.startswith(_CODESTREAM_START):
        codestream = content
        header = {}
    else:
        codestream = boxes.find(content, b"jp2c")
        header = _header_boxes(content)
    metadata = _read_metadata(content, header, picture.lost) if header else Metadata()
    layout = _read_layout(codestream, header)

    if picture.spare:  # Pillow knows channels that differ in bit depth or resolution
        yield from pillow.read(content, picture, metadata, layout.bit_depth)
        return

    if layout.signed or layout.bit_depth > 16 or layout.channels > 4 or layout.cmyk:
        picture.better_format = (formats.TIFF, "samples of this kind")
    elif metadata.icc:
        picture.better_format = (formats.PNG, "an ICC profile")
    picture.admit(layout.height, layout.width, _SAMPLE_BYTES * layout.channels)

    if metadata.icc or layout.cmyk:  # given the boxes, imagecodecs would convert these to sRGB
        yield _decode(bytes(codestream), layout, metadata)
    else:
        yield _decode(content, layout, metadata)


def _header_boxes(content: bytes) -> dict[bytes, memoryview]:
    """The body of the first box of each name in a JP2's header."""
    header: dict[bytes, memoryview] = {}
    for name, body in boxes.walk(boxes.find(content, b"jp2h")):
        header.setdefault(name, body)
    return header


def _read_metadata(content: bytes, header: dict[bytes, memoryview], lost: list[str]) -> Metadata:
    """A JP2's profile and XMP. The names of its other metadata are added to `lost`."""
    lost += boxes.describe_unknown(content, _KNOWN_BOXES)
    if b"res " in header:
        lost.append("resolution")

    xmp = b""
    for name, body in boxes.walk(content):
        if name != b"uuid":
            continue
        if body[: len(_XMP_UUID)] == _XMP_UUID:
            xmp = bytes(body[len(_XMP_UUID) :])
        else:
            lost.append("box 'uuid' (such as a georeference)")

    # Only the boxes hold a palette. The decoder must then be given them, and applies the profile.
    icc = None
    colour_box = bytes(header.get(b"colr", b""))
    if colour_box.startswith(_PROFILE_METHODS) and b"pclr" not in header:
        icc = colour_box[_PROFILE_OFFSET:]
    return Metadata(icc=icc, xmp=xmp)


def _read_layout(codestream: bytes | memoryview, header: dict[bytes, memoryview]) -> _Layout:
    right, bottom, left, top, channels, depth_byte = _SIZES.unpack_from(codestream)
    palette = header.get(b"pclr")
    if palette:  # the codestream holds only indices into it
        channels = palette[2]
        depth_byte = palette[3]

    return _Layout(
        height=bottom - top,
        width=right - left,
        channels=channels,
        bit_depth=(depth_byte & ~_SIGNED_FLAG) + 1,
        signed=bool(depth_byte & _SIGNED_FLAG),
        cmyk=header.get(b"colr", b"") == _CMYK_COLOUR_BOX,
    )


def _decode(coded: bytes, layout: _Layout, metadata: Metadata) -> Frame:
    """The frame in a file or a codestream. Fewer than 8 bits become 8, as in PNG and TIFF."""
    samples = imagecodecs.jpeg2k_decode(coded, planar=False)
    if layout.signed:
        levels = Levels.of(samples)
    else:
        levels = Levels.up_to(2**layout.bit_depth - 1)
        if layout.bit_depth < 8:
            samples = EIGHT_BIT.cast(levels.mapped(samples, EIGHT_BIT))
            levels = EIGHT_BIT

    frame = plain_frame(samples, levels, metadata=metadata)
    return frame.as_cmyk() if layout.cmyk else frame


def encode(frames: list[Frame], picture: Picture, output_format: formats.ImageFormat) -> bytes:
    """The JP2 file or the bare codestream for one frame, as `Codec.encode` describes."""
    (frame,) = frames
    colour_spaces = imagecodecs.JPEG2K.CLRSPC
    content = imagecodecs.jpeg2k_encode(
        frame.samples,
        codecformat=output_format.suffixes[0].removeprefix("."),
        colorspace=colour_spaces.GRAY if frame.colour == "grey" else colour_spaces.SRGB,
        planar=False,
        bitspersample=frame.levels.bits,
        reversible=True,
    )
    return bytes(content)
