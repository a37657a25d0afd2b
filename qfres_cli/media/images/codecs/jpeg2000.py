"""JPEG 2000 through imagecodecs, as a bare codestream or in JP2's boxes. It is written lossless."""

import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats import images as formats
from qfres_cli.media.images.codecs import boxes, pillow
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata

_CODESTREAM = b"\xff\x4f\xff\x51"
_KNOWN_BOXES = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"uuid")
_XMP_UUID = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_GEOJP2_UUID = bytes.fromhex("b14bf8bd083d4b43a5ae8cd7d5a6ce03")
_CMYK = b"\1\0\0\0\0\0\x0c"
"""The body of a colour box that names CMYK."""


@frozen
class _Header:
    """What a file says before its samples."""

    stream: memoryview
    height: int
    width: int
    channels: int
    bits: int
    signed: bool
    colour: bytes
    """The body of the colour box."""
    boxes: dict[bytes, memoryview]
    """Those in JP2's header."""

    @classmethod
    def of(cls, content: bytes) -> "_Header":
        bare = content.startswith(_CODESTREAM)
        stream = memoryview(content) if bare else boxes.find(content, b"jp2c")
        inner = {} if bare else dict(reversed(list(boxes.boxes(boxes.find(content, b"jp2h")))))
        right, bottom, left, top, channels, depth = struct.unpack_from(">4I16xHB", stream, 8)
        if b"pclr" in inner:
            channels, depth = inner[b"pclr"][2:4]
        colour = bytes(inner.get(b"colr", b""))
        size = bottom - top, right - left
        return cls(stream, *size, channels, depth % 128 + 1, depth >= 128, colour, inner)

    @property
    def icc(self) -> bytes | None:
        """The colour profile, unless it must be applied to the entries of a palette."""
        has_profile = self.colour[:1] in (b"\2", b"\3") and b"pclr" not in self.boxes
        return self.colour[3:] if has_profile else None


def _metadata(content: bytes, header: _Header, lost: list[str]) -> Metadata:
    if content.startswith(_CODESTREAM):
        return Metadata()
    lost += boxes.unknown(content, _KNOWN_BOXES)
    if b"res " in header.boxes:
        lost.append("resolution")
    extras = {bytes(body[:16]): body[16:] for name, body in boxes.boxes(content) if name == b"uuid"}
    xmp = bytes(extras.pop(_XMP_UUID, b""))
    lost += ["georeference" if uuid == _GEOJP2_UUID else "box 'uuid'" for uuid in extras]
    return Metadata(icc=header.icc, xmp=xmp)


def read(path: Path, picture: Picture) -> Iterator[Frame]:
    """The one frame at its own depth."""
    content = path.read_bytes()
    header = _Header.of(content)
    cmyk = header.colour == _CMYK
    if header.signed or header.bits > 16 or header.channels > 4 or cmyk:
        picture.better_format = formats.TIFF, "samples of this kind"
    elif header.icc:
        picture.better_format = formats.PNG, "an ICC profile"
    picture.admit(header.height, header.width, 6 * header.channels)  # OpenJPEG holds 32 bits
    # Given the boxes, imagecodecs would convert these colours to sRGB.
    samples = imagecodecs.jpeg2k_decode(
        bytes(header.stream) if header.icc or cmyk else content, planar=False
    )
    levels = Levels.of(samples) if header.signed else Levels.up_to(2**header.bits - 1)
    if header.bits < 8 and not header.signed:  # as in PNG and TIFF
        samples, levels = np.rint(samples * (255 / levels.high)).astype(np.uint8), Levels.up_to(255)
    frame = plain_frame(samples, levels, metadata=_metadata(content, header, picture.lost))
    yield frame.as_cmyk() if cmyk else frame


def read_spare(path: Path, picture: Picture) -> Iterator[Frame]:
    """The frame from Pillow, which knows channels that differ in depth or resolution."""
    content = path.read_bytes()
    header = _Header.of(content)
    for frame in pillow.read(path, picture):
        if frame.levels.bits < header.bits:
            picture.warn(f"these {header.bits}-bit samples can only be read at 8 bits")
        yield replace(frame, metadata=_metadata(content, header, picture.lost))


def write(path: Path, frames: list[Frame], picture: Picture, target: formats.ImageFormat) -> None:
    """Save one frame at its own depth."""
    (frame,), spaces = frames, imagecodecs.JPEG2K.CLRSPC
    content = imagecodecs.jpeg2k_encode(
        frame.samples,
        codecformat=target.suffixes[0].removeprefix("."),
        colorspace=spaces.GRAY if frame.colour == "grey" else spaces.SRGB,
        planar=False,
        bitspersample=frame.levels.bits,
        reversible=True,
    )
    path.write_bytes(content)
