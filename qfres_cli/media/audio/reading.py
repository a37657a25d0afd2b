"""Choose a decoder for an audio file, and stream its samples at one rate and in one layout."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import soundfile

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array, extremes
from qfres_cli.errors import InputError
from qfres_cli.media.audio.containers import chunks, flac, mpeg, ogg, plain
from qfres_cli.media.audio.containers.span import CUT_SHORT, DAMAGED, Inspection, Span
from qfres_cli.media.audio.containers.trailers import between_tags
from qfres_cli.media.audio.decoders import (
    BLOCK_SAMPLES,
    FLOAT_BITS,
    LOSSY,
    Block,
    Coding,
    Decoder,
    Libsndfile,
)
from qfres_cli.media.formats import audio as formats
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.transfer import decoding, undecodable

_OGG = (formats.VORBIS, formats.OPUS, formats.OGG)
_CODEC_PADDING = 0.3
"""In seconds, the most by which a whole lossy stream differs from the length that it claims."""
_LONGEST_PACKETS = 2 * 2048
"""In frames, two packets of HE-AAC. No encoder pads by more."""


@dataclass
class _Part:
    """One span of a file, the decoder that reads it, and what that gives."""

    decoder: Decoder
    frames: int
    """At the rate of the recording."""
    codings: set[tuple[int, int]]
    """Each rate and number of channels that occurs."""
    warnings: list[str] = field(default_factory=list)
    spare: Callable[[], Decoder] | None = None
    """If the frames were not counted by decoding: what takes over if the decoder meets damage."""


@frozen
class Recording:
    """An opened audio file. `frames` is what can really be decoded."""

    format: AudioFormat
    coding: Coding
    frames: int
    parts: list[_Part]
    warnings: list[str]
    """Damage that only shows while the samples are read is added then."""

    def blocks(self) -> Iterator[Array]:
        """All samples, as float64 of shape (frames, channels) with full scale at 1."""
        with decoding(self.format.name):
            pieces = itertools.chain.from_iterable(map(self._samples, self.parts))
            for block in _gathered(_widened(piece, self.coding.channels) for piece in pieces):
                if self.coding.subtype in (*FLOAT_BITS, LOSSY):
                    # Refuses NaN and huge samples. With the 1, very quiet blocks pass.
                    extremes(np.array([block.min(), block.max(), 1]))
                yield block

    def _samples(self, part: _Part) -> Iterator[Array]:
        """Exactly the frames that a part promised."""
        done = 0
        for make in filter(None, (lambda: part.decoder, part.spare)):
            position = 0
            with contextlib.suppress(soundfile.SoundFileError):
                for samples in _at_rate(make().blocks([]), self.coding.rate):
                    fresh = samples[max(0, done - position) : part.frames - position]
                    position, done = position + len(samples), done + len(fresh)
                    yield fresh
                    if done == part.frames:
                        return
            if DAMAGED not in self.warnings:
                self.warnings.append(DAMAGED)
        for start in range(done, part.frames, BLOCK_SAMPLES):
            yield np.zeros((min(BLOCK_SAMPLES, part.frames - start), 1))


def _at_rate(blocks: Iterable[Block], rate: int) -> Iterator[Array]:
    for (own_rate, _), run in itertools.groupby(blocks, lambda b: (b.rate, b.samples.shape[1])):
        if own_rate == rate:
            yield from (block.samples for block in run)
        else:
            from qfres_cli.media.audio.ffmpeg_decoders import converted

            yield from converted(run, rate)


def _widened(samples: Array, channels: int) -> Array:
    """Mono goes to both left and right. Any other channel that is lacking is silent."""
    if samples.shape[1] == channels:
        return samples
    if samples.shape[1] == 1:
        samples = samples.repeat(2, axis=1)
    return np.pad(samples, ((0, 0), (0, channels - samples.shape[1])))


def _gathered(pieces: Iterable[Array]) -> Iterator[Array]:
    """Join FFmpeg's short frames into blocks that are worth a call to NumPy."""
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        size += piece.size
        if size > BLOCK_SAMPLES // 2:
            yield piece if len(held) == 1 else np.concatenate(held)
            held, size = [], 0
    if size:
        yield np.concatenate(held)


def _ffmpeg(span: Span) -> Decoder:
    from qfres_cli.media.audio.ffmpeg_decoders import FFmpeg

    return FFmpeg(span)


def _mpeg_packets(span: Span) -> Decoder:
    from qfres_cli.media.audio.ffmpeg_decoders import MpegPackets

    return MpegPackets(span)


def _decoders(span: Span, found: AudioFormat, mixed: bool = False) -> Iterator[Decoder]:
    """Those that accept a span's header, best first. `mixed` is for MP3s of mixed coding."""
    makers: list[Callable[[Span], Decoder]] = [Libsndfile, _ffmpeg]
    if found is formats.MP3:
        makers = [_mpeg_packets] if mixed else [Libsndfile, _mpeg_packets, _ffmpeg]
    elif found.container is None or _is_alac(span, found):
        makers = [_ffmpeg]
    for make in makers:
        try:
            decoder = make(span)
        except MemoryError:
            raise
        except Exception:  # each library has its own ways to refuse a header
            continue
        yield decoder


def _is_alac(span: Span, found: AudioFormat) -> bool:
    """libsndfile leaves the channels of ALAC in Apple's order, and prints its faults on stdout."""
    with span.open() as file:
        return found is formats.CAF and file.read(32).endswith(b"alac")


def _inspect(path: Path, found: AudioFormat) -> Inspection:
    if found in formats.CHUNKED:
        return chunks.inspect(path)
    if found in _OGG:
        return ogg.inspect(path)
    if found is formats.MP3:
        return mpeg.inspect(path)
    if found is formats.FLAC:
        return flac.inspect(path)
    if found in (formats.AU, formats.SPHERE):
        return plain.inspect(path)
    if found is formats.AAC:
        return Inspection([between_tags(path)[0]])
    return Inspection([Span.whole(path)])


def _counted(decoder: Decoder, rate: int) -> _Part:
    """Decode a span to learn what it holds, and compare that with what its header claims."""
    part, coding = _Part(decoder, 0, set()), decoder.coding

    def blocks() -> Iterator[Block]:
        try:
            for block in decoder.blocks(part.warnings):
                part.codings.add((block.rate, block.samples.shape[1]))
                yield block
        except soundfile.SoundFileError:
            part.warnings.append(DAMAGED)

    part.frames = sum(map(len, _at_rate(blocks(), rate)))
    if coding.frames:
        excess = part.frames - coding.frames * rate // coding.rate
        # FFmpeg's lengths are rough: Matroska counts in milliseconds, and codecs add delay.
        slack = _CODEC_PADDING if coding.subtype == LOSSY else 0.002
        exact = isinstance(decoder, Libsndfile) and coding.rate == rate
        if excess < (0 if exact else -slack * rate):
            part.warnings.append(DAMAGED if exact else CUT_SHORT)
        elif coding.padded and 0 < excess < _LONGEST_PACKETS:
            part.frames -= excess
    return part


def _best_part(span: Span, decoders: Iterable[Decoder], rate: int, least_frames: int) -> _Part:
    """By the first decoder that reads a span whole, or else by the one that reads the most."""
    tried = []
    for decoder in decoders:
        coding = decoder.coding
        if isinstance(decoder, Libsndfile) and coding.subtype != LOSSY and coding.frames:
            # Such a length can be trusted, which spares a pass. libsndfile lowers it for a
            # file that is cut short, except for FLAC.
            if coding.container != "FLAC" or decoder.reaches_its_end():
                codings = {(coding.rate, coding.channels)}
                return _Part(decoder, coding.frames, codings, spare=lambda: _ffmpeg(span))
            tried.append(_Part(decoder, 0, set(), [CUT_SHORT]))
            continue
        tried.append(part := _counted(decoder, rate))
        whole = part.frames >= max(1, least_frames) and DAMAGED not in part.warnings
        if whole or (part.frames and not isinstance(decoder, Libsndfile)):  # FFmpeg never gives up
            break
    return max(tried, key=lambda part: part.frames)


def read_coding(path: Path, found: AudioFormat) -> Coding:
    """What the header says. Its rate is the recording's, whatever follows."""
    with decoding(found.name):
        if found is formats.MP3 and (header := mpeg.first_header(path)):
            frames = path.stat().st_size // header.size * header.frames
            return Coding(header.rate, header.channels, LOSSY, frames)
        if found.container and found is not formats.CAF:
            with contextlib.suppress(soundfile.SoundFileError):  # spares a pass over the file
                return Libsndfile(Span.whole(path)).coding
        for span in _inspect(path, found).spans:
            for decoder in _decoders(span, found):
                return decoder.coding
    raise undecodable(found.name)


def open_recording(path: Path, found: AudioFormat) -> Recording:
    """Inspect a file. If its header's length cannot be trusted, it is decoded once to count."""
    with decoding(found.name):
        inspection = _inspect(path, found)
        parts: list[_Part] = []
        warnings, rate = inspection.warnings, 0
        for span in inspection.spans:
            decoders = _decoders(span, found, inspection.mixed)
            if first := next(decoders, None):
                rate = rate or first.coding.rate
                decoders = itertools.chain([first], decoders)
                parts.append(_best_part(span, decoders, rate, inspection.least_frames))
            else:
                warnings.append(DAMAGED)
        if not parts:
            raise undecodable(found.name)
        if not (parts := [part for part in parts if part.frames]):
            raise InputError("the file holds no audio samples: check how it was made")
        coding = _joint_coding(parts, rate, warnings)
        if found in (formats.WAV, formats.W64):
            coding = replace(coding, channel_mask=chunks.channel_mask(path))
    warnings += [warning for part in parts for warning in part.warnings]
    frames = sum(part.frames for part in parts)
    return Recording(found, coding, frames, parts, list(dict.fromkeys(warnings)))


def _joint_coding(parts: list[_Part], rate: int, warnings: list[str]) -> Coding:
    """One coding for all of a file: its first rate, and the most channels that it ever has."""
    rates, counts = map(set, zip(*(c for part in parts for c in part.codings), strict=True))
    coding = max((part.decoder.coding for part in parts), key=lambda coding: coding.channels)
    if len(parts) > 1:
        warnings.append(f"{len(parts)} chained streams are joined, with the tags of the first")
    if len(counts) > 1:
        warnings.append(f"the number of channels changes within the file: all get {max(counts)}")
    if others := sorted(rates - {rate}):
        warnings.append(
            f"the parts of the file at {' and '.join(map(str, others))} Hz are first brought to "
            f"its opening rate of {rate} Hz by a classical resampler"
        )
    if others or len({part.decoder.coding.subtype for part in parts}) > 1:
        coding = replace(coding, subtype=LOSSY, integer_bits=None)
    return replace(coding, rate=rate, channels=max(counts))
