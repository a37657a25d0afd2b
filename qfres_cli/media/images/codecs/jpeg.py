"""JPEG. imagecodecs decodes straight into an array and knows 12 bits. Pillow serves for CMYK.

A file is a list of segments, each a marker byte and a body, with coded samples after each scan's.
"""

import io
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import imagecodecs
import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.errors import InputError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images import metadata
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import Metadata

_START, _END = b"\xff\xd8", b"\xff\xd9"
_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")
"""The start of a segment, or the end marker. Stuffed bytes and restart markers are passed over."""
_SCAN, _APP0, _COMMENT = 0xDA, 0xE0, 0xFE
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_JFIF = (0xE0, b"JFIF\0")
_EXIF = (0xE1, metadata.EXIF_HEADER)
_XMP = (0xE1, b"http://ns.adobe.com/xap/1.0/\0")
_ICC = (0xE2, b"ICC_PROFILE\0")
_PHOTOSHOP = (0xED, b"Photoshop 3.0\0")
_OF_THE_CODING = ((0xEE, b"Adobe"), (0xE2, b"MPF\0"))
"""The colour transform, and the index of the pictures that follow, which are named themselves."""
_KNOWN = (_JFIF, _EXIF, _XMP, _ICC, _PHOTOSHOP, *_OF_THE_CODING)
_IPTC_RESOURCE, _IPTC_DIGEST = 0x0404, 0x0425
_MAX_BODY = 2**16 - 3


@frozen
class _Header:
    """The segments before the first scan, and where that scan's segment starts."""

    segments: list[tuple[int, bytes]]
    scan: int

    @classmethod
    def of(cls, content: bytes) -> "_Header":
        segments: list[tuple[int, bytes]] = []
        for marker, start, stop in _segments(content, len(_START)):
            if marker == _SCAN:
                return cls(segments, start)
            segments.append((marker, content[start + 4 : stop]))
        raise EOFError

    def bodies(self, kind: tuple[int, bytes]) -> list[bytes]:
        """What follows the label in each segment of one kind."""
        marker, label = kind
        found = (body for other, body in self.segments if other == marker)
        return [body[len(label) :] for body in found if body.startswith(label)]

    def layout(self) -> tuple[int, int, int, int]:
        """The bits of a sample, the height, the width and the number of channels."""
        bodies = [body for marker, body in self.segments if marker in _FRAME_HEADERS]
        return struct.unpack_from(">BHHB", bodies[0])


def _segments(content: bytes, place: int) -> Iterator[tuple[int, int, int]]:
    """The marker, start and stop of each segment from `place` on, through the end marker."""
    while found := _MARKER.search(content, place):
        start, place = found.span()
        if found[0] == _END:
            yield _END[1], start, place
            return
        place += int.from_bytes(content[place : place + 2])
        yield found[0][1], start, place


def _end(content: bytes, header: _Header) -> int | None:
    """Where the picture stops, if it has an end marker."""
    *_, (marker, _, stop) = _segments(content, header.scan)
    return stop if marker == _END[1] else None


def _photoshop_resources(block: bytes) -> dict[int, bytes]:
    """Each is "8BIM", a number, a padded name, a length and a padded body."""
    resources, place = {}, 0
    while block[place : place + 4] == b"8BIM" and place + 12 <= len(block):
        number, name_length = struct.unpack_from(">HB", block, place + 4)
        place += 12 + name_length - name_length % 2
        length = int.from_bytes(block[place - 4 : place])
        resources[number] = block[place : place + length]
        place += length + length % 2
    return resources


def _metadata(header: _Header, lost: list[str]) -> Metadata:
    for marker, body in header.segments:
        known = any(marker == number and body.startswith(label) for number, label in _KNOWN)
        if _APP0 <= marker < _COMMENT and not known and body.strip(b"\0"):
            label = re.match(rb"[ -~]{3,40}", body)
            lost.append(f"APP{marker - _APP0} segment ({label[0].decode() if label else 'binary'})")
    resources = _photoshop_resources(b"".join(header.bodies(_PHOTOSHOP)))
    if resources.keys() - {_IPTC_RESOURCE, _IPTC_DIGEST}:
        lost.append("Photoshop's resources (such as paths and a thumbnail)")
    block = metadata.with_exif_header(b"".join(header.bodies(_EXIF)))
    dpi = density = None
    for body in header.bodies(_JFIF)[:1]:
        unit, across, down = struct.unpack_from(">BHH", body.ljust(7, b"\0"), 2)
        scale = {1: 1, 2: 2.54}.get(unit, 0)  # inch, centimetre, or only the pixels' shape
        dpi = metadata.positive_pair(across * scale, down * scale)
        density = (across, down, 1) if unit == 0 and across != down else None
    if block and not dpi:
        from qfres_cli.media.images import exif

        dpi = metadata.positive_pair(*exif.dpi(block))
    comments = [body.rstrip(b"\0") for marker, body in header.segments if marker == _COMMENT]
    return Metadata(
        icc=b"".join(part[2:] for part in sorted(header.bodies(_ICC))),  # each has its number first
        exif=block,
        xmp=next(iter(header.bodies(_XMP)), None),
        dpi=dpi,
        density=density,
        comment=metadata.decoded_text(b"\n".join(comments)),
        iptc=resources.get(_IPTC_RESOURCE),
    ).with_orientation()


def metadata_in(content: bytes) -> Metadata:
    """The metadata before a JPEG's first scan."""
    return _metadata(_Header.of(content), [])


def _by_pillow(content: bytes) -> Frame:
    from PIL import JpegImagePlugin

    from qfres_cli.media.images.codecs import pillow

    return pillow.to_frame(JpegImagePlugin.JpegImageFile(io.BytesIO(content)))


def _decoded(content: bytes, header: _Header) -> Frame:
    bits, _, _, channels = header.layout()
    if channels == 4:
        return _by_pillow(content)
    if (bits, channels) == (9, 3):  # libjpeg would return the colour differences as RGB
        raise InputError(
            "this is FFmpeg's own kind of lossless JPEG: first run `ffmpeg -i INPUT image.png`"
        )
    return plain_frame(imagecodecs.jpeg8_decode(content), Levels.up_to(2**bits - 1))


def _check_rows(frame: Frame, unended: bytes, header: _Header, picture: Picture) -> bool:
    """Whether rows were lost, with a warning. They change with what is put after the samples."""
    other = _decoded(unended + b"\x55" * 64 + _END, header)
    changed = np.flatnonzero((frame.samples != other.samples).any(axis=(1, 2)))
    height = len(frame.samples)
    lost = height - int(changed[0]) if changed.size else 0
    if 2 * lost >= height:
        raise InputError(
            "this JPEG is cut short, and most of it is missing: copy or export it again"
        )
    if lost:
        picture.warn(f"the JPEG is cut short: its last {lost} of {height} rows are partly made up")
    return lost > 0


def read(path: Path, picture: Picture) -> Iterator[Frame]:
    """The first picture. A camera's others are previews, maps or a second view, and are named."""
    content = path.read_bytes()
    header = _Header.of(content)
    bits, height, width, channels = header.layout()
    found = _metadata(header, picture.lost)
    pixel_bytes = 12 if channels == 4 else channels * math.ceil(bits / 8)  # Pillow makes copies
    picture.admit(*found.upright_size(height, width), pixel_bytes)
    end = _end(content, header)
    frame = _decoded(content if end else content + _END, header)
    if not end and not _check_rows(frame, content, header, picture):
        picture.warn("the JPEG has no end marker, so it may be cut short, but every row was read")
    if end and (frame.samples[-1, -1] == 2 ** (bits - 1)).all():  # libjpeg fills in middle grey
        _check_rows(frame, content[: end - len(_END)], header, picture)
    picture.note_trailing(content[end:] if end else b"")
    yield replace(frame, metadata=found)


def read_spare(path: Path, picture: Picture) -> Iterator[Frame]:
    """The first picture from Pillow, which overlooks damage after the last row."""
    content = path.read_bytes()
    header = _Header.of(content)
    picture.admit(*header.layout()[1:3], 12)
    yield replace(_by_pillow(content), metadata=_metadata(header, picture.lost))


def _metadata_segments(found: Metadata, jfif: bool, picture: Picture) -> Iterator[bytes]:
    bodies: list[tuple[str, tuple[int, bytes], bytes]] = []
    if jfif or found.dpi:
        across, down = (min(max(round(dpi), 1), 2**16 - 1) for dpi in found.dpi or (1, 1))
        bodies.append(("DPI", _JFIF, struct.pack(">BBBHHxx", 1, 1, bool(found.dpi), across, down)))
    if found.exif:
        bodies.append(("EXIF", _EXIF, found.exif.removeprefix(_EXIF[1])))
    if found.xmp:
        bodies.append(("XMP", _XMP, found.xmp))
    if icc := found.icc:
        step = _MAX_BODY - len(_ICC[1]) - 2
        parts = [icc[start : start + step] for start in range(0, len(icc), step)]
        bodies += [("ICC", _ICC, bytes([n, len(parts)]) + part) for n, part in enumerate(parts, 1)]
    if iptc := found.iptc:
        resource = struct.pack(">4sHxxI", b"8BIM", _IPTC_RESOURCE, len(iptc))
        bodies.append(("IPTC", _PHOTOSHOP, resource + iptc + b"\0" * (len(iptc) % 2)))
    if found.comment:
        bodies.append(("comment", (_COMMENT, b""), found.comment.encode()))
    for name, (marker, label), body in bodies:
        if len(label + body) > _MAX_BODY:
            picture.lost.append(f"{name} (JPEG has room for 64 kB)")
        else:
            yield struct.pack(">BBH", 0xFF, marker, len(label + body) + 2) + label + body


def write(path: Path, frames: list[Frame], picture: Picture, target: ImageFormat) -> None:
    """Save at 8 bits, with colour at full resolution."""
    (frame,) = frames
    cmyk = frame.colour == "cmyk"
    if cmyk:
        from qfres_cli.media.images.codecs import pillow

        bare = [replace(frame, metadata=Metadata())]
        content = pillow.encoded(bare, picture, target, quality=target.quality, subsampling=0)
    else:
        content = bytes(imagecodecs.jpeg8_encode(frame.samples, target.quality, subsampling="444"))
    marker, start, stop = next(_segments(content, len(_START)))
    rest = memoryview(content)[stop if marker == _APP0 else start :]
    with path.open("wb") as file:
        file.writelines([_START, *_metadata_segments(frame.metadata, not cmyk, picture), rest])
