"""Fit metadata to the output's format, and add it to the finished file.

These are two steps because `fit` runs before any resampling, so that what will be lost is known
from the start. `write_tags` runs when the encoder has closed the file.
"""

from pathlib import Path

from qfres_cli.media.audio.tags import chunk_tags, id3_frames, mp4_atoms, vorbis_comments
from qfres_cli.media.audio.tags.model import Tags
from qfres_cli.media.formats.audio import AudioFormat

_HOLD_ID3 = ("riff", "aiff", "id3")
"""The values of `AudioFormat.tags` whose files can hold an ID3 tag."""

_BYTES_AROUND_TAG = 8
"""An allowance for the lengths and separators that a format stores with each tag."""


def fit(tags: Tags, output_format: AudioFormat | None) -> None:
    """Name all that an output cannot hold, and remove whatever of it would otherwise be written.

    Args:
        tags: Rescaled metadata. It is changed in place, and its `lost` gains the names.
        output_format: None stands for an array. Nobody expects that to hold titles and covers, so
            then only container chunks, such as cue points, are named.
    """
    if output_format is None:
        _fit_container_chunks(tags, tag_kind=None)
        return

    _fit_container_chunks(tags, output_format.tags)
    _name_foreign_items(tags, output_format.tags)

    room = output_format.tag_bytes if output_format.tags else 0
    picture_room = 0 if output_format.tags == "caf" else room  # CAF holds only text
    _fit_pictures(tags, picture_room)
    _fit_text(tags, room)


def write_tags(path: Path, output_format: AudioFormat, tags: Tags) -> None:
    """Add metadata to an audio file.

    Args:
        path: The finished output, which is changed in place.
        output_format: Its format.
        tags: Metadata that `fit` has passed. If mutagen refuses it, its `lost` says so.

    Raises:
        OSError: If the file cannot be written, as on a full disk.
    """
    if tags.is_empty:
        return

    try:
        if output_format.tags == "riff":
            chunk_tags.write_wav(tags, path)
        elif output_format.tags == "aiff":
            chunk_tags.write_aiff(tags, path)
        elif output_format.tags == "caf":
            chunk_tags.write_caf(tags, path)
        elif output_format.tags == "id3":
            id3_frames.make_tag(tags).save(path)
        elif output_format.tags == "comments":
            vorbis_comments.write(tags, path, output_format)
        elif output_format.tags == "atoms":
            mp4_atoms.write(tags, path)
    except Exception as error:
        # A failure of the disk must stop the run, and mutagen wraps it in an error of its own.
        cause = error if error.__context__ is None else error.__context__
        if isinstance(cause, OSError):
            raise cause from None
        tags.lost.append("tags that cannot be written")


def _fit_container_chunks(tags: Tags, tag_kind: str | None) -> None:
    """Keep RIFF chunks only for WAV, and AIFF chunks only for AIFF."""
    carried = chunk_tags.CARRIED_CHUNKS.get(tag_kind, {}) if tag_kind else {}
    kept = []
    for name, body in tags.container_chunks:
        if name in carried:
            kept.append((name, body))
        else:
            tags.lost.append(chunk_tags.name_in_warning(name))
    tags.container_chunks = kept


def _name_foreign_items(tags: Tags, tag_kind: str | None) -> None:
    """Name what only the input's own kind of tags can hold, if the output has another kind."""
    if tag_kind != "riff":
        info_names = {chunk_tags.info_name(entry_name) for entry_name in tags.info_entries}
        for name in info_names - tags.text.keys():
            tags.lose_undecodable(name)

    if tag_kind not in _HOLD_ID3:
        for id3_frame in tags.id3_frames:
            is_text = id3_frames.text_name(id3_frame) is not None
            is_picture = id3_frame.FrameID == id3_frames.PICTURE
            if not (is_text or is_picture):
                tags.lost.append(f"ID3 {id3_frame.FrameID}")

    if tag_kind != "atoms":
        for atom in tags.mp4_atoms:
            tags.lost.append(f"MP4 {atom}")


def _fit_pictures(tags: Tags, room: int) -> None:
    """Keep each picture that is smaller than `room` bytes."""
    kept = [picture for picture in tags.pictures if len(picture.data) < room]
    if len(kept) < len(tags.pictures):
        tags.lost.append("cover art")
        tags.pictures = kept


def _fit_text(tags: Tags, room: int) -> None:
    """Keep each tag that still fits into the `room` bytes that all text shares."""
    for name, values in list(tags.text.items()):
        value_bytes = sum(len(value.encode()) for value in values)
        size = len(name) + value_bytes + _BYTES_AROUND_TAG
        if size < room:
            room -= size
        else:
            tags.lost.append(name)
            del tags.text[name]
