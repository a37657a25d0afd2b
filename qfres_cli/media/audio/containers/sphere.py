"""Read the length that a NIST SPHERE file claims, as libsndfile goes by the file's size instead.

The header is plain text. Each line has a name, a type and a value, as in "sample_count -i 16000".
"""

import re
from dataclasses import replace
from pathlib import Path

from qfres_cli.media.audio.containers.span import LONGEST_HEADER, Span

_SAMPLE_COUNT = re.compile(rb"\nsample_count -i (?P<count>\d+)")
"""The line that gives the samples of each channel, which is the number of audio frames."""


def find_spans(path: Path, warnings: list[str]) -> list[Span]:
    """Note how many audio frames a SPHERE file should give.

    Args:
        path: A SPHERE file.
        warnings: Gains nothing. Only decoding shows whether audio frames are missing.

    Returns:
        The whole file, as one span.
    """
    whole = Span.whole(path)
    claim = _SAMPLE_COUNT.search(whole.head(LONGEST_HEADER))
    if claim is None:
        return [whole]
    return [replace(whole, min_frames=int(claim["count"]))]
