"""Move the cue points, loops, markers and time reference of WAV and AIFF to the new rate.

Each function changes the fields of one kind of container chunk that count audio frames, and leaves
all other bytes as they are. Its docstring gives the layout. WAV's numbers are little-endian, and
AIFF's are big-endian.

No function checks a body's length. A body that is too short makes it raise, and the caller then
names the container chunk as lost.
"""

from collections.abc import Callable
from struct import Struct

from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.containers import chunks
from qfres_cli.media.audio.tags.model import Rescaling


@frozen
class _Field:
    """One whole number in a record of bytes."""

    layout: Struct
    """Its width and byte order."""
    start: int
    """Its first byte, counted from the start of the record."""

    def read(self, body: bytearray, record_start: int = 0) -> int:
        (number,) = self.layout.unpack_from(body, record_start + self.start)
        return number

    def write(self, body: bytearray, number: int, record_start: int = 0) -> None:
        self.layout.pack_into(body, record_start + self.start, number)


_UINT32 = Struct("<I")

# "cue ", as `_rescale_cue_points` describes it.
_CUE_COUNT = _Field(_UINT32, start=0)
_CUE_HEADER_BYTES = 4
_CUE_POINT_BYTES = 24
_CUE_PLAY_POSITION = _Field(_UINT32, start=4)
_CUE_BLOCK_START = _Field(_UINT32, start=16)
_CUE_SAMPLE_OFFSET = _Field(_UINT32, start=20)

# "ltxt", as `_rescale_region` describes it.
_REGION_LENGTH = _Field(_UINT32, start=4)

# "smpl", as `_rescale_sampler_loops` describes it.
_SAMPLER_NANOSECONDS = _Field(_UINT32, start=8)
_SAMPLER_LOOP_COUNT = _Field(_UINT32, start=28)
_SAMPLER_HEADER_BYTES = 36
_LOOP_BYTES = 24
_LOOP_FIRST = _Field(_UINT32, start=8)
_LOOP_LAST = _Field(_UINT32, start=12)

# "bext", as `_rescale_broadcast_extension` describes it.
_BEXT_TIME_REFERENCE = _Field(Struct("<Q"), start=338)
_BEXT_VERSION = slice(346, 348)
_BEXT_LOUDNESS = slice(412, 422)
_BEXT_HISTORY_START = 602

_BEXT_VERSION_WITH_LOUDNESS = 2
"""The first version of the broadcast extension that has figures of loudness."""

_LOUDNESS_NOT_MEASURED = Struct("<h").pack(0x7FFF) * 5
"""All five figures, each with the value that marks it as not measured."""

# "MARK", as `_rescale_markers` describes it.
_MARKER_COUNT_BYTES = 2
_MARKER_POSITION = _Field(Struct(">I"), start=2)
_MARKER_NAME_START = 6


def rescale_chunk(name: bytes, body: bytes, change: Rescaling) -> bytes:
    """Make a RIFF or AIFF chunk true of the output.

    Args:
        name: One from `chunk_tags.CARRIED_CHUNKS`, or that of an item in a list of cue labels.
        body: Its content in the input.
        change: The new rate and length.

    Returns:
        Its content in the output. That is the same if it counts no audio frames.

    Raises:
        struct.error: If the body is too short, or a new number does not fit its field.
        IndexError: If an AIFF marker is cut off before its name.
    """
    if name not in _RESCALERS:
        return body
    new_body = bytearray(body)
    _RESCALERS[name](new_body, change)
    return bytes(new_body)


def _rescale_cue_points(body: bytearray, change: Rescaling) -> None:
    """Change WAV's "cue ". It has a count of 4 bytes, and then 24 bytes for each point.

    bytes of a point   field
    4 to 7             its position in the order of play, in audio frames
    16 to 19           the byte at which its compressed block starts
    20 to 23           its position in the samples, in audio frames
    """
    for index in range(_CUE_COUNT.read(body)):
        point_start = _CUE_HEADER_BYTES + index * _CUE_POINT_BYTES
        for position in (_CUE_PLAY_POSITION, _CUE_SAMPLE_OFFSET):
            old_position = position.read(body, point_start)
            position.write(body, change.position_inside(old_position), point_start)
        _CUE_BLOCK_START.write(body, 0, point_start)  # the output has no such blocks


def _rescale_cue_labels(body: bytearray, change: Rescaling) -> None:
    """Change WAV's "LIST" of type "adtl", in which each label is a RIFF chunk of its own."""
    labels = []
    for name, label in chunks.unpack_list(bytes(body), "little"):
        new_label = rescale_chunk(name, label, change)
        labels.append(chunks.pack(name, new_label, "little"))
    body[chunks.NAME_BYTES :] = b"".join(labels)


def _rescale_region(body: bytearray, change: Rescaling) -> None:
    """Change "ltxt", a label that makes a region of a cue point. Bytes 4 to 7 are its length."""
    old_length = _REGION_LENGTH.read(body)
    _REGION_LENGTH.write(body, change.position(old_length))


def _rescale_sampler_loops(body: bytearray, change: Rescaling) -> None:
    """Change WAV's "smpl". It has a header of 36 bytes, and then 24 bytes for each loop.

    bytes                field
    8 to 11              the nanoseconds that an audio frame lasts
    28 to 31             the number of loops
    8 to 11 of a loop    the first audio frame that is played
    12 to 15 of a loop   the last audio frame that is played
    """
    _SAMPLER_NANOSECONDS.write(body, round(1e9 / change.new_rate))

    for index in range(_SAMPLER_LOOP_COUNT.read(body)):
        loop_start = _SAMPLER_HEADER_BYTES + index * _LOOP_BYTES
        old_first = _LOOP_FIRST.read(body, loop_start)
        old_last = _LOOP_LAST.read(body, loop_start)

        # A loop ends after its last audio frame, and it is that edge which is scaled.
        # The new loop keeps at least one audio frame.
        first = min(change.position(old_first), change.n_frames - 1)
        stop = change.position_inside(old_last + 1)
        last = max(first, stop - 1)
        _LOOP_FIRST.write(body, first, loop_start)
        _LOOP_LAST.write(body, last, loop_start)


def _rescale_broadcast_extension(body: bytearray, change: Rescaling) -> None:
    """Change WAV's "bext" (EBU Tech 3285).

    bytes        field
    338 to 345   the audio frames from midnight to the start of the recording
    346 to 347   the version
    412 to 421   five figures of loudness, from version 2 on
    602 on       the coding history: a line of text for each process that the audio went through
    """
    old_time = _BEXT_TIME_REFERENCE.read(body)
    _BEXT_TIME_REFERENCE.write(body, change.time_of_day(old_time))

    version = int.from_bytes(body[_BEXT_VERSION], "little")
    if version >= _BEXT_VERSION_WITH_LOUDNESS:
        body[_BEXT_LOUDNESS] = _LOUDNESS_NOT_MEASURED

    if len(body) >= _BEXT_HISTORY_START:
        history = body[_BEXT_HISTORY_START:].rstrip(b"\0\r\n")
        if history:
            history += b"\r\n"
        history += f"F={change.new_rate},T=resampled by qfres\r\n".encode()
        body[_BEXT_HISTORY_START:] = history


def _rescale_markers(body: bytearray, change: Rescaling) -> None:
    """Change AIFF's "MARK". It has a count of 2 bytes, and then markers of varying size.

    bytes of a marker   field
    2 to 5              its position, in audio frames
    6                   the length of its name
    7 on                its name, padded so that the marker's size is even
    """
    n_markers = int.from_bytes(body[:_MARKER_COUNT_BYTES], "big")
    marker_start = _MARKER_COUNT_BYTES
    for _ in range(n_markers):
        old_position = _MARKER_POSITION.read(body, marker_start)
        _MARKER_POSITION.write(body, change.position_inside(old_position), marker_start)

        name_length = body[marker_start + _MARKER_NAME_START]
        marker_bytes = _MARKER_NAME_START + 1 + name_length
        marker_start += marker_bytes + marker_bytes % 2


_RESCALERS: dict[bytes, Callable[[bytearray, Rescaling], None]] = {
    b"bext": _rescale_broadcast_extension,
    b"cue ": _rescale_cue_points,
    b"LIST": _rescale_cue_labels,
    b"ltxt": _rescale_region,
    b"MARK": _rescale_markers,
    b"smpl": _rescale_sampler_loops,
}
"""The function that changes each container chunk that counts audio frames, in place."""
