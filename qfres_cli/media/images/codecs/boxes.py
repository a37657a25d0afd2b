"""The nested boxes that AVIF, HEIF, JPEG XL and JPEG 2000 files are made of."""

import struct
from collections.abc import Iterator

_BESIDE_THE_PICTURE = {
    "gain map": (b"tmap", b"gainmap"),
    "depth map": (b"auxiliary:depth", b"auxid:2"),
    "HDR light levels": (b"clli", b"mdcv", b"amve"),
    "the maker's camera matrices or notes": (b"cmin", b"cmex", b"uri "),
}
"""The words by which each shows in the header of an AVIF or HEIF."""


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
    header = bytes(find(content, b"meta"))
    names = [name for name, words in _BESIDE_THE_PICTURE.items() if any(w in header for w in words)]
    return names + unknown(content, (b"ftyp", b"meta", b"mdat", b"moov"))
