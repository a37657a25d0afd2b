"""The nested boxes that AVIF, HEIF, JPEG XL and JPEG 2000 files are made of.

Such a file is a sequence of boxes, and the body of some boxes is again a sequence of boxes. The
layout is that of the ISO base media file format (ISO/IEC 14496-12), in big-endian numbers:

    bytes  field
        4  the length of the whole box. 0 means "all that is left", and 1 "see below"
        4  the name, such as "meta"
        8  the real length, only if the first field is 1
     rest  the body

The four codecs use this module for what their libraries do not tell.
"""

import re
import struct
from collections.abc import Iterator

VERSION_AND_FLAGS_BYTES = 4
"""The body of some boxes starts with one byte of version and three of flags."""

_HEADER = struct.Struct(">I4s")
"""A box's length and name."""
_LONG_HEADER_BYTES = _HEADER.size + 8
"""The size of a header that ends with a length of 64 bits."""
_LENGTH_IS_THE_REST = 0
_LENGTH_FOLLOWS = 1

_PADDING_BOXES = (b"free", b"skip")
_HEIF_BOXES = (b"ftyp", b"meta", b"mdat", b"moov")
"""The outermost boxes of an AVIF or HEIF: its kind, its items, their data, and an animation."""
_SIGNS_OF_EXTRAS = re.compile(
    b"tmap|gainmap"  # a gain map, as the standard and as Apple mark it
    b"|auxiliary:depth|auxid:2"  # a depth map, in AVIF and in HEIF
    b"|clli|mdcv|amve"  # HDR light levels: of the content, the display and the room
    b"|cmin|cmex"  # a camera's matrices
    b"|uri "  # a vendor's own metadata
)
"""The words by which extras beside the picture show in the "meta" box of an AVIF or HEIF."""


def walk(content: bytes | memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """Go through a sequence of boxes, without entering them.

    Args:
        content: A whole file, or the body of a box that holds boxes.

    Yields:
        The name and the body of each box. A length that is too small to be true ends the walk,
        and one that is too large gives a body that stops where `content` does.
    """
    view = memoryview(content)
    start = 0
    while start + _HEADER.size <= len(view):
        length, name = _HEADER.unpack_from(view, start)
        header_bytes = _HEADER.size
        if length == _LENGTH_FOLLOWS:
            header_bytes = _LONG_HEADER_BYTES
            length = int.from_bytes(view[start + _HEADER.size : start + header_bytes])
        if length == _LENGTH_IS_THE_REST:
            length = len(view) - start
        if length < header_bytes:
            return

        yield name, view[start + header_bytes : start + length]
        start += length


def find(content: bytes | memoryview, *path: bytes) -> memoryview:
    """Find a box inside other boxes.

    Args:
        content: A whole file, or the body of a box that holds boxes.
        *path: The names of the boxes to enter, from the outermost. The first of a name is taken.

    Returns:
        The body of the last box on the path, which is empty if there is no such box. That of a
        "meta" box comes without its version and flags, so that it can be walked.
    """
    body = memoryview(content)
    for name in path:
        body = _first_body(body, name)
        if name == b"meta":
            body = body[VERSION_AND_FLAGS_BYTES:]
    return body


def _first_body(content: memoryview, wanted_name: bytes) -> memoryview:
    for name, body in walk(content):
        if name == wanted_name:
            return body
    return memoryview(b"")


def pack(name: bytes, body: bytes) -> bytes:
    """Make a box.

    Args:
        name: Four bytes.
        body: Less than 4 GB, as only the short header is written.

    Returns:
        The header and the body.
    """
    return _HEADER.pack(_HEADER.size + len(body), name) + body


def describe(name: bytes) -> str:
    """Say what a warning calls a box.

    Args:
        name: Any four bytes, as a damaged file's may not be letters.

    Returns:
        Plain ASCII, such as "box 'xml '".
    """
    return f"box {name.decode('latin-1')!a}"


def describe_unknown(content: bytes | memoryview, known_names: tuple[bytes, ...]) -> list[str]:
    """Name the outermost boxes that a codec does not read.

    Args:
        content: A whole file.
        known_names: The boxes that the codec reads. Padding needs no mention.

    Returns:
        One entry of `Picture.lost` for each other box.
    """
    ignored_names = known_names + _PADDING_BOXES
    return [describe(name) for name, _ in walk(content) if name not in ignored_names]


def describe_heif_extras(content: bytes) -> list[str]:
    """Name what an AVIF or HEIF holds that no output gets.

    Args:
        content: A whole file.

    Returns:
        Entries for `Picture.lost`.
    """
    lost = []
    if _SIGNS_OF_EXTRAS.search(find(content, b"meta")):
        lost.append(
            "extras beside the picture (such as a gain map, a depth map or HDR light levels)"
        )
    return lost + describe_unknown(content, _HEIF_BOXES)
