"""Make metadata true of the resampled audio: scale what counts samples, and drop what is stale.

What counts seconds stays as it is, because the duration does not change.
"""

import math
import re
import struct
from fractions import Fraction
from typing import Any

from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.containers import chunks
from qfres_cli.media.audio.tags import model
from qfres_cli.media.audio.tags.model import Tags

# These are searched for in a tag's name, in lower case and with only its letters. So
# R128_TRACK_GAIN is rtrackgain, MP3GAIN is mpgain, and MD5 is md.
_COUNTS_SAMPLES = re.compile(
    r"^loop(start|begin|end|length|len|points?)?$|^cuepoints?$|samples$"
    r"|sample(count|offset|start|end|length|position)|(start|end|first|last)sample$"
)
_COUNTS_SINCE_MIDNIGHT = re.compile(r"timereference$|sincemidnight$")
_STALE = re.compile(
    r"^itun(smpb|norm|pgap)|gapless|replaygain|^mpgain|^r(track|album)gain|loudness|peak(level|value)"
    r"|^(max)?truepeak|dynamicrange|^cuesheet|accuraterip|^ctdb|^md$|crc$|checksum|^encod(ing|er)(param"
    r"|settings|options|delay|padding)|^bps|bitrate|^numberof(bytes|frames)|^statistics|^tsiz|^tflt"
    r"|^(sample|sampling)(rate|freq)|bitspersample|bitdepth|^serato|^traktor|^filesize"
)
"""Lengths in bytes, encoder delays, loudness, checksums, and the coding of the old stream."""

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

    def length(self, start: int, length: int) -> int:
        """The new length of a region, such that both its ends move to the nearest frame."""
        return self.position(start + length) - self.position(start)

    def time_of_day(self, frames: int) -> int:
        """A count since midnight. It is divided by the rate, so it follows the rounded rate."""
        return round(Fraction(frames * self.rate, self.old_rate))


def rescale(tags: Tags, change: Rescaling) -> None:
    """Change `tags` in place. What cannot be made true moves to `tags.dropped`."""
    before = dict(tags.text)
    for name in before:
        if values := _text(name, before, change):
            tags.text[name] = values
        else:
            del tags.text[name]
            tags.dropped.add(name)
    changed = {name for name in before if tags.text.get(name) != before[name]}
    tags.info = {
        key: text for key, text in tags.info.items() if model.info_name(key) not in changed
    }
    tags.id3_frames = [frame for frame in tags.id3_frames if _update_frame(frame, tags, changed)]
    tags.mp4_atoms.pop("pgap", None)  # FFmpeg calls it gapless_playback, under which it is named
    old_chunks, tags.chunks = tags.chunks, []
    for chunk_name, body in old_chunks:
        try:
            tags.chunks.append((chunk_name, _chunk(chunk_name, body, change)))
        except (struct.error, IndexError):  # it is too short, or a number no longer fits
            tags.dropped.add(model.CHUNK_DESCRIPTIONS[chunk_name])


def _text(name: str, text: dict[str, list[str]], change: Rescaling) -> list[str] | None:
    """The new values of a text tag, or None if it must go."""
    letters, values = _letters(name), text[name]
    if letters == "tlen":
        return [str(round(1000 * change.frames / change.rate))]
    if _STALE.search(letters):
        return None
    is_time_of_day = _COUNTS_SINCE_MIDNIGHT.search(letters)
    if not (is_time_of_day or _COUNTS_SAMPLES.search(letters)):
        return values
    if (letters, values) == ("loop", ["1"]) or not all(map(_is_count, values)):
        # A switch, a time such as 1:02.5 or a word stays true. A list of counts would not.
        return None if any(re.search(r"\d[ ,;-]+\d", value) for value in values) else values
    if is_time_of_day:
        return [str(change.time_of_day(int(value))) for value in values]
    start = 0
    if letters in ("looplength", "looplen"):
        starts = (v[0] for n, v in text.items() if _letters(n) == "loopstart" and _is_count(v[0]))
        start = int(next(starts, 0))
    return [str(change.length(start, int(value))) for value in values]


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name)


def _is_count(value: str) -> bool:
    return bool(re.fullmatch(r"\s*[0-9]{1,20}\s*", value))


def _update_frame(frame: Any, tags: Tags, changed: set[str]) -> bool:
    """Bring an ID3 frame up to date, and say whether it is kept."""
    if name := model.frame_name(frame):
        if name in changed and name in tags.text and hasattr(frame, "text"):
            frame.text = tags.text[name]
        return name in tags.text
    if frame.FrameID == "CHAP":  # its times suffice
        frame.start_offset = frame.end_offset = _NO_OFFSET
    elif frame.FrameID not in _TIMELESS_FRAMES and getattr(frame, "format", 0) != _MILLISECONDS:
        tags.dropped.add(f"ID3 {frame.FrameID}")
        return False
    return True


class _Fields:
    """The 32-bit numbers in a chunk's body, by their offset in bytes."""

    def __init__(self, body: bytes, order: chunks.ByteOrder) -> None:
        self.body = bytearray(body)
        self._number = struct.Struct("<I" if order == "little" else ">I")

    def __getitem__(self, offset: int) -> int:
        return self._number.unpack_from(self.body, offset)[0]

    def __setitem__(self, offset: int, value: int) -> None:
        self._number.pack_into(self.body, offset, value)


def _chunk(name: bytes, body: bytes, change: Rescaling) -> bytes:
    """The new body of a WAV or AIFF chunk. Those not mentioned here count no samples."""
    order = model.byte_order(name)
    fields = _Fields(body, order)
    if name == b"cue ":  # a count, then 24 bytes a point
        for point in range(4, 4 + 24 * fields[0], 24):
            for offset in (point + 4, point + 20):  # its place in the play order and in the data
                fields[offset] = min(change.position(fields[offset]), change.frames)
            fields[point + 16] = 0  # the byte offset of a compressed block
    elif name == b"smpl":  # 36 bytes of header, then 24 a loop
        fields[8] = round(1e9 / change.rate)  # nanoseconds a frame
        end = 36 + 24 * fields[28]
        for loop in range(36, end, 24):
            first = min(change.position(fields[loop + 8]), change.frames - 1)
            stop = min(change.position(fields[loop + 12] + 1), change.frames)
            fields[loop + 8], fields[loop + 12] = first, max(first, stop - 1)  # both are played
    elif name == b"bext":  # EBU Tech 3285
        count = change.time_of_day(fields[338] + (fields[342] << 32))
        fields[342], fields[338] = divmod(count, 2**32)
        if int.from_bytes(body[346:348], order) >= 2:  # this version has five loudness figures
            fields.body[412:422] = (0x7FFF).to_bytes(2, order) * 5  # which means "not measured"
        history = body[602:].rstrip(b"\0\r\n")
        line = f"F={change.rate},T=resampled by qfres\r\n".encode()
        fields.body[602:] = (history and history + b"\r\n") + line if len(body) >= 602 else b""
    elif name == b"MARK":  # a 16-bit count, then for each an id, a position and a counted name
        place = 2
        for _ in range(int.from_bytes(body[:2])):
            fields[place + 2] = min(change.position(fields[place + 2]), change.frames)
            place += 6 + (body[place + 6] + 2) // 2 * 2
    elif name == b"LIST":  # the labels of cue points, of which ltxt gives a region's length
        del fields.body[4:]
        for label, content in chunks.unpacked(body[4:], order):
            region = _Fields(content, order)
            if label == b"ltxt":
                region[4] = change.position(region[4])
            fields.body += chunks.packed(label, bytes(region.body), order)
    return bytes(fields.body)
