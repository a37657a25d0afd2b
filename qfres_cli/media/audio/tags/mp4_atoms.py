"""Read and write the iTunes tags of M4A files.

Each tag is an *MP4 atom* with a name of four characters, such as "©nam" for the title. Any other
tag is a *freeform* atom, which mutagen calls "----:owner:name", and whose values are bytes.
"""

import re
from pathlib import Path
from typing import Any

from mutagen import mp4

from qfres_cli.media.audio.tags.model import Tags, common_name

_TEXT_ATOMS = {
    "album": "©alb",
    "albumartist": "aART",
    "artist": "©ART",
    "comment": "©cmt",
    "composer": "©wrt",
    "copyright": "cprt",
    "date": "©day",
    "description": "desc",
    "genre": "©gen",
    "grouping": "©grp",
    "lyrics": "©lyr",
    "software": "©too",
    "title": "©nam",
}
"""The atom of text for each common name that has its own."""

_COMMON_NAMES = {atom: name for name, atom in _TEXT_ATOMS.items()}
"""The same table, read the other way."""

_NUMBER_PAIR_ATOMS = {"tracknumber": "trkn", "discnumber": "disk"}
"""The atoms that hold a number and a total, as in track 3 of 12."""

_NUMBER_PAIR = re.compile(r"(?P<number>[0-9]{1,4})(?:/(?P<total>[0-9]{1,4}))?")
"""Such a pair as text: "3" or "3/12". Four digits always fit the atom's 16 bits."""

_COVER_ATOM = "covr"
"""The atom that holds all cover art."""

_READ_BY_FFMPEG = (_COVER_ATOM, "pgap", *_NUMBER_PAIR_ATOMS.values())
"""The atoms that FFmpeg has already read in full. "pgap" is the flag for gapless playback."""

_BARRED_IN_NAME = re.compile(r"[^ -~]")
"""All but printable ASCII, which is kept out of a freeform atom's name."""


def read(tags: Tags, path: Path) -> None:
    """Complete FFmpeg's reading, which lacks some atoms and keeps only one value of each.

    Args:
        tags: What FFmpeg has read from the file. Its text is replaced where an atom has it too.
        path: An M4A file.
    """
    atoms = mp4.MP4(path).tags
    if atoms is None:
        return

    for atom, values in atoms.items():
        if atom in _COMMON_NAMES:
            _replace_text(tags, _COMMON_NAMES[atom], values)
        elif atom.startswith("----"):
            _, _, freeform_name = atom.rpartition(":")
            _replace_text(tags, common_name(freeform_name), values)
        elif atom not in _READ_BY_FFMPEG:
            tags.mp4_atoms[atom] = values


def write(tags: Tags, path: Path) -> None:
    """Add text, cover art and the input's own atoms to a file.

    Args:
        tags: Metadata that is ready to be written.
        path: A finished M4A file, which is changed in place.
    """
    file = mp4.MP4(path)
    file.update(tags.mp4_atoms)

    for name, values in tags.text.items():
        number_pair = _number_pair(values[0])
        if name in _TEXT_ATOMS:
            file[_TEXT_ATOMS[name]] = values
        elif name in _NUMBER_PAIR_ATOMS and number_pair is not None:
            file[_NUMBER_PAIR_ATOMS[name]] = [number_pair]
        else:
            freeform_name = _BARRED_IN_NAME.sub("_", tags.spelling(name))
            file[f"----:com.apple.iTunes:{freeform_name}"] = [value.encode() for value in values]

    if tags.pictures:
        file[_COVER_ATOM] = [_cover(picture) for picture in tags.pictures]
    file.save()


def _replace_text(tags: Tags, name: str, values: list[Any]) -> None:
    """Give the tag of this common name an atom's values, which may be text or bytes."""
    tags.text.pop(name, None)
    for value in values:
        content = value.encode() if isinstance(value, str) else bytes(value)
        tags.append_encoded_text(name, content)


def _number_pair(text: str) -> tuple[int, int] | None:
    """The number and the total in "3/12", or None for other text. A missing total is 0."""
    pair = _NUMBER_PAIR.fullmatch(text)
    if pair is None:
        return None
    total = int(pair["total"]) if pair["total"] else 0
    return int(pair["number"]), total


def _cover(picture: Any) -> Any:
    """One of `Tags.pictures` as a value of the cover atom, which knows only PNG and JPEG."""
    if "png" in picture.mime:
        return mp4.MP4Cover(picture.data, mp4.AtomDataType.PNG)
    return mp4.MP4Cover(picture.data, mp4.AtomDataType.JPEG)
