"""A span is one stream within a file, shown to a decoder as if it were a whole file.

The other modules of `containers` make spans. A span can leave out junk and replace a wrong header,
though the file is neither changed nor copied. The warnings that those modules share are here too.
"""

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

LONGEST_HEADER = 2**16
"""The bytes that are searched for a header whose length varies. Real ones are far shorter."""

_BUFFER_BYTES = 2**16
"""The bytes that are read ahead. Decoders ask for little at a time, and each read runs Python."""

Piece = range | bytes
"""A range of a file's bytes, or bytes that stand in for a wrong header."""


@frozen
class Span:
    """Pieces of a file, joined into one stream."""

    path: Path
    """The file that the ranges in `pieces` refer to."""
    pieces: list[Piece]
    """The stream's bytes, in order."""
    min_frames: int = 0
    """A decoder that gives fewer audio frames than this has not read all that the span holds."""
    needs_ffmpeg: bool = False
    """Whether libsndfile would decode the span wrongly without noticing."""

    @classmethod
    def whole(cls, path: Path) -> "Span":
        """Make the span that shows a file as it is.

        Args:
            path: A file that exists, as its size is read now.

        Returns:
            A span of one piece.
        """
        size = path.stat().st_size
        return cls(path, [range(size)])

    @property
    def is_whole(self) -> bool:
        """Whether the span is all of its file, unchanged."""
        return self.pieces == Span.whole(self.path).pieces

    @contextlib.contextmanager
    def open(self) -> Iterator[io.BufferedReader]:
        """Open the span for reading.

        Yields:
            A seekable binary file that shows only this span.
        """
        with self.path.open("rb", buffering=0) as file:
            joined = _JoinedPieces(file, self.pieces)
            yield io.BufferedReader(joined, _BUFFER_BYTES)

    def head(self, size: int) -> bytes:
        """Read the start of the span.

        Args:
            size: The most bytes to read.

        Returns:
            That many bytes, or fewer if the span is shorter.
        """
        with self.open() as file:
            return file.read(size)


def chain_warning(n_streams: int) -> str:
    """Word the warning for a file in which several whole streams follow each other.

    Args:
        n_streams: How many there are, which is at least 2.

    Returns:
        The message for the user.
    """
    return f"{n_streams} chained streams are joined, with the tags of the first"


class _JoinedPieces(io.RawIOBase):
    """A read-only file whose content is a span's pieces, one after another."""

    def __init__(self, file: io.FileIO, pieces: list[Piece]) -> None:
        self._file = file
        self._pieces = pieces
        self._position = 0

        # Where each piece starts in the joined content, and then where the last one ends.
        sizes = [len(piece) for piece in pieces]
        self._edges = list(itertools.accumulate(sizes, initial=0))

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        origins = {
            io.SEEK_SET: 0,
            io.SEEK_CUR: self._position,
            io.SEEK_END: self._edges[-1],
        }
        self._position = max(0, origins[whence] + offset)
        return self._position

    def readinto(self, buffer: Any) -> int:
        # One call reads from one piece. The `BufferedReader` calls again if it needs more.
        # A position beyond the end falls to the last piece, of which nothing then remains.
        index = bisect.bisect(self._edges, self._position, hi=len(self._pieces)) - 1
        start = self._position - self._edges[index]
        wanted = self._pieces[index][start : start + len(buffer)]

        if isinstance(wanted, range):
            self._file.seek(wanted.start)
            content = self._file.read(len(wanted))
        else:
            content = wanted

        size = len(content)
        buffer[:size] = content
        self._position += size
        return size
