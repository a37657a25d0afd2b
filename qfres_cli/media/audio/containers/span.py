"""One stream within a file, which a decoder takes for a whole file."""

import bisect
import contextlib
import io
import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from qfres_cli.core.frozen import frozen

CUT_SHORT = "the file is cut short: audio is missing at its end, and what remains is resampled"
DAMAGED = "the file is damaged: some audio is missing or wrong, and what can be read is resampled"
CHAINED = "chained streams are joined, with the tags of the first"


@frozen
class Span:
    """Parts of a file, joined. The file itself is never changed."""

    path: Path
    pieces: list[range | bytes]
    """Ranges of the file's bytes, or bytes that stand in for a wrong header."""
    least_frames: int = 0
    """A decoder that gives fewer has not read all that the span holds."""
    needs_ffmpeg: bool = False
    """Whether libsndfile would decode it wrongly without noticing."""

    @classmethod
    def whole(cls, path: Path) -> "Span":
        """All of a file, as it is."""
        return cls(path, [range(path.stat().st_size)])

    @contextlib.contextmanager
    def open(self) -> Iterator[io.BufferedReader]:
        """A file object that shows only this span."""
        with self.path.open("rb", buffering=0) as file:
            yield io.BufferedReader(_JoinedPieces(file, self.pieces), 2**16)

    def head(self, size: int) -> bytes:
        """Its first bytes."""
        with self.open() as file:
            return file.read(size)


class _JoinedPieces(io.RawIOBase):
    def __init__(self, file: io.FileIO, pieces: list[range | bytes]) -> None:
        self._file, self._pieces, self._position = file, pieces, 0
        self._starts = [0, *itertools.accumulate(map(len, pieces))]

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = max(0, offset + (0, self._position, self._starts[-1])[whence])
        return self._position

    def readinto(self, buffer: Any) -> int:
        index = bisect.bisect(self._starts, self._position, hi=len(self._pieces)) - 1
        content = self._pieces[index][self._position - self._starts[index] :][: len(buffer)]
        if isinstance(content, range):
            self._file.seek(content.start)
            content = self._file.read(len(content))
        buffer[: len(content)] = content
        self._position += len(content)
        return len(content)
