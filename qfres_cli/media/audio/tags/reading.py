"""Gather a file's metadata. Whatever is not understood is counted as lost."""

import base64
import contextlib
import io
import re
from pathlib import Path
from typing import Any

from mutagen import apev2, flac, id3, mp4

from qfres_cli.media.audio.containers import au, chunks
from qfres_cli.media.audio.containers.trailers import locate_audio
from qfres_cli.media.audio.tags import model
from qfres_cli.media.audio.tags.model import Tags
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.metadata import guarded

# fmt: off
_STRUCTURAL_CHUNKS = {
    b"fact", b"ds64", b"COMM", b"FVER", b"desc", b"kuki", b"pakt", b"PEAK", b"peak",
    b"JUNK", b"junk", b"PAD ", b"FLLR", b"free", b"RIFF", b"FORM", *chunks.SAMPLE_CHUNKS,
}
"""Padding, and chunks that describe the samples and that the encoder writes anew."""
# fmt: on
_STRUCTURAL_KEYS = re.compile(
    "(?i)major_brand|minor_version|compatible_brands|handler_name|vendor_id|duration"
    "|sample_(min|max|checksum)|channels_interleaved"
)
_DAMAGED = "tags that are damaged"
_FLAC_BLOCKS = {2: "application data", 3: "the seek table", 5: "the cue sheet"}
_CHUNK_NAMES = model.CHUNK_NAMES | {b"guan": "GUANO", b"iXML": "iXML"}
_CHUNK_NAMES |= dict.fromkeys((b"chan", b"CHAN"), model.LAYOUT)
_LARGEST_CHUNK = 2**28
"""In bytes. No more of a chunk is read, as no ID3 tag is larger."""
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83\x8d\x8f\x90\x9d]")
"""Western text has no such runs and bytes. Cyrillic, Greek, Chinese and Japanese text has."""


def read_tags(path: Path, found: AudioFormat) -> Tags:
    """All that a file says about itself. Damaged tags never stop its audio from being read."""
    tags = Tags()
    with guarded(tags.lost, _DAMAGED):
        if found.structure == "chunks":
            _read_chunks(tags, path)
        elif found.structure == "au":
            _add_bytes(tags, "comment", au.read_header(path).text)
        elif found.tags == "comments":
            _read_comments(tags, model.COMMENTED_FILES[found.name](path))
        elif found.tags != "id3":
            _read_with_ffmpeg(tags, path)
        if found.tags == "atoms":
            _read_atoms(tags, path)
    if found.outer_tags:
        with guarded(tags.lost, _DAMAGED):
            _read_outer_tags(tags, path)
    return tags


def _decoded(content: bytes, code_page: str | None = None) -> str | None:
    """Text in UTF-8, the stated code page, or Windows' Western one. None if it is in none."""
    content = content.split(b"\0")[0]
    for encoding in filter(None, ("utf-8", code_page)):
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            return content.decode(encoding)
    return None if _NOT_WESTERN.search(content) else content.decode("cp1252")


def _add_bytes(tags: Tags, name: str, content: bytes) -> None:
    if (text := _decoded(content)) is None:
        tags.lost.append(f"{name} (its code page is unknown)")
    elif text.strip():
        tags.text.setdefault(model.text_name(name), []).append(text)


def _add_picture(tags: Tags, content: bytes, mime: str = "") -> Any:
    picture = flac.Picture()
    picture.data, picture.type = content, id3.PictureType.COVER_FRONT
    picture.mime = mime or ("image/png" if content.startswith(b"\x89PNG") else "image/jpeg")
    tags.pictures.append(picture)
    return picture


def _read_id3(tags: Tags, source: Any) -> None:
    with guarded(tags.lost, _DAMAGED), contextlib.suppress(id3.ID3NoHeaderError):
        found = id3.ID3(source)
        tags.lost += [f"ID3 {frame[:4].decode('latin-1')}" for frame in found.unknown_frames]
        # A true comment comes before the 30 letters of it that ID3v1 repeats.
        for frame in sorted(found.values(), key=lambda frame: getattr(frame, "desc", "") != ""):
            tags.id3_frames.append(frame)
            if frame.FrameID == "APIC":
                picture = _add_picture(tags, frame.data, frame.mime)
                picture.type, picture.desc = int(frame.type), frame.desc
            elif name := model.frame_name(frame):
                if frame.FrameID == "TXXX":
                    tags.spellings[frame.desc.lower()] = frame.desc
                text = frame.text if hasattr(frame, "text") else frame.url
                tags.add_text(name, [text] if isinstance(text, str) else list(map(str, text)))


def _read_outer_tags(tags: Tags, path: Path) -> None:
    """ID3, APE and Lyrics3, which taggers put around files of any format."""
    tagged = locate_audio(path)
    audio, trailing = tagged.audio, tagged.trailer_kinds
    if audio.start or "ID3" in trailing:
        _read_id3(tags, path)
    if "Lyrics3" in trailing:
        tags.lost.append("the Lyrics3 tag")
    if "APE" in trailing:
        for name, value in apev2.APEv2(path).items():
            if value.kind == apev2.TEXT:
                tags.add_text(name, list(value))
            elif name.lower().startswith("cover art"):
                _add_picture(tags, bytes(value).partition(b"\0")[2])
            else:
                tags.lost.append(name)


def _read_chunks(tags: Tags, path: Path) -> None:
    """Those of WAV, AIFF, CAF and W64."""
    aiff_names = {chunk: name for name, chunk in model.AIFF_CHUNKS.items()}
    code_page, entries = None, []
    with path.open("rb") as file:
        chunked = chunks.ChunkedFile(file)
        # The chunks of the rare big-endian WAV are not carried.
        carried = model.CARRIED_CHUNKS["aiff" if chunked.byte_order == "big" else "riff"]
        for chunk in chunked:
            name, start, size = chunk.name, chunk.start, chunk.size
            overruns = start + size > chunked.size
            if name in _STRUCTURAL_CHUNKS or not size or (overruns and name != b"LIST"):
                continue
            body = chunked.read(start, min(size, _LARGEST_CHUNK))
            if name == b"fmt ":
                if size >= 40 and body.startswith(b"\xfe\xff"):  # the extensible kind
                    tags.add_text(model.CHANNEL_MASK, [hex(int.from_bytes(body[20:24], "little"))])
            elif name == b"CSET":
                code_page = f"cp{int.from_bytes(body[:2], chunked.byte_order)}"
            elif name.lower() == b"id3 ":
                _read_id3(tags, io.BytesIO(body))
            elif name == b"info":  # CAF: a count, then names and values
                strings = body[4:].split(b"\0")
                for key, value in zip(strings[::2], strings[1::2], strict=False):
                    _add_bytes(tags, key.decode(errors="replace"), value)
            elif name in aiff_names:
                entries.append((name, body))
            elif name == b"LIST" and body.startswith(b"INFO"):
                entries += chunks.unpack_list(body, chunked.byte_order)
            elif name == b"LIST" and not body.startswith(b"adtl"):
                tags.lost.append(f"the {body[:4].decode('latin-1')} list")
            elif name in carried:
                tags.chunks.append((name, body))
            elif (name, body[:4]) != (b"APPL", b"m3ga"):  # which is libsndfile's signature
                tags.lost.append(_CHUNK_NAMES.get(name, f"the {name.decode().strip()} chunk"))
    # These come last, as ID3 states its encoding and so is the better source of a tag.
    from_id3 = set(tags.text)
    for name, body in entries:
        if name in aiff_names:
            if aiff_names[name] not in from_id3:
                _add_bytes(tags, aiff_names[name], body)
        elif (text := _decoded(body, code_page)) is None:
            tags.info[name] = body.split(b"\0")[0]
        elif text.strip():
            tags.info[name] = text.encode()
            tags.add_text(model.info_name(name), [text])


def _read_comments(tags: Tags, file: Any) -> None:
    tags.pictures += getattr(file, "pictures", [])
    blocks = getattr(file, "metadata_blocks", [])
    tags.lost += [_FLAC_BLOCKS[block.code] for block in blocks if block.code in _FLAC_BLOCKS]
    tags.spellings = {name.lower(): name for name, _ in file.tags or []}
    for name, values in sorted(file.tags.as_dict().items() if file.tags else ()):
        if name == model.PICTURE:
            with guarded(tags.lost, _DAMAGED):
                tags.pictures += [flac.Picture(base64.b64decode(value)) for value in values]
        elif any("\N{REPLACEMENT CHARACTER}" in value for value in values):
            tags.lost.append(f"{name} (its code page is unknown)")
        else:
            tags.add_text(name, values)


def _read_with_ffmpeg(tags: Tags, path: Path) -> None:
    from qfres_cli.media import ffmpeg

    with path.open("rb") as file, ffmpeg.opened(file) as container:
        stated = ffmpeg.tags(container.streams.audio[0]) | ffmpeg.tags(container)
        for name, value in stated.items():
            if not _STRUCTURAL_KEYS.fullmatch(name) and (name, value) != ("language", "und"):
                tags.add_text("software" if name.lower() == "encoder" else name, [value])
        if container.chapters():
            tags.lost.append("chapters")
        covers: list[Any] = [s for s in container.streams.video if ffmpeg.is_cover_art(s)]
        if covers:  # their packets come first
            for _, packet in zip(covers, container.demux(covers), strict=False):
                _add_picture(tags, bytes(packet))


def _read_atoms(tags: Tags, path: Path) -> None:
    """Add the iTunes tags that FFmpeg has no name for, and those with several values."""
    names = {atom: name for name, atom in model.MP4_ATOMS.items()}
    for atom, values in (mp4.MP4(path).tags or {}).items():
        if atom in names or atom.startswith("----"):
            name = model.text_name(names.get(atom, atom.rpartition(":")[2]))
            tags.text.pop(name, None)
            for value in values:
                _add_bytes(tags, name, value.encode() if isinstance(value, str) else bytes(value))
        elif atom not in ("covr", "pgap", *model.MP4_NUMBER_PAIRS.values()):  # FFmpeg gave these
            tags.mp4_atoms[atom] = values
