"""Find the audio between the tags that programs put around MP3, AAC and FLAC files.

At the start there can only be ID3v2 tags. At the end there may be several *trailers* in any order.
Each has a footer of a fixed size, so they are peeled off from the last to the first.

    trailer    bytes of its footer   signature                  its whole size
    APEv2      32                    starts with "APETAGEX"     is in the footer
    Lyrics3    15                    ends with "LYRICS200"      is in the footer, as six digits
    ID3v2.4    10                    starts with "3DI"          is in the footer
    ID3v1      128                   starts with "TAG"          is 128, or 355 if it is extended

Only their places are found here. `tags.reading` reads what they say.
"""

import re
import struct
from pathlib import Path

from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.containers.span import Span
from qfres_cli.media.formats import ID3_HEADER_BYTES, id3_length, skip_id3

_APE_FOOTER = struct.Struct("<12xI4xI8x")
"""Of APEv2's footer: the tag's size without its header, and its flags."""

_APE_HAS_HEADER = 1 << 31
"""The flag of an APEv2 tag that begins with a header, which is as large as the footer."""

_LYRICS3_FOOTER = re.compile(rb"(?P<size>\d{6})LYRICS200")
"""The end of a Lyrics3 tag of version 2. The size leaves out this footer."""

_LYRICS3_FOOTER_BYTES = 15
"""Six digits and the signature."""

_ID3V1_BYTES = 128
"""The fixed size of an ID3v1 tag."""

_EXTENDED_ID3V1_BYTES = 227 + _ID3V1_BYTES
"""An ID3v1 tag, with the extension before it that starts with "TAG+". No footer is longer."""


@frozen
class TaggedFile:
    """Where the tags around a file leave off."""

    audio: range
    """The bytes between the tags at the file's two ends."""
    trailer_kinds: set[str]
    """Which of "APE", "Lyrics3" and "ID3" follow the audio."""


@frozen
class _Trailer:
    """One tag at the end of a file."""

    kind: str
    """One of "APE", "Lyrics3" and "ID3"."""
    size: int
    """The bytes that it claims to take in all."""


def locate_audio(path: Path) -> TaggedFile:
    """Peel the tags off both ends of a file.

    Args:
        path: A file of any format, with or without tags.

    Returns:
        The bytes that remain, and the kinds of tag that follow them.
    """
    trailer_kinds: set[str] = set()
    with path.open("rb") as file:
        stop = path.stat().st_size
        start = min(skip_id3(file), stop)

        while True:
            tail_start = max(start, stop - _EXTENDED_ID3V1_BYTES)
            file.seek(tail_start)
            trailer = _last_trailer(file.read(stop - tail_start))
            if trailer is None:
                break
            if not 0 < trailer.size <= stop - start:
                break  # the bytes only looked like a footer
            trailer_kinds.add(trailer.kind)
            stop -= trailer.size

    return TaggedFile(range(start, stop), trailer_kinds)


def find_spans(path: Path, warnings: list[str]) -> list[Span]:
    """Leave the tags out of a file of bare packets, such as AAC.

    Args:
        path: A file that has no container.
        warnings: Gains nothing. Only decoding shows whether packets are damaged.

    Returns:
        One span, of the bytes between the tags.
    """
    audio = locate_audio(path).audio
    return [Span(path, [audio])]


def _last_trailer(tail: bytes) -> _Trailer | None:
    """The tag with which `tail` ends, if there is one. `tail` is at most the longest footer."""
    footer = tail[-_APE_FOOTER.size :]
    if footer.startswith(b"APETAGEX") and len(footer) == _APE_FOOTER.size:
        size, flags = _APE_FOOTER.unpack(footer)
        if flags & _APE_HAS_HEADER:
            size += _APE_FOOTER.size
        return _Trailer("APE", size)

    lyrics = _LYRICS3_FOOTER.fullmatch(tail[-_LYRICS3_FOOTER_BYTES:])
    if lyrics:
        return _Trailer("Lyrics3", int(lyrics["size"]) + _LYRICS3_FOOTER_BYTES)

    footer = tail[-ID3_HEADER_BYTES:]
    if footer.startswith(b"3DI"):
        header = b"ID3" + footer.removeprefix(b"3DI")
        return _Trailer("ID3", id3_length(header))

    footer = tail[-_ID3V1_BYTES:]
    if footer.startswith(b"TAG"):
        is_extended = tail.startswith(b"TAG+")
        return _Trailer("ID3", _EXTENDED_ID3V1_BYTES if is_extended else _ID3V1_BYTES)

    return None
