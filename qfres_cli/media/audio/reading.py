"""Read an audio file as one signal, with one rate and one number of channels.

`containers` cuts the file into spans, and `parts` finds a decoder and a length for each. Here the
parts are joined. The signal has the rate with which the file opens, and the most channels that it
ever has. Its samples are streamed, so only a few strips are in memory at once.
"""

import contextlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Signal, Source, extremes
from qfres_cli.errors import InputError
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.codecs.coding import FLOAT_BITS, LOSSY, Coding
from qfres_cli.media.audio.codecs.libsndfile import LibsndfileDecoder
from qfres_cli.media.audio.containers import find_spans
from qfres_cli.media.audio.containers.span import DAMAGED, Span
from qfres_cli.media.audio.parts import MIN_STRIP_SAMPLES, Part, choose_part, open_decoders
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.transfer import decoding, undecodable


def read_coding(path: Path, input_format: AudioFormat) -> Coding:
    """Read only the first header of a file, which is much quicker than `open_recording`.

    Args:
        path: The input.
        input_format: Its format.

    Returns:
        The coding of its first stream. The rate is that of the whole recording, whatever follows.
        The length and the number of channels may turn out to be greater.

    Raises:
        InputError: If no decoder accepts the file.
    """
    libsndfile_knows_format = input_format.container is not None
    with decoding(input_format.name):
        # The search for spans is skipped, except in an MP3, whose junk may look like a header.
        if libsndfile_knows_format and input_format.structure != "mpeg":
            with contextlib.suppress(soundfile.SoundFileError):
                return LibsndfileDecoder(Span.whole(path)).coding

        for span in find_spans(path, input_format.structure, warnings=[]):
            for decoder in open_decoders(span, try_libsndfile=libsndfile_knows_format):
                if decoder.coding.n_frames == 0:
                    return replace(decoder.coding, n_frames=span.min_frames)
                return decoder.coding
    raise undecodable(input_format.name)


def open_recording(path: Path, input_format: AudioFormat) -> tuple[Source, Coding]:
    """Open a file for resampling. If its length cannot be trusted, it is decoded once to count.

    Args:
        path: The input.
        input_format: Its format.

    Returns:
        The source and its coding. The source has one signal, of shape (audio frames, channels).
        Its `warnings` may grow while the samples are read.

    Raises:
        InputError: If no decoder accepts the file, or it holds no samples.
    """
    warnings: list[str] = []
    with decoding(input_format.name):
        parts = _open_parts(path, input_format, warnings)
        coding = _joint_coding(parts, warnings)

    def strips() -> Iterator[Array]:
        with decoding(input_format.name):
            yield from _signal_strips(parts, coding, warnings)

    signal = Signal((coding.n_frames, coding.n_channels), strips)
    is_mono = coding.n_channels == 1
    source = Source(
        kind="audio",
        shape=(coding.n_frames,) if is_mono else signal.shape,
        signals=[signal],
        low=-1,
        high=1,
        eight_bit=coding.integer_bits == 8,
        sample_rate=coding.rate,
        warnings=warnings,
        integer_bits=coding.integer_bits,
        signed_about_zero=True,
    )
    return source, coding


def _open_parts(path: Path, input_format: AudioFormat, warnings: list[str]) -> list[Part]:
    """A part for each span of a file that some decoder accepts. There must be at least one."""
    parts: list[Part] = []
    for span in find_spans(path, input_format.structure, warnings):
        rate = parts[0].rate if parts else None
        part = choose_part(span, rate, try_libsndfile=input_format.container is not None)
        if part is None:
            warnings.append(DAMAGED)
        else:
            parts.append(part)
            warnings.extend(part.warnings)

    if not parts:
        raise undecodable(input_format.name)
    return parts


def _joint_coding(parts: list[Part], warnings: list[str]) -> Coding:
    """One coding that holds all parts. Where they differ in rate or channels, the user is told."""
    n_frames = sum(part.n_frames for part in parts)
    if n_frames == 0:
        raise InputError("the file holds no audio samples: check how it was made")

    rates = set()
    channel_counts = set()
    for part in parts:
        for rate, n_channels in part.rates_and_channels:
            rates.add(rate)
            channel_counts.add(n_channels)

    most_channels = max(channel_counts)
    if len(channel_counts) > 1:
        warnings.append(f"the number of channels changes within the file: all get {most_channels}")

    opening_rate = parts[0].rate
    other_rates = sorted(rates - {opening_rate})
    if other_rates:
        listed_rates = " and ".join(str(rate) for rate in other_rates)
        warnings.append(
            f"the parts of the file at {listed_rates} Hz are first brought to "
            f"its opening rate of {opening_rate} Hz by a classical resampler"
        )

    # The part with the most channels gives the speaker layout.
    codings = [part.decoder.coding for part in parts]
    joint = max(codings, key=lambda coding: coding.n_channels)

    # Samples that were resampled, or that come from several codings, lie on no one set of levels.
    subtypes = {coding.subtype for coding in codings}
    if other_rates or len(subtypes) > 1:
        joint = replace(joint, subtype=LOSSY, integer_bits=None)
    return replace(joint, rate=opening_rate, n_channels=most_channels, n_frames=n_frames)


def _signal_strips(parts: list[Part], coding: Coding, warnings: list[str]) -> Iterator[Array]:
    """All samples of a recording, in strips of shape (audio frames, `coding.n_channels`)."""
    has_floats = coding.subtype in FLOAT_BITS or coding.subtype == LOSSY
    decoded_strips = _strips_of_parts(parts, coding.n_channels, warnings)
    for strip in _join_short_strips(decoded_strips):
        if has_floats:
            _refuse_unusable_floats(strip)
        yield strip


def _strips_of_parts(parts: list[Part], n_channels: int, warnings: list[str]) -> Iterator[Array]:
    """The strips of each part in turn, all with `n_channels`."""
    for part in parts:
        if part.n_frames == 0:
            continue
        for samples in part.strips(warnings):
            yield _with_channels(samples, n_channels)


def _with_channels(samples: Array, n_channels: int) -> Array:
    """Add channels. Mono goes to both left and right, and any other that is lacking is silent."""
    if samples.shape[1] == n_channels:
        return samples
    if samples.shape[1] == 1:
        samples = samples.repeat(speakers.STEREO_CHANNELS, axis=1)
    n_lacking = n_channels - samples.shape[1]
    return np.pad(samples, ((0, 0), (0, n_lacking)))


def _join_short_strips(strips: Iterable[Array]) -> Iterator[Array]:
    """Join strips until they are worth a call to NumPy. FFmpeg's are only a packet long."""
    waiting = []
    n_samples = 0
    for strip in strips:
        waiting.append(strip)
        n_samples += strip.size
        if n_samples > MIN_STRIP_SAMPLES:
            yield strip if len(waiting) == 1 else np.concatenate(waiting)  # no copy of a long one
            waiting = []
            n_samples = 0

    if n_samples > 0:
        yield np.concatenate(waiting)


def _refuse_unusable_floats(samples: Array) -> None:
    """Raise `InputError` if a sample is NaN, infinite or too large to square."""
    # `extremes` also refuses samples that are all tiny. In sound those are only quiet, so it is
    # shown a 1 as well.
    extremes(np.array([samples.min(), samples.max(), 1]))
