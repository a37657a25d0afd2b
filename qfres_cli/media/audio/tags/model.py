"""Tags in a form that no format owns, and the change that resampling makes to what they count.

Each format has its own name for a tag: a title is "TIT2" in ID3 and "INAM" in WAV. Here a tag goes
by its *common name*, which is that of the Vorbis comment in lower case, such as "title". The module
of each format translates to and from these names.
"""

import contextlib
import math
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from mutagen import flac, id3

from qfres_cli.core.frozen import frozen

CHANNEL_MASK = "waveformatextensible_channel_mask"
"""The common name of the tag in which FLAC states a speaker layout, as a hexadecimal mask."""

LOST_LAYOUT = "the speaker layout"
"""What `Tags.lost` calls a layout that the output cannot state."""

LOST_DAMAGED = "tags that are damaged"
"""What `Tags.lost` calls whatever could not be parsed."""

_ALIASES = {
    "album artist": "albumartist",
    "album_artist": "albumartist",
    "comments": "comment",
    "disc": "discnumber",
    "encoded_by": "encodedby",
    "id3v1 comment": "comment",
    "iprt": "tracknumber",
    "track": "tracknumber",
    "track number": "tracknumber",
    "year": "date",
}
"""The common name for other names that APE tags, RIFF INFO, mutagen and FFmpeg use."""

_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[\x81-\x83\x8d\x8f\x90\x9d]")
"""Three bytes in a row beyond ASCII, or one that is rare or undefined in Windows-1252.

Western text has neither. Cyrillic, Greek, Chinese and Japanese text has.
"""


@dataclass
class Tags:
    """A file's metadata. `text` and `pictures` fit any format, and the rest only their own."""

    text: dict[str, list[str]] = field(default_factory=dict)
    """The values of each tag, by its common name."""
    spellings: dict[str, str] = field(default_factory=dict)
    """Names as the input wrote them, by their lower case. Some games find only "LOOPSTART"."""
    pictures: list[Any] = field(default_factory=list)
    """The cover art, as mutagen's `flac.Picture`."""
    id3_frames: list[Any] = field(default_factory=list)
    """mutagen's ID3 frames. Their text and pictures are in the fields above as well."""
    mp4_atoms: dict[str, Any] = field(default_factory=dict)
    """The values of the MP4 atoms that have no common name."""
    info_entries: dict[bytes, bytes] = field(default_factory=dict)
    """WAV's INFO list. An entry is in UTF-8 and in `text` too, unless its code page is unknown."""
    container_chunks: list[tuple[bytes, bytes]] = field(default_factory=list)
    """The name and body of each RIFF or AIFF chunk that can be rescaled."""
    lost: list[str] = field(default_factory=list)
    """The names of what the output does not get, for a warning."""

    @property
    def is_empty(self) -> bool:
        """Whether there is nothing to write."""
        contents = (
            self.text,
            self.pictures,
            self.id3_frames,
            self.mp4_atoms,
            self.info_entries,
            self.container_chunks,
        )
        return not any(contents)

    def spelling(self, name: str) -> str:
        """Choose the letter case for a tag in a format that takes any name.

        Args:
            name: A common name.

        Returns:
            The name as the input wrote it, or else as it is.
        """
        return self.spellings.get(name, name)

    def add_text(self, name: str, values: list[str]) -> None:
        """Set a tag, unless it is blank or already set. So the first reader of a tag wins.

        Args:
            name: Its common name or an alias, in any letter case.
            values: Its texts, which may be padded with zeros.
        """
        unpadded = [value.strip("\0") for value in values]
        filled = [value for value in unpadded if value.strip()]
        if filled:
            self.text.setdefault(common_name(name), filled)
            self.spellings.setdefault(name.lower(), name)

    def append_encoded_text(self, name: str, content: bytes) -> None:
        """Give a tag one more value, unless that is blank. If it cannot be decoded, it is lost.

        Args:
            name: The tag's common name or an alias, in any letter case.
            content: Text whose code page is not stated.
        """
        text = decode_text(content)
        if text is None:
            self.lose_undecodable(name)
        elif text.strip():
            values = self.text.setdefault(common_name(name), [])
            values.append(text)

    def lose_undecodable(self, name: str) -> None:
        """Note that a tag is lost because its bytes cannot be read as text.

        Args:
            name: What the warning calls the tag.
        """
        self.lost.append(f"{name} (its code page is unknown)")

    def add_picture(self, content: bytes, mime_type: str = "") -> Any:
        """Add cover art, as a front cover.

        Args:
            content: A picture file, which is not decoded.
            mime_type: Its stated type. Without one, whatever is not PNG is taken for JPEG.

        Returns:
            The new item of `pictures`, to which the caller may add details.
        """
        if not mime_type:
            mime_type = "image/png" if content.startswith(b"\x89PNG") else "image/jpeg"

        picture = flac.Picture()
        picture.data = content
        picture.type = id3.PictureType.COVER_FRONT
        picture.mime = mime_type
        self.pictures.append(picture)
        return picture


@frozen
class Rescaling:
    """How resampling changes a recording, and so the tags that count its audio frames."""

    ratio: Fraction
    """The output's audio frames for each of the input's."""
    old_rate: int
    """The input's rate, in Hz."""
    new_rate: int
    """The output's rate, in Hz. It is rounded, so it may differ from `old_rate * ratio`."""
    n_frames: int
    """The audio frames of the output."""

    def position(self, old_position: int) -> int:
        """Move a position from the input to the output.

        Args:
            old_position: In audio frames from the start of the input.

        Returns:
            The nearest audio frame of the output. A half is rounded up.
        """
        return math.floor(old_position * self.ratio + Fraction(1, 2))

    def position_inside(self, old_position: int) -> int:
        """Move a position that must lie within the recording.

        Args:
            old_position: In audio frames from the start of the input.

        Returns:
            What `position` gives, but at most the output's end.
        """
        return min(self.position(old_position), self.n_frames)

    def time_of_day(self, old_count: int) -> int:
        """Restate the time at which a recording was made.

        Readers divide the count by the file's rate, so it follows that rate and not `ratio`.

        Args:
            old_count: The audio frames since midnight, at the input's rate.

        Returns:
            The same time, in audio frames at the output's rate.
        """
        return round(Fraction(old_count * self.new_rate, self.old_rate))


def common_name(name: str) -> str:
    """Find the key under which `Tags.text` keeps a tag.

    Args:
        name: A name in words, as some format has it, such as "Album Artist".

    Returns:
        Its common name. For an unknown tag, that is the name in lower case.
    """
    lower_case = name.lower()
    return _ALIASES.get(lower_case, lower_case)


def decode_text(content: bytes, code_page: str | None = None) -> str | None:
    """Decode text from a format that does not fix its code page.

    UTF-8 is tried first, because other text is hardly ever valid as that. Then comes the stated
    code page, and then Windows-1252 if the text looks Western.

    Args:
        content: The text, which ends at its first zero if it has one.
        code_page: Python's name for the code page that the file states, such as "cp1251".

    Returns:
        The text, or None if its code page is unknown.
    """
    encoded = before_zero(content)
    with contextlib.suppress(UnicodeDecodeError):
        return encoded.decode("utf-8")

    if code_page is not None:
        with contextlib.suppress(UnicodeDecodeError, LookupError):
            return encoded.decode(code_page)

    if _NOT_WESTERN.search(encoded):
        return None
    return encoded.decode("cp1252")


def before_zero(content: bytes) -> bytes:
    """Cut text where C would end it.

    Args:
        content: Encoded text, perhaps followed by a zero and by padding.

    Returns:
        The bytes before the first zero, or all if there is none.
    """
    text, _, _ = content.partition(b"\0")
    return text
