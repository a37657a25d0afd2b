"""JPEG. imagecodecs decodes straight into an array and knows 12 bits. Pillow serves for CMYK.

A file is a list of segments, each a marker byte and a body, with coded samples after each scan's.
"""

import io
import itertools
import math
import re
import struct
from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np

from qfres_cli.errors import InputError
from qfres_cli.media.formats.images import ImageFormat
from qfres_cli.media.images.frame import Frame, Levels, Picture, plain_frame
from qfres_cli.media.images.metadata import EXIF_HEADER, Metadata, decoded_text, positive_pair

_START, _END = b"\xff\xd8", b"\xff\xd9"
_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")
"""The start of a segment, or the end marker. Stuffed bytes and restart markers are passed over."""
_SCAN, _APP0 = 0xDA, 0xE0
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
_LABELS = {
    "DPI": b"\xe0JFIF\0",
    "EXIF": b"\xe1" + EXIF_HEADER,
    "XMP": b"\xe1http://ns.adobe.com/xap/1.0/\0",
    "ICC": b"\xe2ICC_PROFILE\0",
    "IPTC": b"\xedPhotoshop 3.0\0",
    "comment": b"\xfe",
}
"""The marker byte of each kind of metadata, and how its body starts."""
_OF_THE_CODING = (b"\xeeAdobe", b"\xe2MPF\0")
"""The colour transform, and the index of the pictures that follow, which are named themselves."""
_IPTC_RESOURCE, _OTHER_RESOURCE = b"8BIM\4\4", re.compile(rb"8BIM(?!\x04[\x04\x25])")
"""How Photoshop's resources start. A padded name and a length follow. 0x425 is IPTC's digest."""
_MAX_BODY = 2**16 - 3


def _segments(content: bytes) -> Iterator[tuple[int, int, int]]:
    """The marker, start and stop of each segment, through the end marker."""
    place = len(_START)
    while found := _MARKER.search(content, place):
        start, place = found.span()
        if found[0] == _END:
            yield _END[1], start, place
            return
        place += int.from_bytes(content[place : place + 2])
        yield found[0][1], start, place


def _header(content: bytes) -> list[bytes]:
    """The marker byte and body of each segment before the first scan."""
    before = itertools.takewhile(lambda segment: segment[0] != _SCAN, _segments(content))
    return [bytes([marker]) + content[start + 4 : stop] for marker, start, stop in before]


def _layout(content: bytes) -> tuple[int, int, int, int]:
    """The bits of a sample, the height, the width and the number of channels."""
    frame_headers = [segment for segment in _header(content) if segment[0] in _FRAME_HEADERS]
    return struct.unpack_from(">xBHHB", frame_headers[0])


def metadata_in(content: bytes, lost: list[str]) -> Metadata:
    """The metadata before a JPEG's first scan. The names of the rest are added to `lost`."""
    bodies: dict[str, list[bytes]] = {name: [] for name in _LABELS}
    for segment in _header(content):
        if name := next((name for name in _LABELS if segment.startswith(_LABELS[name])), None):
            bodies[name].append(segment.removeprefix(_LABELS[name]))
        elif segment[0] >= _APP0 and not segment.startswith(_OF_THE_CODING) and any(segment[1:]):
            label = re.match(rb"[ -~]{3,40}", segment[1:])
            lost.append(f"APP{segment[0] - _APP0} segment ({label[0].decode() if label else '?'})")
    resources = b"".join(bodies["IPTC"])
    named = resources.partition(_IPTC_RESOURCE)[2] or b"\0"
    iptc = named[2 + named[0] // 2 * 2 :]
    if _OTHER_RESOURCE.search(resources):
        lost.append("Photoshop's resources (such as paths and a thumbnail)")
    block = b"".join(bodies["EXIF"])
    unit, across, down = struct.unpack_from(">BHH", b"".join(bodies["DPI"]).ljust(7, b"\0"), 2)
    scale = {1: 1, 2: 2.54}.get(unit, 0)  # inch, centimetre, or only the pixels' shape
    dpi = positive_pair(across * scale, down * scale)
    if block and not dpi:
        from qfres_cli.media.images import exif

        dpi = positive_pair(*exif.dpi(block))
    return Metadata(
        icc=b"".join(part[2:] for part in sorted(bodies["ICC"])),  # each has its number first
        exif=block,
        xmp=next(iter(bodies["XMP"]), None),
        dpi=dpi,
        density=(across, down, 1) if unit == 0 and across != down else None,
        comment=decoded_text(b"\n".join(body.rstrip(b"\0") for body in bodies["comment"])),
        iptc=iptc[4 : 4 + int.from_bytes(iptc[:4])],
    ).with_orientation()


def _decoded(content: bytes, by_pillow: bool = False) -> Frame:
    bits, _, _, channels = _layout(content)
    if by_pillow or channels == 4:
        from PIL import JpegImagePlugin

        from qfres_cli.media.images.codecs import pillow

        return pillow.to_frame(JpegImagePlugin.JpegImageFile(io.BytesIO(content)))
    if (bits, channels) == (9, 3):  # libjpeg would return the colour differences as RGB
        raise InputError("this is FFmpeg's own lossless JPEG: first run `ffmpeg -i INPUT a.png`")
    return plain_frame(imagecodecs.jpeg8_decode(content), Levels.up_to(2**bits - 1))


def _rows_are_lost(frame: Frame, unended: bytes, picture: Picture) -> bool:
    """Whether rows were lost, with a warning. They change with what is put after the samples."""
    other = _decoded(unended + b"\x55" * 64 + _END)
    changed = np.flatnonzero((frame.samples != other.samples).any(axis=(1, 2)))
    height = len(frame.samples)
    lost = height - int(changed[0]) if changed.size else 0
    if 2 * lost >= height:
        raise InputError("this JPEG is cut short, and most is missing: copy or export it again")
    if lost:
        picture.warn(f"the JPEG is cut short: its last {lost} of {height} rows are partly made up")
    return lost > 0


def read(content: bytes, picture: Picture) -> Iterator[Frame]:
    """The first picture. A camera's others are previews, maps or a second view, and are named."""
    (bits, height, width, channels), found = _layout(content), metadata_in(content, picture.lost)
    pixel_bytes = 12 if picture.spare or channels == 4 else channels * math.ceil(bits / 8)
    picture.admit(*found.upright_size(height, width), pixel_bytes)  # Pillow makes copies
    if picture.spare:  # Pillow overlooks damage after the last row
        yield replace(_decoded(content, by_pillow=True), metadata=found)
        return
    *_, (last_marker, last_start, end) = _segments(content)
    ended = last_marker == _END[1]
    frame = _decoded(content if ended else content + _END)
    if not ended and not _rows_are_lost(frame, content, picture):
        picture.warn("the JPEG has no end marker, so it may be cut short, but every row was read")
    if ended and (frame.samples[-1, -1] == 2 ** (bits - 1)).all():  # libjpeg fills in middle grey
        _rows_are_lost(frame, content[:last_start], picture)
    picture.note_trailing(content[end:] if ended else b"")
    yield replace(frame, metadata=found)


def _metadata_bodies(found: Metadata, jfif: bool) -> Iterator[tuple[str, bytes]]:
    if jfif or found.dpi:
        across, down = (max(round(dpi), 1) for dpi in found.dpi or (1, 1))
        yield "DPI", struct.pack(">BBBHHxx", 1, 1, bool(found.dpi), across, down)
    yield "EXIF", (found.exif or b"").removeprefix(EXIF_HEADER)
    yield "XMP", found.xmp or b""
    icc, step = found.icc or b"", _MAX_BODY - len(_LABELS["ICC"]) - 1
    for number, start in enumerate(range(0, len(icc), step), 1):
        yield "ICC", bytes([number, math.ceil(len(icc) / step)]) + icc[start : start + step]
    if iptc := found.iptc:
        yield "IPTC", _IPTC_RESOURCE + struct.pack(">xxI", len(iptc)) + iptc + bytes(len(iptc) % 2)
    yield "comment", (found.comment or "").encode()


def encode(frames: list[Frame], picture: Picture, target: ImageFormat) -> bytes:
    """At 8 bits, with colour at full resolution."""
    (frame,), parts = frames, [_START]
    for name, body in _metadata_bodies(frame.metadata, jfif=frame.colour != "cmyk"):
        marker, labelled = _LABELS[name][0], _LABELS[name][1:] + body
        if len(labelled) > _MAX_BODY:
            picture.lost.append(f"{name} (JPEG has room for 64 kB)")
        elif body:
            parts.append(struct.pack(">BBH", 0xFF, marker, len(labelled) + 2) + labelled)
    if frame.colour == "cmyk":
        from qfres_cli.media.images.codecs import pillow

        bare = [replace(frame, metadata=Metadata())]
        content = pillow.encode(bare, picture, target, quality=target.quality, subsampling=0)
    else:
        content = bytes(imagecodecs.jpeg8_encode(frame.samples, target.quality, subsampling="444"))
    marker, start, stop = next(_segments(content))
    return b"".join([*parts, memoryview(content)[stop if marker == _APP0 else start :]])
