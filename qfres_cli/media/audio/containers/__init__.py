"""Look inside audio containers for what the decoders pass over in silence.

libsndfile reads a file that was cut short without a word, takes a WAV whose writer died for empty,
and stops early in joined MP3s and chained Ogg streams. FFmpeg takes tags between MPEG frames for
damage. So before a file is decoded, `find_spans` cuts it into spans that a decoder reads correctly,
and warns of any damage. Each kind of container has a module here that does this for it.
"""

from pathlib import Path

from qfres_cli.media.audio.containers import au, chunk_spans, flac, mpeg, ogg, sphere, trailers
from qfres_cli.media.audio.containers.span import Span

_SPAN_FINDERS = {
    "au": au.find_spans,
    "chunks": chunk_spans.find_spans,
    "flac": flac.find_spans,
    "mpeg": mpeg.find_spans,
    "ogg": ogg.find_spans,
    "packets": trailers.find_spans,
    "sphere": sphere.find_spans,
}
"""The function for each value of `AudioFormat.structure`."""


def find_spans(path: Path, structure: str | None, warnings: list[str]) -> list[Span]:
    """Find the streams of a file, each of which a decoder can take for a whole file.

    Args:
        path: An audio file, which is only read.
        structure: The `AudioFormat.structure` of its format. With None, the whole file is one span.
        warnings: Gains a message for each fault that the container shows.

    Returns:
        At least one span, in the order in which they are played.
    """
    if structure is None:
        return [Span.whole(path)]
    return _SPAN_FINDERS[structure](path, warnings)
