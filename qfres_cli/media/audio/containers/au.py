"""Read the header of Sun's AU format, which tells whether a file is cut short.

bytes      field
0 to 3     ".snd", or "dns." if the numbers are little-endian
4 to 7     where the samples start
8 to 11    the size of the samples, in bytes
12 to 23   the coding, the rate and the number of channels
24 on      free text, as far as the samples
"""

import struct
from pathlib import Path

from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.containers.span import CUT_SHORT, LONGEST_HEADER, Span

_BIG_ENDIAN_FIELDS = struct.Struct(">4xII")
"""Where the samples start, and their size."""

_LITTLE_ENDIAN_FIELDS = struct.Struct("<4xII")
"""The same fields in a file that begins with "dns."."""

_TEXT_START = 24
"""Where the free text starts."""

_UNKNOWN_SIZE = 0xFFFFFFFF
"""The size that is stated by a writer that cannot seek back."""


@frozen
class AuHeader:
    """What an AU file says besides the coding of its samples."""

    text: bytes
    """The free text, in an unstated code page."""
    file_size: int
    """The bytes that the whole file should have, or 0 if the header does not say."""


def read_header(path: Path) -> AuHeader:
    """Read the text and the claimed size of an AU file.

    Args:
        path: A file that begins with either of AU's signatures.

    Returns:
        The fields that libsndfile does not give.
    """
    head = Span.whole(path).head(LONGEST_HEADER)
    fields = _BIG_ENDIAN_FIELDS if head.startswith(b".snd") else _LITTLE_ENDIAN_FIELDS
    samples_start, samples_size = fields.unpack_from(head)

    text = head[_TEXT_START:samples_start]
    if samples_size == _UNKNOWN_SIZE:
        return AuHeader(text, file_size=0)
    return AuHeader(text, file_size=samples_start + samples_size)


def find_spans(path: Path, warnings: list[str]) -> list[Span]:
    """Check an AU file against the size that it claims.

    Args:
        path: An AU file.
        warnings: Gains a message if the file is shorter than it claims.

    Returns:
        The whole file, as one span.
    """
    if read_header(path).file_size > path.stat().st_size:
        warnings.append(CUT_SHORT)
    return [Span.whole(path)]
