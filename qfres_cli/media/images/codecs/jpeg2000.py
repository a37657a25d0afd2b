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


def _metadata(content: bytes, header: dict[bytes, memoryview], lost: list[str]) -> Metadata:
    lost += boxes.unknown(content, _KNOWN_BOXES)
    if b"res " in header:
        lost.append("resolution")
    extras = {bytes(body[:16]): body[16:] for name, body in boxes.boxes(content) if name == b"uuid"}
    xmp, colour = bytes(extras.pop(_XMP_UUID, b"")), bytes(header.get(b"colr", b""))
    lost += ["box 'uuid' (such as a georeference)" for _ in extras]
    has_profile = colour[:1] in (b"\2", b"\3") and b"pclr" not in header  # a palette's is applied
    return Metadata(icc=colour[3:] if has_profile else None, xmp=xmp)


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    bare = content.startswith(_CODESTREAM)
    stream = content if bare else boxes.find(content, b"jp2c")
    in_header = [] if bare else list(boxes.boxes(boxes.find(content, b"jp2h")))
    header = dict(reversed(in_header))  # the first of each name
    found = _metadata(content, header, picture.lost) if header else Metadata()
    right, bottom, left, top, channels, depth = struct.unpack_from(">4I16xHB", stream, 8)
    if palette := header.get(b"pclr"):
        channels, depth = palette[2:4]
    bits, signed, cmyk = depth % 128 + 1, depth >= 128, header.get(b"colr", b"") == _CMYK
    if picture.spare:  # Pillow knows channels that differ in depth or resolution
        yield from pillow.read(content, picture, found, bits)
        return
    if signed or bits > 16 or channels > 4 or cmyk:
        picture.better_format = formats.TIFF, "samples of this kind"
    elif found.icc:
        picture.better_format = formats.PNG, "an ICC profile"
    picture.admit(bottom - top, right - left, 6 * channels)  # OpenJPEG holds 4 bytes a sample
    if found.icc or cmyk:  # given the boxes, imagecodecs would convert these colours to sRGB
        content = bytes(stream)
    samples = imagecodecs.jpeg2k_decode(content, planar=False)
    levels = Levels.of(samples) if signed else Levels.up_to(2**bits - 1)
    if bits < 8 and not signed:  # as in PNG and TIFF
        samples, levels = EIGHT_BIT.cast(levels.mapped(samples, EIGHT_BIT)), EIGHT_BIT
    frame = plain_frame(samples, levels, metadata=found)
    yield frame.as_cmyk() if cmyk else frame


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
