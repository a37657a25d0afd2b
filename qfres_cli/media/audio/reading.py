"""Choose a decoder for an audio file, and stream its samples at one rate and in one layout."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from qfres_cli.core.signals import Array, Signal, Source, extremes
from qfres_cli.errors import InputError
from qfres_cli.media.audio.containers import find_spans
from qfres_cli.media.audio.containers.span import CUT_SHORT, DAMAGED, Span
from qfres_cli.media.audio.decoders import FLOAT_BITS, LOSSY, Block, Coding, Decoder, Libsndfile
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.transfer import decoding, undecodable

_CODEC_PADDING = 0.3
"""In seconds, the most by which a whole lossy stream differs from the length that it claims."""
_LONGEST_PACKETS = 2 * 2048
"""In frames, two packets of HE-AAC. No encoder pads by more."""
_LEAST_BLOCK = 2**17
"""In samples. FFmpeg's short frames are joined into blocks that are worth a call to NumPy."""


class _Part:
    """What a decoder gives for one span of a file, compared with what the span should hold."""

    def __init__(self, span: Span, decoder: Decoder, rate: int) -> None:
        self.span, self.decoder, coding = span, decoder, decoder.coding
        self.rates_and_channels: set[tuple[int, int]] = set()
        self.warnings: list[str] = []
        is_exact = isinstance(decoder, Libsndfile) and coding.rate == rate
        if is_exact and coding.frames and coding.subtype != LOSSY:  # trusting this spares a pass
            self.frames, self.rates_and_channels = coding.frames, {(rate, coding.channels)}
        else:  # they are counted at the recording's `rate`
            self.frames = sum(map(len, _at_rate(self._noted_blocks(), rate)))
        expected = max(coding.frames, span.min_frames) * rate // coding.rate
        # FFmpeg's lengths are rough: Matroska counts in milliseconds, and codecs add delay.
        slack = 0 if is_exact else rate * (_CODEC_PADDING if coding.subtype == LOSSY else 0.002)
        if self.frames < expected - slack:
            self.warnings.append(DAMAGED if is_exact and coding.subtype == LOSSY else CUT_SHORT)
        elif coding.padded and expected and 0 < self.frames - expected < _LONGEST_PACKETS:
            self.frames = expected

    def _noted_blocks(self) -> Iterator[Block]:
        for samples, rate in self.decoder.blocks(self.warnings):
            self.rates_and_channels.add((rate, samples.shape[1]))
            yield samples, rate


def _samples(part: _Part, rate: int, warnings: list[str]) -> Iterator[Array]:
    """Exactly the frames that a part promised. FFmpeg takes over if libsndfile meets damage."""
    done = 0
    for decoder in itertools.chain([part.decoder], _decoders(part.span, libsndfile=False)):
        position = 0
        for samples in _at_rate(decoder.blocks([]), rate):
            fresh = samples[max(0, done - position) : part.frames - position]
            position, done = position + len(samples), done + len(fresh)
            yield fresh
            if done == part.frames:
                return
        warnings.append(DAMAGED)
    for start in range(done, part.frames, _LEAST_BLOCK):
        yield np.zeros((min(_LEAST_BLOCK, part.frames - start), 1))


def _at_rate(blocks: Iterable[Block], rate: int) -> Iterator[Array]:
    for (own_rate, _), run in itertools.groupby(blocks, lambda b: (b[1], b[0].shape[1])):
        if own_rate == rate:
            yield from (samples for samples, _ in run)
        else:
            from qfres_cli.media.audio.ffmpeg_codecs import converted

            yield from converted(run, rate)


def _widened(samples: Array, channels: int) -> Array:
    """Mono goes to both left and right. Any other channel that is lacking is silent."""
    if samples.shape[1] == channels:
        return samples
    if samples.shape[1] == 1:
        samples = samples.repeat(2, axis=1)
    return np.pad(samples, ((0, 0), (0, channels - samples.shape[1])))


def _gathered(pieces: Iterable[Array]) -> Iterator[Array]:
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        size += piece.size
        if size > _LEAST_BLOCK:
            yield piece if len(held) == 1 else np.concatenate(held)
            held, size = [], 0
    if size:
        yield np.concatenate(held)


def _decoders(span: Span, libsndfile: bool) -> Iterator[Decoder]:
    """Those that accept a span's header. Each library has its own ways to refuse one."""
    if libsndfile and not span.needs_ffmpeg:
        with contextlib.suppress(Exception):
            yield Libsndfile(span)
    from qfres_cli.media.audio.ffmpeg_codecs import FFmpeg

    with contextlib.suppress(Exception):
        yield FFmpeg(span)


def read_coding(path: Path, found: AudioFormat) -> Coding:
    """What the header says. Its rate is the recording's, whatever follows."""
    with decoding(found.name):
        if found.container and found.structure != "mpeg":  # where junk may look like a header
            with contextlib.suppress(soundfile.SoundFileError):  # this spares a pass over the file
                return Libsndfile(Span.whole(path)).coding
        for span in find_spans(path, found.structure, []):
            for decoder in _decoders(span, libsndfile=bool(found.container)):
                return replace(decoder.coding, frames=decoder.coding.frames or span.min_frames)
    raise undecodable(found.name)


def open_recording(path: Path, found: AudioFormat) -> tuple[Source, Coding]:
    """A file as one streamed signal. If its length cannot be trusted, it is decoded to count."""
    parts: list[_Part] = []
    warnings: list[str] = []
    rate = 0
    with decoding(found.name):
        for span in find_spans(path, found.structure, warnings):
            tried: list[_Part] = []
            for decoder in _decoders(span, libsndfile=bool(found.container)):
                rate = rate or decoder.coding.rate
                tried.append(part := _Part(span, decoder, rate))
                if part.frames and not {DAMAGED, CUT_SHORT}.intersection(part.warnings):
                    break
            if tried:  # if no decoder reads all of the span, take the one that reads the most
                parts.append(max(tried, key=lambda part: part.frames))
            warnings += parts[-1].warnings if tried else [DAMAGED]
        if not parts:
            raise undecodable(found.name)
        coding = _joint_coding(parts, rate, warnings)

    def blocks() -> Iterator[Array]:
        pieces = (s for part in parts if part.frames for s in _samples(part, coding.rate, warnings))
        with decoding(found.name):
            for block in _gathered(_widened(piece, coding.channels) for piece in pieces):
                if coding.subtype in (*FLOAT_BITS, LOSSY):
                    # Refuse NaN and huge samples. Full scale is added, as tiny ones are no fault.
                    extremes(np.array([block.min(), block.max(), 1]))
                yield block

    signal = Signal((coding.frames, coding.channels), blocks)
    return Source(
        "audio",
        signal.shape if coding.channels > 1 else signal.shape[:1],
        [signal],
        low=-1,
        high=1,
        eight_bit=coding.integer_bits == 8,
        sample_rate=coding.rate,
        warnings=warnings,
        integer_bits=coding.integer_bits,
        signed_about_zero=True,
    ), coding


def _joint_coding(parts: list[_Part], rate: int, warnings: list[str]) -> Coding:
    """One coding for all of a file: its first rate, and the most channels that it ever has."""
    if not (frames := sum(part.frames for part in parts)):
        raise InputError("the file holds no audio samples: check how it was made")
    found = set().union(*(part.rates_and_channels for part in parts))
    rates, counts = map(set, zip(*found, strict=True))
    coding = max((part.decoder.coding for part in parts), key=lambda coding: coding.channels)
    if len(counts) > 1:
        warnings.append(f"the number of channels changes within the file: all get {max(counts)}")
    if others := sorted(rates - {rate}):
        warnings.append(
            f"the parts of the file at {' and '.join(map(str, others))} Hz are first brought to "
            f"its opening rate of {rate} Hz by a classical resampler"
        )
    if others or len({part.decoder.coding.subtype for part in parts}) > 1:
        coding = replace(coding, subtype=LOSSY, integer_bits=None)
    return replace(coding, rate=rate, channels=max(counts), frames=frames)
