"""Carry a video's sound, subtitles, attachments, chapters and tags over to the output.

None of these is resampled. A track is copied packet by packet, with its times, if the output's
players take its codec. Otherwise sound is encoded again and subtitles become plain text, and any
other track is lost.

The work has two steps. `Tracks` decides all this when the input is opened, so that a dry run gives
the warnings too. Later `writing` makes a `TrackWriter`, which puts the packets between the frames.
Both know a stream by its index in the input, as the file is opened anew in between.
"""

import io
import math
import re
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer, OutputContainer

from qfres_cli.media import ffmpeg
from qfres_cli.media.formats.video import VideoFormat
from qfres_cli.media.metadata import Content
from qfres_cli.media.video import quicktime
from qfres_cli.media.video.reading import Clip
from qfres_cli.media.video.scanning import Scan
from qfres_cli.media.video.tags import carried_tags

_SOUND_RATE = 48_000
"""The sample rate, in Hz, of sound that is encoded again. Every encoder takes it."""

_BIT_RATE_OF_A_CHANNEL = 96_000
"""In bits a second, for sound that is encoded again. It is generous, and small beside the video."""

_LEAD_IN_SECONDS = 0.1
"""Of the sound that a trimmed MP4 hides before its start, a decoder needs no more than this."""

_TEXT_CODECS = ("mov_text", "subrip", "webvtt", "ass")
"""The subtitle codecs whose text can be taken from a packet without a decoder."""

_MOV_TEXT_LENGTH_BYTES = 2
"""A packet of mov_text holds the text's length in so many bytes, the text, and then styles."""

_LONGEST_MOV_TEXT = 0xFFFF
"""The most bytes that such a length can state."""

_ASS_FIELDS_BEFORE_TEXT = 8
"""A packet of ASS holds so many fields, each ended by a comma, and then the text."""


def track_name(stream: Any) -> str:
    """What a warning calls one of the input's streams, such as "sound track 1"."""
    if ffmpeg.is_cover_art(stream):
        return "cover art"
    kind = "sound" if stream.type == "audio" else stream.type
    name = f"{kind} track {stream.index}"
    return Content(name) if stream.type in ("audio", "video", "subtitle") else name


class Tracks:
    """The decision of what an output gets beside its pictures.

    Args:
        container: The opened input.
        video: Its stream that is resampled.
        output_format: The output's format.
        clip: Its `lost` gains all that is left out, and its `warnings` all that is converted.
        resamples_time: Whether the frame rate changes.

    Attributes:
        is_copied: For each other stream that is kept, whether it is copied and not converted.
        stream_tags: The tags of each stream that is kept, and of the video.
        file_tags: The tags of the output as a whole.
    """

    def __init__(
        self,
        container: InputContainer,
        video: Any,
        output_format: VideoFormat,
        clip: Clip,
        *,
        resamples_time: bool,
    ) -> None:
        self.is_copied: dict[int, bool] = {}
        for stream in container.streams:
            if stream.index == video.index or _is_remade_by_muxer(stream):
                continue

            if _is_playable(stream, output_format) and _fits(stream, output_format, copied=True):
                self.is_copied[stream.index] = True
            elif _fits(stream, output_format, copied=False):
                self.is_copied[stream.index] = False
                clip.warnings.append(_conversion_warning(stream, output_format))
            else:
                clip.lost.append(track_name(stream))

        self.stream_tags: dict[int, dict[str, str]] = {}
        for index in (video.index, *self.is_copied):
            self.stream_tags[index] = carried_tags(
                container.streams[index], output_format, clip.lost, resamples_time=resamples_time
            )
        self.file_tags = carried_tags(
            container, output_format, clip.lost, resamples_time=resamples_time
        )


def _codec_name(stream: Any) -> str:
    if not stream.codec_context:
        return "unknown"
    return stream.codec_context.codec.canonical_name


def _is_remade_by_muxer(stream: Any) -> bool:
    """Whether a stream holds the chapters or the timecode, for which the muxer makes its own."""
    if stream.type != "data":
        return False
    return stream.name == "bin_data" or "timecode" in stream.metadata


def _is_playable(stream: Any, output_format: VideoFormat) -> bool:
    """False for sound in a codec that the output's players do not take."""
    if stream.type != "audio":
        return True
    return re.fullmatch(output_format.playable_sound, _codec_name(stream)) is not None


def _fits(stream: Any, output_format: VideoFormat, *, copied: bool) -> bool:
    """Whether the output can hold a stream, as a copy or converted.

    Only writing a header tells, as a muxer refuses some codecs that it lists.
    """
    try:
        with av.open(io.BytesIO(), "w", output_format.muxer) as trial:
            _add_stream(trial, stream, output_format, copied=copied)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False

    # The trial does not show whether an attachment would be written.
    return stream.type != "attachment" or output_format.holds_attachments


def _conversion_warning(stream: Any, output_format: VideoFormat) -> str:
    change = "encoded again" if stream.type == "audio" else "kept as plain text"
    problem = f"{_codec_name(stream)} does not play in {output_format.name}"
    return f"{problem}, so {track_name(stream)} is {change}"


def _add_stream(
    output: OutputContainer, stream: Any, output_format: VideoFormat, *, copied: bool
) -> Any:
    """Give the output a stream for one of the input's. Raises ValueError if there can be none."""
    new_stream: Any
    if copied and stream.type in ("audio", "subtitle", "attachment"):
        new_stream = output.add_stream_from_template(stream)
    elif stream.type == "audio" and stream.codec_context:
        n_channels = stream.codec_context.layout.nb_channels
        new_stream = output.add_stream(
            output_format.sound_encoder,
            rate=_SOUND_RATE,
            layout=f"{n_channels}c",  # FFmpeg's usual speakers for so many channels
            bit_rate=n_channels * _BIT_RATE_OF_A_CHANNEL,
        )
    elif _codec_name(stream) in _TEXT_CODECS:
        new_stream = output.add_mux_stream(output_format.text_codec, time_base=stream.time_base)
    else:
        raise ValueError(f"{track_name(stream)} can be neither copied nor converted")

    new_stream.disposition = stream.disposition
    return new_stream


class TrackWriter:
    """Writes what `Tracks` has chosen into an output, in step with the pictures.

    Making one gives the output its other streams, its tags and its chapters.

    Args:
        tracks: What the output gets.
        container: The input, just opened.
        output: The output, which has its video stream and has not started to encode.
        output_format: The output's format.

    Attributes:
        n_skipped: How many packets have been too damaged to write.
    """

    def __init__(
        self,
        tracks: Tracks,
        container: InputContainer,
        output: OutputContainer,
        output_format: VideoFormat,
    ) -> None:
        self.n_skipped = 0
        self._output = output
        self._text_codec = output_format.text_codec
        self._is_copied = tracks.is_copied

        self._output_streams: dict[int, Any] = {}
        self._sound_encoders: dict[int, _SoundEncoder] = {}
        for index, copied in tracks.is_copied.items():
            new_stream = _add_stream(output, container.streams[index], output_format, copied=copied)
            new_stream.metadata.update(tracks.stream_tags[index])
            self._output_streams[index] = new_stream
            if new_stream.type == "audio" and not copied:
                self._sound_encoders[index] = _SoundEncoder(new_stream)

        output.metadata.update(quicktime.tags_for_muxer(tracks.file_tags, output_format))
        _copy_chapters(container, output)

        self._pending = self._output_packets(container)
        self._last_start: Fraction | float = -math.inf  # of the packets written, in seconds

    def write_until(self, seconds: Fraction | float) -> None:
        """Write packets until one of them starts after a time.

        Args:
            seconds: The time of the frame that is written next, or infinity to write all the rest.
        """
        while self._last_start <= seconds:
            packet = next(self._pending, None)
            if packet is None:
                return

            self._last_start = packet.pts * packet.time_base
            try:
                self._output.mux(packet)
            except av.ArgumentError:  # its time runs backwards
                self.n_skipped += 1

    def _output_packets(self, container: InputContainer) -> Iterator[Any]:
        """The packets of all kept streams, in the input's order and ready for the output."""
        if not self._output_streams:  # the file need not be read at all
            return

        for packet in Scan().packets(container):
            index = packet.stream.index
            if index not in self._output_streams:
                continue
            for new_packet in self._convert(packet):
                new_packet.stream = self._output_streams[index]
                yield new_packet

        for encoder in self._sound_encoders.values():
            yield from encoder.flush()

    def _convert(self, packet: Any) -> list[Any]:
        """The packets that the output gets for one of the input's, which may be none."""
        index = packet.stream.index

        # Only sound that is encoded again can do without a time, as it follows what came before.
        lacks_time = packet.pts is None and index not in self._sound_encoders
        if packet.is_corrupt or lacks_time:
            self.n_skipped += 1
            return []

        if packet.is_discard and packet.pts * packet.time_base < -_LEAD_IN_SECONDS:
            return []

        if self._is_copied[index]:
            return [packet]
        if index not in self._sound_encoders:
            return _convert_subtitle(packet, self._text_codec)

        try:
            return self._sound_encoders[index].encode(packet)
        except av.FFmpegError:
            self.n_skipped += 1
            return []


def _copy_chapters(container: InputContainer, output: OutputContainer) -> None:
    chapters = container.chapters()
    for chapter in chapters:
        tags = chapter["metadata"]
        chapter["metadata"] = {key: ffmpeg.valid_text(text) for key, text in tags.items()}
    output.set_chapters(chapters)


class _SoundEncoder:
    """Decodes the packets of one sound track, and encodes them again for an output's stream."""

    def __init__(self, output_stream: Any) -> None:
        self._stream = output_stream
        self._resamplers: dict[tuple[str, str, int], av.AudioResampler] = {}
        self._next_start = Fraction(0)  # where the sound so far ends, in seconds

    def encode(self, packet: Any) -> list[Any]:
        """The new packets that are ready after this one. Raises FFmpeg's error if it is damaged."""
        new_packets = []
        for frame in packet.decode():
            resampler = self._resampler_for(frame)
            self._set_time(frame, packet.time_base)
            for resampled in resampler.resample(frame):
                new_packets.extend(self._stream.encode(resampled))
        return new_packets

    def flush(self) -> list[Any]:
        """The packets that the encoder still holds at the end."""
        return self._stream.encode(None)

    def _resampler_for(self, frame: av.AudioFrame) -> av.AudioResampler:
        """A broadcast may change its channels or rate midway, but a resampler takes one form."""
        form = (frame.format.name, frame.layout.name, frame.sample_rate)
        if form not in self._resamplers:
            encoder = self._stream.codec_context
            self._resamplers[form] = av.AudioResampler(encoder.format, encoder.layout, _SOUND_RATE)
        return self._resamplers[form]

    def _set_time(self, frame: av.AudioFrame, tick: Fraction) -> None:
        """Count a frame's time in samples. One with no time, as in WMA, follows the one before."""
        if frame.pts is not None:
            self._next_start = frame.pts * tick

        frame.time_base = Fraction(1, frame.sample_rate)
        frame.pts = round(self._next_start * frame.sample_rate)
        self._next_start += Fraction(frame.samples, frame.sample_rate)


def _convert_subtitle(packet: Any, codec_name: str) -> list[Any]:
    """A subtitle as one packet of plain text in another codec, or as none if it has no text."""
    text = _subtitle_text(packet)
    if codec_name == "mov_text":
        text = re.sub(rb"</?[a-z][^>]*>", b"", text)  # its players would show HTML tags as text
        text = text[:_LONGEST_MOV_TEXT]
    if not text:
        return []

    content = text
    if codec_name == "mov_text":
        content = len(text).to_bytes(_MOV_TEXT_LENGTH_BYTES) + text

    new_packet = av.Packet(content)
    new_packet.time_base = packet.time_base
    new_packet.pts = packet.pts
    new_packet.dts = packet.dts
    new_packet.duration = packet.duration
    return [new_packet]


def _subtitle_text(packet: Any) -> bytes:
    """The UTF-8 text in a packet of one of `_TEXT_CODECS`."""
    content = bytes(packet)
    codec_name = _codec_name(packet.stream)

    if codec_name == "mov_text":
        length = int.from_bytes(content[:_MOV_TEXT_LENGTH_BYTES])
        text_and_styles = content[_MOV_TEXT_LENGTH_BYTES:]
        return text_and_styles[:length]

    if codec_name == "ass":
        styled_text = content.split(b",", maxsplit=_ASS_FIELDS_BEFORE_TEXT)[-1]
        text = re.sub(rb"{.*?}", b"", styled_text)  # styles stand in braces
        return text.replace(rb"\N", b"\n")

    return content
