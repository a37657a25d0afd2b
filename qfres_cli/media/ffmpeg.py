"""Open a file with FFmpeg (PyAV) so that nothing but that file is ever read.

Left to itself, FFmpeg follows playlists and scripts to other files and to the network, and takes a
file's name for a URL or a pattern. Here it gets an open file with no name, no protocol with which
to open another, and none of the demuxers that would try. PyAV keeps FFmpeg's log off stderr.

`formats`, `audio` and `video` open every input for FFmpeg through `open_container`. PyAV is slow
to load, so code that can do without it imports this module only where it is needed.

In FFmpeg's words, a *container* is a file that holds *streams*, such as a video and its sound. A
*demuxer* splits it into *packets* of coded data, and a decoder turns those into *frames*.
"""

import contextlib
from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

import av
from av.container import InputContainer
from av.stream import Disposition, Stream

_PLAYLISTS = {"concat", "dash", "hls", "imf", "rtp", "rtsp", "sap", "sdp", "vobsub"}
"""The demuxers of files that point to other files, or to the network."""

_SCRIPTS = {"avisynth", "lavfi", "sbg", "vapoursynth"}
"""The demuxers that run a file as a program."""

_TEXT_AND_STILLS = {"adf", "bin", "fits", "ico", "idf", "image2", "image2pipe", "tty", "xbin"}
"""The demuxers that would show text or a still picture as a video."""

_HEADERLESS = {"amrnb", "amrwb", "bit", "g723_1", "g729", "h261", "h263", "mjpeg", "sbc"}
"""The demuxers that know their files by statistics alone, which other data often matches."""

_BARRED_DEMUXERS = _PLAYLISTS | _SCRIPTS | _TEXT_AND_STILLS | _HEADERLESS

_SEEK_FAILED = -1
"""What FFmpeg expects of a seek that fails."""

_X264_LOSSLESS_SETTING = b" qp=0\0"
"""How x264's note of its settings ends if the quantiser is 0, which makes it lossless."""


@contextlib.contextmanager
def open_container(file: Any) -> Iterator[InputContainer]:
    """Open the container in a file, whose format is told by its content alone.

    Args:
        file: Anything with the `read`, `seek` and `tell` of a binary file. It stays open.

    Yields:
        The container, which is closed when the context ends.

    Raises:
        av.FFmpegError: If no allowed demuxer can read the file.
    """

    def seek(offset: int, whence: int) -> int:
        try:
            return file.seek(offset, whence)
        except (OSError, ValueError, OverflowError):
            # A damaged index points anywhere, and PyAV would print the error's traceback.
            return _SEEK_FAILED

    nameless_file: Any = SimpleNamespace(read=file.read, seek=seek, tell=file.tell)
    options = {
        "protocol_whitelist": "none",
        "format_whitelist": ",".join(_allowed_demuxers()),
    }

    # PyAV 18 refuses a file whose tags are not UTF-8, unless it is given this argument.
    # Later versions have no such argument, and escape those bytes unasked.
    lenient_tags: Any = {}
    if av.__version__.startswith("18."):
        lenient_tags["metadata_errors"] = "replace"

    with av.open(nameless_file, "r", container_options=options, **lenient_tags) as container:
        yield container


def _allowed_demuxers() -> list[str]:
    """All but the barred ones and those of still pictures, which have names like "png_pipe"."""
    names = av.formats_available - _BARRED_DEMUXERS
    return sorted(name for name in names if not name.endswith("_pipe"))


def is_cover_art(stream: Stream) -> bool:
    """Whether a stream is a still picture that belongs to the tags, or to the chapters."""
    stills = Disposition.attached_pic | Disposition.timed_thumbnails
    return bool(stream.disposition & stills)


def video_streams(container: InputContainer) -> list[Stream]:
    """A container's streams of moving pictures. FFmpeg lists cover art as video too."""
    return [stream for stream in container.streams.video if not is_cover_art(stream)]


def packets(container: InputContainer) -> Iterator[Any]:
    """Read the packets of all streams, as far as the file can be read.

    Args:
        container: It is read from where it stands. Damage ends the packets, and raises nothing.

    Yields:
        Each packet that holds data, in the file's order. The empty ones with which PyAV flushes
        decoders are left out, so the caller must flush them.
    """
    # PyAV raises IndexError at the end of a file in which a new stream has appeared.
    with contextlib.suppress(av.FFmpegError, IndexError):
        for packet in container.demux():
            if packet.size:
                yield packet


def is_lossless(container: InputContainer, stream: Stream) -> bool:
    """Tell whether a video stream is known to be lossless.

    Args:
        container: Just opened. For H.264, it is read as far as the stream's first packet.
        stream: One of its video streams.

    Returns:
        True for a codec that is always lossless, and for lossless H.264 from x264. Other codecs
        that can be either count as lossy.
    """
    if stream.codec_context is None:  # FFmpeg has no decoder for it
        return False

    codec = stream.codec_context.codec
    if codec.name != "h264":
        return codec.lossless and not codec.lossy

    for packet in packets(container):
        if packet.stream.index == stream.index:
            return _X264_LOSSLESS_SETTING in bytes(packet)
    return False


def valid_text(text: str) -> str:
    """Make text that PyAV has read from a file safe to write.

    Args:
        text: It may hold lone surrogates, which stand for bytes that are not UTF-8.

    Returns:
        The text with a replacement character for those bytes.
    """
    stored_bytes = text.encode(errors="surrogateescape")
    return stored_bytes.decode(errors="replace")


def tags(tagged: InputContainer | Stream) -> dict[str, str]:
    """The tags of a file or a stream, by FFmpeg's names, as text that is safe to write."""
    container = tagged.container if isinstance(tagged, Stream) else tagged
    is_mp4_or_mov = container.format.name.startswith("mov")

    safe_tags = {}
    for key, text in tagged.metadata.items():
        single = _once(text) if is_mp4_or_mov else text
        safe_tags[valid_text(key)] = valid_text(single)
    return safe_tags


def _once(text: str) -> str:
    """A tag's text, which FFmpeg 9 gives as "text;text" if an MP4 or MOV file holds it twice."""
    first_half = text[: len(text) // 2]
    if first_half and text == f"{first_half};{first_half}":
        return first_half
    return text
