"""The pages of an Ogg file: where its chained streams begin, and whether any page is lost."""

import itertools
import struct
import zlib
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mutagen.ogg import OggPage

from qfres_cli.core.signals import Array
from qfres_cli.media.audio.containers.span import CUT_SHORT, DAMAGED, Inspection, Span
from qfres_cli.media.transfer import mapped

_PAGE_HEADER = struct.Struct("<5xB12xI4xB")
"""The flags, the page's number, and the count of segments."""
_FIRST_PAGE, _LAST_PAGE = 2, 4
_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))
_OPUS_CLOCK = 48_000
"""Opus counts time at this rate in Hz, whatever the rate of its samples."""


def _checksum_holds(page: bytes) -> bool:
    """Ogg's CRC is zlib's with all bits mirrored and without its two inversions."""
    mirrored = page.translate(_MIRRORED)
    crc = zlib.crc32(mirrored[:22] + bytes(4) + mirrored[26:], 0xFFFFFFFF) ^ 0xFFFFFFFF
    return crc == int.from_bytes(mirrored[22:26], "big")


def _pages(path: Path) -> Iterator[tuple[int, int, int, int]]:
    """The start, the end, the flags and the number of each page that is intact."""
    with mapped(path) as content:
        place = 0
        while 0 <= (start := content.find(b"OggS\0", place)) <= len(content) - _PAGE_HEADER.size:
            flags, number, segments = _PAGE_HEADER.unpack_from(content, start)
            sizes = start + _PAGE_HEADER.size
            end = sizes + segments + sum(content[sizes : sizes + segments])
            intact = _checksum_holds(content[start:end])
            place = end if intact else start + 1
            if intact:
                yield start, end, flags, number


def inspect(path: Path) -> Inspection:
    """One span for each stream of a chain, as radio captures and joined files hold."""
    starts: list[int] = []
    warnings, stop, last_flags, last_number, interleaved = [], 0, 0, 0, False
    for start, end, flags, number in _pages(path):
        interleaved |= bool(flags & last_flags & _FIRST_PAGE)
        if flags & _FIRST_PAGE and not last_flags & _FIRST_PAGE:
            starts.append(start)
        # Numbers may jump after the headers, where a radio capture joins a stream in progress.
        elif start > stop or (2 < last_number < number - 1 and not interleaved):
            warnings = [DAMAGED]
        stop, last_flags, last_number = end, flags, number
    if not last_flags & _LAST_PAGE:
        warnings.append(CUT_SHORT)
    edges = itertools.pairwise([*(starts or [0]), stop])
    return Inspection([Span(path, start, end) for start, end in edges], warnings)


def opus_mapping_family(span: Span) -> int | None:
    """0 for mono and stereo, 1 for surround, 2 and 3 for ambisonics, 255 for discrete channels."""
    with span.open() as file:
        start = file.read(400)
    _, is_opus, header = start.partition(b"OpusHead")
    return header[10] if start.startswith(b"OggS") and is_opus and len(header) > 10 else None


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
    old_size, page.packets[0] = page.size, bytes(header)
    start = span.start + old_size - page.size  # the shorter page ends where the old one did
    return replace(span, start=start, patch=page.write(), patch_place=start), matrix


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
