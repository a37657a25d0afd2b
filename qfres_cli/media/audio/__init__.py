"""Audio to a streamed signal and back. Duration and pitch are kept by changing the rate."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from qfres_cli.core.geometry import Dimensions, Sizing
from qfres_cli.core.signals import Signal, Source
from qfres_cli.errors import InputError
from qfres_cli.media import arrays
from qfres_cli.media.audio.decoders import Coding
from qfres_cli.media.audio.reading import Recording, open_recording, read_coding
from qfres_cli.media.audio.tags.model import CHANNEL_MASK, LAYOUT_CHUNK
from qfres_cli.media.audio.tags.reading import read_tags
from qfres_cli.media.audio.tags.rescaling import Rescaling, rescale
from qfres_cli.media.audio.tags.writing import fit
from qfres_cli.media.audio.writing import Encoder, obstacle
from qfres_cli.media.formats import audio as formats
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import Transfer


def _new_rate(rate: int, ratio: Fraction) -> int:
    exact = float(rate * ratio)
    if exact < 1:
        raise InputError(f"the output's rate would be {exact:g} Hz: use a smaller --discard")
    return int(exact + 0.5)


def _dimensions(coding: Coding) -> Dimensions:
    return Dimensions("audio", (coding.frames or 1,), coding.rate)


def dimensions(path: Path, found: AudioFormat) -> Dimensions:
    """The true rate, and the length that the header suggests, or 1 if it gives none."""
    return _dimensions(read_coding(path, found))


def default_format(path: Path, found: AudioFormat, sizing: Sizing) -> tuple[Format, str | None]:
    """The input's format if that holds the result, and otherwise WAV, with the reason."""
    if found is formats.WAV:
        return found, None
    problem: str | None = "the input's format can be read but not written"
    if found.writable:
        coding = read_coding(path, found)
        problem = obstacle(
            coding, found, _new_rate(coding.rate, *sizing(_dimensions(coding)).ratios)
        )
        if coding.subtype == "PCM_32" and found in (formats.FLAC, formats.M4A):
            problem = f"{found.name} is written with at most 24 bits"
    return (formats.WAV, f"the output is WAV because {problem}") if problem else (found, None)


def _source(recording: Recording) -> Source:
    coding = recording.coding
    signal = Signal((recording.frames, coding.channels), recording.blocks)
    return Source(
        "audio",
        signal.shape if coding.channels > 1 else signal.shape[:1],
        [signal],
        low=-1,
        high=1,
        eight_bit=coding.integer_bits == 8,
        sample_rate=coding.rate,
        warnings=recording.warnings,
        integer_bits=coding.integer_bits,
        signed_about_zero=True,
    )


def read_source(path: Path, found: AudioFormat) -> Source:
    """A recording as one streamed signal."""
    return _source(open_recording(path, found))


def open_transfer(
    path: Path, found: AudioFormat, target: Format, sizing: Sizing, quality: int | None
) -> Transfer:
    """Open a recording, and prepare the output that it is resampled into."""
    recording = open_recording(path, found)
    source, coding = _source(recording), recording.coding
    geometry = sizing(source.dimensions)
    (ratio,), shape = geometry.ratios, geometry.out_shape(source.shape)
    rate = _new_rate(coding.rate, ratio)
    if rate != (exact := float(coding.rate * ratio)):
        source.warnings.append(
            f"the rate {exact:.10g} Hz is rounded to {rate} Hz, which changes pitch and speed by "
            f"{abs(rate / exact - 1):.4%}"
        )
    tags = read_tags(path, found)
    stated = re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", tags.text.pop(CHANNEL_MASK, [""])[0])
    if stated:
        coding = replace(coding, channel_mask=int(stated[0], 16))
    if coding.channels <= 2 or coding.channel_mask is not None:
        tags.dropped.discard(LAYOUT_CHUNK)  # it says nothing new
    rescale(tags, Rescaling(ratio, coding.rate, rate, shape[0]))
    if not isinstance(target, AudioFormat):
        source.warnings.extend(fit(tags, None))
        return replace(arrays.to_array(source, geometry, shape), sample_rate=rate)
    encoder = Encoder(coding, tags, target, rate, shape[0], source.warnings)
    return Transfer(
        source,
        geometry,
        shape,
        encoder.writing,
        encoder.disk_bytes,
        rate,
        encoder.lossy,
        encoder.rounder,
    )
