"""Add metadata to a finished audio file, and note what its format has no place for."""

import base64
import io
import re
from pathlib import Path
from typing import Any

import mutagen
from mutagen import id3

from qfres_cli.media.audio.containers import chunks
from qfres_cli.media.audio.tags import model
from qfres_cli.media.audio.tags.model import Tags
from qfres_cli.media.formats import audio as formats
from qfres_cli.media.formats.audio import AudioFormat

_HOLD_ID3 = (formats.WAV, formats.AIFF, formats.MP3)
_FLAC_BLOCK_BYTES = 2**24 - 2**16
"""A FLAC metadata block holds 16 MB. The rest is room for its header."""
_LONGEST_INFO = 2000
"""In bytes. libsndfile skips the rest of an INFO list at a longer entry, so ID3 takes those."""
_MOST_NAMED = 40


def _own_chunks(tags: Tags, target: AudioFormat | None) -> list[tuple[bytes, bytes]]:
    """Those that `target` can hold."""
    return [
        (name, body)
        for name, body in tags.chunks
        if target is (formats.AIFF if name in model.AIFF_ONLY else formats.WAV)
    ]


def fit(tags: Tags, target: AudioFormat | None) -> list[str]:
    """Remove from `tags` what `target` cannot hold. Returns a warning that names all that is lost.

    Nobody expects an array (`target` None) to hold titles and covers, so those are not named.
    """
    lost, kept = set(tags.dropped), _own_chunks(tags, target)
    lost |= {model.CHUNK_DESCRIPTIONS[chunk[0]] for chunk in tags.chunks if chunk not in kept}
    tags.chunks = kept
    if target is not None:
        if target is not formats.WAV:
            unknown = set(map(model.info_name, tags.info)) - tags.text.keys()
            lost |= {f"{name} (its code page is unknown)" for name in unknown}
        if target not in _HOLD_ID3:
            frames = (frame.FrameID for frame in tags.id3_frames if not model.frame_name(frame))
            lost |= {f"ID3 {name}" for name in frames if name != "APIC"}
        if target is not formats.M4A:
            lost |= {f"MP4 {atom}" for atom in tags.mp4_atoms}
        holds_all = target in (*_HOLD_ID3, *model.COMMENTED_FILES, formats.M4A)
        room = _FLAC_BLOCK_BYTES if target is formats.FLAC else 2**28 * holds_all  # ID3's limit
        if any(len(picture.data) >= room for picture in tags.pictures):
            lost.add("cover art")
            tags.pictures = [picture for picture in tags.pictures if len(picture.data) < room]
        room = 2**16 if target is formats.CAF else room  # what libsndfile reads of a header
        for name, values in list(tags.text.items()):
            if (size := len(name) + 8 + sum(len(value.encode()) for value in values)) < room:
                room -= size
            else:
                lost.add(name)
                del tags.text[name]
    names = sorted(name[:60] for name in lost)
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    return [f"not carried into the output: {', '.join(names)}"] if names else []


def write_tags(path: Path, target: AudioFormat, tags: Tags) -> None:
    """Add tags that `fit` has passed."""
    if not any((tags.text, tags.pictures, tags.id3_frames, tags.mp4_atoms, tags.info, tags.chunks)):
        return
    try:
        if target in (formats.WAV, formats.AIFF):
            _append_chunks(path, target, tags)
        elif target is formats.MP3:
            _id3(tags).save(path)
        elif target in model.COMMENTED_FILES:
            _write_comments(path, target, tags)
        elif target is formats.M4A:
            _write_atoms(path, tags)
        elif target is formats.CAF:
            pairs = "".join(f"{name}\0{'; '.join(values)}\0" for name, values in tags.text.items())
            body = len(tags.text).to_bytes(4) + pairs.encode()
            _append_to_caf(path, b"info" + len(body).to_bytes(8) + body)
    except mutagen.MutagenError as error:
        cause = error.args[0] if error.args else None
        raise cause if isinstance(cause, OSError) else OSError("its tags do not fit") from error


def _append_to_caf(path: Path, content: bytes) -> None:
    with path.open("r+b") as file:
        *_, last = chunks.ChunkedFile(file)
        file.seek(last.start + last.size)  # libsndfile pads an odd size, which CAF does not allow
        file.write(content)


def _id3(tags: Tags) -> Any:
    """The input's own frames, and new ones for the text and pictures that came from elsewhere."""
    tag, utf8 = id3.ID3(), id3.Encoding.UTF8
    for frame in tags.id3_frames:
        tag.add(frame)
    for art in [] if tag.getall("APIC") else tags.pictures:
        frame = id3.APIC(encoding=utf8, mime=art.mime, type=art.type, desc=art.desc, data=art.data)
        while frame.HashKey in tag:  # ID3 tells pictures apart by their descriptions
            frame.desc += " "
        tag.add(frame)
    present = set(map(model.frame_name, tags.id3_frames))
    for name, values in tags.text.items():
        if name in present:
            continue
        odd_date = name == "date" and any(str(id3.ID3TimeStamp(v)) != v for v in values)
        if name in model.ID3_FRAMES and not odd_date:
            text = "\n".join(values) if name == "lyrics" else values
            tag.add(id3.Frames[model.ID3_FRAMES[name]](encoding=utf8, text=text))
        else:
            tag.add(id3.TXXX(encoding=utf8, desc=tags.spelled(name), text=values))
    return tag


def _append_chunks(path: Path, target: AudioFormat, tags: Tags) -> None:
    """Write the container's own text chunks, and ID3 if they cannot hold everything."""
    with path.open("rb") as file:
        order = chunks.ChunkedFile(file).order
    is_wav = target is formats.WAV
    entries = dict(tags.info) if is_wav else {}
    covered = set(map(model.info_name, entries))
    for name, key in (model.INFO_CHUNKS if is_wav else model.AIFF_CHUNKS).items():
        text = "; ".join(tags.text.get(name, [])).encode()
        if name not in covered and 0 < len(text) <= _LONGEST_INFO:
            entries[key] = text
            covered |= {name} if len(tags.text[name]) == 1 else set()
    content = b"".join(
        chunks.packed(key, text + b"\0" * is_wav, order) for key, text in entries.items()
    )
    if content and is_wav:
        content = chunks.packed(b"LIST", b"INFO" + content, order)
    content = b"".join(chunks.packed(name, body, order) for name, body in tags.chunks) + content
    if tags.text.keys() - covered or tags.pictures or tags.id3_frames:
        _id3(tags).save(tag := io.BytesIO(), padding=lambda _: 0)
        content += chunks.packed(b"id3 " if is_wav else b"ID3 ", tag.getvalue(), order)
    chunks.append(path, content)


def _write_comments(path: Path, target: AudioFormat, tags: Tags) -> None:
    file = model.COMMENTED_FILES[target](path)
    if file.tags is None:
        file.add_tags()
    for name, values in tags.text.items():
        file.tags[re.sub(r"[^ -<>-}]", "_", tags.spelled(name)) or "_"] = (
            values  # ASCII, without "="
        )
    if target is formats.FLAC:
        for picture in tags.pictures:
            file.add_picture(picture)
    else:
        file.tags[model.PICTURE] = [base64.b64encode(p.write()).decode() for p in tags.pictures]
    file.save()


def _write_atoms(path: Path, tags: Tags) -> None:
    from mutagen import mp4

    file = mp4.MP4(path)
    file.update(tags.mp4_atoms)
    for name, values in tags.text.items():
        numbers = re.fullmatch(r"([0-9]{1,4})(?:/([0-9]{1,4}))?", values[0])
        if name in model.MP4_ATOMS:
            file[model.MP4_ATOMS[name]] = values
        elif name in model.MP4_NUMBER_PAIRS and numbers:
            file[model.MP4_NUMBER_PAIRS[name]] = [(int(numbers[1]), int(numbers[2] or 0))]
        else:
            key = re.sub(r"[^ -~]", "_", tags.spelled(name))
            file[f"----:com.apple.iTunes:{key}"] = [value.encode() for value in values]
    if tags.pictures:
        png, jpeg = mp4.MP4Cover.FORMAT_PNG, mp4.MP4Cover.FORMAT_JPEG
        file["covr"] = [
            mp4.MP4Cover(p.data, png if "png" in p.mime else jpeg) for p in tags.pictures
        ]
    file.save()
