"""Audio to a streamed signal and back. Duration and pitch are kept by changing the rate."""

from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from qfres_cli.core.geometry import Dimensions, Sizing
from qfres_cli.core.signals import Signal, Source
from qfres_cli.errors import InputError
from qfres_cli.media import arrays
from qfres_cli.media.audio import containers, reading
from qfres_cli.media.audio.writing import PCM_BITS, Encoder
from qfres_cli.media.formats import audio as formats
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import Transfer


def _new_rate(rate: int, ratio: Fraction) -> int:
    exact = float(rate * ratio)
    if exact < 1:
        raise InputError(f"the output's rate would be {exact:g} Hz: use a smaller --discard")
    return int(exact + 0.5)


def dimensions(path: Path, found: AudioFormat) -> Dimensions:
    """The rate, and the length that the header claims."""
    with reading.opened(path, found, containers.Inspection()) as stream:
        return Dimensions("audio", (stream.frames,), stream.samplerate)


def default_format(path: Path, found: AudioFormat, sizing: Sizing) -> tuple[Format, str | None]:
    """The input's format if it holds the new rate, and otherwise WAV, with the reason."""
    if found is not formats.WAV:
        header = dimensions(path, found)
        rate = _new_rate(header.sample_rate or 1, *sizing(header).ratios)
        if problem := found.rate_problem(rate):
            return formats.WAV, f"the output is WAV because its rate is {rate} Hz and {problem}"
    return found, None


def _source(recording: reading.Recording) -> Source:
    signal = Signal((recording.frames, recording.channels), recording.blocks)
    shape = signal.shape if recording.channels > 1 else signal.shape[:1]
    eight_bit, warnings = PCM_BITS.get(recording.subtype) == 8, recording.inspection.warnings
    return Source("audio", shape, [signal], -1, 1, eight_bit, recording.rate, warnings)


def read_source(path: Path, found: AudioFormat) -> Source:
    """A recording as one streamed signal."""
    return _source(reading.read_header(path, found))


def open_transfer(path: Path, found: AudioFormat, target: Format, sizing: Sizing) -> Transfer:
    """Open a recording, and prepare the output that it is resampled into."""
    recording = reading.read_header(path, found)
    source = _source(recording)
    geometry = sizing(source.dimensions)
    (ratio,), shape = geometry.ratios, geometry.out_shape(source.shape)
    rate = _new_rate(recording.rate, ratio)
    if rate != (exact := float(recording.rate * ratio)):
        source.warnings.append(
            f"the rate {exact:.10g} Hz is rounded to {rate} Hz, which changes pitch and speed by "
            f"{abs(rate / exact - 1):.4%}"
        )
    if not isinstance(target, AudioFormat):
        return replace(arrays.to_array(source, geometry, shape), sample_rate=rate)
    encoder = Encoder(recording, target, rate, shape[0], source.warnings)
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
