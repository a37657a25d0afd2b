"""Compare the samples that a WAV, AIFF, CAF or W64 file claims with those that it holds.

A writer puts the size of the samples before them, and goes back to correct it when it has finished.
The size is wrong if it wrote to a pipe or died, or if the file was later cut or joined to another.
libsndfile says nothing in any of these cases. The layout of the files is described in `chunks`.
"""

from pathlib import Path

from qfres_cli.media.audio.containers import chunks
from qfres_cli.media.audio.containers.chunks import ChunkedFile, ContainerChunk
from qfres_cli.media.audio.containers.span import CUT_SHORT, Piece, Span

_MIN_PIPED_SIZE = 0x7EFF0000
"""A writer that cannot seek back claims at least this in 32 bits. SoX's claim is the least."""

_MIN_WIDE_PIPED_SIZE = 2**62
"""The same in 64 bits, where such a writer claims the greatest number, signed or unsigned."""

_MAX_PADDING_BYTES = 2**14
"""So many zeros after the samples may be more samples, of a recording that paused there.

A smaller number would warn of harmless padding, and a larger one would miss longer pauses.
"""

_TAG_SIGNATURES = (b"TAG", b"ID3", b"APETAGEX", b"LIST", b"id3 ")
"""How the metadata starts that taggers put after the samples, not always as a proper RIFF chunk."""


def find_spans(path: Path, warnings: list[str]) -> list[Span]:
    """Check the size that a file claims for its samples.

    Args:
        path: A WAV, AIFF, CAF or W64 file.
        warnings: Gains a message if the file holds fewer samples than it claims, or perhaps more.

    Returns:
        One span, without any ID3 tag before the file header. If a file with samples claims to
        have none, the span shows their true size.
    """
    with path.open("rb") as file:
        chunked = ChunkedFile(file)
        unchanged = Span(path, [range(chunked.start, chunked.size)])

        all_chunks = list(chunked)
        sample_chunk = _find_sample_chunk(all_chunks)
        if sample_chunk is None:
            return [unchanged]  # only a decoder can judge this file
        if sample_chunk.name == b"SSND" and sample_chunk.size == 0:
            return [unchanged]  # a piped AIFF, which the decoders read whole

        extra_bytes = chunked.size - sample_chunk.stop
        if extra_bytes < 0:
            if not _was_piped(chunked, sample_chunk):
                warnings.append(CUT_SHORT)
            return [unchanged]

        if _size_is_credible(chunked, sample_chunk):
            # A second file that was joined on looks like one more container chunk.
            leaves_audio_unread = any(chunk.name in chunks.SIGNATURES for chunk in all_chunks)
        elif sample_chunk.size == 0 and extra_bytes > 0:
            warnings.append("the header claims no samples: all that follow it are read")
            return [Span(path, _with_true_size(chunked, sample_chunk))]
        else:
            leaves_audio_unread = not _is_padding_or_tag(chunked, sample_chunk.stop)

    if leaves_audio_unread:
        warnings.append(
            f"audio may be missing: {extra_bytes:,} bytes follow the claimed samples, "
            "and are not read"
        )
    return [unchanged]


def _find_sample_chunk(all_chunks: list[ContainerChunk]) -> ContainerChunk | None:
    """The first container chunk that holds samples, if there is one."""
    for chunk in all_chunks:
        if chunk.name in chunks.SAMPLE_CHUNKS:
            return chunk
    return None


def _was_piped(chunked: ChunkedFile, sample_chunk: ContainerChunk) -> bool:
    """Whether a size that exceeds the file is only a writer's way to say that it does not know."""
    if chunked.has_wide_sizes or chunked.is_rf64:
        return sample_chunk.size >= _MIN_WIDE_PIPED_SIZE
    return sample_chunk.size >= _MIN_PIPED_SIZE


def _size_is_credible(chunked: ChunkedFile, sample_chunk: ContainerChunk) -> bool:
    """Whether another container chunk follows the claimed samples, with or without padding."""
    if chunked.has_wide_sizes:
        return True  # `has_chunk_at` cannot test CAF and W64, so they are believed
    stop = sample_chunk.stop
    return chunked.has_chunk_at(stop) or chunked.has_chunk_at(stop + 1)


def _with_true_size(chunked: ChunkedFile, sample_chunk: ContainerChunk) -> list[Piece]:
    """The pieces of a WAV file, with a size that makes samples of all the rest of it."""
    if chunked.is_rf64:
        field_bytes = chunks.WIDE_SIZE_BYTES
        field_start = chunked.start + chunks.RF64_SAMPLES_SIZE_AT
    else:
        field_bytes = chunks.SIZE_BYTES
        field_start = sample_chunk.start - field_bytes

    greatest_size = 256**field_bytes - 1
    true_size = min(chunked.size - sample_chunk.start, greatest_size)
    return [
        range(chunked.start, field_start),
        true_size.to_bytes(field_bytes, chunked.byte_order),
        range(field_start + field_bytes, chunked.size),
    ]


def _is_padding_or_tag(chunked: ChunkedFile, start: int) -> bool:
    """Whether the bytes from `start` to the end of the file are surely not samples."""
    after_zeros = chunked.read(start, _MAX_PADDING_BYTES).lstrip(b"\0")
    if after_zeros.startswith(_TAG_SIGNATURES):
        return True

    # A few stray bytes, too few for a header, count as padding as well.
    is_short = chunked.size - start < _MAX_PADDING_BYTES
    return is_short and len(after_zeros) < chunks.HEADER_BYTES
