"""Decode and encode with FFmpeg what libsndfile cannot. Importing this loads PyAV."""

import contextlib
import itertools
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import av
import numpy as np
from mutagen.flac import StreamInfo

from qfres_cli.core.signals import Array
from qfres_cli.media import ffmpeg
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.containers.span import CUT_SHORT, DAMAGED, Span
from qfres_cli.media.audio.decoders import LOSSY, PCM_BITS, Block, Coding
from qfres_cli.media.transfer import encoding

_STATE_THEIR_LENGTH = {"mov", "flac", "wv", "ape", "tta", "tak", "matroska", "nistsphere"}
"""For other containers, FFmpeg may estimate the length from the bit rate."""
_SAMPLE_TYPES = {"u8": "u1", "s16": "i2", "s32": "i4", "s64": "i8", "flt": "f4", "dbl": "f8"}
"""NumPy's names for FFmpeg's, which end in "p" if each channel has a plane of its own."""
_LAWS = {"pcm_mulaw": "ULAW", "pcm_alaw": "ALAW"}
_BITS_PER_SAMPLE = 3
"""For the lossy codecs. It gives 132 kbit/s a channel at 44.1 kHz, which is a high quality."""
_MOST_OPUS_BITS = 192_000
"""A second, for each channel."""
_M4A_LAYOUTS = {1: "mono", 2: "stereo", 3: "3.0", 5: "5.0", 6: "5.1"}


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


def _packets(container: Any, stream: Any, warnings: list[str]) -> Iterator[Any]:
    end = 0  # of the bytes that were read
    try:
        for packet in container.demux(stream):
            end = (end or packet.pos or 0) + packet.size
            yield packet
    except av.FFmpegError:
        warnings.append(CUT_SHORT)
        yield None  # which drains the decoder
    if container.format.name == "flac" and end != container.size:  # frames were lost or repeated
        warnings.append(DAMAGED)


def _frames(container: Any, stream: Any, warnings: list[str]) -> Iterator[Any]:
    """Frames, and None for each packet that cannot be decoded but is followed by one that can."""
    codec, failures = stream.codec_context, 0
    if codec.name.startswith("amr"):
        warnings = []  # FFmpeg refuses the packets that stand for pauses, which are no damage
    if codec.codec.lossless:
        codec.options = {"err_detect": "crccheck+explode"}
    for packet in _packets(container, stream, warnings):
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


def _subtype(codec: Any, frame: Any) -> tuple[str, int | None]:
    """The narrowest subtype of libsndfile that holds a stream's samples, and their integer bits."""
    if codec.name in _LAWS:
        return _LAWS[codec.name], None
    floats = frame.format.name.startswith(("flt", "dbl"))
    if not codec.codec.lossless or (floats and codec.name in ("dca", "dts")):
        return LOSSY, None
    if floats or frame.format.bits > 32:
        return "FLOAT" if frame.format.bits == 32 else "DOUBLE", None
    # FFmpeg widens samples to 16 or 32 bits, and PyAV hides their true depth.
    header, bits = codec.extradata or b"", 24 if "pcm_s24" in codec.name else frame.format.bits
    if codec.name == "flac" and len(header) >= 34:
        bits = StreamInfo(header[-34:]).bits_per_sample
    elif codec.name == "alac" and len(header) >= 36:
        bits = header[17]
    return "PCM_S8" if bits <= 8 else f"PCM_{-(-bits // 8) * 8}", bits


def _claimed_frames(container: Any, stream: Any, rate: int) -> int:
    """The length that a container states, without the codec's delay and padding if it says."""
    if container.format.name.split(",")[0] not in _STATE_THEIR_LENGTH:
        return 0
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
    return 0


class FFmpeg:
    """The first audio track of any container."""

    def __init__(self, span: Span) -> None:
        self._span = span
        with self._opened() as (container, stream):
            # Only a decoded frame is sure: HE-AAC has twice the rate that its header gives.
            frame = next(filter(None, _frames(container, stream, [])))
            rate, names = frame.sample_rate, [channel.name for channel in frame.layout.channels]
            subtype, bits = _subtype(stream.codec_context, frame)
            mask = speakers.mask_of(names) if len(names) > 2 else None
            frames = _claimed_frames(container, stream, rate)
            padded = container.format.name.startswith("mov") and subtype == LOSSY
            self.coding = Coding(rate, len(names), subtype, frames, bits, mask, padded=padded)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        with self._span.open() as file, ffmpeg.opened(file) as container:
            # A track without a decoder, such as an iPhone's spatial one, has no codec context.
            yield container, next(s for s in container.streams.audio if s.codec_context)

    def blocks(self, warnings: list[str]) -> Iterator[Block]:
        """The samples from the start, with silence for what is lost, so the rest keeps its time."""
        with self._opened() as (container, stream):
            if (tracks := len(container.streams.audio)) > 1:
                warnings.append(f"only one of the file's {tracks} audio tracks is read")
            block, position, is_flac = None, None, container.format.name == "flac"
            for frame in _frames(container, stream, warnings):
                if frame is None:
                    if block and not is_flac:
                        yield np.zeros_like(block[0]), block[1]
                    continue
                block, place = (_samples(frame), frame.sample_rate), frame.pts or 0
                position = place if position is None else position
                # FLAC's frames vary in length, but say where they belong.
                while is_flac and position < place < self.coding.frames:
                    warnings.append(DAMAGED)
                    silence = np.zeros_like(block[0][: place - position])
                    position += len(silence)
                    yield silence, frame.sample_rate
                position += frame.samples
                yield block


def _frame(samples: Array, rate: int, layout: str | None = None) -> Any:
    """Samples of shape (frames, channels) as a frame for FFmpeg, by default with no speakers."""
    name = next(name for name, dtype in _SAMPLE_TYPES.items() if samples.dtype == dtype)
    interleaved = np.ascontiguousarray(samples).reshape(1, -1)
    frame = av.AudioFrame.from_ndarray(interleaved, name, layout or f"{samples.shape[1]} channels")
    frame.sample_rate = rate
    return frame


def converted(blocks: Iterable[Block], rate: int) -> Iterator[Array]:
    """Blocks of one rate and one number of channels, brought to `rate` by FFmpeg's resampler."""
    resampler = av.AudioResampler("dbl", rate=rate)
    frames = (_frame(*block) for block in blocks)
    for frame in itertools.chain(frames, [None]):
        yield from map(_samples, resampler.resample(frame))


@contextlib.contextmanager
def encoder(file: Any, coding: Coding) -> Iterator[Callable[[Array], None]]:
    """Yields a function that encodes (frames, channels) samples as AAC, ALAC or discrete Opus."""
    rate, channels, written = coding.rate, coding.channels, 0
    bit_rate = channels * min(_BITS_PER_SAMPLE * rate, _MOST_OPUS_BITS)
    settings: dict[str, Any]
    if coding.subtype == "OPUS":
        muxer, muxer_options, layout = "ogg", {}, f"{channels} channels"
        codec, settings = "libopus", {"bit_rate": bit_rate, "options": {"mapping_family": "255"}}
    else:
        # With the rate as its clock, the edit list gives the length to the frame.
        muxer, muxer_options = "ipod", {"movie_timescale": str(rate)}
        layout = _M4A_LAYOUTS[channels]
        codec, settings = "aac", {"bit_rate": bit_rate}
        if bits := PCM_BITS.get(coding.subtype):
            codec, settings = "alac", {"format": "s16p" if bits == 16 else "s32p"}
    with (
        encoding(codec, ".wav", av.FFmpegError),
        av.open(file, "w", muxer, container_options=muxer_options) as container,
    ):
        stream: Any = container.add_stream(codec, rate, layout=layout, **settings)

        def write(samples: Array) -> None:
            nonlocal written
            frame = _frame(samples, rate, layout)
            frame.pts, written = written, written + len(samples)
            container.mux(stream.encode(frame))

        yield write
        container.mux(stream.encode(None))
