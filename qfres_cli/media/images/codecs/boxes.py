"""The nested boxes that AVIF, HEIF, JPEG XL and JPEG 2000 files are made of."""

import struct
from collections.abc import Iterator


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


def box(name: bytes, body: bytes) -> bytes:
    """A whole box."""
    return struct.pack(">I4s", len(body) + 8, name) + body


def described(name: bytes) -> str:
    """What a warning calls a box."""
    return "gain map" if name == b"jhgm" else f"box {name.decode('latin-1')!a}"


def unknown(content: bytes | memoryview, known: tuple[bytes, ...]) -> list[str]:
    """A warning's names for the other boxes at one level."""
    names = (name for name, _ in boxes(content) if name not in (*known, b"free", b"skip"))
    return list(map(described, names))
