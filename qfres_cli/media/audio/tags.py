"""Carry tags and cover art between RIFF INFO, ID3 and Vorbis comments."""

import base64
import contextlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import mutagen
from mutagen import aiff, flac, id3, mp3, oggopus, oggvorbis, wave

from qfres_cli.media.formats import audio as formats

CHANNEL_MASK = "waveformatextensible_channel_mask"

_FILE_TYPES = {
    formats.WAV: wave.WAVE,
    formats.AIFF: aiff.AIFF,
    formats.MP3: mp3.MP3,
    formats.FLAC: flac.FLAC,
    formats.VORBIS: oggvorbis.OggVorbis,
    formats.OPUS: oggopus.OggOpus,
}
_FRAMES = {
    "title": "TIT2",
    "artist": "TPE1",
    "album": "TALB",
    "date": "TDRC",
    "tracknumber": "TRCK",
    "genre": "TCON",
    "copyright": "TCOP",
    "software": "TSSE",
    "comment": "COMM",
    "albumartist": "TPE2",
    "composer": "TCOM",
    "discnumber": "TPOS",
    "bpm": "TBPM",
    "isrc": "TSRC",
    "lyrics": "USLT",
}
_NATIVE = {
    formats.WAV: set(list(_FRAMES)[:9]),
    formats.AIFF: {"title", "artist", "copyright", "software", "comment"},
}
"""What libsndfile writes into the container's own chunks."""
_PICTURE = "metadata_block_picture"


@dataclass
class Tags:
    """Text by its Vorbis comment name, cover art, and any ID3 frames as they were."""

    text: dict[str, list[str]]
    pictures: list[Any] = field(default_factory=list)
    frames: list[Any] = field(default_factory=list)

    def native(self, target: formats.AudioFormat) -> dict[str, str]:
        """The tags to hand to libsndfile."""
        names = self.text.keys() & _NATIVE.get(target, set())
        return {name: "; ".join(self.text[name]) for name in sorted(names)}


def read(path: Path, found: formats.AudioFormat, native: dict[str, str]) -> Tags:
    """A file's tags, beginning with those that libsndfile found."""
    tags = Tags({name: [value] for name, value in native.items()})
    with contextlib.suppress(mutagen.MutagenError):  # it does not know RF64 or RIFX
        file = _FILE_TYPES[found](path)
        if isinstance(file.tags, id3.ID3):
            _from_frames(tags, list(file.tags.values()))
        elif file.tags:
            tags.text |= file.tags.as_dict()
        tags.pictures += getattr(file, "pictures", [])
        tags.pictures += [flac.Picture(base64.b64decode(p)) for p in tags.text.pop(_PICTURE, [])]
    return tags


def _from_frames(tags: Tags, frames: list[Any]) -> None:
    names = {frame: name for name, frame in _FRAMES.items()}
    tags.frames = frames
    for frame in frames:
        if frame.FrameID == "APIC":
            picture = flac.Picture()
            picture.data, picture.mime = frame.data, frame.mime
            picture.type, picture.desc = int(frame.type), frame.desc
            tags.pictures.append(picture)
        elif hasattr(frame, "text"):
            name = getattr(frame, "desc", "") or names.get(frame.FrameID, frame.FrameID)
            values = [frame.text] if isinstance(frame.text, str) else frame.text
            tags.text[name.lower()] = [str(value) for value in values]


def _to_frames(tags: Tags) -> list[Any]:
    utf8 = id3.Encoding.UTF8
    frames = [
        id3.APIC(encoding=utf8, mime=art.mime, type=art.type, desc=art.desc, data=art.data)
        for art in tags.pictures
    ]
    for name, values in tags.text.items():
        if name in _FRAMES:
            text = "\n".join(values) if name == "lyrics" else values
            frames.append(id3.Frames[_FRAMES[name]](encoding=utf8, text=text))
        else:
            frames.append(id3.TXXX(encoding=utf8, desc=name, text=values))
    return frames


def write(path: Path, target: formats.AudioFormat, tags: Tags) -> list[str]:
    """Add to a finished file what libsndfile did not write. Returns warnings."""
    rest = tags.text.keys() - tags.native(target).keys()
    if not (rest or tags.pictures or tags.frames):
        return []
    try:
        file = _FILE_TYPES[target](path)
    except mutagen.MutagenError:
        return [f"these tags are not carried into the output: {', '.join(sorted(rest)) or 'ID3'}"]
    if file.tags is None:
        file.add_tags()
    if isinstance(file.tags, id3.ID3):
        for frame in tags.frames or _to_frames(tags):
            file.tags.add(frame)
    else:
        for name, values in tags.text.items():
            file.tags["".join(c if " " <= c <= "}" and c != "=" else "_" for c in name)] = values
        if target is formats.FLAC:
            for picture in tags.pictures:
                file.add_picture(picture)
        else:
            file.tags[_PICTURE] = [base64.b64encode(p.write()).decode() for p in tags.pictures]
    try:
        file.save()
    except mutagen.MutagenError as error:
        raise OSError(str(error)) from error
    return []
