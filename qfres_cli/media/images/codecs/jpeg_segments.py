"""The segments that a JPEG file is made of (ITU-T T.81, annex B).

After a start marker, the file is a sequence of segments, and then an end marker. A segment is:

    bytes  field
        1  0xFF
        1  the marker, which says what kind of segment this is
        2  the big-endian length of this field and the body
     rest  the body

The segment that starts a *scan* is followed by coded samples, whose length is stated nowhere.
`jpeg` uses this module to size a picture and to find its end, and `jpeg_metadata` to read and
write what stands before the first scan.
"""

import re
import struct
from collections.abc import Iterator

from qfres_cli.core.frozen import frozen

START_OF_IMAGE = b"\xff\xd8"
END_OF_IMAGE = b"\xff\xd9"
END_MARKER = END_OF_IMAGE[1]
APP0 = 0xE0
"""The first of the 16 markers that are left to applications, which keep metadata there."""

_HEADER = struct.Struct(">BBH")
"""The three fields before a segment's body."""
_LENGTH_BYTES = 2
MAX_BODY_BYTES = 2**16 - 1 - _LENGTH_BYTES
"""The longest body, as the length has 16 bits and counts itself."""

_START_OF_SCAN = 0xDA
_FRAME_HEADERS = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}
"""The markers SOF0 to SOF15, one for each way of coding. Two kinds of table and a reserved marker
lie among them."""
_FRAME_HEADER = struct.Struct(">BHHB")
"""How the body of each of those starts: the fields of `Layout`."""

_NEXT_MARKER = re.compile(rb"\xff[^\0\x01\xd0-\xd8\xff]")
"""The start of a segment, or the end marker. It passes over the markers that have no length, over
filling, and over the pair 0xFF 0x00 by which coded samples write the byte 0xFF."""


@frozen
class Segment:
    """Where a segment lies in its file."""

    marker: int
    start: int
    """The position of its 0xFF."""
    stop: int
    """The position after its body."""


@frozen
class Layout:
    """What a JPEG's frame header says about the stored samples."""

    bit_depth: int
    height: int
    width: int
    channels: int


def walk(content: bytes) -> Iterator[Segment]:
    """Go through the segments of a file's first picture.

    Args:
        content: A whole file, which may be cut short.

    Yields:
        Each segment, and last the end marker, if there is one, as a segment with no body.
    """
    position = len(START_OF_IMAGE)
    while match := _NEXT_MARKER.search(content, position):
        start, after_marker = match.span()
        marker = content[start + 1]
        if marker == END_MARKER:
            yield Segment(marker, start, stop=after_marker)
            return

        length = int.from_bytes(content[after_marker : after_marker + _LENGTH_BYTES])
        position = after_marker + length
        yield Segment(marker, start, stop=position)


def before_first_scan(content: bytes) -> Iterator[tuple[int, bytes]]:
    """Go through the segments that describe the picture, without touching its coded samples.

    Args:
        content: A whole file.

    Yields:
        The marker and the body of each segment.
    """
    for segment in walk(content):
        if segment.marker == _START_OF_SCAN:
            return
        yield segment.marker, content[segment.start + _HEADER.size : segment.stop]


def read_layout(content: bytes) -> Layout:
    """Read the first frame header.

    Args:
        content: A whole file.

    Returns:
        The size as it is stored, before any orientation is applied.

    Raises:
        ValueError: If there is no frame header.
    """
    for marker, body in before_first_scan(content):
        if marker in _FRAME_HEADERS:
            bit_depth, height, width, channels = _FRAME_HEADER.unpack_from(body)
            return Layout(bit_depth, height, width, channels)
    raise ValueError("the JPEG has no frame header")


def pack(marker: int, body: bytes) -> bytes:
    """Make a segment.

    Args:
        marker: The byte that follows 0xFF.
        body: At most `MAX_BODY_BYTES`.

    Returns:
        The whole segment.
    """
    return _HEADER.pack(0xFF, marker, _LENGTH_BYTES + len(body)) + body
