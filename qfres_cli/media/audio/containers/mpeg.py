"""Find the frames of an MP3 or MP2 file among the tags and the junk that real files hold.

A "packet" here is what MPEG calls a frame: a header and 576 or 1152 coded samples a channel.
"""

import functools
import io
import mmap
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from mutagen.mp3 import HeaderNotFoundError, MPEGFrame

from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.containers.span import CUT_SHORT, Inspection, Span
from qfres_cli.media.audio.containers.trailers import between_tags
from qfres_cli.media.formats import id3_length
from qfres_cli.media.transfer import mapped

_SYNC_OR_ID3 = re.compile(rb"\xff[\xe2-\xfd]|ID3[\x02-\x04]")
_XING = re.compile(rb".{13,38}?(Xing|Info)\0\0\0(.)", re.DOTALL)
"""The start of a packet that holds no sound, but the count of packets and the encoder's delay."""
_HARMLESS_GAP = re.compile(rb"[\0\xff]*(\Z|TAG|ID3|APETAGEX|LYRICSBEGIN)")
_RUN = 3
"""After junk, so many packets in a row must be found. Fewer occur by chance in cover art."""
_DECODER_DELAY = 529
"""The frames by which a Layer III decoder's output lags."""
_MOST_TRIMMED = 3 * 1152
"""The frames of delay and padding that a Xing packet may tell a decoder to leave out."""


@frozen
class Header:
    """What the first four bytes of a packet say."""

    size: int
    """Of the packet, in bytes."""
    frames: int
    rate: int
    channels: int
    layer: int


@functools.lru_cache(maxsize=4096)
def _header(content: bytes) -> Header | None:
    file = io.BytesIO(content)
    try:
        parsed = MPEGFrame(file)  # which moves to the end of the packet
    except HeaderNotFoundError:
        return None
    if parsed.layer == 1:  # mutagen gets its size wrong, so it is left to the decoders
        return None
    frames = 576 if parsed.layer == 3 and parsed.version != 1 else 1152
    return Header(file.tell(), frames, parsed.sample_rate, parsed.channels, parsed.layer)


def _starts_run(content: mmap.mmap, place: int, span: Span) -> bool:
    rates = set()
    for count in range(_RUN):
        if not (header := _header(content[place : place + 4])):
            return False
        rates.add(header.rate)
        place += header.size
        if place == span.stop or (count and place > span.stop):
            break
    return len(rates) == 1


def packets(span: Span) -> Iterator[tuple[int, Header, bytes]]:
    """The place, header and bytes of each packet. The last may be cut short."""
    with mapped(span.path) as content:
        place, previous = span.start, None
        while place < span.stop:
            header = _header(content[place : place + 4])
            follows = header and previous and header.rate == previous.rate
            if header and (follows or _starts_run(content, place, span)):
                yield place, header, content[place : min(place + header.size, span.stop)]
                place, previous = place + header.size, header
            else:
                place += id3_length(content[place : place + 10]) or 1
                found = _SYNC_OR_ID3.search(content, place, span.stop)
                place, previous = found.start() if found else span.stop, None
                del found  # it would keep the map from closing


def xing_delay(packet: bytes) -> int | None:
    """For a Xing packet, the frames to leave out at the start. None for a packet of sound."""
    if not (xing := _XING.match(packet)):
        return None
    # Each flag announces a field. LAME's extension follows, with 12 bits of delay at byte 21.
    fields = sum(size for bit, size in enumerate((4, 4, 100, 4)) if xing[2][0] >> bit & 1)
    lame = packet[xing.end() + fields :]
    return (int.from_bytes(lame[21:23]) >> 4) + _DECODER_DELAY if lame[:1].isalpha() else 0


def first_header(path: Path) -> Header | None:
    """That of the first packet. Layer I and free-format files have none that is understood."""
    return next((header for _, header, _ in packets(between_tags(path)[0])), None)


def inspect(path: Path) -> Inspection:
    """Count a file's packets, and compare them with what its Xing packet claims."""
    span, _ = between_tags(path)
    first, codings = b"", set()
    start = end = count = frames = junk = 0
    with path.open("rb") as file:
        for place, header, packet in packets(span):
            if not first:
                first, start = packet, place
            elif place > end:
                file.seek(end)
                junk += 0 if _HARMLESS_GAP.match(file.read(place - end)) else place - end
            codings.add((header.rate, header.channels, header.layer))
            count, end = count + 1, place + header.size
            frames += header.frames if end <= span.stop else 0
    if not first:
        return Inspection([span])
    found = Inspection(
        [Span(path, start, min(end, span.stop))], least_frames=frames, mixed=len(codings) > 1
    )
    cut = end > span.stop
    if xing := _XING.match(first):
        found.least_frames -= _MOST_TRIMMED + frames // count
        if xing[2][0] & 1:  # the count of packets follows, with or without this one
            claimed = int.from_bytes(first[xing.end() : xing.end() + 4])
            cut |= claimed > count and not junk
            if claimed < count - 2:  # files were joined, and libsndfile would stop after the first
                patch, place = (count - 1).to_bytes(4), start + xing.end()
                found.spans = [replace(found.spans[0], patch=patch, patch_place=place)]
    if junk:
        found.warnings.append(
            f"the file is damaged: {junk:,} bytes between its frames are not audio and are left "
            "out, so audio may be missing"
        )
    found.warnings += [CUT_SHORT] if cut else []
    return found
