"""List the container chunks of WAV, AIFF, CAF and W64 files, and add to them.

These four formats share one plan. A short file header is followed by *container chunks*: RIFF
chunks in WAV, AIFF chunks in AIFF, and so on. They have nothing to do with the pipeline's chunks
of patches. Each is a name, a size and a body. The formats differ in these numbers of bytes:

    format   signature          byte order   file header   name   size   padded to
    WAV      RIFF, RF64, BW64   little       12            4      4      2
    WAV      RIFX               big          12            4      4      2
    AIFF     FORM               big          12            4      4      2
    CAF      caff               big          8             4      8      1
    W64      riff               little       40            16     8      8

A WAV or AIFF file is itself one container chunk, whose name is the signature. RF64 and BW64 are
WAV for more than 4 GB. They keep their true sizes in a first RIFF chunk, "ds64" (EBU Tech 3306).

`chunk_spans` checks the samples' size with this module, and `tags` reads and writes metadata.
"""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, Literal

from qfres_cli.core.frozen import frozen
from qfres_cli.media.formats import skip_id3

ByteOrder = Literal["little", "big"]

SAMPLE_CHUNKS = (b"data", b"SSND")
"""The names of the container chunk that holds the samples. AIFF uses the second."""

NAME_BYTES = 4
"""The width of a name. W64's is longer, but its first four bytes tell it from the others."""

SIZE_BYTES = 4
"""The width of a size in WAV and AIFF."""

WIDE_SIZE_BYTES = 8
"""The width of a size in CAF, in W64, and in the "ds64" of RF64."""

HEADER_BYTES = NAME_BYTES + SIZE_BYTES
"""What comes before the body of a RIFF or AIFF chunk."""

RF64_SAMPLES_SIZE_AT = 28
"""Where an RF64 file states the size of its samples."""

_RF64_FILE_SIZE_AT = 20
"""Where an RF64 file states its own size."""

_RF64_SIGNATURES = (b"RF64", b"BW64")
"""The first four bytes of a WAV file that has a "ds64" chunk."""

_EXTENSIBLE_CODE = b"\xfe\xff"
"""The start of a "fmt " chunk of the kind WAVE_FORMAT_EXTENSIBLE, which has a channel mask."""

_EXTENSIBLE_BYTES = 40
"""The size of the body of such a "fmt " chunk."""

_CHANNEL_MASK = slice(20, 24)
"""The bytes of its field dwChannelMask."""

_NAME = re.compile(rb"[A-Za-z_(][ -~]{3}")
"""A plausible name. Besides a letter, real ones start with "_" ("_PMX") or "(" ("(c) ")."""


@frozen
class _Framing:
    """How a format lays out its container chunks: one row of the table above."""

    byte_order: ByteOrder
    file_header_bytes: int = 12
    name_bytes: int = NAME_BYTES
    size_bytes: int = SIZE_BYTES
    alignment: int = 2
    """Each body is padded to a multiple of this many bytes. The padding is not in its size."""
    size_counts_header: bool = False
    """Whether a size counts the name and itself, besides the body."""


_FRAMINGS = {
    b"RIFF": _Framing("little"),
    b"RF64": _Framing("little"),
    b"BW64": _Framing("little"),
    b"RIFX": _Framing("big"),
    b"FORM": _Framing("big"),
    b"caff": _Framing("big", file_header_bytes=8, size_bytes=WIDE_SIZE_BYTES, alignment=1),
    b"riff": _Framing(
        "little",
        file_header_bytes=40,
        name_bytes=16,
        size_bytes=WIDE_SIZE_BYTES,
        alignment=8,
        size_counts_header=True,
    ),
}
"""The framing that each signature stands for."""

SIGNATURES = frozenset(_FRAMINGS)
"""The first four bytes of each kind of file that is made of container chunks."""


@frozen
class ContainerChunk:
    """The place of one container chunk in its file."""

    name: bytes
    """Four bytes, such as b"fmt "."""
    start: int
    """Where its body starts."""
    size: int
    """The bytes that its header claims for the body. The file may hold fewer."""

    @property
    def stop(self) -> int:
        """Where its body claims to end, before any padding."""
        return self.start + self.size


class ChunkedFile:
    """An open WAV, AIFF, CAF or W64 file. Iterating over it gives its container chunks.

    Args:
        file: A seekable binary file of one of those formats. Every method moves its position.

    Attributes:
        size: The bytes in the whole file.
        start: Where the file header starts, after any ID3 tag that a tagger put before it.
        byte_order: That of all its numbers.
        is_rf64: Whether the sizes of the file and of its samples are in a "ds64" chunk.
        has_wide_sizes: Whether every size has 64 bits, as in CAF and W64.
    """

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self.size = file.seek(0, io.SEEK_END)
        self.start = skip_id3(file)

        signature = file.read(NAME_BYTES)
        self._framing = _FRAMINGS[signature]
        self.byte_order = self._framing.byte_order
        self.is_rf64 = signature in _RF64_SIGNATURES
        self.has_wide_sizes = self._framing.size_bytes == WIDE_SIZE_BYTES

    def __iter__(self) -> Iterator[ContainerChunk]:
        """Each container chunk in turn, as far as the end of the file or any junk."""
        chunk = self._chunk_at(self.start + self._framing.file_header_bytes)
        while chunk is not None:
            yield chunk
            chunk = self._chunk_at(chunk.stop + self._padding_after(chunk))

    def read(self, start: int, size: int) -> bytes:
        """Read from anywhere in the file.

        Args:
            start: The first byte's position, which may lie far beyond the end.
            size: The most bytes to read. It may be a huge claim of a damaged header.

        Returns:
            Those of the bytes that the file holds.
        """
        start = min(start, self.size)
        self._file.seek(start)
        return self._file.read(min(size, self.size - start))

    def has_chunk_at(self, position: int) -> bool:
        """Test for a RIFF or AIFF chunk. Samples hardly ever look like one.

        Args:
            position: Where its header would start.

        Returns:
            Whether there is a plausible name, and a size that fits into the file.
        """
        header = self.read(position, HEADER_BYTES)
        if not _NAME.match(header):
            return False
        size = int.from_bytes(header[NAME_BYTES:], self.byte_order)
        return position + HEADER_BYTES + size <= self.size

    def _chunk_at(self, position: int) -> ContainerChunk | None:
        """The container chunk whose header starts here, or None at junk or at the file's end."""
        framing = self._framing
        header_bytes = framing.name_bytes + framing.size_bytes
        header = self.read(position, header_bytes)
        if len(header) < header_bytes or not _NAME.match(header):
            return None

        name = header[:NAME_BYTES]
        if name == b"data" and self.is_rf64:
            size_field = self.read(self.start + RF64_SAMPLES_SIZE_AT, WIDE_SIZE_BYTES)
        else:
            size_field = header[framing.name_bytes :]

        size = int.from_bytes(size_field, self.byte_order)
        if framing.size_counts_header:
            size = max(0, size - header_bytes)
        return ContainerChunk(name, start=position + header_bytes, size=size)

    def _padding_after(self, chunk: ContainerChunk) -> int:
        """The bytes between a container chunk's body and the next header."""
        # Many writers of WAV and AIFF forget the byte that pads an odd size.
        if not self.has_wide_sizes and self.has_chunk_at(chunk.stop):
            return 0
        return -chunk.size % self._framing.alignment


def read_channel_mask(format_body: bytes) -> int | None:
    """Read the speaker layout of a WAV or W64 file.

    Args:
        format_body: The body of its "fmt " chunk.

    Returns:
        The channel mask, or None if the file is not of the extensible kind that has one.
    """
    if len(format_body) < _EXTENSIBLE_BYTES or not format_body.startswith(_EXTENSIBLE_CODE):
        return None
    return int.from_bytes(format_body[_CHANNEL_MASK], "little")


def write_channel_mask(path: Path, channel_mask: int) -> None:
    """Put a speaker layout into a WAV file, in place of libsndfile's guess.

    Args:
        path: A finished WAV file of the extensible kind, which is changed in place.
        channel_mask: The layout, as `speakers` describes it.
    """
    with path.open("r+b") as file:
        format_chunk = next(chunk for chunk in ChunkedFile(file) if chunk.name == b"fmt ")
        file.seek(format_chunk.start + _CHANNEL_MASK.start)
        file.write(channel_mask.to_bytes(4, "little"))


def pack(name: bytes, body: bytes, byte_order: ByteOrder) -> bytes:
    """Make a RIFF or AIFF chunk.

    Args:
        name: Its four bytes, such as b"LIST".
        body: Its content, without padding.
        byte_order: That of the file which it will be part of.

    Returns:
        The header, the body, and a zero if that is needed to make the size even.
    """
    size_field = len(body).to_bytes(SIZE_BYTES, byte_order)
    padding = bytes(len(body) % 2)
    return name + size_field + body + padding


def unpack_list(list_body: bytes, byte_order: ByteOrder) -> Iterator[tuple[bytes, bytes]]:
    """Take apart a "LIST" chunk, whose body is a type and then RIFF chunks of its own.

    Args:
        list_body: The body, from its type (such as b"INFO") on.
        byte_order: That of the file which it came from.

    Yields:
        The name and the body of each RIFF chunk in the list.
    """
    # Each name is searched for, so it does not matter whether the writer padded the last body.
    name = _NAME.search(list_body, NAME_BYTES)
    while name:
        start = name.end() + SIZE_BYTES
        size = int.from_bytes(list_body[name.end() : start], byte_order)
        yield name.group(), list_body[start : start + size]
        name = _NAME.search(list_body, start + size)


def append(path: Path, packed_chunks: bytes) -> None:
    """Add to the end of a WAV or AIFF file, and correct the size in its header.

    Args:
        path: A finished file with no tag before it, which is changed in place.
        packed_chunks: Any number of results of `pack`, joined.
    """
    with path.open("r+b") as file:
        chunked = ChunkedFile(file)
        padding = bytes(chunked.size % 2)
        file.seek(0, io.SEEK_END)
        file.write(padding + packed_chunks)

        size = file.tell() - HEADER_BYTES
        if chunked.is_rf64:
            file.seek(_RF64_FILE_SIZE_AT)
            file.write(size.to_bytes(WIDE_SIZE_BYTES, chunked.byte_order))
        else:
            file.seek(NAME_BYTES)
            file.write(size.to_bytes(SIZE_BYTES, chunked.byte_order))


def append_to_caf(path: Path, name: bytes, body: bytes) -> None:
    """Add a CAF chunk to the end of a file. CAF's file header has no size to correct.

    Args:
        path: A finished CAF file, which is changed in place.
        name: The CAF chunk's four bytes, such as b"info".
        body: Its content.
    """
    size_field = len(body).to_bytes(WIDE_SIZE_BYTES, "big")
    with path.open("r+b") as file:
        last_chunk = list(ChunkedFile(file))[-1]
        # libsndfile pads an odd size, which CAF does not allow, so that byte is written over.
        file.seek(last_chunk.stop)
        file.write(name + size_field + body)
