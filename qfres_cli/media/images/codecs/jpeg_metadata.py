"""A JPEG's metadata, from its segments and back into them.

Each kind of metadata is known by its segment's marker, and by a label that starts the body. The
*payload* is what follows the label:

    kind     payload
    DPI      the JFIF header, with a unit and the pixels for each unit
    EXIF     the tags
    XMP      the packet
    ICC      the number of this part from 1, the count of parts, and a part of the profile
    IPTC     Photoshop's resources, of which one holds IPTC's records
    comment  text in no stated encoding

A resource of Photoshop is "8BIM", its number in 2 bytes, a name, the length of its data in 4 bytes,
and the data. The name starts with its length in 1 byte. Name and data are padded to even sizes.
"""

import math
import re
import struct
from collections.abc import Iterator

from qfres_cli.media.images.codecs import jpeg_segments
from qfres_cli.media.images.codecs.jpeg_segments import APP0, MAX_BODY_BYTES
from qfres_cli.media.images.metadata import (
    EXIF_HEADER,
    TIFF_NO_UNIT,
    Metadata,
    decoded_text,
    positive_pair,
)

_COMMENT_MARKER = 0xFE
_MARKER_AND_LABEL = {
    "DPI": (APP0, b"JFIF\0"),
    "EXIF": (APP0 + 1, EXIF_HEADER),
    "XMP": (APP0 + 1, b"http://ns.adobe.com/xap/1.0/\0"),
    "ICC": (APP0 + 2, b"ICC_PROFILE\0"),
    "IPTC": (APP0 + 13, b"Photoshop 3.0\0"),
    "comment": (_COMMENT_MARKER, b""),
    "colour transform": (APP0 + 14, b"Adobe"),
    "index of pictures": (APP0 + 2, b"MPF\0"),
}
"""The segments that are known. The last two go without a warning: the decoder applies the colour
transform, and the pictures that follow the first get a warning of their own."""
_READABLE_LABEL = re.compile(rb"[ -~]{3,40}")
"""What a warning quotes from the start of an unknown segment: a few printable characters."""

_JFIF = struct.Struct(">HBHH")
"""The version, the unit, and the pixels for each unit across and down."""
_JFIF_VERSION = 0x0101
_NO_THUMBNAIL = bytes(2)
"""The width and height of a thumbnail, which end the JFIF header."""
_NO_UNIT = 0
"""With this unit, the two densities give only the shape of a pixel."""
_INCH = 1
_CENTIMETRE = 2
_UNITS_PER_INCH = {_INCH: 1, _CENTIMETRE: 2.54}

_ICC_NUMBERING_BYTES = 2
"""The number of a part, and the count of parts."""

_IPTC_RESOURCE = b"8BIM\x04\x04"
_OTHER_RESOURCE = re.compile(rb"8BIM(?!\x04[\x04\x25])")
"""The start of any resource but IPTC's records (0x0404) and their digest (0x0425)."""
_EMPTY_RESOURCE_NAME = bytes(2)
_RESOURCE_LENGTH_BYTES = 4


def read(content: bytes, lost: list[str]) -> Metadata:
    """Read the metadata before a JPEG's first scan.

    Args:
        content: A whole file.
        lost: Gains the names of the segments and resources that cannot be carried.

    Returns:
        The metadata, with the orientation that its EXIF or XMP gives.
    """
    payloads = _payloads_by_kind(content, lost)

    resources = b"".join(payloads["IPTC"])
    if _OTHER_RESOURCE.search(resources):
        lost.append("Photoshop's resources (such as paths and a thumbnail)")

    # A missing JFIF header reads as one with no unit and no density.
    jfif = b"".join(payloads["DPI"]).ljust(_JFIF.size, b"\0")
    _, unit, across, down = _JFIF.unpack_from(jfif)
    dpi = None
    density = None
    if unit in _UNITS_PER_INCH:
        units_per_inch = _UNITS_PER_INCH[unit]
        dpi = positive_pair(across * units_per_inch, down * units_per_inch)
    elif unit == _NO_UNIT and across != down:
        density = (across, down, TIFF_NO_UNIT)

    exif_block = b"".join(payloads["EXIF"])
    if exif_block and not dpi:
        from qfres_cli.media.images import exif  # it loads Pillow, which a bare JPEG can do without

        dpi = positive_pair(*exif.dpi(exif_block))

    icc_parts = sorted(payloads["ICC"])  # by their numbers, which come first
    comments = [comment.rstrip(b"\0") for comment in payloads["comment"]]
    xmp_packets = payloads["XMP"]
    metadata = Metadata(
        icc=b"".join(part[_ICC_NUMBERING_BYTES:] for part in icc_parts),
        exif=exif_block,
        xmp=xmp_packets[0] if xmp_packets else None,
        dpi=dpi,
        density=density,
        comment=decoded_text(b"\n".join(comments)),
        iptc=_iptc_records(resources),
    )
    return metadata.with_orientation()


def _payloads_by_kind(content: bytes, lost: list[str]) -> dict[str, list[bytes]]:
    """The payloads of the known segments, in the file's order. Other metadata goes on `lost`."""
    payloads: dict[str, list[bytes]] = {kind: [] for kind in _MARKER_AND_LABEL}
    for marker, body in jpeg_segments.before_first_scan(content):
        kind = _kind_of(marker, body)
        if kind is not None:
            _, label = _MARKER_AND_LABEL[kind]
            payloads[kind].append(body.removeprefix(label))
        elif marker >= APP0 and any(body):  # a body of zeros is only padding
            lost.append(_describe_unknown(marker, body))
    return payloads


def _kind_of(marker: int, body: bytes) -> str | None:
    for kind, (known_marker, label) in _MARKER_AND_LABEL.items():
        if marker == known_marker and body.startswith(label):
            return kind
    return None


def _describe_unknown(marker: int, body: bytes) -> str:
    """What a warning calls an application's segment, such as "APP1 segment (FLIR)"."""
    match = _READABLE_LABEL.match(body)
    label = match[0].decode() if match else "?"
    return f"APP{marker - APP0} segment ({label})"


def _iptc_records(resources: bytes) -> bytes:
    """The data of IPTC's resource, which is empty if there is none."""
    _, _, resource = resources.partition(_IPTC_RESOURCE)
    if not resource:
        return b""

    name_bytes = 1 + resource[0]
    length_start = name_bytes + name_bytes % 2
    data_start = length_start + _RESOURCE_LENGTH_BYTES
    length = int.from_bytes(resource[length_start:data_start])
    return resource[data_start : data_start + length]


def to_segments(metadata: Metadata, lost: list[str], *, needs_jfif: bool) -> list[bytes]:
    """Pack an output's metadata.

    Args:
        metadata: What the output is to hold, already true of its size.
        lost: Gains the name of each block that is too long for a segment.
        needs_jfif: Whether to write a JFIF header even if there is no DPI.

    Returns:
        Whole segments, in the order in which they follow the start marker.
    """
    segments = []
    for kind, payload in _payloads_of(metadata, needs_jfif=needs_jfif):
        marker, label = _MARKER_AND_LABEL[kind]
        body = label + payload
        if len(body) > MAX_BODY_BYTES:
            lost.append(f"{kind} (JPEG has room for 64 kB)")
        elif payload:
            segments.append(jpeg_segments.pack(marker, body))
    return segments


def _payloads_of(metadata: Metadata, *, needs_jfif: bool) -> Iterator[tuple[str, bytes]]:
    """The kind and the payload of each segment to write."""
    if needs_jfif or metadata.dpi:
        yield "DPI", _jfif_payload(metadata.dpi)
    if metadata.exif:
        yield "EXIF", metadata.exif.removeprefix(EXIF_HEADER)
    if metadata.xmp:
        yield "XMP", metadata.xmp
    if metadata.icc:
        for payload in _icc_payloads(metadata.icc):
            yield "ICC", payload
    if metadata.iptc:
        yield "IPTC", _iptc_resource(metadata.iptc)
    if metadata.comment:
        yield "comment", metadata.comment.encode()


def _jfif_payload(dpi: tuple[float, float] | None) -> bytes:
    """A JFIF header. Its densities are whole numbers, and may not be 0."""
    if not dpi:
        return _JFIF.pack(_JFIF_VERSION, _NO_UNIT, 1, 1) + _NO_THUMBNAIL
    across = max(round(dpi[0]), 1)
    down = max(round(dpi[1]), 1)
    return _JFIF.pack(_JFIF_VERSION, _INCH, across, down) + _NO_THUMBNAIL


def _icc_payloads(profile: bytes) -> Iterator[bytes]:
    """A profile in numbered parts, each of which fits a segment."""
    _, label = _MARKER_AND_LABEL["ICC"]
    part_bytes = MAX_BODY_BYTES - len(label) - _ICC_NUMBERING_BYTES
    part_count = math.ceil(len(profile) / part_bytes)
    for index in range(part_count):
        numbering = bytes([index + 1, part_count])
        start = index * part_bytes
        yield numbering + profile[start : start + part_bytes]


def _iptc_resource(records: bytes) -> bytes:
    length = len(records).to_bytes(_RESOURCE_LENGTH_BYTES)
    padding = bytes(len(records) % 2)
    return _IPTC_RESOURCE + _EMPTY_RESOURCE_NAME + length + records + padding
