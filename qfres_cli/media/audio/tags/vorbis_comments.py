"""Read and write Vorbis comments, which are the tags of FLAC, Ogg Vorbis and Opus.

A comment is "NAME=value" in UTF-8. Any name may be used, and may be repeated for several values.
FLAC keeps cover art in metadata blocks beside the comments. Ogg puts such a block into a comment,
as Base64.
"""

import base64
import re
from pathlib import Path

from mutagen import flac, oggopus, oggvorbis

from qfres_cli.media.audio.tags.model import LOST_DAMAGED, Tags
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.metadata import guarded

_FILE_CLASSES = {
    "FLAC": flac.FLAC,
    "Ogg Vorbis": oggvorbis.OggVorbis,
    "Opus": oggopus.OggOpus,
}
"""mutagen's class for each format that holds Vorbis comments, by the format's name."""

_PICTURE_COMMENT = "metadata_block_picture"
"""The name under which Ogg keeps cover art."""

_LOST_FLAC_BLOCKS = {
    2: "application data",
    3: "the seek table",
    5: "the cue sheet",
}
"""What a warning calls each type of FLAC metadata block that may index the old samples."""

_BARRED_IN_NAME = re.compile(r"[^ -<>-}]")
"""A name may hold only the ASCII characters from the space to "}", other than "="."""


def read(tags: Tags, path: Path, input_format: AudioFormat) -> None:
    """Add a file's comments and cover art to `tags`.

    Args:
        tags: Gains the metadata, and the names of what cannot be carried.
        path: The input. If it is a chain, only its first stream is read.
        input_format: FLAC, Ogg Vorbis or Opus.
    """
    file = _FILE_CLASSES[input_format.name](path)
    if isinstance(file, flac.FLAC):
        tags.pictures += file.pictures
        for flac_block in file.metadata_blocks:
            if flac_block.code in _LOST_FLAC_BLOCKS:
                tags.lost.append(_LOST_FLAC_BLOCKS[flac_block.code])

    if not file.tags:
        return
    for spelling, _ in file.tags:
        tags.spellings[spelling.lower()] = spelling

    # mutagen's order differs from one process to the next, and the output's must not.
    for name, values in sorted(file.tags.as_dict().items()):
        if name == _PICTURE_COMMENT:
            with guarded(tags.lost, LOST_DAMAGED):
                tags.pictures += [flac.Picture(base64.b64decode(value)) for value in values]
        elif any("\N{REPLACEMENT CHARACTER}" in value for value in values):
            tags.lose_undecodable(name)  # mutagen puts that character for what is not UTF-8
        else:
            tags.add_text(name, values)


def write(tags: Tags, path: Path, output_format: AudioFormat) -> None:
    """Add text and cover art to a file.

    Args:
        tags: Metadata that is ready to be written.
        path: The finished output, which is changed in place.
        output_format: FLAC, Ogg Vorbis or Opus.
    """
    file = _FILE_CLASSES[output_format.name](path)
    if file.tags is None:
        file.add_tags()

    for name, values in tags.text.items():
        file.tags[_legal_name(tags.spelling(name))] = values

    if isinstance(file, flac.FLAC):
        for picture in tags.pictures:
            file.add_picture(picture)
    else:
        flac_blocks = [picture.write() for picture in tags.pictures]
        file.tags[_PICTURE_COMMENT] = [base64.b64encode(block).decode() for block in flac_blocks]
    file.save()


def _legal_name(name: str) -> str:
    """A name from any format, with "_" for whatever a comment's name cannot be."""
    if not name:
        return "_"
    return _BARRED_IN_NAME.sub("_", name)
