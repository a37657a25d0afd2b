"""Decode with FFmpeg what libsndfile refuses or stops early in. Importing this loads PyAV."""

import contextlib
import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any

import av
import numpy as np
from mutagen.flac import StreamInfo

from qfres_cli.core.signals import Array
from qfres_cli.media import ffmpeg
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.containers import mpeg
from qfres_cli.media.audio.containers.span import CUT_SHORT, DAMAGED, Span
from qfres_cli.media.audio.decoders import LOSSY, Block, Coding

_STATE_THEIR_LENGTH = {"mov", "flac", "wv", "ape", "tta", "tak", "matroska", "nistsphere"}
"""For other containers, FFmpeg may estimate the length from the bit rate."""
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
"""NumPy's names for FFmpeg's, which end in "p" if each channel has a plane of its own."""
_LAWS = {"pcm_mulaw": "ULAW", "pcm_alaw": "ALAW"}


def _samples(frame: Any) -> Array:
    """A decoded frame as float64 of shape (frames, channels), with full scale at 1."""
    # PyAV's own to_ndarray is slower, and lacks 64-bit integers.
    dtype = _SAMPLE_TYPES[frame.format.name.rstrip("p")]
    count = frame.samples * (1 if frame.format.is_planar else frame.layout.nb_channels)
    planes = np.array([np.frombuffer(plane, dtype, count) for plane in frame.planes])
    stored = planes.T if frame.format.is_planar else planes.reshape(frame.samples, -1)
    if stored.dtype.kind == "f":
        return stored.astype(float, order="C")
    full_scale = 2.0 ** (frame.format.bits - 1)
    return stored / full_scale - (stored.dtype.kind == "u")


def _decoded(codec: Any, packets: Iterable[Any], warnings: list[str]) -> Iterator[Any]:
    """Frames, and None for each packet that cannot be decoded but is followed by one that can."""
    failures = 0
    for packet in packets:
        try:
            frames = codec.decode(packet)
        except av.FFmpegError:
            failures += 1
            continue
        if frames and failures:
            warnings.append(DAMAGED)
            yield from itertools.repeat(None, failures)
            failures = 0
        yield from frames
    if failures:
        warnings.append(CUT_SHORT)


def _blocks(frames: Iterable[Any]) -> Iterator[Block]:
    """Samples, with silence for each lost packet, so that what follows keeps its time."""
    block = None
    for frame in frames:
        if frame is not None:
            yield (block := Block(_samples(frame), frame.sample_rate))
        elif block:
            yield Block(np.zeros_like(block.samples), block.rate)


def _integer_bits(codec: Any, frame: Any) -> int:
    """The depth of lossless samples. FFmpeg widens them to 16 or 32 bits, and PyAV hides it."""
    header = codec.extradata or b""
    if codec.name == "flac" and len(header) >= 34:
        return StreamInfo(header[-34:]).bits_per_sample
    if codec.name == "alac" and len(header) >= 36:
        return header[17]
    return 24 if codec.name.startswith("pcm_s24") else frame.format.bits


def _subtype(codec: Any, frame: Any) -> tuple[str, int | None]:
    """The narrowest subtype of libsndfile that holds a stream's samples, and their integer bits."""
    if codec.name in _LAWS:
        return _LAWS[codec.name], None
    floats = frame.format.name.startswith(("flt", "dbl"))
    if not codec.codec.lossless or (floats and codec.name in ("dca", "dts")):
        return LOSSY, None
    if floats or frame.format.bits > 32:
        return "FLOAT" if frame.format.bits == 32 else "DOUBLE", None
    bits = _integer_bits(codec, frame)
    return "PCM_S8" if bits <= 8 else f"PCM_{-(-bits // 8) * 8}", bits


def _claimed_frames(container: Any, stream: Any, rate: int) -> int | None:
    """The length that a container states, without the codec's delay and padding if it says."""
    if container.format.name.split(",")[0] not in _STATE_THEIR_LENGTH:
        return None
    # Apple's tag holds hexadecimal numbers: 0, the delay, the padding and the true length.
    if gapless := re.match(r"(?: \w{8}){3} ([0-9A-F]{16})", container.metadata.get("iTunSMPB", "")):
        frames = int(gapless[1], 16)
        if 0 <= (stream.duration or 0) * stream.time_base * rate - frames < rate:  # not stale
            return frames
    if stream.duration:
        return round(stream.duration * stream.time_base * rate)
    if container.duration and len(container.streams.audio) == 1:
        microseconds = container.duration - max(0, container.start_time or 0)
        return microseconds * rate // av.time_base
    return None


class FFmpeg:
    """The first audio track of any container."""

    def __init__(self, span: Span) -> None:
        self._span = span
        with self._opened() as (container, stream):
            # Only a decoded frame is sure: HE-AAC has twice the rate that its header gives.
            frame = next(filter(None, self._frames(container, stream, [])))
            subtype, bits = _subtype(stream.codec_context, frame)
            names = [channel.name for channel in frame.layout.channels]
            mask = speakers.mask_of(names) if len(names) > 2 else None
            frames = _claimed_frames(container, stream, frame.sample_rate)
            padded = container.format.name.startswith("mov") and subtype == LOSSY
            self.coding = Coding(
                frame.sample_rate, len(names), subtype, frames, bits, mask, padded=padded
            )

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        with self._span.open() as file, ffmpeg.opened(file) as container:
            # A track without a decoder, such as an iPhone's spatial one, has no codec context.
            yield container, next(s for s in container.streams.audio if s.codec_context)

    @staticmethod
    def _frames(container: Any, stream: Any, warnings: list[str]) -> Iterator[Any]:
        def packets() -> Iterator[Any]:
            try:
                yield from container.demux(stream)
            except av.FFmpegError:
                warnings.append(CUT_SHORT)
                yield None  # which drains the decoder

        if stream.codec_context.name.startswith("amr"):
            warnings = []  # FFmpeg refuses the packets that stand for pauses, which are no damage
        if stream.codec_context.codec.lossless:
            stream.codec_context.options = {"err_detect": "crccheck+explode"}
        return _decoded(stream.codec_context, packets(), warnings)

    def blocks(self, warnings: list[str]) -> Iterator[Block]:
        """The samples from the start."""
        with self._opened() as (container, stream):
            if (tracks := len(container.streams.audio)) > 1:
                warnings.append(f"only one of the file's {tracks} audio tracks is read")
            frames = self._frames(container, stream, warnings)
            if container.format.name == "flac":
                yield from self._in_place(filter(None, frames), warnings)
            else:
                yield from _blocks(frames)

    def _in_place(self, frames: Iterable[Any], warnings: list[str]) -> Iterator[Block]:
        """FLAC's frames carry their position, so lost ones are replaced by just enough silence."""
        position = None
        for frame in frames:
            if position is None:
                position = frame.pts or 0
            lost = (frame.pts or 0) - position
            if lost > 0 and frame.pts < (self.coding.frames or 0):
                warnings.append(DAMAGED)
                for start in range(0, lost, frame.samples):
                    shape = min(frame.samples, lost - start), self.coding.channels
                    yield Block(np.zeros(shape), frame.sample_rate)
                position += lost
            position += frame.samples
            yield Block(_samples(frame), frame.sample_rate)


class MpegPackets:
    """An MP3 or MP2 file, fed to FFmpeg's decoder one packet at a time, without junk or tags."""

    def __init__(self, span: Span) -> None:
        self._span = span
        _, header, packet = next(mpeg.packets(span))
        self._delay = mpeg.xing_delay(packet) or 0
        self.coding = Coding(header.rate, header.channels, LOSSY, None)

    def _untrimmed(self, warnings: list[str]) -> Iterator[Block]:
        found = (entry[1:] for entry in mpeg.packets(self._span))
        for (layer, *_), run in itertools.groupby(
            found, lambda entry: (entry[0].layer, entry[0].rate, entry[0].channels)
        ):
            codec = av.CodecContext.create(f"mp{layer}float", "r")
            packets = (
                av.Packet(packet)
                for header, packet in run
                if len(packet) == header.size and mpeg.xing_delay(packet) is None
            )
            yield from _blocks(_decoded(codec, packets, warnings))

    def blocks(self, warnings: list[str]) -> Iterator[Block]:
        """The samples from the start, without the delay that the encoder declared."""
        delay = self._delay
        for block in self._untrimmed(warnings):
            yield Block(block.samples[delay:], block.rate)
            delay = max(0, delay - len(block.samples))


def audio_frame(samples: Array, rate: int, layout: str | None = None) -> Any:
    """Samples of shape (frames, channels) as a frame for FFmpeg, by default with no speakers."""
    name = next(name for name, dtype in _SAMPLE_TYPES.items() if samples.dtype == dtype)
    interleaved = np.ascontiguousarray(samples).reshape(1, -1)
    frame = av.AudioFrame.from_ndarray(interleaved, name, layout or f"{samples.shape[1]} channels")
    frame.sample_rate = rate
    return frame


def converted(blocks: Iterable[Block], rate: int) -> Iterator[Array]:
    """Blocks of one rate and one number of channels, brought to `rate` by FFmpeg's resampler."""
    resampler = av.AudioResampler("dbl", rate=rate)
    frames = (audio_frame(block.samples, block.rate) for block in blocks if len(block.samples))
    for frame in itertools.chain(frames, [None]):
        yield from map(_samples, resampler.resample(frame))
