"""Walk the pages of an Ogg file, to see where its streams begin and whether any page is lost.

An Ogg file (RFC 3533) is a sequence of *Ogg pages*. Each has a checksum, its number within its
stream, and flags that mark the stream's first and last page. Streams that follow each other are
*chained*, as in a radio capture or in joined files. Streams that play together are *interleaved*,
and then all their first pages come first.

What is special to Opus is in `opus`.
"""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mutagen import MutagenError
from mutagen.ogg import OggPage

from qfres_cli.media.audio.containers.span import CUT_SHORT, DAMAGED, Span, chain_warning
from qfres_cli.media.transfer import mapped

_PAGE_START = b"OggS\0"
"""The signature of an Ogg page, and the only version that there is."""

_LAST_HEADER_PAGE = 2
"""The last page, counted from 0, that usually holds a header. Vorbis has up to three of them."""


def find_spans(path: Path, warnings: list[str]) -> list[Span]:
    """Cut an Ogg file where each of its chained streams starts.

    Args:
        path: An Ogg file of any codec.
        warnings: Gains a message for lost pages, for a missing end, and for a chain.

    Returns:
        One span for each link of the chain. Interleaved streams stay together in one.
    """
    stream_starts = []
    is_interleaved = False
    previous = OggPage()  # a blank page, which is neither the first nor the last of a stream
    previous_stop = 0

    for page in _intact_pages(path):
        if page.first and previous.first:
            is_interleaved = True

        # Interleaved streams number their pages apart, so a jump says nothing there.
        follows_lost_page = _skips_numbers(previous, page) and not is_interleaved
        follows_junk = page.offset > previous_stop
        if page.first and not previous.first:
            stream_starts.append(page.offset)
        elif follows_junk or follows_lost_page:
            warnings.append(DAMAGED)

        previous = page
        previous_stop = page.offset + page.size

    if not previous.last:
        warnings.append(CUT_SHORT)
    if len(stream_starts) > 1:
        warnings.append(chain_warning(len(stream_starts)))

    if not stream_starts:
        return [Span(path, [range(previous_stop)])]
    edges = [*stream_starts, previous_stop]
    return [Span(path, [range(start, stop)]) for start, stop in itertools.pairwise(edges)]


def _skips_numbers(previous: Any, page: Any) -> bool:
    """Whether the numbers of two neighbouring Ogg pages show that some between them are lost."""
    if previous.sequence <= _LAST_HEADER_PAGE:
        return False  # a radio capture has the headers, and then joins a stream in progress
    return page.sequence > previous.sequence + 1


def _intact_pages(path: Path) -> Iterator[Any]:
    """Each Ogg page whose checksum is right, as mutagen's `OggPage`."""
    with mapped(path) as content:
        start = content.find(_PAGE_START, 0)
        while start >= 0:
            content.seek(start)
            try:
                page = OggPage(content)
                # mutagen does not test the checksum, but it computes a fresh one when it writes.
                is_intact = page.write() == content[start : content.tell()]
            except MutagenError:
                is_intact = False

            if is_intact:
                search_start = content.tell()
                yield page
            else:
                search_start = start + 1
            start = content.find(_PAGE_START, search_start)
