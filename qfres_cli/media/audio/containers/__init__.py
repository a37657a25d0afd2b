"""Look inside audio containers for what the decoders pass over in silence.

libsndfile reads a file that was cut short without a word, takes a WAV whose writer died for empty,
and stops early in joined MP3s and chained Ogg streams. FFmpeg takes tags between frames for damage.
So `spans` gives the streams to decode in turn, and warns of damage.
"""

import re
import struct
from pathlib import Path

from qfres_cli.media.audio.containers import chunks, flac, mpeg, ogg, trailers
from qfres_cli.media.audio.containers.span import CUT_SHORT, Span

_FINDERS = {"chunks": chunks.spans, "ogg": ogg.spans, "mpeg": mpeg.spans, "flac": flac.spans}
_LONGEST_HEADER = 2**16
_AU_UNKNOWN_SIZE = 0xFFFFFFFF


def au_header(path: Path) -> tuple[bytes, int]:
    """The free text in the header of an AU file, and the size of file that it claims, or 0."""
    head = Span.whole(path).head(_LONGEST_HEADER)
    start, size = struct.unpack_from(">II" if head.startswith(b".snd") else "<II", head, 4)
    return head[24:start], 0 if size == _AU_UNKNOWN_SIZE else start + size


def spans(path: Path, structure: str | None, warnings: list[str]) -> list[Span]:
    """The streams of a file whose format has this `structure`."""
    if structure in _FINDERS:
        return _FINDERS[structure](path, warnings)
    if structure == "packets":
        return [Span(path, [trailers.between_tags(path)[0]])]
    whole = Span.whole(path)
    if structure == "au" and au_header(path)[1] > path.stat().st_size:
        warnings.append(CUT_SHORT)
    if structure == "sphere":
        claimed = re.search(rb"\nsample_count -i (\d+)", whole.head(_LONGEST_HEADER))
        return [Span(path, whole.pieces, int(claimed[1]) if claimed else 0)]
    return [whole]
