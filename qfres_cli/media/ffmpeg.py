"""Open a file with FFmpeg (PyAV) so that nothing but that file is ever read.

Left to itself, FFmpeg follows playlists and scripts to other files and to the network, and takes a
file's name for a URL or a pattern. Here it gets an open file with no name, no protocol with which
to open another, and none of the demuxers that would try. PyAV keeps FFmpeg's log off stderr.
"""

import contextlib
import functools
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

_POINT_ELSEWHERE = {"concat", "dash", "hls", "imf", "rtp", "rtsp", "sap", "sdp", "vobsub"}
_SCRIPTS = {"avisynth", "lavfi", "sbg", "vapoursynth"}
_TEXT_AND_STILLS = {"adf", "bin", "fits", "ico", "idf", "image2", "image2pipe", "tty", "xbin"}
_HEADERLESS = {"amrnb", "amrwb", "bit", "g723_1", "g729", "h261", "h263", "mjpeg", "sbc"}
"""Told by statistics alone, which other data often matches."""


@functools.cache
def _allowed_demuxers() -> str:
    barred = _POINT_ELSEWHERE | _SCRIPTS | _TEXT_AND_STILLS | _HEADERLESS
    names = (name for name in av.formats_available - barred if not name.endswith("_pipe"))
    return ",".join(sorted(names))


@contextlib.contextmanager
def opened(file: Any) -> Iterator[InputContainer]:
    """The container in a seekable binary file, told by its content. Raises `av.FFmpegError`."""

    def seek(offset: int, whence: int) -> int:
        try:
            return file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):  # a damaged index; PyAV would print this
            return -1

    nameless: Any = SimpleNamespace(read=file.read, seek=seek, tell=file.tell)
    options = {"protocol_whitelist": "none", "format_whitelist": _allowed_demuxers()}
    with av.open(nameless, "r", container_options=options, metadata_errors="replace") as container:
        yield container


def is_cover_art(stream: Stream) -> bool:
    """Whether a stream is a still picture that belongs to the tags, or to the chapters."""
    return bool(stream.disposition & (Disposition.attached_pic | Disposition.timed_thumbnails))


def video_streams(container: InputContainer) -> list[Stream]:
    """The streams of moving pictures. FFmpeg lists cover art as video too."""
    return [stream for stream in container.streams.video if not is_cover_art(stream)]
