"""Read and make ID3 tags, which MP3 uses, and which WAV and AIFF can hold in a container chunk.

An ID3 tag is a list of *ID3 frames*. Each has an identifier of four characters, such as "TIT2" for
the title. A frame of "TXXX" holds any other text, under a description that serves as its name.
mutagen does the parsing, and shows the older ID3v1 as such frames too.
"""

import contextlib
from pathlib import Path
from typing import Any, BinaryIO

from mutagen import id3

from qfres_cli.media.audio.tags.model import LOST_DAMAGED, Tags, common_name
from qfres_cli.media.metadata import guarded

PICTURE = "APIC"
"""The identifier of an ID3 frame with cover art."""

_IDENTIFIERS = {
    "album": "TALB",
    "albumartist": "TPE2",
    "artist": "TPE1",
    "bpm": "TBPM",
    "comment": "COMM",
    "composer": "TCOM",
    "conductor": "TPE3",
    "copyright": "TCOP",
    "date": "TDRC",
    "discnumber": "TPOS",
    "encodedby": "TENC",
    "genre": "TCON",
    "grouping": "TIT1",
    "isrc": "TSRC",
    "language": "TLAN",
    "lyricist": "TEXT",
    "lyrics": "USLT",
    "publisher": "TPUB",
    "software": "TSSE",
    "subtitle": "TIT3",
    "title": "TIT2",
    "tracknumber": "TRCK",
}
"""The ID3 frame for each common name that has its own."""

_COMMON_NAMES = {identifier: name for name, identifier in _IDENTIFIERS.items()}
"""The same table, read the other way."""

_IDENTIFIER_BYTES = 4
"""The width of the identifier, with which an ID3 frame starts."""


def text_name(id3_frame: Any) -> str | None:
    """Find the tag in `Tags.text` that an ID3 frame stands for.

    Args:
        id3_frame: One of mutagen's frames.

    Returns:
        Its common name, or None if it holds neither plain text nor a web address.
    """
    identifier = id3_frame.FrameID
    if identifier == "SYLT":
        return None  # the `text` of synchronised lyrics is pairs of words and times

    is_web_address = identifier.startswith("W")
    if not (hasattr(id3_frame, "text") or is_web_address):
        return None

    if _has_description(id3_frame):
        return common_name(id3_frame.desc)
    return common_name(_COMMON_NAMES.get(identifier, identifier))


def read(tags: Tags, file: Path | BinaryIO) -> None:
    """Add the frames of an ID3 tag to `tags`, with their text and pictures.

    Args:
        tags: Gains the metadata, and the names of what is unknown or damaged.
        file: A whole file, or the body of a container chunk. It need not have a tag.
    """
    with guarded(tags.lost, LOST_DAMAGED), contextlib.suppress(id3.ID3NoHeaderError):
        id3_tag = id3.ID3(file)
        for unparsed in id3_tag.unknown_frames:
            identifier = unparsed[:_IDENTIFIER_BYTES].decode("latin-1")
            tags.lost.append(f"ID3 {identifier}")

        # Those with a description come last, so that a true comment wins over the 30 letters of
        # it that ID3v1 repeats. mutagen describes those as "ID3v1 Comment".
        for id3_frame in sorted(id3_tag.values(), key=_has_description):
            _add_id3_frame(tags, id3_frame)


def make_tag(tags: Tags) -> Any:
    """Put all text and pictures into an ID3 tag.

    Args:
        tags: Metadata that is ready to be written.

    Returns:
        mutagen's `ID3`. It has the input's own ID3 frames, and new ones for what they lack.
    """
    id3_tag = id3.ID3()
    for id3_frame in tags.id3_frames:
        id3_tag.add(id3_frame)

    if not id3_tag.getall(PICTURE):
        for picture in tags.pictures:
            _add_picture_frame(id3_tag, picture)

    names_with_frame = {text_name(id3_frame) for id3_frame in tags.id3_frames}
    for name, values in tags.text.items():
        if name not in names_with_frame:
            id3_tag.add(_text_frame(name, tags.spelling(name), values))
    return id3_tag


def _has_description(id3_frame: Any) -> bool:
    return getattr(id3_frame, "desc", "") != ""


def _add_id3_frame(tags: Tags, id3_frame: Any) -> None:
    """Keep an ID3 frame, and copy its picture or text to where other formats can use it."""
    tags.id3_frames.append(id3_frame)

    if id3_frame.FrameID == PICTURE:
        picture = tags.add_picture(id3_frame.data, id3_frame.mime)
        picture.type = int(id3_frame.type)
        picture.desc = id3_frame.desc
        return

    name = text_name(id3_frame)
    if name is None:
        return
    if id3_frame.FrameID == "TXXX":
        tags.spellings[id3_frame.desc.lower()] = id3_frame.desc

    content = id3_frame.text if hasattr(id3_frame, "text") else id3_frame.url
    if isinstance(content, str):  # lyrics and web addresses have one value, and no list
        tags.add_text(name, [content])
    else:
        tags.add_text(name, [str(value) for value in content])


def _add_picture_frame(id3_tag: Any, picture: Any) -> None:
    """Add one of `Tags.pictures` to mutagen's `ID3`, without replacing another."""
    id3_frame = id3.APIC(
        encoding=id3.Encoding.UTF8,
        mime=picture.mime,
        type=picture.type,
        desc=picture.desc,
        data=picture.data,
    )
    while id3_frame.HashKey in id3_tag:  # ID3 tells pictures apart by their descriptions
        id3_frame.desc += " "
    id3_tag.add(id3_frame)


def _text_frame(name: str, spelling: str, values: list[str]) -> Any:
    """The tag's own ID3 frame if it has one that can hold these values, and otherwise "TXXX"."""
    has_own_frame = name in _IDENTIFIERS
    if name == "date":  # its frame would mangle a date such as "Spring 1999"
        has_own_frame = all(str(id3.ID3TimeStamp(value)) == value for value in values)
    if not has_own_frame:
        return id3.TXXX(encoding=id3.Encoding.UTF8, desc=spelling, text=values)

    frame_class = id3.Frames[_IDENTIFIERS[name]]
    if name == "lyrics":  # its frame holds only one value
        return frame_class(encoding=id3.Encoding.UTF8, text="\n".join(values))
    return frame_class(encoding=id3.Encoding.UTF8, text=values)
