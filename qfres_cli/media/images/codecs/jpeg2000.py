"""JPEG 2000 through imagecodecs, as a bare codestream or in JP2's boxes. It is written lossless."""

import struct
from collections.abc import Iterator

import imagecodecs

from qfres_cli.media.formats import images as formats
from qfres_cli.media.images.codecs import boxes, pillow
from qfres_cli.media.images.frame import EIGHT_BIT, Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata

_CODESTREAM = b"\xff\x4f\xff\x51"
_KNOWN_BOXES = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"uuid")
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_CMYK = b"\1\0\0\0\0\0\x0c"
"""The body of a colour box that names CMYK."""


def _header_boxes(content: bytes) -> dict[bytes, memoryview]:
    """The first of each name in JP2's header. A bare codestream has none."""
    header = b"" if content.startswith(_CODESTREAM) else boxes.find(content, b"jp2h")
    return dict(reversed(list(boxes.boxes(header))))


def _layout(content: bytes) -> tuple[int, int, int, int, bool]:
    """The height, the width, the channels, their bits, and whether they are signed."""
    right, bottom, left, top, channels, depth = struct.unpack_from(">4I16xHB", _stream(content), 8)
    if palette := _header_boxes(content).get(b"pclr"):
        channels, depth = palette[2:4]
    return bottom - top, right - left, channels, depth % 128 + 1, depth >= 128


def _stream(content: bytes) -> bytes | memoryview:
    return content if content.startswith(_CODESTREAM) else boxes.find(content, b"jp2c")


def _metadata(content: bytes, lost: list[str]) -> Metadata:
    if not (header := _header_boxes(content)):
        return Metadata()
    lost += boxes.unknown(content, _KNOWN_BOXES)
    if b"res " in header:
        lost.append("resolution")
    extras = {bytes(body[:16]): body[16:] for name, body in boxes.boxes(content) if name == b"uuid"}
    xmp, colour = bytes(extras.pop(_XMP_UUID, b"")), bytes(header.get(b"colr", b""))
    lost += ["box 'uuid' (such as a georeference)" for _ in extras]
    has_profile = colour[:1] in (b"\2", b"\3") and b"pclr" not in header  # a palette's is applied
    return Metadata(icc=colour[3:] if has_profile else None, xmp=xmp)


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """The one frame at its own depth."""
    height, width, channels, bits, signed = _layout(content)
    found = _metadata(content, picture.lost)
    cmyk = bytes(_header_boxes(content).get(b"colr", b"")) == _CMYK
    if signed or bits > 16 or channels > 4 or cmyk:
        picture.better_format = formats.TIFF, "samples of this kind"
    elif found.icc:
        picture.better_format = formats.PNG, "an ICC profile"
    picture.admit(height, width, 6 * channels)  # OpenJPEG holds 4 bytes a sample
    if found.icc or cmyk:  # given the boxes, imagecodecs would convert these colours to sRGB
        content = bytes(_stream(content))
    samples = imagecodecs.jpeg2k_decode(content, planar=False)
    levels = Levels.of(samples) if signed else Levels.up_to(2**bits - 1)
    if bits < 8 and not signed:  # as in PNG and TIFF
        samples, levels = EIGHT_BIT.cast(levels.mapped(samples, EIGHT_BIT)), EIGHT_BIT
    frame = plain_frame(samples, levels, metadata=found)
    yield frame.as_cmyk() if cmyk else frame


def read_spare(content: bytes, picture: Picture) -> Iterator[Frame]:
    """The frame from Pillow, which knows channels that differ in depth or resolution."""
    *_, bits, _ = _layout(content)
    return pillow.read(content, picture, _metadata(content, picture.lost), bits)


def encode(frames: list[Frame], picture: Picture, target: formats.ImageFormat) -> bytes:
    (frame,), spaces = frames, imagecodecs.JPEG2K.CLRSPC
    content = imagecodecs.jpeg2k_encode(
        frame.samples,
        codecformat=target.suffixes[0].removeprefix("."),
        colorspace=spaces.GRAY if frame.colour == "grey" else spaces.SRGB,
        planar=False,
        bitspersample=frame.levels.bits,
        reversible=True,
    )
    return bytes(content)
