"""Find where FLAC files were joined, and whether the rate changes. libsndfile sees neither."""

import itertools
import re
from pathlib import Path

from qfres_cli.media.audio.containers.span import CHAINED, Span
from qfres_cli.media.audio.containers.trailers import between_tags

_STREAM_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
"""The marker, and the header of the block of 34 bytes that always follows it."""
_FRAME_START = re.compile(rb"\xff[\xf8\xf9](..)", re.DOTALL)
"""A frame's sync code, then four bits each for its length, rate, channels and depth."""
_STEP = 2**20


def spans(path: Path, warnings: list[str]) -> list[Span]:
    """One span for each stream."""
    audio, _ = between_tags(path)
    starts, rate_codes = {audio.start}, set()
    with path.open("rb") as file:
        for place in audio[::_STEP]:
            file.seek(place)
            content = file.read(_STEP + 7)  # so that no match is cut in two
            starts |= {place + found.start() for found in _STREAM_START.finditer(content)}
            # Samples can look like a header, but hardly like the same one twice in a row.
            headers = itertools.pairwise(_FRAME_START.findall(content))
            rate_codes |= {first[0] & 0xF for first, second in headers if first == second}
    if len(starts) > 1:
        warnings.append(f"{len(starts)} {CHAINED}")
    edges = itertools.pairwise([*sorted(starts), audio.stop])
    return [Span(path, [range(*edge)], needs_ffmpeg=len(rate_codes) > 1) for edge in edges]
