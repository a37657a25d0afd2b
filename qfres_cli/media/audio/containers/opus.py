"""Read and mend what libsndfile gets wrong about Opus in Ogg: its channels and its end.

The first Ogg page holds only the identification header (RFC 7845, section 5.1):

    bytes      field
    0 to 7     "OpusHead"
    9          the number of channels
    18         the mapping family, which says what the channels mean
    19         the number of coded streams
    20         how many of those streams are stereo
    21 on      the coded channel for each channel, or in family 3 a matrix that mixes them

Families 2 and 3 are *ambisonics* (RFC 8486), whose channels describe a sound field and feed no
speakers.
"""

from collections import deque
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mutagen.ogg import OggPage

from qfres_cli.core.arrays import Array
from qfres_cli.media.audio.containers.span import Span

SPEAKER_FAMILIES = (0, 1)
"""The mapping families of mono and stereo, and of surround in the order of Vorbis."""

AMBISONIC_FAMILIES = (2, 3)
"""The mapping families of ambisonics."""

PROJECTION_FAMILY = 3
"""The mapping family of ambisonics that were mixed by a matrix before they were coded."""

DISCRETE_FAMILY = 255
"""The mapping family of channels that have no stated meaning."""

# The places in the identification header, from the table above.
_CHANNELS_AT = 9
_FAMILY_AT = 18
_STREAMS_AT = 19
_STEREO_STREAMS_AT = 20
_MAPPING_AT = 21

_MATRIX_SCALE = 2**15
"""The 16-bit integer that would stand for 1 in the matrix of family 3."""

_CLOCK_RATE = 48_000
"""Opus counts time at this rate in Hz, whatever the rate of its samples."""


def mapping_family(head: bytes) -> int | None:
    """Find out what the channels of an Opus stream mean.

    Args:
        head: The start of a stream of any format, with all of its first Ogg page if it has one.

    Returns:
        The mapping family, or None if the stream is not Opus in Ogg.
    """
    if not head.startswith(b"OggS"):
        return None
    header_start = head.find(b"OpusHead")
    if header_start < 0 or header_start + _FAMILY_AT >= len(head):
        return None
    return head[header_start + _FAMILY_AT]


def without_projection(span: Span) -> tuple[Span, Array]:
    """Show Opus of mapping family 3, which neither decoder knows, as discrete channels.

    Args:
        span: One Opus stream of that family, in one piece.

    Returns:
        The same stream with a header of family 255, and a matrix of shape (coded channels,
        channels). The decoded samples times this matrix are the ambisonic channels.
    """
    with span.open() as file:
        first_page = OggPage(file)
    header = first_page.packets[0]
    later_pages = span.pieces[0][first_page.size :]

    n_channels = header[_CHANNELS_AT]
    n_coded = header[_STREAMS_AT] + header[_STEREO_STREAMS_AT]  # a stereo stream counts twice
    weights = np.frombuffer(header, "<i2", count=n_coded * n_channels, offset=_MAPPING_AT)
    matrix = weights.reshape(n_coded, -1) / _MATRIX_SCALE

    new_header = bytearray(header)
    new_header[_CHANNELS_AT] = n_coded
    new_header[_FAMILY_AT] = DISCRETE_FAMILY
    new_header[_MAPPING_AT:] = range(n_coded)  # each coded channel stays in its place
    first_page.packets[0] = bytes(new_header)

    discrete = replace(span, pieces=[first_page.write(), later_pages])
    return discrete, matrix


def trim_end(path: Path, seconds: float) -> None:
    """Tell decoders to leave out the end of an Opus stream.

    Each Ogg page states the time at its end. Decoders drop what the last page holds beyond that.

    Args:
        path: A finished file of one stream, which is changed in place.
        seconds: How much to leave out. It must lie within the last two Ogg pages.
    """
    with path.open("r+b") as file:
        last_two: deque[Any] = deque(maxlen=2)
        while file.peek(1):
            last_two.append(OggPage(file))

        new_end = last_two[-1].position - round(seconds * _CLOCK_RATE)

        # Only the last page can be trimmed, so a page that lies wholly beyond the end must go.
        last_page = last_two[-1]
        if last_two[0].position >= new_end:
            last_page = last_two[0]
        last_page.position = new_end
        last_page.last = True

        file.seek(last_page.offset)
        file.write(last_page.write())
        file.truncate()
