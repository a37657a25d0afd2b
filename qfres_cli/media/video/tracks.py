"""Carry a video's tags, sound, subtitles and attachments over to the output."""

import io
import math
import re
from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import av
from av.container import InputContainer, OutputContainer

from qfres_cli.media import ffmpeg, metadata
from qfres_cli.media.formats.video import MOV, MP4, VideoFormat
from qfres_cli.media.video.reading import Clip, Pass

_TEXT_CODECS = ("mov_text", "subrip", "webvtt", "ass")
_RATE, _BITS_A_CHANNEL = 48_000, 96_000
"""For sound that is encoded again. Every encoder takes this rate."""
_LEAD_IN_SECONDS = 0.1
"""Of the sound that a trimmed MP4 hides before its start, a decoder needs no more than this."""
_CARRIED = re.compile(
    f"{MP4.quicktime_tags}|{MOV.quicktime_tags}|creation_?(time|date)|date_.*|location.*|language"
    "|manufacturer|version|camera.*|capture.fps|displayname|director|producer|publisher|performer"
    "|actor|written_by|encoded_by|subject|summary|p?url|rating"
    "|part_number|(handler_|reel_)?name|filename|mimetype|stereo_mode|replaygain_.*"
)
_ABOUT_STORAGE = re.compile(
    "major_brand|minor_version|compatible_brands|encoder.*|software|vendor_id|handler_name|language"
    "|alpha_mode|duration|bps|number_of_.*|_statistics_.*|itunsmpb|service_(name|provider)"
)
"""These are in nearly every file and say little of what it shows, so no warning names them."""
_QUICKTIME_TRACK_TAGS = ("language", "title", "name", "handler_name", "creation_time", "timecode")


def _plain(key: str) -> str:
    """A tag's name without its maker's prefix or its language."""
    return re.sub(r"^com\.(apple\.quicktime|\w+)\.|-[a-z]{3}$", "", key.lower())


def _carried(tagged: Any, target: VideoFormat, retimed: bool, lost: list[str]) -> dict[str, str]:
    """The tags that the output gets of a container or stream. The others are added to `lost`."""

    def rule_for(key: str) -> metadata.Rule | None:
        name = _plain(key)
        true = not retimed if name == "timecode" else _CARRIED.fullmatch(name)
        few_places = target.quicktime_tags and hasattr(tagged, "index")
        held = not few_places or name in _QUICKTIME_TRACK_TAGS
        return metadata.carry if true and held else None

    dropped: list[str] = []
    kept = metadata.sift(ffmpeg.tags(tagged), rule_for, dropped)
    lost.extend(key for key in dropped if not _ABOUT_STORAGE.fullmatch(_plain(key)))
    return kept


def name(stream: Any) -> str:
    """What a warning calls a stream."""
    kind = "sound" if stream.type == "audio" else stream.type
    return "cover art" if ffmpeg.is_cover_art(stream) else f"{kind} track {stream.index}"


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
    return stream.type != "attachment" or target.holds_attachments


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
    for field in ("time_base", "pts", "dts", "duration"):
        setattr(converted, field, getattr(packet, field))
    return [converted]


class Tracks:
    """The tags, and the streams beside `video`, that `target` can hold. The rest joins `clip.lost`.

    Streams go by their index in the input. `retimed` says whether time is resampled.
    """

    def __init__(
        self, container: InputContainer, video: Any, target: VideoFormat, clip: Clip, retimed: bool
    ) -> None:
        self._target = target
        self._copied: dict[int, bool] = {}
        """For each stream that is kept, whether it is copied and not converted."""
        for stream in container.streams:
            # The muxer makes the tracks of chapters and timecodes anew.
            remade = stream.type == "data" and (
                stream.name == "bin_data" or "timecode" in stream.metadata
            )
            if stream.index == video.index or remade:
                continue
            plays = stream.type != "audio" or re.fullmatch(target.playable_sound, _codec(stream))
            if plays and _fits(stream, target, copied=True):
                self._copied[stream.index] = True
            elif _fits(stream, target, copied=False):
                self._copied[stream.index] = False
                change = "encoded again" if stream.type == "audio" else "kept as plain text"
                problem = f"{_codec(stream)} does not play in {target.name}"
                clip.warnings.append(f"{problem}, so {name(stream)} is {change}")
            else:
                clip.lost.append(name(stream))
        self.stream_tags = {
            index: _carried(container.streams[index], target, retimed, clip.lost)
            for index in (video.index, *self._copied)
        }
        self.file_tags = _carried(container, target, retimed, clip.lost)
        self._resamplers: dict[tuple[object, ...], av.AudioResampler] = {}
        self._sound_ends: dict[int, Fraction] = defaultdict(Fraction)
        self._reached: Fraction | float = -math.inf
        self.skipped = 0
        """How many packets were too damaged to write."""

    def add_to(self, output: OutputContainer, container: InputContainer) -> None:
        """Give `output` its streams, tags and chapters. `container` is the input, opened anew."""
        self._output, self._streams = output, {}
        for index, copied in self._copied.items():
            self._streams[index] = _add(output, container.streams[index], self._target, copied)
            self._streams[index].metadata.update(self.stream_tags[index])
        self._packets = self._converted(container) if self._copied else iter(())
        output.metadata.update(self.file_tags)
        chapters = container.chapters()
        for said in (chapter["metadata"] for chapter in chapters):
            said.update({key: ffmpeg.valid_text(text) for key, text in said.items()})
        output.set_chapters(chapters)

    def _converted(self, container: InputContainer) -> Iterator[Any]:
        for packet in Pass().packets(container):
            if (index := packet.stream.index) in self._copied:
                for result in self._convert(packet):
                    result.stream = self._streams[index]
                    yield result
        for index, stream in self._streams.items():
            if stream.type == "audio" and not self._copied[index]:
                yield from stream.encode(None)

    def _convert(self, packet: Any) -> list[Any]:
        index, stream = packet.stream.index, self._streams[packet.stream.index]
        if packet.is_corrupt or (
            packet.pts is None and (self._copied[index] or stream.type != "audio")
        ):
            self.skipped += 1
            return []
        if packet.is_discard and packet.pts * packet.time_base < -_LEAD_IN_SECONDS:
            return []
        if self._copied[index]:
            return [packet]
        if stream.type == "subtitle":
            return _as_text(packet, self._target.text_codec)
        try:
            return [new for frame in self._sound(packet, stream) for new in stream.encode(frame)]
        except av.FFmpegError:
            self.skipped += 1
            return []

    def _sound(self, packet: Any, stream: Any) -> Iterator[av.AudioFrame]:
        """A packet's frames, timed and in one form. WMA omits times, and broadcasts change form."""
        encoder = stream.codec_context
        for frame in packet.decode():
            form = (stream.index, frame.format.name, frame.layout.name, frame.sample_rate)
            if form not in self._resamplers:
                self._resamplers[form] = av.AudioResampler(encoder.format, encoder.layout, _RATE)
            if frame.pts is not None:
                self._sound_ends[stream.index] = frame.pts * packet.time_base
            frame.time_base = Fraction(1, frame.sample_rate)
            frame.pts = round(self._sound_ends[stream.index] * frame.sample_rate)
            self._sound_ends[stream.index] += frame.samples * frame.time_base
            yield from self._resamplers[form].resample(frame)

    def write_until(self, seconds: Fraction | float) -> None:
        """Write packets until one starts after this time."""
        while self._reached <= seconds and (packet := next(self._packets, None)) is not None:
            self._reached = packet.pts * packet.time_base
            try:
                self._output.mux(packet)
            except av.ArgumentError:  # its time runs backwards
                self.skipped += 1
