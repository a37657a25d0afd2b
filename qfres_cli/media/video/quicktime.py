"""Give an MP4 or MOV file both iTunes items and Apple's keys, of which FFmpeg writes only one.

These files are trees of boxes, and their tags can lie in three places:

    moov/udta/meta   iTunes items, such as the title or the show, which taggers and libraries read
    moov/meta        Apple's keys, which can have any name, and in which phones note place and model
    moov/udta        a few older boxes of QuickTime and 3GPP

FFmpeg puts the keys where the items belong, and writes no items into MOV. So the finished file is
mended here: the keys move to where phones put them, and mutagen adds the items.

A box is its size in four bytes, its type in four letters, and then its content or further boxes. A
`meta` box begins with a handler (`hdlr`), which says whether items or keys follow.
"""

import io
import os
import re
import struct
from pathlib import Path
from typing import Any, BinaryIO

import av

from qfres_cli.media.formats.video import MOV, MP4, VideoFormat

ITUNES_ITEMS = (
    "title|artist|album_artist|composer|album|date|comment|genre|copyright|grouping|lyrics"
    "|description|synopsis|show|episode_id|network|keywords|episode_sort|season_number|media_type"
    "|hd_video|gapless_playback|compilation|track|disc"
)
"""Matches FFmpeg's names for the tags that it both reads and writes as iTunes items."""

_OTHER_BOXED_TAGS = {
    MP4.muxer: "creation_time|timecode|location",
    MOV.muxer: "creation_time|timecode|location|author|make|model",
}
"""For each muxer, the other tags of a file that have a place of their own, and need no key."""

TRACK_TAGS = ("language", "title", "name", "handler_name", "creation_time", "timecode")
"""The only tags that FFmpeg can give to a single track in these files."""

_BOX_HEADER = struct.Struct(">I4s")
"""A box's size in bytes, with this header, and its type."""

_VERSION_BYTES = 4
"""The version and flags that open a `meta` box inside `udta`, but not one inside `moov`."""

_ENCODER_ITEM = "\N{COPYRIGHT SIGN}too"
"""The item in which FFmpeg names itself, even in a file with no tags."""


def needs_keys(tags: dict[str, str], output_format: VideoFormat) -> bool:
    """Whether some tag has no place in the file but among Apple's keys.

    Args:
        tags: The file's tags, by FFmpeg's names, which may end in a language such as "-fra".
        output_format: MP4 or MOV.

    Returns:
        True if FFmpeg must be told to write keys.
    """
    names = f"{ITUNES_ITEMS}|{_OTHER_BOXED_TAGS[output_format.muxer]}"
    boxed_name = re.compile(f"({names})(-...)?", re.IGNORECASE)
    return not all(boxed_name.fullmatch(name) for name in tags)


def tags_for_muxer(tags: dict[str, str], output_format: VideoFormat) -> dict[str, str]:
    """The file's tags that FFmpeg is to write. `add_itunes_items` adds any others.

    An item is not also written as a key, as FFmpeg 9 would read the two as "Pilot;Pilot".
    """
    if not (output_format.is_quicktime and needs_keys(tags, output_format)):
        return tags
    item_name = re.compile(ITUNES_ITEMS, re.IGNORECASE)
    return {name: text for name, text in tags.items() if not item_name.fullmatch(name)}


def add_itunes_items(path: Path, tags: dict[str, str], output_format: VideoFormat) -> None:
    """Add the items that FFmpeg left out of a finished file.

    Args:
        path: The file, which has its `moov` box before its samples. It is changed in place.
        tags: All its tags. FFmpeg was given `tags_for_muxer`, and keys as `needs_keys` said.
        output_format: MP4 or MOV.
    """
    if needs_keys(tags, output_format):
        _move_keys_out_of_user_data(path)
    elif output_format.muxer == MP4.muxer:
        return  # FFmpeg has written the items itself

    import mutagen.mp4  # slow to load, and most outputs do without it

    items: Any = mutagen.mp4.MP4(_empty_mp4(tags)).tags
    if all(name == _ENCODER_ITEM for name in items):
        return

    try:
        items.save(path)
    except mutagen.MutagenError as error:
        # mutagen wraps the system's errors, such as a full disk, which have their own message.
        if isinstance(error.__context__, OSError):
            raise error.__context__ from None
        raise


def _empty_mp4(tags: dict[str, str]) -> BinaryIO:
    """An MP4 file with nothing but these tags, which FFmpeg has thus turned into iTunes items."""
    empty_file = io.BytesIO()
    with av.open(empty_file, "w", MP4.muxer) as container:
        container.add_mux_stream(MP4.text_codec)  # the muxer refuses a file with no track
        container.metadata.update(tags)
        container.start_encoding()

    empty_file.seek(0)
    return empty_file


def _move_keys_out_of_user_data(path: Path) -> None:
    """Turn moov/udta/meta into moov/meta. No size changes, so the samples stay where they are."""
    with path.open("r+b") as file:
        _enter_box(file, b"moov")
        user_data_size = _enter_box(file, b"udta")
        user_data_start = file.tell() - _BOX_HEADER.size

        # FFmpeg writes `meta` first in `udta`, and the handler first in `meta`.
        meta_size = _enter_box(file, b"meta")
        meta = io.BytesIO(file.read(meta_size))
        other_user_data = file.read(user_data_size - _BOX_HEADER.size - meta_size)

        meta.seek(_VERSION_BYTES)
        handler_size = _enter_box(meta, b"hdlr")
        handler = meta.read(handler_size)
        keys_and_values = meta.read()

        # The handler ends in an empty name, whose padding takes up the bytes of the version.
        padded_handler = _box(b"hdlr", handler + bytes(_VERSION_BYTES))

        # The keys stay first: FFmpeg 9 would join a key's location to one that it had read before.
        file.seek(user_data_start)
        file.write(_box(b"meta", padded_handler + keys_and_values))
        file.write(_box(b"udta", other_user_data))


def _enter_box(file: BinaryIO, box_type: bytes) -> int:
    """Move to the content of the next box of this type, and return the content's size in bytes."""
    while True:
        size, next_type = _BOX_HEADER.unpack(file.read(_BOX_HEADER.size))
        content_size = size - _BOX_HEADER.size
        if next_type == box_type:
            return content_size
        file.seek(content_size, os.SEEK_CUR)


def _box(box_type: bytes, content: bytes) -> bytes:
    return _BOX_HEADER.pack(_BOX_HEADER.size + len(content), box_type) + content
