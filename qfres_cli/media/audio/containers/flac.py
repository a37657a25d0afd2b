"""Find where FLAC files were joined. Decoders stop at the length that the first one claims."""

import itertools
import re
from pathlib import Path

from qfres_cli.media.audio.containers.span import Inspection, Span
from qfres_cli.media.audio.containers.trailers import between_tags

_STREAM_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
"""The marker, and the header of the block of 34 bytes that always follows it."""
_STEP = 2**20


def inspect(path: Path) -> Inspection:
    """One span for each stream."""
    span, _ = between_tags(path)
    starts = {span.start}
    with path.open("rb") as file:
        for place in range(span.start, span.stop, _STEP):
            file.seek(place)
            content = file.read(_STEP + 7)  # so that no match is cut in two
            starts |= {place + found.start() for found in _STREAM_START.finditer(content)}
    edges = itertools.pairwise([*sorted(starts), span.stop])
    return Inspection([Span(path, start, stop) for start, stop in edges])
