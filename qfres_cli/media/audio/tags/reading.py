"""Gather a file's metadata from every place in which its format may keep some.

FFmpeg reads the tags of the formats that have no module here. Whatever is not understood is named
in `Tags.lost`, so damaged tags never stop the audio from being read.
"""

import re
from pathlib import Path
from typing import Any

from mutagen import apev2

from qfres_cli.media.audio.containers import au
from qfres_cli.media.audio.containers.trailers import locate_audio
from qfres_cli.media.audio.tags import chunk_tags, id3_frames, mp4_atoms, vorbis_comments
from qfres_cli.media.audio.tags.model import LOST_DAMAGED, Tags
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.metadata import guarded

_CONTAINER_FIELDS = re.compile(
    "major_brand|minor_version|compatible_brands|handler_name|vendor_id"  # MP4
    "|duration"  # Matroska
    "|sample_(min|max|checksum)|channels_interleaved",  # SPHERE
    re.IGNORECASE,
)
"""What FFmpeg lists among the tags, though it only describes the old container."""


def read_tags(path: Path, input_format: AudioFormat) -> Tags:
    """Read all that a file says about itself.

    Args:
        path: The input.
        input_format: Its format, which says where to look.

    Returns:
        The metadata as the input has it, not yet rescaled.
    """
    tags = Tags()
    with guarded(tags.lost, LOST_DAMAGED):
        _read_inner_tags(tags, path, input_format)
    if input_format.outer_tags:
        with guarded(tags.lost, LOST_DAMAGED):
            _read_outer_tags(tags, path)
    return tags


def _read_inner_tags(tags: Tags, path: Path, input_format: AudioFormat) -> None:
    """Add the tags that are part of the format itself."""
    if input_format.structure == "chunks":
        chunk_tags.read(tags, path)
    elif input_format.structure == "au":
        tags.append_encoded_text("comment", au.read_header(path).text)
    elif input_format.tags == "comments":
        vorbis_comments.read(tags, path, input_format)
    elif input_format.tags == "atoms":
        _read_with_ffmpeg(tags, path)
        mp4_atoms.read(tags, path)
    elif input_format.tags != "id3":  # MP3 and AAC have only outer tags
        _read_with_ffmpeg(tags, path)


def _read_outer_tags(tags: Tags, path: Path) -> None:
    """Add ID3 and APE tags, and name Lyrics3. Taggers put these around files of any format."""
    tagged_file = locate_audio(path)
    starts_with_id3 = tagged_file.audio.start > 0

    if starts_with_id3 or "ID3" in tagged_file.trailer_kinds:
        id3_frames.read(tags, path)
    if "Lyrics3" in tagged_file.trailer_kinds:
        tags.lost.append("the Lyrics3 tag")
    if "APE" in tagged_file.trailer_kinds:
        _read_ape_tag(tags, path)


def _read_ape_tag(tags: Tags, path: Path) -> None:
    """Add the text and cover art of an APEv2 tag, and name its other items."""
    for name, value in apev2.APEv2(path).items():
        if value.kind == apev2.TEXT:
            tags.add_text(name, list(value))
        elif name.lower().startswith("cover art"):
            _file_name, _, picture = bytes(value).partition(b"\0")
            tags.add_picture(picture)
        else:
            tags.lost.append(name)


def _read_with_ffmpeg(tags: Tags, path: Path) -> None:
    """Add the tags of the file and of its first audio track, and its cover art."""
    from qfres_cli.media import ffmpeg  # PyAV is slow to load

    with path.open("rb") as file, ffmpeg.open_container(file) as container:
        track_tags = ffmpeg.tags(container.streams.audio[0])
        file_tags = ffmpeg.tags(container)
        for name, value in (track_tags | file_tags).items():
            _add_ffmpeg_tag(tags, name, value)

        if container.chapters():
            tags.lost.append("chapters")

        # FFmpeg shows each cover as a video stream of one packet, and gives those packets first.
        covers: list[Any] = [
            stream for stream in container.streams.video if ffmpeg.is_cover_art(stream)
        ]
        if covers:
            for _, packet in zip(covers, container.demux(covers), strict=False):
                tags.add_picture(bytes(packet))


def _add_ffmpeg_tag(tags: Tags, name: str, value: str) -> None:
    """Add one of the names and values that FFmpeg lists, if it says anything of the recording."""
    is_undetermined_language = name == "language" and value == "und"
    if _CONTAINER_FIELDS.fullmatch(name) or is_undetermined_language:
        return
    if name.lower() == "encoder":
        tags.add_text("software", [value])
    else:
        tags.add_text(name, [value])
