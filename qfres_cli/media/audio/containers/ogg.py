"""The pages of an Ogg file: where its chained streams begin, and whether any page is lost."""

import contextlib
import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mutagen import MutagenError
from mutagen.ogg import OggPage

from qfres_cli.core.signals import Array
from qfres_cli.media.audio.containers.span import CHAINED, CUT_SHORT, DAMAGED, Span
from qfres_cli.media.transfer import mapped

_OPUS_CLOCK = 48_000
"""Opus counts time at this rate in Hz, whatever the rate of its samples."""


def _intact_pages(path: Path) -> Iterator[Any]:
    with mapped(path) as content:
        place = 0
        while (start := content.find(b"OggS\0", place)) >= 0:
            content.seek(start)
            place = start + 1
            with contextlib.suppress(MutagenError):
                page = OggPage(content)
                if page.write() == content[start : content.tell()]:  # with a fresh checksum
                    place = content.tell()
                    yield page


def spans(path: Path, warnings: list[str]) -> list[Span]:
    """One span for each stream of a chain, as radio captures and joined files hold."""
    starts, stop, previous, interleaved = [], 0, OggPage(), False
    for page in _intact_pages(path):
        interleaved |= page.first and previous.first
        # Numbers may jump after the headers, where a radio capture joins a stream in progress.
        jumps = 2 < previous.sequence < page.sequence - 1 and not interleaved
        if page.first and not previous.first:
            starts.append(page.offset)
        elif page.offset > stop or jumps:
            warnings.append(DAMAGED)
        stop, previous = page.offset + page.size, page
    if not previous.last:
        warnings.append(CUT_SHORT)
    if len(starts) > 1:
        warnings.append(f"{len(starts)} {CHAINED}")
    return [Span(path, [range(*edge)]) for edge in itertools.pairwise([*(starts or [0]), stop])]


def opus_mapping_family(head: bytes) -> int | None:
    """0 for mono and stereo, 1 for surround, 2 and 3 for ambisonics, 255 for discrete channels."""
    _, _, header = head.partition(b"OpusHead")
    return header[10] if head.startswith(b"OggS") and len(header) > 10 else None


def without_projection(span: Span) -> tuple[Span, Array]:
    """Opus of mapping family 3 (RFC 8486), which neither decoder knows, as discrete channels.

    Also returns the matrix of shape (coded channels, channels) that turns those into ambisonics.
    """
    with span.open() as file:
        page = OggPage(file)
    header = bytearray(page.packets[0])
    channels, coded = header[9], header[19] + header[20]  # streams, and those that are stereo
    matrix = np.frombuffer(page.packets[0], "<i2", coded * channels, 21).reshape(coded, -1) / 2**15
    header[9], header[18], header[21:] = coded, 255, range(coded)
    later_pages, page.packets[0] = span.pieces[0][page.size :], bytes(header)
    return replace(span, pieces=[page.write(), later_pages]), matrix


def trim_opus(path: Path, seconds: float) -> None:
    """Tell decoders to leave out the end of an Opus stream."""
    with path.open("r+b") as file:
        pages: deque[Any] = deque(maxlen=2)
        while file.peek(1):
            pages.append(OggPage(file))
        end = pages[-1].position - round(seconds * _OPUS_CLOCK)
        last = pages[0] if pages[0].position >= end else pages[-1]
        last.position, last.last = end, True
        file.seek(last.offset)
        file.write(last.write())
        file.truncate()
