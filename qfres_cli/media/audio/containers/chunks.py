"""The chunks of WAV, AIFF, CAF and W64 files: list them, check them, and add to them."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.containers.span import CUT_SHORT, Span
from qfres_cli.media.formats import skip_id3

ByteOrder = Literal["little", "big"]

SAMPLE_CHUNKS = (b"data", b"SSND")
_STREAMED = 0x7EFF0000
"""A writer that cannot seek back claims a length of at least this. SoX's claim is the least."""
_RF64_FILE_SIZE, _RF64_DATA_SIZE = 20, 28
"""Where RF64 keeps its 64-bit sizes."""
_MOST_PADDING = 2**14
"""In bytes. More zeros than this after the last chunk may be silent samples."""
_UNREAD = "audio may be missing: {:,} bytes follow the claimed samples, and are not read"
_NAME = re.compile(rb"[A-Za-z_(][ -~]{3}")


@frozen
class _Framing:
    """How a container lays out its chunks. All numbers are in bytes."""

    order: ByteOrder
    first_chunk: int = 12
    name_width: int = 4
    size_width: int = 4
    alignment: int = 2
    size_counts_header: bool = False


_LARGE_RIFF = (b"RF64", b"BW64")
_FRAMINGS = {
    **dict.fromkeys((b"RIFF", *_LARGE_RIFF), _Framing("little")),
    **dict.fromkeys((b"RIFX", b"FORM"), _Framing("big")),
    b"caff": _Framing("big", first_chunk=8, size_width=8, alignment=1),
    b"riff": _Framing("little", 40, 16, size_width=8, alignment=8, size_counts_header=True),  # W64
}


class ChunkedFile:
    """An open WAV, AIFF, CAF or W64 file."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, io.SEEK_END)
        self.start = skip_id3(file)
        magic = file.read(4)
        self._framing, self.is_rf64 = _FRAMINGS[magic], magic in _LARGE_RIFF
        self.order, self.size_width = self._framing.order, self._framing.size_width

    def read(self, start: int, size: int) -> bytes:
        """Bytes from anywhere in the file. Fewer come back at its end."""
        start = self._file.seek(min(start, self.size))
        return self._file.read(min(size, self.size - start))

    def __iter__(self) -> Iterator[tuple[bytes, int, int]]:
        """Each chunk's name, and the start and claimed size of its body, up to any junk."""
        framing = self._framing
        place = self.start + framing.first_chunk
        header_size = framing.name_width + framing.size_width
        while len(header := self.read(place, header_size)) == header_size and _NAME.match(header):
            name, size = header[:4], int.from_bytes(header[framing.name_width :], self.order)
            if name == b"data" and self.is_rf64:
                size = int.from_bytes(self.read(self.start + _RF64_DATA_SIZE, 8), "little")
            if framing.size_counts_header:
                size = max(0, size - header_size)
            yield name, place + header_size, size
            place += header_size + size
            unpadded = framing.alignment == 2 and self.has_chunk_at(place)  # a common slip
            place += 0 if unpadded else -size % framing.alignment

    def has_chunk_at(self, place: int) -> bool:
        """Whether a chunk that fits into the file starts here. Samples hardly ever look so."""
        header = self.read(place, 8)
        fits = place + 8 + int.from_bytes(header[4:], self.order) <= self.size
        return fits and bool(_NAME.match(header))


def spans(path: Path, warnings: list[str]) -> list[Span]:
    """Compare the samples that the header claims with those that the file holds."""
    with path.open("rb") as file:
        chunked = ChunkedFile(file)
        pieces: list[range | bytes] = [range(chunked.start, chunked.size)]
        chunks = list(chunked)
        name, start, size = next((c for c in chunks if c[0] in SAMPLE_CHUNKS), (b"SSND", 0, 0))
        present, end = chunked.size - start, start + size
        narrow = chunked.size_width == 4 and not chunked.is_rf64
        if (name, size) == (b"SSND", 0):  # a piped AIFF, or a file that only a decoder can judge
            pass
        elif size > present:
            if size < (_STREAMED if narrow else 2**62):
                warnings.append(CUT_SHORT)
        elif chunked.size_width == 8 or any(map(chunked.has_chunk_at, (end, end + 1))):
            if any(chunk[0] in _FRAMINGS for chunk in chunks):  # a second file follows
                warnings.append(_UNREAD.format(present - size))
        elif size == 0 and present:
            place, width = (start - 4, 4) if narrow else (chunked.start + _RF64_DATA_SIZE, 8)
            true_size = min(present, 256**width - 1).to_bytes(width, chunked.order)
            pieces = [range(chunked.start, place), true_size, range(place + width, chunked.size)]
            warnings.append("the header claims no samples: all that follow it are read")
        else:
            tail = chunked.read(end, _MOST_PADDING).lstrip(b"\0")
            is_padding = len(tail) < 8 and present - size < _MOST_PADDING
            if not (is_padding or tail.startswith((b"TAG", b"ID3", b"APETAGEX", b"LIST", b"id3 "))):
                warnings.append(_UNREAD.format(present - size))
    return [Span(path, pieces)]


def set_channel_mask(path: Path, mask: int) -> None:
    """Put a speaker layout into an extensible WAV file, in place of libsndfile's guess."""
    with path.open("r+b") as file:
        file.seek(next(start for name, start, _ in ChunkedFile(file) if name == b"fmt ") + 20)
        file.write(mask.to_bytes(4, "little"))


def packed(name: bytes, body: bytes, order: ByteOrder) -> bytes:
    """A WAV or AIFF chunk with its header and padding."""
    return name + len(body).to_bytes(4, order) + body + bytes(len(body) % 2)


def unpacked(content: bytes, order: ByteOrder) -> Iterator[tuple[bytes, bytes]]:
    """The name and body of each chunk inside a LIST chunk, padded or not."""
    place = 0
    while name := _NAME.search(content, place):
        start = name.end() + 4
        place = start + int.from_bytes(content[name.end() : start], order)
        yield name[0], content[start:place]


def append(path: Path, content: bytes) -> None:
    """Add packed chunks to the end of a WAV or AIFF file, and correct its size."""
    with path.open("r+b") as file:
        chunked = ChunkedFile(file)
        file.seek(0, io.SEEK_END)
        file.write(bytes(chunked.size % 2) + content)
        size = file.tell() - 8
        file.seek(_RF64_FILE_SIZE if chunked.is_rf64 else 4)
        file.write(size.to_bytes(8 if chunked.is_rf64 else 4, chunked.order))
