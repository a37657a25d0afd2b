"""Make metadata true of the resampled audio: carry descriptions, and scale counts of samples.

What counts seconds stays as it is, because the duration does not change. A tag of text can have any
name, so its name and values decide what happens to it. The first rule that applies is taken:

1. "TLEN", ID3's length in milliseconds, is computed anew.
2. A tag whose name says that it counts samples, such as "LOOPSTART", is scaled.
3. A tag whose name is made of known words, such as "ALBUMARTISTSORT", is carried.
4. A standard ID3 frame, or a tag with no digit in it, is carried unless it is about the coding.
5. Any other tag is lost, since its number may count the old samples or measure their loudness.

The patterns below are tried on a name's *letters*: "Loop_End" is tried as "loopend".
`chunk_rescaling` does the same job for the binary metadata of WAV and AIFF.
"""

import re
from functools import partial
from typing import Any

from mutagen import id3

from qfres_cli.media.audio.tags import chunk_tags, id3_frames
from qfres_cli.media.audio.tags.chunk_rescaling import rescale_chunk
from qfres_cli.media.audio.tags.model import Rescaling, Tags
from qfres_cli.media.metadata import Rule, guarded, sift

_COUNTS_FROM_START = re.compile(
    r"^loop(start|begin|end|length|len|points?)?$"
    r"|^cuepoints?$"
    r"|samples$"
    r"|sample(count|offset|start|end|length|position)"
    r"|(start|end|first|last)sample$"
)
"""The names of positions and lengths within the recording, in audio frames."""

_COUNTS_FROM_MIDNIGHT = re.compile(r"timereference$|sincemidnight$")
"""The names of the time at which the recording starts, in audio frames."""

_DESCRIBING_WORDS = (
    "acoustid|address|advisory|album|altitude|amazon|android|apple|application|arranger|artist|asin"
    "|author|bar|beat|bpm|by|cat|catalog|catalogue|category|cd|cddb|channel|chapter|city|client|code"
    "|coding|collection|com|comment|compilation|composer|conductor|contact|content|copyright|corpus"
    "|country|created|creation|creator|credit|custom|database|date|day|desc|description|device"
    "|director|disc|discogs|disk|dj|ean|edition|email|encoded|encoder|encoding|energy|engineer"
    "|ensemble|episode|event|fmps|for|genre|gps|group|grouping|guid|history|id|ids|index|info"
    "|initial|instrument|iso|isrc|iswc|itunes|key|keyword|label|language|latitude|level|library"
    "|licen[cs]e|location|longitude|lyric|lyricist|make|master|mbid|media|medium|memo|meter|mic"
    "|microphone|mix|mixer|model|mood|movement|music|musicbrainz|name|narrator|network|no|note"
    "|number|of|opus|order|organi[sz]ation|orig|original|origination|originator|owner|part"
    "|performer|place|play|playcount|podcast|producer|product|project|provider|publisher|purchase"
    "|purl|quicktime|rating|record|recorded|recorder|recording|recordist|reference|release|remixer"
    "|retail|right|scene|script|season|serial|series|session|set|show|site|software|song|sort"
    "|source|speaker|specie|station|status|studio|style|sub|subject|summary|synopsis|tag|tagging"
    "|take|tape|tempo|text|time|title|tool|total|track|transcript|type|umid|unique|unsynced|upc|url"
    "|user|utterance|uuid|venue|version|voice|volume|web|wm|work|writer|www|year|eng"
)
"""The words of tags that describe a recording, its origin or its place in a catalogue.

Each may take an "s", so "specie" stands for "species".
"""

_DESCRIBING_NAME = re.compile(
    f"(({_DESCRIBING_WORDS})s?){{1,6}}"  # up to six such words, each perhaps in the plural
    "|i[a-z]{3}"  # an entry of WAV's INFO list
    "|(lyrics|location)..."  # with the code of a language, as in "lyrics-deu"
)
"""The allow-list of names."""

_ABOUT_THE_CODING = re.compile("^tsiz|^tflt|bitrate|gapless|statistics|encod")
"""The names of what is true only of the old file. ID3's "TSIZ" is its size, and "TFLT" its type."""

_COUNT = re.compile(r"\s*[0-9]{1,20}\s*")
"""A value that is one whole number. Twenty digits hold any number of 64 bits."""

_SEVERAL_COUNTS = re.compile(r"\d[ ,;-]+\d")
"""Part of a value that lists numbers, such as "100-200". A time such as "1:02.5" does not match."""

_TIMELESS_ID3_FRAMES = {
    "APIC",  # a picture
    "COMR",  # an offer for sale
    "CTOC",  # the order of the chapters
    "MCDI",  # the CD that it came from
    "OWNE",  # the purchase
    "PCNT",  # how often it was played
    "POPM",  # a rating
    "TIPL",  # the people involved
    "TMCL",  # the musicians
    "UFID",  # an identifier in a database
}
"""The ID3 frames without plain text that stay true. Others index the old stream or are opaque."""

_ID3_MILLISECONDS = 2
"""The `format` of an ID3 frame whose times are in milliseconds, and not in MPEG frames."""

_ID3_NO_OFFSET = 0xFFFFFFFF
"""The byte offset that tells a player to find a chapter by its time."""


def rescale(tags: Tags, change: Rescaling) -> None:
    """Make all of a file's metadata true of its output.

    Args:
        tags: The input's metadata. It is changed in place, and its `lost` gains the names of what
            cannot be made true.
        change: The new rate and length.
    """
    old_text = tags.text

    def rule_for(name: str) -> Rule:
        return partial(_new_values, name, old_text=old_text, change=change)

    tags.text = sift(old_text, rule_for, tags.lost)

    # INFO entries and ID3 frames hold copies of the text, which must not keep an old value.
    changed_names = {name for name in old_text if tags.text.get(name) != old_text[name]}
    _drop_info_entries(tags, changed_names)
    _update_id3_frames(tags, changed_names)

    _rescale_container_chunks(tags, change)


def _new_values(
    name: str, values: list[str], *, old_text: dict[str, list[str]], change: Rescaling
) -> list[str] | None:
    """The values that a tag of `old_text` has in the output, or None if it is lost."""
    letters = _letters(name)
    if letters == "tlen":
        milliseconds = round(1000 * change.n_frames / change.new_rate)
        return [str(milliseconds)]

    if _COUNTS_FROM_MIDNIGHT.search(letters) or _COUNTS_FROM_START.search(letters):
        return _new_counts(letters, values, old_text, change)

    if _stays_true(name, values):
        return values
    return None


def _stays_true(name: str, values: list[str]) -> bool:
    """Whether a tag that is not known to count samples can be carried as it is."""
    letters = _letters(name)
    if _DESCRIBING_NAME.fullmatch(letters):
        return True
    if _ABOUT_THE_CODING.search(letters):
        return False

    is_standard_id3 = name.upper() in id3.Frames
    has_digit = any(re.search(r"\d", value) for value in values)
    return is_standard_id3 or not has_digit


def _new_counts(
    letters: str, values: list[str], old_text: dict[str, list[str]], change: Rescaling
) -> list[str] | None:
    """The new values of a tag whose name says that it counts samples, or None if it is lost."""
    if letters == "loop" and values == ["1"]:
        return values  # this switches looping on, and is not a position

    if not all(_COUNT.fullmatch(value) for value in values):
        # A word or a time stays true. A list of counts would not.
        if any(_SEVERAL_COUNTS.search(value) for value in values):
            return None
        return values

    counts = [int(value) for value in values]
    if _COUNTS_FROM_MIDNIGHT.search(letters):
        return [str(change.time_of_day(count)) for count in counts]

    # A loop's length is measured between its new ends, so that both are the nearest audio frame.
    old_start = _loop_start(old_text) if letters in ("looplength", "looplen") else 0
    new_start = change.position(old_start)
    return [str(change.position(old_start + count) - new_start) for count in counts]


def _loop_start(text: dict[str, list[str]]) -> int:
    """The audio frame at which the tags say that the loop starts, or 0 if they do not say."""
    for name, values in text.items():
        if _letters(name) == "loopstart" and _COUNT.fullmatch(values[0]):
            return int(values[0])
    return 0


def _letters(name: str) -> str:
    """A common name without its digits, spaces and punctuation."""
    return re.sub("[^a-z]", "", name)


def _drop_info_entries(tags: Tags, changed_names: set[str]) -> None:
    """Remove the INFO entries of these tags. The writer makes new ones from `tags.text`."""
    for entry_name in list(tags.info_entries):
        if chunk_tags.info_name(entry_name) in changed_names:
            del tags.info_entries[entry_name]


def _update_id3_frames(tags: Tags, changed_names: set[str]) -> None:
    """Make the ID3 frames agree with the new `tags.text`, and drop those that would be false."""
    kept = []
    for id3_frame in tags.id3_frames:
        name = id3_frames.text_name(id3_frame)
        if name is None:
            if _carry_binary_frame(id3_frame):
                kept.append(id3_frame)
            else:
                tags.lost.append(f"ID3 {id3_frame.FrameID}")
        elif name in tags.text:  # otherwise it was blank, or has been named as lost
            if name in changed_names and hasattr(id3_frame, "text"):
                id3_frame.text = tags.text[name]
            kept.append(id3_frame)
    tags.id3_frames = kept


def _carry_binary_frame(id3_frame: Any) -> bool:
    """Make an ID3 frame without plain text true of the output, and say whether that can be done."""
    if id3_frame.FrameID == "CHAP":
        # A chapter has byte offsets into the old file, but its times are enough.
        id3_frame.start_offset = _ID3_NO_OFFSET
        id3_frame.end_offset = _ID3_NO_OFFSET
        return True

    counts_milliseconds = getattr(id3_frame, "format", None) == _ID3_MILLISECONDS
    return id3_frame.FrameID in _TIMELESS_ID3_FRAMES or counts_milliseconds


def _rescale_container_chunks(tags: Tags, change: Rescaling) -> None:
    """Rescale each RIFF or AIFF chunk, and drop those that are damaged."""
    rescaled = []
    for name, body in tags.container_chunks:
        with guarded(tags.lost, chunk_tags.name_in_warning(name)):
            new_body = rescale_chunk(name, body, change)
            rescaled.append((name, new_body))
    tags.container_chunks = rescaled
