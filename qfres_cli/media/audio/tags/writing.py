"""Add metadata to a finished audio file, and note what its format has no place for."""

import base64
import io
import re
from pathlib import Path
from typing import Any

from mutagen import flac, id3, mp4

from qfres_cli.media.audio.containers import chunks
from qfres_cli.media.audio.tags import model
from qfres_cli.media.audio.tags.model import Tags
from qfres_cli.media.formats.audio import AudioFormat

_LONGEST_INFO = 2000
"""In bytes. libsndfile skips the rest of an INFO list at a longer entry, so ID3 takes those."""


def fit(tags: Tags, target: AudioFormat | None) -> None:
    """Remove from `tags` what `target` cannot hold, and name it in `tags.lost`.

    Nobody expects an array (`target` None) to hold titles and covers, so those are not named.
    """
    kind = target.tags if target else None
    carried = model.CARRIED_CHUNKS.get(kind or "", {})
    tags.lost += [model.CHUNK_NAMES[name] for name, _ in tags.chunks if name not in carried]
    tags.chunks = [(name, body) for name, body in tags.chunks if name in carried]
    if target is None:
        return
    if kind != "riff":
        unknown = set(map(model.info_name, tags.info)) - tags.text.keys()
        tags.lost += [f"{name} (its code page is unknown)" for name in unknown]
    if kind not in ("riff", "aiff", "id3"):
        frames = (frame.FrameID for frame in tags.id3_frames if not model.frame_name(frame))
        tags.lost += [f"ID3 {name}" for name in frames if name != "APIC"]
    if kind != "atoms":
        tags.lost += [f"MP4 {atom}" for atom in tags.mp4_atoms]
    room = target.tag_bytes if kind else 0
    pictures = [art for art in tags.pictures if len(art.data) < room and kind != "caf"]
    if len(pictures) < len(tags.pictures):
        tags.lost.append("cover art")
        tags.pictures = pictures
    for name, values in list(tags.text.items()):
        if (size := len(name) + 8 + sum(len(value.encode()) for value in values)) < room:
            room -= size
        else:
            tags.lost.append(name)
            del tags.text[name]


def write_tags(path: Path, target: AudioFormat, tags: Tags) -> None:
    """Add tags that `fit` has passed. If mutagen refuses them, that is added to `tags.lost`."""
    if not any((tags.text, tags.pictures, tags.id3_frames, tags.mp4_atoms, tags.info, tags.chunks)):
        return
    try:
        if target.tags in ("riff", "aiff"):
            _append_chunks(path, target.tags == "riff", tags)
        elif target.tags == "id3":
            _id3(tags).save(path)
        elif target.tags == "comments":
            _write_comments(model.COMMENTED_FILES[target.name](path), tags)
        elif target.tags == "atoms":
            _write_atoms(path, tags)
        elif target.tags == "caf":
            _append_to_caf(path, tags)
    except Exception as error:
        if isinstance(cause := error.__context__ or error, OSError):  # which mutagen wraps
            raise cause from None
        tags.lost.append("tags that cannot be written")


def _append_to_caf(path: Path, tags: Tags) -> None:
    pairs = "".join(f"{name}\0{'; '.join(values)}\0" for name, values in tags.text.items())
    body = len(tags.text).to_bytes(4) + pairs.encode()
    chunks.append_to_caf(path, b"info", body)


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
            tag.add(id3.TXXX(encoding=utf8, desc=tags.spellings.get(name, name), text=values))
    return tag


def _append_chunks(path: Path, is_wav: bool, tags: Tags) -> None:
    """Write the container's own text chunks, and ID3 if they cannot hold everything."""
    with path.open("rb") as file:
        order = chunks.ChunkedFile(file).byte_order
    entries = dict(tags.info) if is_wav else {}
    covered = set(map(model.info_name, entries))
    for name, key in (model.INFO_CHUNKS if is_wav else model.AIFF_CHUNKS).items():
        text = "; ".join(tags.text.get(name, [])).encode()
        if name not in covered and 0 < len(text) <= _LONGEST_INFO:
            entries[key] = text
            if len(tags.text[name]) == 1:
                covered.add(name)
    ending = b"\0" if is_wav else b""
    content = b"".join(chunks.pack(key, text + ending, order) for key, text in entries.items())
    if content and is_wav:
        content = chunks.pack(b"LIST", b"INFO" + content, order)
    content = b"".join(chunks.pack(name, body, order) for name, body in tags.chunks) + content
    if tags.text.keys() - covered or tags.pictures or tags.id3_frames:
        _id3(tags).save(tag := io.BytesIO(), padding=lambda _: 0)
        content += chunks.pack(b"id3 " if is_wav else b"ID3 ", tag.getvalue(), order)
    chunks.append(path, content)


def _write_comments(file: Any, tags: Tags) -> None:
    if file.tags is None:
        file.add_tags()
    for name, values in tags.text.items():
        key = re.sub(r"[^ -<>-}]", "_", tags.spellings.get(name, name)) or "_"  # ASCII, without "="
        file.tags[key] = values
    if isinstance(file, flac.FLAC):
        for picture in tags.pictures:
            file.add_picture(picture)
    else:
        file.tags[model.PICTURE] = [base64.b64encode(p.write()).decode() for p in tags.pictures]
    file.save()


def _write_atoms(path: Path, tags: Tags) -> None:
    file = mp4.MP4(path)
    file.update(tags.mp4_atoms)
    for name, values in tags.text.items():
        numbers = re.fullmatch(r"([0-9]{1,4})(?:/([0-9]{1,4}))?", values[0])
        if name in model.MP4_ATOMS:
            file[model.MP4_ATOMS[name]] = values
        elif name in model.MP4_NUMBER_PAIRS and numbers:
            file[model.MP4_NUMBER_PAIRS[name]] = [(int(numbers[1]), int(numbers[2] or 0))]
        else:
            key = re.sub(r"[^ -~]", "_", tags.spellings.get(name, name))
            file[f"----:com.apple.iTunes:{key}"] = [value.encode() for value in values]
    if tags.pictures:
        kinds = {True: mp4.AtomDataType.PNG, False: mp4.AtomDataType.JPEG}
        file["covr"] = [mp4.MP4Cover(art.data, kinds["png" in art.mime]) for art in tags.pictures]
    file.save()
