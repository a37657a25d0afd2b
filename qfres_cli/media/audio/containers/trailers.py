"""The tags that programs put at the end of MP3, AAC and FLAC files."""

import re
from pathlib import Path

from qfres_cli.media.formats import id3_length, skip_id3

_LONGEST_FOOTER = 355
"""In bytes: ID3v1 with its extension."""


def _last_tag(tail: bytes) -> tuple[str, int] | None:
    """The kind and size in bytes of the tag with which `tail` ends."""
    if tail[-32:].startswith(b"APETAGEX"):
        has_header = tail[-9] & 0x80
        return "APE", int.from_bytes(tail[-20:-16], "little") + (32 if has_header else 0)
    if lyrics := re.fullmatch(rb"(\d{6})LYRICS200", tail[-15:]):
        return "Lyrics3", int(lyrics[1]) + 15
    if tail[-10:].startswith(b"3DI"):
        return "ID3", id3_length(b"ID3" + tail[-7:])
    if tail[-128:].startswith(b"TAG"):
        return "ID3", _LONGEST_FOOTER if tail.startswith(b"TAG+") else 128
    return None


def between_tags(path: Path) -> tuple[range, set[str]]:
    """The bytes between the tags at a file's two ends, and the kinds of those at its end."""
    kinds: set[str] = set()
    with path.open("rb") as file:
        stop = path.stat().st_size
        start = min(skip_id3(file), stop)
        while True:
            first = file.seek(max(start, stop - _LONGEST_FOOTER))
            tag = _last_tag(file.read(stop - first))
            if tag is None or not 0 < tag[1] <= stop - start:
                return range(start, stop), kinds
            kinds.add(tag[0])
            stop -= tag[1]
