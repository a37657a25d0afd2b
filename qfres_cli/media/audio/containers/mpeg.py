"""Find the streams of an MP3 or MP2 file among the tags and the junk that real files hold.

Such a file has no container. It is a sequence of *MPEG frames*, each with a header of four bytes
and 576 or 1152 coded audio frames. The header gives the MPEG frame's size, and so the place of the
next. An encoder may begin with a *Xing frame*, which holds no sound. It states how many MPEG frames
follow, and how much delay and padding a decoder should leave out.

The search has two steps. `_find_series` finds each unbroken *series* of MPEG frames that are coded
alike. `find_spans` then joins the series that belong to one stream, without what lies between them.
"""

import functools
import io
import mmap
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mutagen.mp3 import HeaderNotFoundError, MPEGFrame

from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.containers.span import CUT_SHORT, Span
from qfres_cli.media.audio.containers.trailers import locate_audio
from qfres_cli.media.formats import ID3_HEADER_BYTES, id3_length
from qfres_cli.media.transfer import mapped

_HEADER_BYTES = 4
"""The size of an MPEG frame's header."""

_LONG_MPEG_FRAME = 1152
"""The audio frames in an MPEG frame of layer II, or of layer III in MPEG-1."""

_SHORT_MPEG_FRAME = 576
"""The audio frames in an MPEG frame of layer III in MPEG-2 and 2.5, which serve the low rates."""

_CACHED_HEADERS = 4096
"""A stream repeats a few headers, which are slow to parse. Junk must not grow the cache forever."""

_MIN_SERIES_AFTER_JUNK = 3
"""The MPEG frames in a row that are taken for sound. Fewer occur by chance in cover art."""

_NEXT_CANDIDATE = re.compile(rb"\xff[\xe2-\xfd]|ID3[\x02-\x04]")
"""The sync bits of an MPEG frame, or the start of an ID3v2 tag."""

_XING_FRAME = re.compile(
    rb".{13,38}?"  # the header, perhaps a checksum of 2 bytes, and 9 to 32 of side information
    rb"(?:"
    rb"(?:Xing|Info)\0\0\0(?P<flags>.)(?P<count>....)"
    rb"|VBRI\0\x01"  # Fraunhofer's form, whose count is not read
    rb")",
    re.DOTALL,
)
"""The start of a Xing frame."""

_XING_SEARCH_BYTES = 64
"""Enough for the longest match of `_XING_FRAME`."""

_XING_HAS_COUNT = 0x01
"""The flag of a Xing frame that states the number of MPEG frames."""

_MAX_XING_TRIM = 4 * _LONG_MPEG_FRAME
"""The most audio frames that decoders leave out for a Xing frame: itself, delay and padding."""

_HARMLESS_GAP = re.compile(rb"[\0\xff]*(\Z|TAG|ID3|APETAGEX|LYRICSBEGIN)")
"""Padding, a tag or both. Anything else between two series may once have been sound."""


# These two are named tuples because they are compared for every MPEG frame, which must be quick.
class _MpegCoding(NamedTuple):
    """What must stay the same within a stream. The bit rate may change."""

    n_frames: int
    """The audio frames in each MPEG frame."""
    rate: int
    """In Hz."""
    n_channels: int
    """1 or 2."""
    layer: int
    """2 for MP2, and 3 for MP3."""


class _Header(NamedTuple):
    """What four bytes say if they are taken for the header of an MPEG frame."""

    size: int
    """The bytes of the whole MPEG frame, or 0 if `coding` is None."""
    coding: _MpegCoding | None
    """None if the bytes are not a header that can be followed."""


_NO_HEADER = _Header(size=0, coding=None)
"""What junk, a tag or the end of the file gives."""


@frozen
class _Series:
    """MPEG frames of one coding, with nothing between them. Only the first can be a Xing frame."""

    start: int
    """Where the first MPEG frame starts in the file."""
    stop: int
    """Where the last one ends."""
    coding: _MpegCoding
    """That of all its MPEG frames."""
    n_mpeg_frames: int
    """At least 1."""


def find_spans(path: Path, warnings: list[str]) -> list[Span]:
    """Gather the MPEG frames of a file into streams.

    Args:
        path: An MP3 or MP2 file, or several that were joined byte by byte.
        warnings: Gains a message if junk is left out, and one if the file is cut short.

    Returns:
        One span for each file that was joined, and for each change of rate or channels. If no
        MPEG frame is found, all between the tags is one span, which is left to the decoders.
    """
    audio = locate_audio(path).audio
    spans: list[Span] = []
    previous: _Series | None = None
    junk_bytes = 0
    missing_mpeg_frames = 0  # those that the Xing frames promise, less those that are there

    with mapped(path) as content:
        for series in _find_series(content, audio):
            if previous and not _HARMLESS_GAP.match(content, previous.stop, series.start):
                junk_bytes += series.start - previous.stop

            xing = _XING_FRAME.match(content[series.start : series.start + _XING_SEARCH_BYTES])
            if xing:
                # The count starts below zero, to allow for what the decoder will leave out.
                spans.append(Span(path, [], min_frames=-_MAX_XING_TRIM))
                missing_mpeg_frames += _promised_mpeg_frames(xing)
            elif previous is None or series.coding != previous.coding:
                spans.append(Span(path, []))

            spans[-1] = _extended(spans[-1], series)
            missing_mpeg_frames -= series.n_mpeg_frames
            previous = series

        if previous is None:
            return [Span(path, [audio])]

        leftover_bytes = audio.stop - previous.stop
        ends_within_mpeg_frame = 0 < leftover_bytes < _header_at(content, previous.stop).size

    if junk_bytes:
        warnings.append(
            f"audio may be missing: {junk_bytes:,} bytes between its frames are left out"
        )

    # Where there is junk, the missing MPEG frames may have been in its place, and not at the end.
    ends_early = missing_mpeg_frames > 0 and not junk_bytes
    if ends_within_mpeg_frame or ends_early:
        warnings.append(CUT_SHORT)
    return spans


def _extended(span: Span, series: _Series) -> Span:
    """A span with one more series at its end."""
    pieces = [*span.pieces, range(series.start, series.stop)]
    added_frames = series.n_mpeg_frames * series.coding.n_frames
    return Span(span.path, pieces, min_frames=span.min_frames + added_frames)


def _promised_mpeg_frames(xing: re.Match[bytes]) -> int:
    """The number of MPEG frames that a Xing frame states, or 0 if it states none."""
    flags = xing["flags"]
    if flags and flags[0] & _XING_HAS_COUNT:
        return int.from_bytes(xing["count"], "big")
    return 0


def _find_series(content: mmap.mmap, audio: range) -> Iterator[_Series]:
    """Each series within the bytes `audio` that is unlikely to be a chance pattern."""
    position = audio.start
    previous_stop = None

    while position < audio.stop:
        series = _series_at(content, position, audio.stop)
        if series is not None:
            is_long = series.n_mpeg_frames >= _MIN_SERIES_AFTER_JUNK
            follows_sound = series.start == previous_stop
            ends_file = series.stop + _header_at(content, series.stop).size >= audio.stop
            if is_long or follows_sound or ends_file:
                yield series
                previous_stop = series.stop
                position = series.stop
                continue

        position = _next_candidate(content, position)


def _series_at(content: mmap.mmap, start: int, audio_stop: int) -> _Series | None:
    """The longest series that begins at `start`, or None if no whole MPEG frame does."""
    coding = _header_at(content, start).coding
    if coding is None:
        return None

    stop = start
    n_mpeg_frames = 0
    while True:
        header = _header_at(content, stop)
        if header.coding != coding or stop + header.size > audio_stop:
            break
        if n_mpeg_frames > 0 and _XING_FRAME.match(content, stop):
            break  # another file was joined on here
        stop += header.size
        n_mpeg_frames += 1

    if n_mpeg_frames == 0:
        return None
    return _Series(start, stop, coding, n_mpeg_frames)


def _next_candidate(content: mmap.mmap, position: int) -> int:
    """The next place after `position` at which a series or a tag may start, or the file's end."""
    # A tag is skipped whole, because what it holds may look like MPEG frames.
    tag_bytes = id3_length(content[position : position + ID3_HEADER_BYTES])
    search_start = min(position + max(tag_bytes, 1), len(content))

    candidate = _NEXT_CANDIDATE.search(content, search_start)
    return candidate.start() if candidate else len(content)


def _header_at(content: mmap.mmap, position: int) -> _Header:
    """The header of the MPEG frame that starts at `position`, or `_NO_HEADER`."""
    return _parse_header(content[position : position + _HEADER_BYTES])


@functools.lru_cache(maxsize=_CACHED_HEADERS)
def _parse_header(header: bytes) -> _Header:
    """What four bytes say as the header of an MPEG frame, or `_NO_HEADER`."""
    file = io.BytesIO(header)
    try:
        mpeg_frame = MPEGFrame(file)
    except HeaderNotFoundError:
        return _NO_HEADER

    if mpeg_frame.layer == 1:
        return _NO_HEADER  # mutagen gets its size wrong, so such files are left to the decoders

    is_short = mpeg_frame.layer == 3 and mpeg_frame.version != 1
    coding = _MpegCoding(
        n_frames=_SHORT_MPEG_FRAME if is_short else _LONG_MPEG_FRAME,
        rate=mpeg_frame.sample_rate,
        n_channels=mpeg_frame.channels,
        layer=mpeg_frame.layer,
    )
    # mutagen does not give the size, but it has moved to where the MPEG frame would end.
    return _Header(size=file.tell(), coding=coding)
