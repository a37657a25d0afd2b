"""The file formats, what each can hold, and how to tell them by their content."""

import contextlib
import itertools
import re
import stat
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

from qfres_cli.errors import InputError, UsageError
from qfres_cli.media.formats import audio, images, video
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import undecodable, unreadable

NPY = Format("NumPy", (".npy",), rb"\x93NUMPY")

FORMATS: tuple[Format, ...] = (*images.FORMATS, *audio.FORMATS, *video.FORMATS, NPY)
"""In the order in which they are matched: AVIF and HEIC begin as M4A does."""

_HEAD_BYTES = 512
"""Enough for every magic pattern, and to tell text from binary data."""
_TEXT = re.compile(rb"\xff\xfe.\0|\xfe\xff\0|[^\0-\x08\x0e-\x1a]*\Z", re.DOTALL)
"""UTF-16 with its byte order mark, or bytes with no control code that text lacks."""
_TRIAL_PACKETS = 8
"""Data that only looks like audio fails to decode within so many packets."""


class UnknownContent(InputError):
    """A file is no image, audio, video or array. A folder search passes over it."""


def id3_length(head: bytes) -> int:
    """The bytes that an ID3v2 tag takes, if `head` is the start of one, and otherwise 0."""
    if not re.match(rb"ID3[\x02-\x04].{6}", head, re.DOTALL):
        return 0
    size = sum((byte & 0x7F) << 7 * place for place, byte in enumerate(reversed(head[6:10])))
    has_footer = head[3] == 4 and head[5] & 0x10
    return size + (20 if has_footer else 10)


def skip_id3(file: BinaryIO) -> int:
    """Move past the ID3v2 tags at the start of a file, and return that position."""
    start = file.seek(0)
    while length := id3_length(file.read(10)):
        start = file.seek(start + length)
    return file.seek(start)


def _matching(head: bytes, candidates: Iterable[Format]) -> Format | None:
    return next((f for f in candidates if re.match(f.magic, head, re.DOTALL)), None)


def recognise(path: Path, *, searching: bool = False, sound_only: bool = False) -> Format:
    """A file's format, from its content.

    Most are told by their first bytes. FFmpeg is asked about the rest. It is slow to load, so
    while `searching` a folder it is asked only if an ID3 tag or the extension promises media.
    With `sound_only`, a video counts as the recording in it.
    """
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("this is not a regular file: save it as one first")
        with path.open("rb") as file:
            tagged = skip_id3(file) > 0
            head = file.read(_HEAD_BYTES)
            found = _matching(head, (f for f in FORMATS if f.kind != "video"))
            named = any(f.is_named_by(path.suffix) for f in (*audio.FORMATS, *video.FORMATS))
            if isinstance(found, AudioFormat) and found.may_hold_video:
                container_format, found = found, _probe(file, head, found, sound_only)
                if not found:
                    name = "video" if by_suffix(path) in video.FORMATS else container_format.name
                    raise UnknownContent(str(undecodable(name)))
            elif not found and (tagged or ((named or not searching) and not _TEXT.match(head))):
                found = _probe(file, head, None, sound_only)
    except FileNotFoundError:
        raise InputError("there is no such file: check the name and the folder") from None
    except OSError as error:
        raise unreadable(error) from error
    if found:
        return found
    names = ", ".join(f.name for f in writable() if f is not NPY)
    cause = "its content is not recognised" if head or tagged else "the file is empty"
    raise UnknownContent(f"{cause}: give a {names} or .npy file, or others that FFmpeg reads")


def _probe(
    file: BinaryIO, head: bytes, container_format: AudioFormat | None, sound_only: bool
) -> Format | None:
    """Ask FFmpeg whether a file is video or audio. `container_format` is what its `head` says."""
    import av

    from qfres_cli.media import ffmpeg

    file.seek(0)
    with contextlib.suppress(av.FFmpegError), ffmpeg.opened(file) as container:
        streams = ffmpeg.video_streams(container)
        if streams and sound_only:
            if not container.streams.audio:
                raise InputError("this video has no sound: write its pictures to a video format")
            return audio.OTHER
        if streams:
            found = _matching(head, video.FORMATS) or video.OTHER
            if ffmpeg.is_lossless(container, streams[0]):  # only MKV can be written losslessly
                return replace(found, lossy=False, writable=not found.lossy)
            return found if found.lossy else video.LOSSY_MKV
        if container.streams.audio:
            if container_format:
                return container_format
            if container.format.name == "mp3":  # its first frame follows padding or junk
                return audio.MP3 if container.streams.audio[0].codec_context.sample_rate else None
            packets = itertools.islice(container.demux(audio=0), _TRIAL_PACKETS)
            if sum(len(packet.decode()) for packet in packets):
                return audio.OTHER
    return None


def by_suffix(path: Path) -> Format | None:
    """The format that a name's extension stands for."""
    return next((known for known in FORMATS if path.suffix.lower() in known.suffixes), None)


def writable(kind: str | None = None) -> list[Format]:
    """The formats that can be written: all, or those that hold samples of this kind."""
    return [f for f in FORMATS if f.writable and (kind is None or f.kind in (kind, "array"))]


def for_output(suffix: str, source: Format, chosen: bool = True) -> Format:
    """The format to write under this extension, for an input of the format `source`.

    Some extensions name two formats: .ogg is Vorbis or Opus, and .mkv is lossless or lossy. The
    input's own is kept, unless the user has `chosen` the extension and it promises no loss.
    """
    if source.is_named_by(suffix) and not chosen:
        return source
    usable = writable(source.kind)
    target = next((known for known in usable if suffix.lower() in known.suffixes), None)
    if target is None:
        raise UsageError(
            f"{source.kind} samples cannot be written as '{suffix}': end -o with "
            f"{', '.join(f.suffixes[0] for f in usable)}, or with / for a folder"
        )
    return source if source.writable and source.is_named_by(suffix) and target.lossy else target
