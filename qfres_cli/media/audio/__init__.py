"""Audio to a streamed signal and back. Duration and pitch are kept by changing the rate."""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from qfres_cli.core.geometry import Dimensions, Sizing
from qfres_cli.core.signals import Source
from qfres_cli.errors import InputError
from qfres_cli.media import arrays
from qfres_cli.media.audio.decoders import LOSSY, Coding
from qfres_cli.media.audio.reading import open_recording, read_coding
from qfres_cli.media.audio.tags.model import CHANNEL_MASK, LOST_LAYOUT, Rescaling
from qfres_cli.media.audio.tags.reading import read_tags
from qfres_cli.media.audio.tags.rescaling import rescale
from qfres_cli.media.audio.tags.writing import fit
from qfres_cli.media.audio.writing import AudioWriter
from qfres_cli.media.formats.audio import WAV, AudioFormat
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
    if found is WAV:
        return found, None
    problem: str | None = "the input's format can be read but not written"
    if found.writable:
        coding = read_coding(path, found)
        rate = _new_rate(coding.rate, *sizing(_dimensions(coding)).ratios)
        problem = found.obstacle(rate, coding.channels, coding.subtype != LOSSY)
        if coding.subtype == "PCM_32" and found.subtypes:
            problem = f"{found.name} is written with at most 24 bits"
    return (WAV, f"the output is WAV because {problem}") if problem else (found, None)


def read_source(path: Path, found: AudioFormat) -> Source:
    return open_recording(path, found)[0]


def open_transfer(path: Path, found: AudioFormat, target: Format, sizing: Sizing) -> Transfer:
    source, coding = open_recording(path, found)
    geometry = sizing(source.dimensions)
    (ratio,), shape = geometry.ratios, geometry.out_shape(source.shape)
    rate = _new_rate(coding.rate, ratio)
    if rate != (exact := float(coding.rate * ratio)):
        source.warnings.append(
            f"the rate {exact:.10g} Hz is rounded to {rate} Hz, which changes pitch and speed by "
            f"{abs(rate / exact - 1):.4%}"
        )
    tags = read_tags(path, found)
    if stated := re.fullmatch(r"0[xX][0-9a-fA-F]{1,8}", tags.text.pop(CHANNEL_MASK, [""])[0]):
        coding = replace(coding, channel_mask=int(stated[0], 16))
    if coding.channels <= 2 or coding.channel_mask is not None:
        tags.lost = [
            name for name in tags.lost if name != LOST_LAYOUT
        ]  # its chunk says nothing new
    rescale(tags, Rescaling(ratio, coding.rate, rate, shape[0]))
    if isinstance(target, AudioFormat):
        resampled = replace(coding, rate=rate, frames=shape[0])
        writer = AudioWriter(resampled, tags, target, source.warnings)
        transfer = Transfer(source, geometry, shape, writer.writing, writer.disk_bytes)
        transfer.lossy, transfer.rounder = writer.lossy, writer.rounder
    else:
        transfer = arrays.to_array(source, geometry, shape)
    fit(tags, target if isinstance(target, AudioFormat) else None)
    tags.lost.sort()
    return replace(transfer, sample_rate=rate, lost=tags.lost)
