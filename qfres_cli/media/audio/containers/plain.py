"""AU and SPHERE: one header, then the samples. libsndfile does not say when they are cut short."""

import math
import re
from pathlib import Path

from qfres_cli.media.audio.containers.span import CUT_SHORT, Inspection, Span

_LONGEST_HEADER = 2**16
_AU_UNKNOWN_SIZE = 0xFFFFFFFF
_AU_FIELDS = 24
"""The bytes of AU's header that come before its free text."""


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_LONGEST_HEADER)


def _au_number(head: bytes, place: int) -> int:
    return int.from_bytes(head[place : place + 4], "big" if head.startswith(b".snd") else "little")


def au_annotation(path: Path) -> bytes:
    """The free text in the header of an AU file."""
    head = _head(path)
    return head[_AU_FIELDS : _au_number(head, 4)]


def sphere_fields(path: Path) -> dict[str, bytes]:
    """After two opening lines, each line of a SPHERE header is `name -type value`."""
    lines = re.findall(rb"^(\w+) -\w+ (.*)$", _head(path).partition(b"end_head")[0], re.MULTILINE)
    return {name.decode(): value.strip() for name, value in lines}


def inspect(path: Path) -> Inspection:
    """Compare the size that the header implies with the file's."""
    span, head = Span.whole(path), _head(path)
    if head.startswith(b"NIST"):
        fields = sphere_fields(path)
        numbers = [fields.get(n, b"") for n in ("sample_count", "channel_count", "sample_n_bytes")]
        numbers.append(head[8:16].strip())  # the size of the header
        compressed = b"embedded" in fields.get("sample_coding", b"")
        known = all(number.isdigit() for number in numbers) and not compressed
        claimed = math.prod(map(int, numbers[:3])) + int(numbers[3]) if known else 0
    else:
        size = _au_number(head, 8)
        claimed = 0 if size == _AU_UNKNOWN_SIZE else _au_number(head, 4) + size
    return Inspection([span], [CUT_SHORT] if claimed > span.stop else [])
