"""Find where FLAC files were joined, and whether the rate changes. libsndfile sees neither.

A FLAC stream (RFC 9639) is the marker "fLaC", some metadata blocks, and then FLAC frames of coded
samples. A FLAC frame does not state its size in bytes, so the file cannot be walked without
decoding it. It is searched for two patterns instead: the start of a stream, and of a FLAC frame.
"""

import itertools
import re
from pathlib import Path

from qfres_cli.media.audio.containers.span import Span, chain_warning
from qfres_cli.media.audio.containers.trailers import locate_audio

_STREAM_START = re.compile(rb"fLaC[\0\x80]\0\0\x22")
"""The marker, and the header of the STREAMINFO block of 34 bytes that always follows it."""

_FLAC_FRAME_START = re.compile(rb"\xff[\xf8\xf9](..)", re.DOTALL)
"""The sync code, and then four bits each for the length, rate, channels and bit depth."""

_RATE_CODE_MASK = 0x0F
"""The bits that stand for the rate, in the first byte after the sync code."""

_SEARCH_BYTES = 2**20
"""How much is searched at once. More would take more memory, and less would take more reads."""

_OVERLAP_BYTES = 7
"""One less than the size of `_STREAM_START`, so that no match is lost between two reads."""


def find_spans(path: Path, warnings: list[str]) -> list[Span]:
    """Cut a FLAC file where each of its streams starts.

    Args:
        path: A FLAC file, or several that were joined byte by byte.
        warnings: Gains a message if there are several streams.

    Returns:
        One span for each stream. If the rate changes anywhere, all are left to FFmpeg.
    """
    audio = locate_audio(path).audio
    stream_starts = {audio.start}
    rate_codes: set[int] = set()

    with path.open("rb") as file:
        for position in range(audio.start, audio.stop, _SEARCH_BYTES):
            file.seek(position)
            content = file.read(_SEARCH_BYTES + _OVERLAP_BYTES)
            for marker in _STREAM_START.finditer(content):
                stream_starts.add(position + marker.start())
            rate_codes |= _rate_codes(content)

    if len(stream_starts) > 1:
        warnings.append(chain_warning(len(stream_starts)))

    rate_changes = len(rate_codes) > 1
    edges = [*sorted(stream_starts), audio.stop]
    return [
        Span(path, [range(start, stop)], needs_ffmpeg=rate_changes)
        for start, stop in itertools.pairwise(edges)
    ]


def _rate_codes(content: bytes) -> set[int]:
    """The codes for the rate that the FLAC frames in `content` use."""
    codes = set()
    headers = _FLAC_FRAME_START.findall(content)
    for header, next_header in itertools.pairwise(headers):
        # Coded samples can look like a header, but hardly like the same one twice in a row.
        if header == next_header:
            codes.add(header[0] & _RATE_CODE_MASK)
    return codes
