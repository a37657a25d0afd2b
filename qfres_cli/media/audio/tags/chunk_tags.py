"""Read and write the metadata that WAV, AIFF, CAF and W64 keep in container chunks.

    format   its own text                                   all else
    WAV      a "LIST" of type "INFO", of one entry a tag    an ID3 tag in "id3 "
    AIFF     four AIFF chunks, such as "NAME"               an ID3 tag in "ID3 "
    CAF      "info": a count, then names and values         has no place

WAV and AIFF also have container chunks that count audio frames, such as cue points. Their bodies
are kept as bytes here, and `chunk_rescaling` changes them. `containers.chunks` does the framing.
"""

import io
from collections.abc import Iterator
from pathlib import Path

from qfres_cli.media.audio.containers import chunks
from qfres_cli.media.audio.containers.chunks import ByteOrder, ChunkedFile
from qfres_cli.media.audio.tags import id3_frames, model
from qfres_cli.media.audio.tags.model import Tags

CARRIED_CHUNKS = {
    "riff": {
        b"acid": "the tempo",
        b"bext": "the broadcast extension",
        b"cue ": "cue points",
        b"inst": "instrument settings",
        b"LIST": "cue labels",
        b"smpl": "sampler loops",
    },
    "aiff": {
        b"INST": "sampler loops",
        b"MARK": "markers",
    },
}
"""The allow-list of container chunks for each `AudioFormat.tags`, with their names in a warning."""

_NAMES_IN_WARNINGS = {
    **CARRIED_CHUNKS["riff"],
    **CARRIED_CHUNKS["aiff"],
    b"chan": model.LOST_LAYOUT,
    b"CHAN": model.LOST_LAYOUT,
    b"guan": "GUANO",
    b"iXML": "iXML",
}
"""What a warning calls the container chunks that users know by another name."""

_INFO_ENTRIES = {
    "title": b"INAM",
    "artist": b"IART",
    "album": b"IPRD",
    "date": b"ICRD",
    "genre": b"IGNR",
    "tracknumber": b"ITRK",
    "copyright": b"ICOP",
    "software": b"ISFT",
    "comment": b"ICMT",
    "language": b"ILNG",
    "keywords": b"IKEY",
    "engineer": b"IENG",
    "subject": b"ISBJ",
    "source": b"ISRC",
    "encodedby": b"ITCH",
}
"""The entry of WAV's INFO list for each common name that has one, in the order of writing."""

_AIFF_ENTRIES = {
    "title": b"NAME",
    "artist": b"AUTH",
    "copyright": b"(c) ",
    "comment": b"ANNO",
}
"""The same for the AIFF chunks of text."""

_INFO_COMMON_NAMES = {entry: name for name, entry in _INFO_ENTRIES.items()}
"""The common name of each entry of WAV's INFO list."""

_AIFF_COMMON_NAMES = {entry: name for name, entry in _AIFF_ENTRIES.items()}
"""The common name of each AIFF chunk of text."""

_NOT_METADATA = {
    *chunks.SAMPLE_CHUNKS,
    # These describe the samples, and the encoder writes them anew. In WAV:
    b"fact",
    b"ds64",
    b"PEAK",
    # In AIFF:
    b"COMM",
    b"FVER",
    # In CAF:
    b"desc",
    b"kuki",
    b"pakt",
    b"peak",
    # These are padding.
    b"JUNK",
    b"junk",
    b"PAD ",
    b"FLLR",
    b"free",
    # These begin a second file that was joined on, which has its own warning.
    b"RIFF",
    b"FORM",
}
"""The container chunks that are dropped without a word."""

_MAX_BODY_BYTES = 2**28
"""No more of a container chunk is read. No ID3 tag is larger, as its size has 28 bits."""

_MAX_ENTRY_BYTES = 2000
"""libsndfile skips the rest of an INFO list at a longer entry, so longer text goes into ID3."""

_CAF_COUNT_BYTES = 4
"""The width of the number of tags, with which CAF's "info" starts."""

_CODE_PAGE_BYTES = 2
"""The width of the number of a code page, with which WAV's "CSET" starts."""

_VALUE_SEPARATOR = "; "
"""What joins a tag's values where a format holds only one."""


def info_name(entry_name: bytes) -> str:
    """Find the tag in `Tags.text` that an entry of WAV's INFO list stands for.

    Args:
        entry_name: Four bytes of ASCII, such as b"INAM".

    Returns:
        Its common name. An unknown entry keeps its own, in lower case.
    """
    if entry_name in _INFO_COMMON_NAMES:
        return _INFO_COMMON_NAMES[entry_name]
    return model.common_name(entry_name.decode().strip())


def name_in_warning(chunk_name: bytes) -> str:
    """Name a container chunk for the user.

    Args:
        chunk_name: Four bytes of ASCII, such as b"cue ".

    Returns:
        An item for `Tags.lost`, such as "cue points".
    """
    if chunk_name in _NAMES_IN_WARNINGS:
        return _NAMES_IN_WARNINGS[chunk_name]
    return f"the {chunk_name.decode().strip()} chunk"


def read(tags: Tags, path: Path) -> None:
    """Add the metadata in a file's container chunks to `tags`.

    Args:
        tags: Gains the metadata, and the name of each container chunk that cannot be carried.
        path: A WAV, AIFF, CAF or W64 file.
    """
    # Text waits until the end, because its code page may be stated after it.
    text_entries: list[tuple[bytes, bytes]] = []
    code_page = None

    with path.open("rb") as file:
        chunked = ChunkedFile(file)
        for name, body in _metadata_chunks(chunked):
            if name == b"fmt ":
                _read_channel_mask(tags, body)
            elif name == b"CSET":
                number = int.from_bytes(body[:_CODE_PAGE_BYTES], chunked.byte_order)
                code_page = f"cp{number}"
            elif name.lower() == b"id3 ":
                id3_frames.read(tags, io.BytesIO(body))
            elif name == b"info":
                _read_caf_text(tags, body)
            elif name in _AIFF_COMMON_NAMES:
                text_entries.append((name, body))
            elif name == b"LIST" and body.startswith(b"INFO"):
                text_entries += chunks.unpack_list(body, chunked.byte_order)
            else:
                _keep_or_lose(tags, name, body, chunked.byte_order)

    _read_text_entries(tags, text_entries, code_page)


def write_wav(tags: Tags, path: Path) -> None:
    """Add metadata to a WAV file: an INFO list, and ID3 if that cannot hold everything.

    Args:
        tags: Metadata that is ready to be written.
        path: The finished output, which is changed in place.
    """
    byte_order = _byte_order(path)
    content = _pack_carried_chunks(tags, byte_order)

    entries = dict(tags.info_entries)
    complete_names = {info_name(entry_name) for entry_name in entries}
    _add_text_entries(tags, _INFO_ENTRIES, entries, complete_names)
    if entries:
        info_list = b"INFO"
        for entry_name, text in entries.items():
            info_list += chunks.pack(entry_name, text + b"\0", byte_order)
        content += chunks.pack(b"LIST", info_list, byte_order)

    if _needs_id3(tags, complete_names):
        content += chunks.pack(b"id3 ", _id3_bytes(tags), byte_order)
    chunks.append(path, content)


def write_aiff(tags: Tags, path: Path) -> None:
    """Add metadata to an AIFF file: its own text, and ID3 if that cannot hold everything.

    Args:
        tags: Metadata that is ready to be written.
        path: The finished output, which is changed in place.
    """
    content = _pack_carried_chunks(tags, "big")

    entries: dict[bytes, bytes] = {}
    complete_names: set[str] = set()
    _add_text_entries(tags, _AIFF_ENTRIES, entries, complete_names)
    for entry_name, text in entries.items():
        content += chunks.pack(entry_name, text, "big")

    if _needs_id3(tags, complete_names):
        content += chunks.pack(b"ID3 ", _id3_bytes(tags), "big")
    chunks.append(path, content)


def write_caf(tags: Tags, path: Path) -> None:
    """Add text to a CAF file.

    Args:
        tags: Metadata that is ready to be written.
        path: The finished output, which is changed in place.
    """
    body = len(tags.text).to_bytes(_CAF_COUNT_BYTES, "big")
    for name, values in tags.text.items():
        text = _VALUE_SEPARATOR.join(values)
        body += f"{name}\0{text}\0".encode()
    chunks.append_to_caf(path, b"info", body)


def _metadata_chunks(chunked: ChunkedFile) -> Iterator[tuple[bytes, bytes]]:
    """The name and body of each container chunk that may hold metadata."""
    for chunk in chunked:
        if chunk.name in _NOT_METADATA or chunk.size == 0:
            continue
        # A list that is cut short is still of use, as its first entries are whole.
        is_cut_short = chunk.stop > chunked.size
        if is_cut_short and chunk.name != b"LIST":
            continue
        yield chunk.name, chunked.read(chunk.start, min(chunk.size, _MAX_BODY_BYTES))


def _read_channel_mask(tags: Tags, format_body: bytes) -> None:
    """Hand on WAV's speaker layout as the tag that FLAC has for it. libsndfile does not give it."""
    channel_mask = chunks.read_channel_mask(format_body)
    if channel_mask is not None:
        tags.add_text(model.CHANNEL_MASK, [hex(channel_mask)])


def _read_caf_text(tags: Tags, body: bytes) -> None:
    """Add the names and values of CAF's "info", which alternate and each end in a zero."""
    strings = body[_CAF_COUNT_BYTES:].split(b"\0")
    names = strings[0::2]
    values = strings[1::2]
    for name, value in zip(names, values, strict=False):
        tags.append_encoded_text(name.decode(errors="replace"), value)


def _keep_or_lose(tags: Tags, name: bytes, body: bytes, byte_order: ByteOrder) -> None:
    """Keep a container chunk that holds no text if it is on the allow-list, or else name it."""
    # RIFF chunks are rescaled as little-endian, so those of the rare big-endian WAV are lost.
    carried = CARRIED_CHUNKS["aiff" if byte_order == "big" else "riff"]
    is_libsndfile_signature = name == b"APPL" and body.startswith(b"m3ga")

    if name == b"LIST" and not body.startswith(b"adtl"):  # "adtl" holds the labels of cue points
        list_type = body[: chunks.NAME_BYTES].decode("latin-1")
        tags.lost.append(f"the {list_type} list")
    elif name in carried:
        tags.container_chunks.append((name, body))
    elif not is_libsndfile_signature:
        tags.lost.append(name_in_warning(name))


def _read_text_entries(
    tags: Tags, entries: list[tuple[bytes, bytes]], code_page: str | None
) -> None:
    """Add WAV's and AIFF's own text. Where ID3 has a tag too it wins, as it states its encoding."""
    names_from_id3 = set(tags.text)
    for entry_name, body in entries:
        if entry_name in _AIFF_COMMON_NAMES:
            name = _AIFF_COMMON_NAMES[entry_name]
            if name not in names_from_id3:
                tags.append_encoded_text(name, body)
            continue

        text = model.decode_text(body, code_page)
        if text is None:
            tags.info_entries[entry_name] = model.before_zero(body)  # another WAV can still hold it
        elif text.strip():
            tags.info_entries[entry_name] = text.encode()
            tags.add_text(info_name(entry_name), [text])


def _byte_order(path: Path) -> ByteOrder:
    with path.open("rb") as file:
        return ChunkedFile(file).byte_order


def _pack_carried_chunks(tags: Tags, byte_order: ByteOrder) -> bytes:
    return b"".join(chunks.pack(name, body, byte_order) for name, body in tags.container_chunks)


def _add_text_entries(
    tags: Tags,
    entry_names: dict[str, bytes],
    entries: dict[bytes, bytes],
    complete_names: set[str],
) -> None:
    """Put each tag that can go there into the format's own text.

    Args:
        tags: Metadata that is ready to be written.
        entry_names: The format's entry for each common name that has one.
        entries: The text of each entry, in UTF-8. It gains the new ones.
        complete_names: The tags that `entries` holds without loss. It gains the new ones too.
    """
    for name, entry_name in entry_names.items():
        if name in complete_names or name not in tags.text:
            continue
        values = tags.text[name]
        text = _VALUE_SEPARATOR.join(values).encode()
        if 0 < len(text) <= _MAX_ENTRY_BYTES:
            entries[entry_name] = text
            if len(values) == 1:  # several values cannot be told apart once they are joined
                complete_names.add(name)


def _needs_id3(tags: Tags, complete_names: set[str]) -> bool:
    """Whether there is more to write than the tags that the format's own text holds."""
    other_names = tags.text.keys() - complete_names
    return bool(other_names or tags.pictures or tags.id3_frames)


def _id3_bytes(tags: Tags) -> bytes:
    """An ID3 tag of all text and pictures, without the padding that mutagen would add."""
    file = io.BytesIO()
    id3_frames.make_tag(tags).save(file, padding=lambda _: 0)
    return file.getvalue()
