"""Decode with FFmpeg what libsndfile cannot. Importing this loads PyAV.

FFmpeg takes a container apart into *packets* of coded audio, and decodes each into FFmpeg frames.
Unlike libsndfile, it can go on after a packet that it cannot decode. Silence takes the place of
such a packet, so that the rest of the recording keeps its time.
"""

import contextlib
import itertools
import math
import re
from collections.abc import Iterable, Iterator
from typing import Any

import av
import numpy as np
from mutagen.flac import StreamInfo

from qfres_cli.media import ffmpeg
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.codecs.coding import LOSSY, Coding, DecodedStrip
from qfres_cli.media.audio.codecs.ffmpeg_frames import to_samples
from qfres_cli.media.audio.containers.span import CUT_SHORT, DAMAGED, Span

_DEMUXERS_WITH_LENGTH = {"mov", "flac", "wv", "ape", "tta", "tak", "matroska", "nistsphere"}
"""The demuxers whose length can be believed. Others may estimate it from the bit rate."""

_ITUNES_LENGTH = re.compile(r"(?: \w{8}){3} (?P<n_frames>[0-9A-F]{16})")
"""Apple's tag "iTunSMPB", in hexadecimal: a zero, the delay, the padding and the true length."""

_COMPANDING_LAWS = {"pcm_mulaw": "ULAW", "pcm_alaw": "ALAW"}
"""The subtype for each of FFmpeg's codecs of telephone audio."""

_FLAC_STREAMINFO_BYTES = 34
"""The size of FLAC's STREAMINFO block, with which FFmpeg's copy of the header ends."""

_ALAC_HEADER_BYTES = 36
"""The size of ALAC's header: 12 bytes of MP4 atom, and then its ALACSpecificConfig."""

_ALAC_BIT_DEPTH_AT = 17
"""The byte of that header that holds the bit depth."""


class FFmpegDecoder:
    """The `Decoder` for the first audio track of any container that has a known codec.

    Args:
        span: The stream to decode. Its header and its first packets are read now.

    Raises:
        av.FFmpegError: If FFmpeg does not know the container.
        ValueError: If no track can be decoded.
    """

    def __init__(self, span: Span) -> None:
        self._span = span
        with self._opened() as (container, track):
            self.coding = _read_coding(container, track)

    def strips(self, warnings: list[str]) -> Iterator[DecodedStrip]:
        """Decode as `Decoder.strips` says, with silence for what is lost."""
        with self._opened() as (container, track):
            n_tracks = len(container.streams.audio)
            if n_tracks > 1:
                warnings.append(f"only one of the file's {n_tracks} audio tracks is read")

            av_frames = _decode(container, track, warnings)
            if container.format.name == "flac":
                yield from _fill_gaps_by_position(av_frames, self.coding.n_frames, warnings)
            else:
                yield from _fill_gaps_by_packet(av_frames)

    @contextlib.contextmanager
    def _opened(self) -> Iterator[tuple[Any, Any]]:
        """The span as PyAV's container, opened afresh, and the track to decode."""
        with self._span.open() as file, ffmpeg.open_container(file) as container:
            # A track without a decoder, such as an iPhone's spatial one, has no codec context.
            tracks = [track for track in container.streams.audio if track.codec_context]
            if not tracks:
                raise ValueError("no audio track has a decoder")
            yield container, tracks[0]


def _packets(container: Any, track: Any, warnings: list[str]) -> Iterator[Any]:
    """A track's packets, as far as the container can be read. The last one drains the decoder."""
    read_until = 0  # the end of the packets in the file, if there are no gaps between them
    try:
        for packet in container.demux(track):
            if read_until == 0 and packet.pos is not None:
                read_until = packet.pos
            read_until += packet.size
            yield packet
    except av.FFmpegError:
        warnings.append(CUT_SHORT)
        yield None  # in place of the empty packet with which PyAV ends a whole track

    # A FLAC stream is nothing but packets after its header, unless some were lost or repeated.
    if container.format.name == "flac" and read_until != container.size:
        warnings.append(DAMAGED)


def _decode(container: Any, track: Any, warnings: list[str]) -> Iterator[Any]:
    """A track's FFmpeg frames, with None for each bad packet that has a good one after it."""
    codec_context = track.codec_context
    if codec_context.name.startswith("amr"):
        # FFmpeg refuses AMR's packets that stand for pauses. They are no damage, so nobody is told.
        warnings = []
    if codec_context.codec.lossless:
        # Without this, FFmpeg would ignore a wrong checksum and give noise.
        codec_context.options = {"err_detect": "crccheck+explode"}

    n_bad_packets = 0  # since the last good one
    for packet in _packets(container, track, warnings):
        try:
            av_frames = codec_context.decode(packet)
        except av.FFmpegError:
            n_bad_packets += 1
            continue

        if av_frames and n_bad_packets > 0:
            warnings.append(DAMAGED)
            yield from itertools.repeat(None, n_bad_packets)
            n_bad_packets = 0
        yield from av_frames

    if n_bad_packets > 0:
        warnings.append(CUT_SHORT)


def _fill_gaps_by_packet(av_frames: Iterable[Any]) -> Iterator[DecodedStrip]:
    """The strips of `_decode`'s result. A bad packet becomes silence as long as the last strip."""
    last_strip = None
    for av_frame in av_frames:
        if av_frame is not None:
            last_strip = DecodedStrip(to_samples(av_frame), av_frame.sample_rate)
            yield last_strip
        elif last_strip is not None:
            yield DecodedStrip(np.zeros_like(last_strip.samples), last_strip.rate)


def _fill_gaps_by_position(
    av_frames: Iterable[Any], claimed_frames: int, warnings: list[str]
) -> Iterator[DecodedStrip]:
    """The same for FLAC, whose packets vary in length, but say at which audio frame they start."""
    position = None  # the audio frame that is due next
    for av_frame in av_frames:
        if av_frame is None:
            continue
        samples = to_samples(av_frame)
        start = 0 if av_frame.pts is None else av_frame.pts
        if position is None:
            position = start

        # A start beyond the claimed end is not believed. A long gap is filled in short strips.
        while position < start < claimed_frames:
            warnings.append(DAMAGED)
            silence = np.zeros_like(samples[: start - position])
            position += len(silence)
            yield DecodedStrip(silence, av_frame.sample_rate)

        position += len(samples)
        yield DecodedStrip(samples, av_frame.sample_rate)


def _read_coding(container: Any, track: Any) -> Coding:
    """Describe a track that has just been opened."""
    # Only an FFmpeg frame shows the true rate: HE-AAC has twice the rate that its header gives.
    av_frame = _first_av_frame(container, track)
    rate = av_frame.sample_rate
    subtype, integer_bits = _subtype_and_bits(track.codec_context, av_frame.format)

    speaker_names = [channel.name for channel in av_frame.layout.channels]
    channel_mask = None
    if len(speaker_names) > speakers.STEREO_CHANNELS:
        channel_mask = speakers.mask_of(speaker_names)

    is_mp4 = container.format.name.startswith("mov")
    return Coding(
        rate=rate,
        n_channels=len(speaker_names),
        subtype=subtype,
        n_frames=_claimed_frames(container, track, rate),
        integer_bits=integer_bits,
        channel_mask=channel_mask,
        has_padding=is_mp4 and subtype == LOSSY,
    )


def _first_av_frame(container: Any, track: Any) -> Any:
    for av_frame in _decode(container, track, warnings=[]):
        if av_frame is not None:
            return av_frame
    raise ValueError("no packet can be decoded")


def _subtype_and_bits(codec_context: Any, sample_format: Any) -> tuple[str, int | None]:
    """The narrowest subtype that holds a track's samples, and their bit depth if integers."""
    if codec_context.name in _COMPANDING_LAWS:
        return _COMPANDING_LAWS[codec_context.name], None

    # FFmpeg lists all DTS as lossless, but the kinds that give floats are lossy.
    gives_floats = sample_format.name.startswith(("flt", "dbl"))
    is_lossy_dts = gives_floats and codec_context.name in ("dca", "dts")
    if is_lossy_dts or not codec_context.codec.lossless:
        return LOSSY, None

    if sample_format.bits > 32:
        return "DOUBLE", None  # also for int64, which libsndfile lacks
    if gives_floats:
        return "FLOAT", None

    bit_depth = _bit_depth(codec_context, sample_format)
    n_bytes = math.ceil(bit_depth / 8)
    if n_bytes <= 1:
        return "PCM_S8", bit_depth
    return f"PCM_{8 * n_bytes}", bit_depth


def _bit_depth(codec_context: Any, sample_format: Any) -> int:
    """The bit depth of a track's integers as stored, before FFmpeg widens them to 16 or 32 bits.

    PyAV does not give it, so it is read from the codec's header or name.
    """
    header = codec_context.extradata
    if header is None:
        header = b""

    if codec_context.name == "flac" and len(header) >= _FLAC_STREAMINFO_BYTES:
        return StreamInfo(header[-_FLAC_STREAMINFO_BYTES:]).bits_per_sample
    if codec_context.name == "alac" and len(header) >= _ALAC_HEADER_BYTES:
        return header[_ALAC_BIT_DEPTH_AT]
    if "pcm_s24" in codec_context.name:
        return 24
    return sample_format.bits


def _claimed_frames(container: Any, track: Any, rate: int) -> int:
    """The audio frames that a container states, or 0. Delay and padding are left out if known."""
    demuxer, _, _aliases = container.format.name.partition(",")
    if demuxer not in _DEMUXERS_WITH_LENGTH:
        return 0

    track_frames = 0  # a fraction, as the track's clock need not tick at its rate
    if track.duration:
        track_frames = track.duration * track.time_base * rate

    itunes_tag = _ITUNES_LENGTH.match(container.metadata.get("iTunSMPB", ""))
    if itunes_tag:
        true_frames = int(itunes_tag["n_frames"], 16)
        # Delay and padding take less than a second. Otherwise the tag was copied from another file.
        if 0 <= track_frames - true_frames < rate:
            return true_frames

    if track.duration:
        return round(track_frames)

    if container.duration and len(container.streams.audio) == 1:
        microseconds = container.duration
        if container.start_time is not None:
            microseconds -= max(0, container.start_time)
        return microseconds * rate // av.time_base
    return 0
