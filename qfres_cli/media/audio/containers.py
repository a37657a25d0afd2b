"""Look inside audio containers for what libsndfile passes over in silence.

It reads a file that was cut short without a word, takes a WAV whose writer died for empty, and
stops early in a variable-rate MP3 that has no Xing header.
"""

import io
import mmap
import struct
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

from mutagen.ogg import OggPage

from qfres_cli.media.formats import audio as formats
from qfres_cli.media.formats import id3_length

CUT_SHORT = "the file is cut short: audio is missing at its end, and what remains is resampled"

_UNCARRIED = {
    b"bext": "the broadcast extension",
    b"iXML": "iXML",
    b"cue ": "cue points",
    b"MARK": "markers",
    b"smpl": "sampler loops",
    b"INST": "sampler loops",
}
_STREAMED = 0x7EFF0000
"""A writer that cannot seek back claims a length of at least this."""


@dataclass
class Inspection:
    """What was found. To be read whole, the bytes `replaced` must give way to `repair`."""

    warnings: list[str] = field(default_factory=list)
    channel_mask: int | None = None
    replaced: range = range(0)
    repair: bytes = b""


class Repaired(io.RawIOBase):
    """A file as it reads with an inspection's repair. The file itself is left alone."""

    def __init__(self, file: BinaryIO, inspection: Inspection) -> None:
        file.seek(0)
        self._head = file.read(inspection.replaced.start) + inspection.repair
        self._shift = inspection.replaced.stop - len(self._head)
        self._size = file.seek(0, io.SEEK_END) - self._shift
        self._file, self._place = file, 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        """Move within the repaired file."""
        self._place = offset + (0, self._place, self._size)[whence]
        return self._place

    def readinto(self, buffer: Any) -> int:
        """Read from the repaired head, then from the file."""
        content = self._head[self._place : self._place + len(buffer)]
        self._file.seek(max(self._place, len(self._head)) + self._shift)
        content += self._file.read(len(buffer) - len(content))
        buffer[: len(content)] = content
        self._place += len(content)
        return len(content)


def _chunks(content: mmap.mmap) -> Iterator[tuple[bytes, int, int]]:
    """The name, the body's place and the claimed size of each chunk of a WAV or AIFF file."""
    order = ">" if content[:4] in (b"RIFX", b"FORM") else "<"
    place = 12
    while place + 8 <= len(content):
        name, size = struct.unpack_from(f"{order}4sI", content, place)
        if name == b"data" and content[:4] == b"RF64":
            (size,) = struct.unpack_from("<Q", content, 28)
        yield name, place + 8, size
        place += 8 + size + size % 2


def _mask_place(content: mmap.mmap) -> int | None:
    for name, place, size in _chunks(content):
        if name == b"fmt ":
            return place + 20 if size >= 40 and content[place : place + 2] == b"\xfe\xff" else None
    return None


def _chunked(content: mmap.mmap) -> Inspection:
    found, rf64 = Inspection(), content[:4] == b"RF64"
    if place := _mask_place(content):
        found.channel_mask = int.from_bytes(content[place : place + 4], "little")
    dropped = set()
    for name, place, size in _chunks(content):
        left = len(content) - place
        if name in _UNCARRIED:
            dropped.add(_UNCARRIED[name])
        elif name == b"data" and size == 0 and left and not _is_chunk(content, place):
            found.warnings.append("the header claims no samples: all that follow it are read")
            found.replaced = range(28, 36) if rf64 else range(place - 4, place)
            order: Any = "big" if content[:4] == b"RIFX" else "little"
            found.repair = (left if rf64 else min(left, 2**32 - 1)).to_bytes(
                len(found.replaced), order
            )
            break
        elif name in (b"data", b"SSND") and size > left and (rf64 or size < _STREAMED):
            found.warnings.append(CUT_SHORT)
    if dropped:
        found.warnings.append(f"not carried into the output: {', '.join(sorted(dropped))}")
    return found


def _is_chunk(content: mmap.mmap, place: int) -> bool:
    return content[place : place + 4] in (b"LIST", b"id3 ", b"ID3 ", b"JUNK", *_UNCARRIED)


def _ogg(content: mmap.mmap) -> Inspection:
    place, ended, links = 0, False, 1
    while content[place : place + 4] == b"OggS" and place + 27 <= len(content):
        flags, segments = content[place + 5], content[place + 26]
        links += ended and bool(flags & 2)
        place += 27 + segments + sum(content[place + 27 : place + 27 + segments])
        ended = bool(flags & 4) and place <= len(content)
    if links > 1:
        return Inspection(
            [f"audio is missing: only the first of {links} chained streams is read, so split them"]
        )
    return Inspection([] if ended else [CUT_SHORT])


_MP3_RATES = (44100, 48000, 32000)
_MP3_KBPS = (
    (0, 8, 16, 24, 32, 40, 48, 56, 64, 80, 96, 112, 128, 144, 160, 0),
    (0, 32, 40, 48, 56, 64, 80, 96, 112, 128, 160, 192, 224, 256, 320, 0),
)


def _mp3_frame_size(header: bytes) -> int:
    """The bytes of the Layer III frame that starts so, or 0 if none does."""
    if len(header) < 4 or header[0] != 0xFF or header[1] & 0xE6 != 0xE2 or header[2] & 12 == 12:
        return 0
    version = header[1] >> 3 & 3
    rate = _MP3_RATES[header[2] >> 2 & 3] >> {3: 0, 2: 1}.get(version, 2)
    kbps = _MP3_KBPS[version == 3][header[2] >> 4]
    return kbps and (144_000 if version == 3 else 72_000) * kbps // rate + (header[2] >> 1 & 1)


def _mp3(content: mmap.mmap) -> Inspection:
    start = 0
    while skip := id3_length(content[start : start + 10]):
        start += skip
    header, place, frames = content[start : start + 4], start, 0
    if not _mp3_frame_size(header):
        return Inspection()
    while 0 <= place < len(content):
        here = content[place : place + 4]
        if size := _mp3_frame_size(here):
            frames, place = frames + 1, place + size
        elif skip := id3_length(content[place : place + 10]):  # files that were joined
            place += skip
        elif here[:3] == b"TAG":
            place += 128
        else:
            place = content.find(header[:2], place + 1)
    mono = header[3] >> 6 == 3
    side = (17 if mono else 32) if header[1] & 8 else (9 if mono else 17)
    tag, flags, claimed = struct.unpack_from(">4sII", content, start + 4 + side)
    found = Inspection([CUT_SHORT] if place > len(content) else [])
    if tag in (b"Xing", b"Info") and flags & 1:
        if claimed > frames:
            found.warnings = [CUT_SHORT]
        elif claimed < frames - 2:
            found.replaced = range(start + 12 + side, start + 16 + side)
            found.repair = (frames - 1).to_bytes(4)
        return found
    # A Xing frame that gives the true count, at a bit rate with room for it and with no checksum.
    header = bytes([0xFF, header[1] | 1, 0x90 | header[2] & 12, header[3]])
    xing = header + bytes(side) + struct.pack(">4sII", b"Xing", 1, frames)
    found.replaced, found.repair = range(start, start), xing.ljust(_mp3_frame_size(header), b"\0")
    return found


def inspect(path: Path, found: formats.AudioFormat) -> Inspection:
    """Check a file's structure without decoding it."""
    check = {"WAV": _chunked, "AIFF": _chunked, "OGG": _ogg, "MP3": _mp3}.get(found.container)
    if check is None:
        return Inspection()
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        return check(content)


def set_channel_mask(path: Path, mask: int) -> None:
    """Put a speaker layout into an extensible WAV file, in place of libsndfile's guess."""
    with path.open("r+b") as file, mmap.mmap(file.fileno(), 0) as content:
        if place := _mask_place(content):
            content[place : place + 4] = mask.to_bytes(4, "little")


def trim_opus(path: Path, seconds: float) -> None:
    """Tell decoders to leave out the end of an Opus stream, which counts time at 48 kHz."""
    with path.open("r+b") as file:
        pages: deque[Any] = deque(maxlen=2)
        while file.peek(1):
            pages.append(OggPage(file))
        end = pages[-1].position - round(seconds * 48_000)
        last = pages[0] if pages[0].position >= end else pages[-1]
        last.position, last.last = end, True
        file.seek(last.offset)
        file.write(last.write())
        file.truncate()
