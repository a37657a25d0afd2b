"""Open a file with FFmpeg (PyAV) so that nothing but that file is ever read.

Left to itself, FFmpeg follows playlists and scripts to other files and to the network, and takes a
file's name for a URL or a pattern. Here it gets an open file with no name, no protocol with which
to open another, and none of the demuxers that would try. PyAV keeps FFmpeg's log off stderr.
"""

import contextlib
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
_BARRED = _POINT_ELSEWHERE | _SCRIPTS | _TEXT_AND_STILLS | _HEADERLESS
_DEMUXERS = sorted(name for name in av.formats_available - _BARRED if not name.endswith("_pipe"))
_LENIENT_TAGS: Any = {"metadata_errors": "replace"} if av.__version__.startswith("18.") else {}
"""PyAV 18 refuses a file whose tags are not UTF-8. Later versions escape those bytes unasked."""


@contextlib.contextmanager
def opened(file: Any) -> Iterator[InputContainer]:
    """The container in a seekable binary file, told by its content. Raises `av.FFmpegError`."""

    def seek(offset: int, whence: int) -> int:
        try:
            return file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):  # a damaged index; PyAV would print this
            return -1

    nameless: Any = SimpleNamespace(read=file.read, seek=seek, tell=file.tell)
    options = {"protocol_whitelist": "none", "format_whitelist": ",".join(_DEMUXERS)}
    with av.open(nameless, "r", container_options=options, **_LENIENT_TAGS) as container:
        yield container


def is_cover_art(stream: Stream) -> bool:
    """Whether a stream is a still picture that belongs to the tags, or to the chapters."""
    return bool(stream.disposition & (Disposition.attached_pic | Disposition.timed_thumbnails))


def video_streams(container: InputContainer) -> list[Stream]:
    """The streams of moving pictures. FFmpeg lists cover art as video too."""
    return [stream for stream in container.streams.video if not is_cover_art(stream)]


def packets(container: InputContainer) -> Iterator[Any]:
    """The packets of all streams that hold data, as far as the file can be read."""
    # PyAV raises IndexError at the end of a file in which a new stream has appeared.
    with contextlib.suppress(av.FFmpegError, IndexError):
        yield from (packet for packet in container.demux() if packet.size)


def is_lossless(container: InputContainer, stream: Stream) -> bool:
    """Whether a video stream is known to be lossless. This reads its first packet."""
    if stream.codec_context is None:
        return False
    codec = stream.codec_context.codec
    if codec.name == "h264":  # it can be either, and x264 notes its settings in the first frame
        own = (packet for packet in packets(container) if packet.stream.index == stream.index)
        return b" qp=0\0" in bytes(next(own, b""))
    return codec.lossless and not codec.lossy


def valid_text(text: str) -> str:
    """Text from a file, with a replacement character for bytes that are not UTF-8."""
    return text.encode(errors="surrogateescape").decode(errors="replace")


def tags(tagged: InputContainer | Stream) -> dict[str, str]:
    """The tags of a file or stream."""
    return {valid_text(key): valid_text(text) for key, text in tagged.metadata.items()}
