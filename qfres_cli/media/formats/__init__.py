"""Tell a file's format by its content, and choose an output's format by its extension.

`images`, `audio` and `video` hold the tables of the formats and of what each can hold. They import
no codec, so a folder can be searched without loading any. The code that reads and writes the
formats is in the packages of the same names in `media`.

Most formats are told by their first bytes, with the pattern `Format.magic`. FFmpeg is asked about
the rest, and about containers such as MP4, whose first bytes do not say whether they hold video.
"""

import contextlib
import itertools
import re
import stat
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, BinaryIO

from qfres_cli.errors import InputError, UsageError
from qfres_cli.media.formats import audio, images, video
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import undecodable, unreadable
from qfres_cli.messages import Option

NPY = Format(name="NumPy", suffixes=(".npy",), magic=rb"\x93NUMPY")

FORMATS: tuple[Format, ...] = (*images.FORMATS, *audio.FORMATS, *video.FORMATS, NPY)
"""All formats, in the order in which they are matched: AVIF and HEIC begin as M4A does."""

_HEAD_BYTES = 512
"""How much of a file is read at first: enough for every pattern, and to tell text from data."""

_TEXT = re.compile(
    rb"\xff\xfe.\0"  # the byte order mark of little-endian UTF-16, and a Latin character
    rb"|\xfe\xff\0"  # the same, big-endian
    rb"|[^\0-\x08\x0e-\x1a]*\Z",  # no control codes but those of text, such as tabs
    re.DOTALL,
)
"""Matches the head of a text file, which FFmpeg is not asked about."""

_TRIAL_PACKETS = 8
"""Data that only looks like audio fails to decode within so many packets. More would cost time."""

_ID3_HEADER = re.compile(rb"ID3(?P<version>[\x02-\x04]).(?P<flags>.)(?P<size>.{4})", re.DOTALL)
"""The header of an ID3v2 tag: "ID3", version, revision, flags, and the size of what follows."""

ID3_HEADER_BYTES = 10
"""The size of that header, and of the footer, which is a copy with another signature."""

_ID3_FOOTER_FLAG = 0x10
"""In version 4, the flag which says that the tag ends in a footer."""


class UnknownContent(InputError):
    """A file is no image, audio, video or array. A folder search passes over it."""


def id3_length(head: bytes) -> int:
    """Measure an ID3v2 tag, which taggers put before files of many audio formats.

    Args:
        head: At least 10 bytes from where a tag may start.

    Returns:
        The bytes that the tag takes with its header and footer, or 0 if none starts there.
    """
    header = _ID3_HEADER.match(head)
    if header is None:
        return 0

    # The size has seven bits in each byte, so that it never looks like the sync of an MP3 frame.
    body_bytes = 0
    for byte in header["size"]:
        body_bytes = (body_bytes << 7) + (byte & 0x7F)

    length = ID3_HEADER_BYTES + body_bytes
    if ord(header["version"]) == 4 and ord(header["flags"]) & _ID3_FOOTER_FLAG:
        length += ID3_HEADER_BYTES
    return length


def skip_id3(file: BinaryIO) -> int:
    """Move past the ID3v2 tags at the start of a file.

    Args:
        file: A seekable file, at any position.

    Returns:
        The position at which the file is left, which is 0 if it starts with no tag.
    """
    position = file.seek(0)
    while tag_length := id3_length(file.read(ID3_HEADER_BYTES)):
        position = file.seek(position + tag_length)
    return file.seek(position)


def recognise(path: Path, *, searching: bool = False, sound_only: bool = False) -> Format:
    """Tell a file's format from its content.

    Args:
        path: The file. Its extension never decides the format.
        searching: Whether a folder search met the file. FFmpeg is slow to load, so it is then asked
            about unknown content only if an ID3 tag or the extension promises media.
        sound_only: Whether a video counts as the recording in it.

    Returns:
        The format. A video's says whether this file's codec is lossy.

    Raises:
        UnknownContent: If the file is empty, or of no format that qfres reads.
        InputError: If the file cannot be read, or is a silent video whose sound was asked for.
    """
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise InputError("this is not a regular file: save it as one first")
        with path.open("rb") as file:
            return _recognise_content(file, path, searching=searching, sound_only=sound_only)
    except FileNotFoundError:
        raise InputError("there is no such file: check the name and the folder") from None
    except OSError as error:
        raise unreadable(error) from error


def _recognise_content(file: BinaryIO, path: Path, *, searching: bool, sound_only: bool) -> Format:
    """Do the work of `recognise`, on the open file."""
    has_id3 = skip_id3(file) > 0
    head = file.read(_HEAD_BYTES)

    # A video format's pattern fits audio too, so it counts only once FFmpeg has found video.
    candidates = (candidate for candidate in FORMATS if candidate.kind != "video")
    matched = _match_magic(head, candidates)

    if isinstance(matched, AudioFormat) and matched.may_hold_video:
        probed = _ask_ffmpeg(file, head, container_format=matched, sound_only=sound_only)
        if probed is not None:
            return probed
        format_name = "video" if by_suffix(path) in video.FORMATS else matched.name
        raise UnknownContent(str(undecodable(format_name)))

    if matched is not None:
        return matched

    is_wanted = not searching or _is_audio_or_video_suffix(path.suffix)
    if has_id3 or (is_wanted and not _TEXT.match(head)):
        probed = _ask_ffmpeg(file, head, container_format=None, sound_only=sound_only)
        if probed is not None:
            return probed

    cause = "its content is not recognised" if head or has_id3 else "the file is empty"
    names = ", ".join(known.name for known in writable() if known is not NPY)
    raise UnknownContent(f"{cause}: give a {names} or .npy file, or others that FFmpeg reads")


def _match_magic(head: bytes, candidates: Iterable[Format]) -> Format | None:
    """The first of some formats whose files begin as `head` does."""
    for candidate in candidates:
        if re.match(candidate.magic, head, re.DOTALL):
            return candidate
    return None


def _is_audio_or_video_suffix(suffix: str) -> bool:
    return any(known.is_named_by(suffix) for known in (*audio.FORMATS, *video.FORMATS))


def _ask_ffmpeg(
    file: BinaryIO, head: bytes, *, container_format: AudioFormat | None, sound_only: bool
) -> Format | None:
    """The format of the video or audio that FFmpeg finds in a file, or None if it finds neither.

    `container_format` is the audio format whose pattern `head` has matched, if any.
    """
    import av

    from qfres_cli.media import ffmpeg

    file.seek(0)
    with contextlib.suppress(av.FFmpegError), ffmpeg.open_container(file) as container:
        video_streams = ffmpeg.video_streams(container)
        if video_streams and sound_only:
            if not container.streams.audio:
                raise InputError("this video has no sound: write its pictures to a video format")
            return audio.OTHER

        if video_streams:
            lossless = ffmpeg.is_lossless(container, video_streams[0])
            return _video_format(head, lossless=lossless)

        if not container.streams.audio:
            return None
        if container_format is not None:
            return container_format
        return _unmatched_audio_format(container)
    return None


def _video_format(head: bytes, *, lossless: bool) -> Format:
    """The format of a video that begins with `head`, fitted to whether its codec is lossless."""
    matched = _match_magic(head, video.FORMATS)
    if matched is None:
        matched = video.OTHER

    if lossless:
        # Only MKV is written losslessly, so no other format can be this file's default output.
        return replace(matched, lossy=False, writable=matched is video.MKV)
    if matched is video.MKV:
        return video.LOSSY_MKV
    return matched


def _unmatched_audio_format(container: Any) -> Format | None:
    """The format of audio that only FFmpeg recognises, or None if FFmpeg's guess is wrong."""
    if container.format.name == "mp3":
        # Padding or junk hid the first frame from the pattern. A real frame states its rate.
        has_rate = bool(container.streams.audio[0].codec_context.sample_rate)
        return audio.MP3 if has_rate else None

    # Every trial packet is decoded, so that any bad one raises FFmpeg's error.
    trial_packets = itertools.islice(container.demux(audio=0), _TRIAL_PACKETS)
    n_frames = sum(len(packet.decode()) for packet in trial_packets)
    return audio.OTHER if n_frames > 0 else None


def by_suffix(path: Path) -> Format | None:
    """Find the format that a name stands for.

    Args:
        path: Only its extension counts, in any letter case. The file need not exist.

    Returns:
        The first format with that extension, which may be one that is only read, or None.
    """
    return _match_suffix(path.suffix, FORMATS)


def _match_suffix(suffix: str, candidates: Iterable[Format]) -> Format | None:
    """The first of some formats to have this extension as its own, and not as a shared one."""
    for candidate in candidates:
        if suffix.lower() in candidate.suffixes:
            return candidate
    return None


def writable(kind: str | None = None) -> list[Format]:
    """List the formats that can be written.

    Args:
        kind: A `Format.kind`, to list only the formats that can hold that medium.

    Returns:
        The formats in the order of `FORMATS`. NumPy's is always among them, as it holds any medium.
    """
    all_writable = [known for known in FORMATS if known.writable]
    if kind is None:
        return all_writable
    return [known for known in all_writable if known.kind in (kind, "array")]


def for_output(suffix: str, input_format: Format, chosen: bool = True) -> Format:
    """Choose the format to write under an extension.

    Some extensions name two formats: .ogg is Vorbis or Opus, and .mkv is lossless or lossy. The
    input's own is then kept, unless the user has chosen the extension and it promises no loss.

    Args:
        suffix: The output's extension, with its dot.
        input_format: The input's format.
        chosen: Whether the user named the extension. Otherwise it is the input's default.

    Returns:
        The output's format, with its default quality.

    Raises:
        UsageError: If the extension names no format that can hold the input's medium.
    """
    names_input_format = input_format.is_named_by(suffix)
    if names_input_format and not chosen:
        return input_format

    usable = writable(input_format.kind)
    output_format = _match_suffix(suffix, usable)
    if output_format is None:
        suffixes = ", ".join(known.suffixes[0] for known in usable)
        raise UsageError(
            f"{input_format.kind} samples cannot be written as '{suffix}': end ",
            Option("output"),
            f" with {suffixes}, or with / for a folder",
        )

    # The extension promises no lossless output, so Opus in .ogg stays Opus.
    if names_input_format and input_format.writable and output_format.lossy:
        return input_format
    return output_format
