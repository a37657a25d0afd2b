"""Carry a video's sound, subtitles and attachments over to the output, with their timestamps."""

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

_TEXT_CODECS = ("mov_text", "subrip", "webvtt", "ass")
_RATE, _BITS_A_CHANNEL = 48_000, 96_000
"""For sound that is encoded again. Every encoder takes this rate."""
_LEAD_IN_SECONDS = 0.1
"""Of the sound that a trimmed MP4 hides before its start, a decoder needs no more than this."""
_NAMES = {"audio": "sound", "subtitle": "subtitle"}


def _codec(stream: Any) -> str:
    return stream.codec_context.codec.canonical_name if stream.codec_context else "unknown"


def _add(output: OutputContainer, stream: Any, target: VideoFormat, copied: bool) -> Any:
    """The output's stream for one of the input's. Raises ValueError if there can be none."""
    added: Any
    if copied and stream.type in ("audio", "subtitle", "attachment"):
        added = output.add_stream_from_template(stream)
    elif stream.type == "audio" and stream.codec_context:
        channels = stream.codec_context.layout.nb_channels
        settings = {"layout": f"{channels}c", "bit_rate": channels * _BITS_A_CHANNEL}
        added = output.add_stream(target.sound_encoder, _RATE, **settings)
    elif _codec(stream) in _TEXT_CODECS:
        added = output.add_mux_stream(target.text_codec, time_base=stream.time_base)
    else:
        raise ValueError
    added.metadata.update(ffmpeg.lasting_tags(stream))
    added.disposition = stream.disposition
    return added


def _fits(stream: Any, target: VideoFormat, copied: bool) -> bool:
    """Only writing a header tells: a muxer refuses some codecs that it lists."""
    try:
        with av.open(io.BytesIO(), "w", target.muxer) as trial:
            _add(trial, stream, target, copied)
            trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    return stream.type != "attachment" or target.muxer == "matroska"


def choose(
    container: InputContainer, video: Any, target: VideoFormat | None, warnings: list[str]
) -> dict[int, bool]:
    """For the index of each stream that is kept, whether it is copied and not converted."""
    kept, dropped = {}, []
    for stream in container.streams:
        is_chapters = stream.type == "data" and stream.name == "bin_data"  # they are kept apart
        if stream.index == video.index or is_chapters:
            continue
        name = f"{_NAMES.get(stream.type, stream.type)} track {stream.index}"
        if target and _fits(stream, target, copied=True):
            kept[stream.index] = True
        elif target and _fits(stream, target, copied=False):
            kept[stream.index] = False
            change = "encoded again" if stream.type == "audio" else "kept as plain text"
            warnings.append(f"{target.name} cannot hold {_codec(stream)}, so {name} is {change}")
        else:
            dropped.append("cover art" if ffmpeg.is_cover_art(stream) else name)
    if dropped:
        warnings.append(f"the output leaves out {', '.join(dropped)}")
    return kept


def _as_text(packet: Any, codec: str) -> list[Any]:
    """A subtitle as plain text in `codec`. mov_text holds a length, the text, and then styles."""
    text = bytes(packet)
    if _codec(packet.stream) == "mov_text":
        text = text[2 : 2 + int.from_bytes(text[:2])]
    elif _codec(packet.stream) == "ass":  # eight fields come first, and styles are in braces
        text = re.sub(rb"{.*?}", b"", text.split(b",", 8)[-1]).replace(rb"\N", b"\n")
    if codec == "mov_text":
        text = re.sub(rb"</?[a-z][^>]*>", b"", text)[:0xFFFF]  # it would show HTML tags
    if not text:
        return []
    converted = av.Packet(len(text).to_bytes(2) + text if codec == "mov_text" else text)
    for name in ("time_base", "pts", "dts", "duration"):
        setattr(converted, name, getattr(packet, name))
    return [converted]


class Tracks:
    """Writes the streams that `choose` kept, in step with the pictures."""

    def __init__(
        self,
        container: InputContainer,
        output: OutputContainer,
        target: VideoFormat,
        kept: dict[int, bool],
    ) -> None:
        self._output, self._target, self._kept = output, target, kept
        self._streams = {i: _add(output, container.streams[i], target, kept[i]) for i in kept}
        self._packets = self._converted(container) if kept else iter(())
        self._reached: Fraction | float = -math.inf
        self.skipped = 0
        """How many packets were too damaged to write."""

    def _converted(self, container: InputContainer) -> Iterator[Any]:
        for packet in ffmpeg.packets(container):
            if (index := packet.stream.index) in self._kept:
                for result in self._convert(packet):
                    result.stream = self._streams[index]
                    yield result
        for index, stream in self._streams.items():
            if stream.type == "audio" and not self._kept[index]:
                yield from stream.encode(None)

    def _convert(self, packet: Any) -> list[Any]:
        index, stream = packet.stream.index, self._streams[packet.stream.index]
        if packet.is_corrupt or packet.pts is None:
            self.skipped += 1
            return []
        if packet.is_discard and packet.pts * packet.time_base < -_LEAD_IN_SECONDS:
            return []
        if self._kept[index]:
            return [packet]
        if stream.type == "subtitle":
            return _as_text(packet, self._target.text_codec)
        try:
            return [new for frame in packet.decode() for new in stream.encode(frame)]
        except av.FFmpegError:
            self.skipped += 1
            return []

    def write_until(self, seconds: Fraction | float) -> None:
        """Write packets until one starts after this time."""
        while self._reached <= seconds and (packet := next(self._packets, None)) is not None:
            self._reached = packet.pts * packet.time_base
            try:
                self._output.mux(packet)
            except av.ArgumentError:  # its time runs backwards
                self.skipped += 1
