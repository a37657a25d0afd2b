"""A stretch of a file that a decoder takes for a whole file, and what an inspection finds."""

import io
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from qfres_cli.core.frozen import frozen

CUT_SHORT = "the file is cut short: audio is missing at its end, and what remains is resampled"
DAMAGED = "the file is damaged: some audio is missing or wrong, and what can be read is resampled"


@frozen
class Span:
    """The bytes of a file from `start` to `stop`. The file itself is never changed."""

    path: Path
    start: int
    stop: int
    patch: bytes = b""
    """Read in place of the bytes at `patch_place`, to correct a wrong length in a header."""
    patch_place: int = 0
    """Counted from the start of the file."""

    @classmethod
    def whole(cls, path: Path) -> "Span":
        """All of a file, as it is."""
        return cls(path, 0, path.stat().st_size)

    def open(self) -> io.BufferedReader:
        """A file object that shows only this span."""
        return io.BufferedReader(_SpanReader(self), 2**16)


class _SpanReader(io.RawIOBase):
    def __init__(self, span: Span) -> None:
        self._span, self._position = span, 0
        self._file = span.path.open("rb", buffering=0)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origin = (0, self._position, self._span.stop - self._span.start)[whence]
        self._position = max(0, origin + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        span = self._span
        first = self._file.seek(min(span.start + self._position, span.stop))
        count = self._file.readinto(memoryview(buffer)[: span.stop - first]) or 0
        for index, byte in enumerate(span.patch, span.patch_place - first):
            if 0 <= index < count:
                buffer[index] = byte
        self._position += count
        return count

    def close(self) -> None:
        self._file.close()
        super().close()


@dataclass
class Inspection:
    """What a look at a file's structure found, without decoding it."""

    spans: list[Span]
    """To be decoded one after the other. Chained Ogg and joined FLAC files have several."""
    warnings: list[str] = field(default_factory=list)
    least_frames: int = 0
    """A decoder that gives fewer has stopped early."""
    mixed: bool = False
    """Whether the rate, the channels or the layer change within an MP3."""
