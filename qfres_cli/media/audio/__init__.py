"""Audio to a streamed signal and back. Duration and pitch are kept by changing the rate."""

from dataclasses import replace
from pathlib import Path

from qfres_cli.core.signals import Signal, Source, resized
from qfres_cli.errors import InputError
from qfres_cli.media import arrays
from qfres_cli.media.audio import containers, reading
from qfres_cli.media.audio.writing import PCM_BITS, Encoder
from qfres_cli.media.formats import AudioFormat, Format
from qfres_cli.media.transfer import Shifts, Transfer


def _new_rate(rate: int, shift: int) -> int:
    exact = rate * 2.0**shift
    if exact < 1:
        raise InputError(f"the output's rate would be {exact:g} Hz: use a smaller --discard")
    return int(exact + 0.5)


def output_rate(path: Path, found: AudioFormat, shifts: Shifts) -> int:
    """The rate that a file will have, from its header alone."""
    with reading.opened(path, found, containers.Inspection()) as stream:
        return _new_rate(stream.samplerate, *shifts(1))


def open_audio(path: Path, found: AudioFormat, target: Format, shifts: Shifts) -> Transfer:
    """Open a recording, and prepare the output that it is resampled into."""
    (shift,) = shifts(1)
    recording = reading.read_header(path, found)
    rate, frames = _new_rate(recording.rate, shift), resized(recording.frames, shift)
    warnings = recording.inspection.warnings
    if rate != (exact := recording.rate * 2.0**shift):
        warnings.append(
            f"the rate {exact:.10g} Hz is rounded to {rate} Hz, which changes pitch and speed by "
            f"{abs(rate / exact - 1):.4%}"
        )
    channels = (recording.channels,) * (recording.channels > 1)
    signal = Signal((recording.frames, recording.channels), recording.blocks)
    eight_bit = PCM_BITS.get(recording.subtype) == 8
    shape = (recording.frames, *channels)
    source = Source("audio", shape, [signal], -1, 1, eight_bit, recording.rate, warnings)
    if not isinstance(target, AudioFormat):
        return replace(arrays.to_array(source, (frames, *channels)), sample_rate=rate)
    encoder = Encoder(recording, target, rate, frames, warnings)
    return Transfer(
        source,
        (frames, *channels),
        encoder.writing,
        encoder.disk_bytes,
        rate,
        encoder.lossy,
        encoder.rounder,
    )
