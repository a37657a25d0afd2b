"""AU and SPHERE: one header, then the samples. libsndfile does not say when they are cut short."""

import re
import struct
from pathlib import Path

from qfres_cli.media.audio.containers.span import CUT_SHORT, Span

_LONGEST_HEADER = 2**16
_AU_UNKNOWN_SIZE = 0xFFFFFFFF


def au_header(path: Path) -> tuple[bytes, int]:
    """The free text in the header of an AU file, and the size of file that it claims, or 0."""
    head = Span.whole(path).head(_LONGEST_HEADER)
    start, size = struct.unpack_from(">II" if head.startswith(b".snd") else "<II", head, 4)
    return head[24:start], 0 if size == _AU_UNKNOWN_SIZE else start + size


def au_spans(path: Path, warnings: list[str]) -> list[Span]:
    """The whole file."""
    if au_header(path)[1] > path.stat().st_size:
        warnings.append(CUT_SHORT)
    return [Span.whole(path)]


def sphere_spans(path: Path, warnings: list[str]) -> list[Span]:
    """The whole file, with the length that its header claims."""
    whole = Span.whole(path)
    claimed = re.search(rb"\nsample_count -i (\d+)", whole.head(_LONGEST_HEADER))
    return [Span(path, whole.pieces, int(claimed[1]) if claimed else 0)]
