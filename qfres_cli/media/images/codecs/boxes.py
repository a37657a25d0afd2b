"""The nested boxes that AVIF, HEIF, JPEG XL and JPEG 2000 files are made of."""

import re
import struct
from collections.abc import Iterator

_EXTRAS = re.compile(b"tmap|gainmap|auxiliary:depth|auxid:2|clli|mdcv|amve|cmin|cmex|uri ")
"""The words by which extras beside the picture show in the header of an AVIF or HEIF."""


def boxes(content: bytes | memoryview) -> Iterator[tuple[bytes, memoryview]]:
    """The name and body of each box at one level."""
    view, place = memoryview(content), 0
    while place + 8 <= len(view):
        length, name = struct.unpack_from(">I4s", view, place)
        header = 8
        if length == 1:  # the real length follows in 64 bits
            length, header = int.from_bytes(view[place + 8 : place + 16]), 16
        length = length or len(view) - place
        if length < header:
            return
        yield name, view[place + header : place + length]
        place += length


def find(content: bytes | memoryview, *names: bytes) -> memoryview:
    """The body of the first box down a path of names. It is empty if there is none."""
    body = memoryview(content)
    for name in names:
        body = next((inner for other, inner in boxes(body) if other == name), memoryview(b""))
        if name == b"meta":
            body = body[4:]  # its version and flags come before its boxes
    return body


def unknown(content: bytes | memoryview, known: tuple[bytes, ...]) -> list[str]:
    """A warning's names for the other boxes at one level."""
    names = (name for name, _ in boxes(content) if name not in (*known, b"free", b"skip"))
    return [f"box {name.decode('latin-1')!a}" for name in names]


def beside_the_picture(content: bytes) -> list[str]:
    """A warning's names for what an AVIF or HEIF holds that no output gets."""
    extras = "extras beside the picture (such as a gain map, a depth map or HDR light levels)"
    names = [extras] if _EXTRAS.search(find(content, b"meta")) else []
    return names + unknown(content, (b"ftyp", b"meta", b"mdat", b"moov"))
