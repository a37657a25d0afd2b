"""Choose the decoder for one span of a file, and get a known number of audio frames from it.

A *part* is a span with its decoder and its length. The pipeline must know a signal's length before
it reads the samples, but a header may be wrong, and a decoder may stop early without a word. So,
unless the header can be trusted, a span is decoded twice: once to count, and once to be resampled.
The length that the header or the span states is called the *claim*.

libsndfile is tried first. FFmpeg takes over where it refuses the span or gives too little of it.
"""

import contextlib
import itertools
from collections.abc import Iterable, Iterator

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.media.audio.codecs.coding import LOSSY, DecodedStrip, Decoder
from qfres_cli.media.audio.codecs.libsndfile import LibsndfileDecoder
from qfres_cli.media.audio.containers.span import CUT_SHORT, DAMAGED, Span

MIN_STRIP_SAMPLES = 2**17
"""A strip of so many samples, 1 MB as float64, is worth a call to NumPy."""

_LOSSY_SLACK_SECONDS = 0.3
"""How much shorter than its claim a whole lossy stream may be, for its codec's delay and padding.

Less would warn of whole files, and more would miss larger cuts.
"""

_LOSSLESS_SLACK_SECONDS = 0.002
"""The same for a lossless stream. Matroska states its length only to the millisecond."""

_MAX_PADDING_FRAMES = 2 * 2048
"""The audio frames in two packets of HE-AAC. No encoder pads by more."""


@frozen
class Part:
    """One span of a file, measured with one decoder."""

    span: Span
    """The bytes that are decoded."""
    decoder: Decoder
    """The decoder with which the fields below were measured."""
    rate: int
    """The whole recording's rate, in Hz. Samples at any other rate are brought to this one."""
    n_frames: int
    """The audio frames that the part has at `rate`."""
    rates_and_channels: set[tuple[int, int]]
    """Each pair of a rate and a number of channels that the decoder gave."""
    warnings: list[str]
    """Messages about damage, and about a decoder that gave less than the span should hold."""

    @property
    def is_intact(self) -> bool:
        """Whether the decoder read all of the span."""
        has_fault = DAMAGED in self.warnings or CUT_SHORT in self.warnings
        return self.n_frames > 0 and not has_fault

    def strips(self, warnings: list[str]) -> Iterator[Array]:
        """Decode exactly `n_frames` audio frames.

        If the header was trusted, damage shows only now. FFmpeg then decodes the span again, and
        goes on from where the first decoder stopped. Whatever is still missing becomes silence.

        Args:
            warnings: Gains a message if a decoder stops early.

        Yields:
            float64 of shape (audio frames, channels) at `rate`. A strip may be empty, and the
            number of channels may change. Added silence has one channel.
        """
        fallback = open_decoders(self.span, try_libsndfile=False)  # opened only if it is reached
        n_yielded = 0

        for decoder in itertools.chain([self.decoder], fallback):
            strip_start = 0
            for samples in _at_rate(decoder.strips(warnings=[]), self.rate):
                first_new = max(0, n_yielded - strip_start)
                new_samples = samples[first_new : self.n_frames - strip_start]
                strip_start += len(samples)
                n_yielded += len(new_samples)
                yield new_samples
                if n_yielded == self.n_frames:
                    return
            warnings.append(DAMAGED)

        for start in range(n_yielded, self.n_frames, MIN_STRIP_SAMPLES):
            n_silent = min(MIN_STRIP_SAMPLES, self.n_frames - start)
            yield np.zeros((n_silent, 1))


def open_decoders(span: Span, *, try_libsndfile: bool) -> Iterator[Decoder]:
    """Offer a span to each library in turn. FFmpeg is loaded only if the caller gets that far.

    Args:
        span: The stream to decode.
        try_libsndfile: Whether libsndfile knows the file's format.

    Yields:
        Each decoder that accepts the span's header.
    """
    # Each library has many ways to refuse a header, so any exception counts as one.
    if try_libsndfile and not span.needs_ffmpeg:
        with contextlib.suppress(Exception):
            yield LibsndfileDecoder(span)

    from qfres_cli.media.audio.codecs.ffmpeg_decoder import FFmpegDecoder

    with contextlib.suppress(Exception):
        yield FFmpegDecoder(span)


def choose_part(span: Span, rate: int | None, *, try_libsndfile: bool) -> Part | None:
    """Try decoders until one reads all of a span.

    Args:
        span: The stream to decode.
        rate: The recording's rate in Hz, or None if this is its first part, which sets the rate.
        try_libsndfile: Whether libsndfile knows the file's format.

    Returns:
        The part with the most audio frames among those tried, or None if no decoder accepts it.
    """
    tried = []
    for decoder in open_decoders(span, try_libsndfile=try_libsndfile):
        if rate is None:
            rate = decoder.coding.rate
        part = _measure(span, decoder, rate)
        tried.append(part)
        if part.is_intact:
            break
    return max(tried, key=lambda part: part.n_frames, default=None)


def _measure(span: Span, decoder: Decoder, rate: int) -> Part:
    """Find how many audio frames a decoder gives at `rate`, and compare that with the claim."""
    coding = decoder.coding
    is_lossy = coding.subtype == LOSSY
    # libsndfile's lengths are right to the audio frame, unless the rate has to be changed.
    claim_is_precise = isinstance(decoder, LibsndfileDecoder) and coding.rate == rate

    warnings: list[str] = []
    rates_and_channels: set[tuple[int, int]] = set()
    if claim_is_precise and coding.n_frames != 0 and not is_lossy:
        n_frames = coding.n_frames  # trusting this spares decoding the whole file
        rates_and_channels.add((rate, coding.n_channels))
    else:
        strips = _noting_rates_and_channels(decoder.strips(warnings), rates_and_channels)
        n_frames = sum(len(samples) for samples in _at_rate(strips, rate))

    claimed_frames = max(coding.n_frames, span.min_frames) * rate // coding.rate
    slack_seconds: float
    if claim_is_precise:
        slack_seconds = 0
    elif is_lossy:
        slack_seconds = _LOSSY_SLACK_SECONDS
    else:
        slack_seconds = _LOSSLESS_SLACK_SECONDS

    if n_frames < claimed_frames - rate * slack_seconds:
        # The claim of an Ogg or MP3 span counts only what the file still holds. So a shortfall
        # there means damage within it, and not a missing end.
        warnings.append(DAMAGED if claim_is_precise and is_lossy else CUT_SHORT)
    elif coding.has_padding and claimed_frames != 0:
        padding_frames = n_frames - claimed_frames
        if 0 < padding_frames < _MAX_PADDING_FRAMES:
            n_frames = claimed_frames

    return Part(
        span=span,
        decoder=decoder,
        rate=rate,
        n_frames=n_frames,
        rates_and_channels=rates_and_channels,
        warnings=warnings,
    )


def _rate_and_channels(strip: DecodedStrip) -> tuple[int, int]:
    return strip.rate, strip.samples.shape[1]


def _noting_rates_and_channels(
    strips: Iterable[DecodedStrip], rates_and_channels: set[tuple[int, int]]
) -> Iterator[DecodedStrip]:
    """Pass strips on, and add the rate and number of channels of each to the set."""
    for strip in strips:
        rates_and_channels.add(_rate_and_channels(strip))
        yield strip


def _at_rate(strips: Iterable[DecodedStrip], rate: int) -> Iterator[Array]:
    """The samples of the strips. Those at another rate are resampled to `rate` classically."""
    for (strip_rate, _), like_strips in itertools.groupby(strips, key=_rate_and_channels):
        if strip_rate == rate:
            for strip in like_strips:
                yield strip.samples
        else:
            from qfres_cli.media.audio.codecs.ffmpeg_frames import change_rate

            yield from change_rate(like_strips, rate)
