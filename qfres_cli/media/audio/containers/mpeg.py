"""Find the streams of an MP3 or MP2 file among the tags and the junk that real files hold.

A "packet" here is what MPEG calls a frame: a header and 576 or 1152 coded samples a channel.
"""

import functools
import io
import mmap
import re
from collections.abc import Iterator
from pathlib import Path

from mutagen.mp3 import HeaderNotFoundError, MPEGFrame

from qfres_cli.media.audio.containers.span import CUT_SHORT, Span
from qfres_cli.media.audio.containers.trailers import between_tags
from qfres_cli.media.formats import id3_length
from qfres_cli.media.transfer import mapped

_SYNC_OR_ID3 = re.compile(rb"\xff[\xe2-\xfd]|ID3[\x02-\x04]|\Z")
_XING = re.compile(rb".{13,38}?(?:(?:Xing|Info)\0\0\0(.)(....)|VBRI\0\x01)", re.DOTALL)
"""An encoder's first packet, which holds no sound. Odd flags are followed by a count of packets."""
_XING_TRIM = 4 * 1152
"""The most frames that decoders leave out for it: its own, the encoder's delay and the padding."""
_HARMLESS_GAP = re.compile(rb"[\0\xff]*(\Z|TAG|ID3|APETAGEX|LYRICSBEGIN)")


@functools.lru_cache(maxsize=4096)
def _header(content: bytes) -> tuple[int, tuple[int, ...]]:
    """A packet's size, and its frames, rate, channels and layer. The size is 0 for other bytes."""
    try:
        packet = MPEGFrame(file := io.BytesIO(content))  # which moves to the end of the packet
    except HeaderNotFoundError:
        return 0, ()
    frames = 576 if packet.layer == 3 and packet.version != 1 else 1152
    size = 0 if packet.layer == 1 else file.tell()  # mutagen gets that wrong, so decoders must do
    return size, (frames, packet.sample_rate, packet.channels, packet.layer)


def _runs(content: mmap.mmap, audio: range) -> Iterator[tuple[range, tuple[int, ...], int]]:
    """The bytes, the coding and the count of each unbroken series of like packets."""
    start, last_end = audio.start, None
    while start < audio.stop:
        end, count, coding = start, 0, _header(content[start : start + 4])[1]
        while (header := _header(content[end : end + 4]))[1] == coding and header[0]:
            if end + header[0] > audio.stop or (count and _XING.match(content, end)):
                break
            end, count = end + header[0], count + 1
        # After junk it takes three packets in a row, as fewer occur by chance in cover art.
        if count >= 3 or (count and (start == last_end or end + header[0] >= audio.stop)):
            yield range(start, end), coding, count
            start = last_end = end
        else:
            start += id3_length(content[start : start + 10]) or 1
            start = next(_SYNC_OR_ID3.finditer(content, min(start, len(content)))).start()


def spans(path: Path, warnings: list[str]) -> list[Span]:
    """One span for each file that was joined, and for each change of rate or channels."""
    audio, _ = between_tags(path)
    found: list[Span] = []
    end, last_coding, junk, promised = 0, None, 0, 0
    with mapped(path) as content:
        for run, coding, count in _runs(content, audio):
            if found and not _HARMLESS_GAP.match(content, end, run.start):
                junk += run.start - end
            xing = _XING.match(content[run.start : run.start + 64])
            if xing or coding != last_coding:
                found.append(Span(path, [], -_XING_TRIM if xing else 0))
            if xing and xing[1] and xing[1][0] & 1:
                promised += int.from_bytes(xing[2])
            frames = found[-1].least_frames + count * coding[0]
            found[-1] = Span(path, [*found[-1].pieces, run], frames)
            end, last_coding, promised = run.stop, coding, promised - count
        ends_within_packet = found and 0 < audio.stop - end < _header(content[end : end + 4])[0]
    if junk:
        warnings.append(f"audio may be missing: {junk:,} bytes between its frames are left out")
    if ends_within_packet or (promised > 0 and not junk):
        warnings.append(CUT_SHORT)
    return found or [Span(path, [audio])]
