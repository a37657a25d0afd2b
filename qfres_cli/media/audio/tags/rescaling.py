"""Make metadata true of the resampled audio: carry descriptions, and scale counts of samples.

What counts seconds stays as it is, because the duration does not change.
"""

import math
import re
from fractions import Fraction
from functools import partial
from struct import pack_into, unpack_from
from typing import Any

from mutagen import id3

from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.containers import chunks
from qfres_cli.media.audio.tags import model
from qfres_cli.media.audio.tags.model import Tags
from qfres_cli.media.metadata import guarded, sift

# These are tried on a tag's name, in lower case and with only its letters.
_COUNTS_SAMPLES = re.compile(
    r"^loop(start|begin|end|length|len|points?)?$|^cuepoints?$|samples$"
    r"|sample(count|offset|start|end|length|position)|(start|end|first|last)sample$"
)
_COUNTS_SINCE_MIDNIGHT = re.compile(r"timereference$|sincemidnight$")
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
_DESCRIBES = re.compile(f"(({_DESCRIBING_WORDS})s?){{1,6}}|i[a-z]{{3}}|(lyrics|location)...")
"""The allow-list: a name of such words alone, an entry of WAV's INFO, or one with a language."""
_OF_THE_CODING = re.compile("^tsiz|^tflt|bitrate|gapless|statistics|encod")
"""Any tag without a digit is carried too, as it counts and measures nothing, but for these."""
_COUNT = re.compile(r"\s*[0-9]{1,20}\s*")
_TIMELESS_FRAMES = {"APIC", "POPM", "PCNT", "UFID", "MCDI", "TIPL", "TMCL", "OWNE", "COMR", "CTOC"}
"""ID3 frames without plain text that stay true. All others index the old stream or are opaque."""
_MILLISECONDS = 2
"""The value of an ID3 frame's `format` if it counts time, and not MPEG frames."""
_NO_OFFSET = 0xFFFFFFFF


@frozen
class Rescaling:
    """How the audio changes."""

    ratio: Fraction
    """Output frames for each input frame."""
    old_rate: int
    rate: int
    frames: int
    """Of the output."""

    def position(self, frame: int) -> int:
        """The nearest frame of the output."""
        return math.floor(frame * self.ratio + Fraction(1, 2))

    def position_inside(self, frame: int) -> int:
        """The same, but never beyond the end."""
        return min(self.position(frame), self.frames)

    def time_of_day(self, frames: int) -> int:
        """A count since midnight. It is divided by the rate, so it follows the rounded rate."""
        return round(Fraction(frames * self.rate, self.old_rate))


def rescale(tags: Tags, change: Rescaling) -> None:
    """Change `tags` in place. What cannot be made true is named in `tags.lost`."""
    before = tags.text
    tags.text = sift(before, lambda name: partial(_text, name, before, change), tags.lost)
    changed = {name for name in before if tags.text.get(name) != before[name]}
    tags.info = {
        key: text for key, text in tags.info.items() if model.info_name(key) not in changed
    }
    tags.id3_frames = [frame for frame in tags.id3_frames if _update_frame(frame, tags, changed)]
    old_chunks, tags.chunks = tags.chunks, []
    for chunk_name, body in old_chunks:
        with guarded(tags.lost, model.CHUNK_NAMES[chunk_name]):
            tags.chunks.append((chunk_name, _chunk(chunk_name, body, change)))


def _text(name: str, text: dict[str, list[str]], change: Rescaling, values: list[str]) -> Any:
    """The new `values` of the tag `name` in `text`, or None if it must go."""
    letters = _letters(name)
    if letters == "tlen":
        return [str(round(1000 * change.frames / change.rate))]
    is_time_of_day = _COUNTS_SINCE_MIDNIGHT.search(letters)
    if not (is_time_of_day or _COUNTS_SAMPLES.search(letters)):
        is_wording = name.upper() in id3.Frames or not re.search(r"\d", "".join(values))
        is_harmless = is_wording and not _OF_THE_CODING.search(letters)
        return values if is_harmless or _DESCRIBES.fullmatch(letters) else None
    if (letters, values) == ("loop", ["1"]) or not all(map(_COUNT.fullmatch, values)):
        # A switch, a time such as 1:02.5 or a word stays true. A list of counts would not.
        return None if any(re.search(r"\d[ ,;-]+\d", value) for value in values) else values
    if is_time_of_day:
        return [str(change.time_of_day(int(value))) for value in values]
    start = 0
    if letters in ("looplength", "looplen"):
        starts = (found[0] for key, found in text.items() if _letters(key) == "loopstart")
        start = int(next(filter(_COUNT.fullmatch, starts), 0))
    # Both ends of a loop move to the nearest frame.
    return [str(change.position(start + int(value)) - change.position(start)) for value in values]


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name)


def _update_frame(frame: Any, tags: Tags, changed: set[str]) -> bool:
    """Bring an ID3 frame up to date, and say whether it is kept."""
    if name := model.frame_name(frame):
        if name in changed and name in tags.text and hasattr(frame, "text"):
            frame.text = tags.text[name]
        return name in tags.text
    if frame.FrameID == "CHAP":  # its times suffice
        frame.start_offset = frame.end_offset = _NO_OFFSET
    elif frame.FrameID not in _TIMELESS_FRAMES and getattr(frame, "format", 0) != _MILLISECONDS:
        tags.lost.append(f"ID3 {frame.FrameID}")
        return False
    return True


def _chunk(name: bytes, old: bytes, change: Rescaling) -> bytes:
    """The new body of a WAV or AIFF chunk. Those not mentioned here count no samples."""
    body, inside = bytearray(old), change.position_inside
    if name == b"cue ":  # a count, then 24 bytes a point
        for place in range(4, 4 + 24 * unpack_from("<I", old)[0], 24):
            # The fifth is the byte offset of a compressed block.
            label, order, chunk, start, _, frame = unpack_from("<6I", old, place)
            pack_into("<6I", body, place, label, inside(order), chunk, start, 0, inside(frame))
    elif name == b"smpl":  # 36 bytes of header, then 24 a loop, whose ends are both played
        pack_into("<I", body, 8, round(1e9 / change.rate))  # nanoseconds a frame
        for place in range(36, 36 + 24 * unpack_from("<I", old, 28)[0], 24):
            first, last = unpack_from("<II", old, place + 8)
            first = min(change.position(first), change.frames - 1)
            pack_into("<II", body, place + 8, first, max(first, inside(last + 1) - 1))
    elif name == b"bext":  # EBU Tech 3285
        pack_into("<Q", body, 338, change.time_of_day(*unpack_from("<Q", old, 338)))
        if int.from_bytes(old[346:348], "little") >= 2:  # this version has five loudness figures
            body[412:422] = b"\xff\x7f" * 5  # which means "not measured"
        history = old[602:].rstrip(b"\0\r\n")
        line = f"F={change.rate},T=resampled by qfres\r\n".encode()
        body[602:] = (history and history + b"\r\n") + line if len(old) >= 602 else b""
    elif name == b"MARK":  # a 16-bit count, then for each an id, a position and a counted name
        place = 2
        for _ in range(int.from_bytes(old[:2])):
            pack_into(">I", body, place + 2, inside(*unpack_from(">I", old, place + 2)))
            place += 6 + (old[place + 6] + 2) // 2 * 2
    elif name == b"LIST":  # the labels of cue points, each a chunk of its own
        labels = chunks.unpack_list(old, "little")
        body[4:] = b"".join(chunks.pack(n, _chunk(n, b, change), "little") for n, b in labels)
    elif name == b"ltxt":  # a label that gives a region's length
        pack_into("<I", body, 4, change.position(*unpack_from("<I", old, 4)))
    return bytes(body)
