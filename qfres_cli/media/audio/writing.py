"""Choose how resampled audio is coded, and stream it into a file."""

import contextlib
import io
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.containers import chunks, opus
from qfres_cli.media.audio.decoders import FLOAT_BITS, LOSSY, PCM_BITS, Coding, SequentialFile
from qfres_cli.media.audio.tags.model import CHANNEL_MASK, LOST_LAYOUT, Tags
from qfres_cli.media.audio.tags.writing import write_tags
from qfres_cli.media.formats.audio import WAV, AudioFormat
from qfres_cli.media.transfer import Rounder, Store, encoding

_COMPANDED = ("ULAW", "ALAW", "IMA_ADPCM", "MS_ADPCM")
"""Lossy codes that take 16-bit samples, and wrap around if those are not clipped."""
_WRITE_FRAMES = 2**16
"""The Vorbis encoder overflows the stack on some two million frames at once."""
_OPUS_TAIL = 0.01
"""In seconds. libsndfile garbles the last 6.5 ms of Opus, so silence is added and then trimmed."""
_FOUR_GIGABYTES = 2**32 - 2**29
"""What a 32-bit size can count, less room for tags."""
_COMPRESSION = {"OPUS": 0.3, "VORBIS": 0.1, "MPEG_LAYER_III": 0.1}
"""libsndfile's scale runs from 0, the best quality, to 1."""
_LOUDEST_LOSSY = 256.0
"""In full scales. Far louder samples turn Opus silent, and make the MP3 encoder end the process."""


class _FailureKeepingFile(io.FileIO):
    """Remembers a failed write, which libsndfile may not report when it closes a file."""

    failure: OSError | None = None

    def write(self, content: Any) -> int:
        done = 0
        try:
            while done < len(content):
                done += super().write(content[done:])
        except OSError as error:
            self.failure = error
        return len(content)


@contextlib.contextmanager
def _libsndfile_encoder(file: Any, coding: Coding) -> Iterator[Callable[[Array], None]]:
    """Yields a function that takes samples of shape (frames, channels)."""
    order = speakers.OGG_ORDER.get(coding.channels) if coding.container == "OGG" else None
    settings = coding.rate, coding.channels, coding.subtype, coding.endian, coding.container
    level = _COMPRESSION.get(coding.subtype)
    with encoding(coding.subtype, "another format", soundfile.SoundFileError, ValueError):
        stream = SequentialFile(file, "w", *settings, compression_level=level)
    with stream:
        yield lambda samples: stream.write(samples[:, order] if order else samples)
        if coding.subtype == "OPUS":
            stream.write(np.zeros((round(_OPUS_TAIL * coding.rate), coding.channels)))
    if coding.subtype == "OPUS" and not file.failure:
        opus.trim_end(Path(file.name), _OPUS_TAIL)


def _subtype(old: str, target: AudioFormat, warnings: list[str]) -> str:
    """The old subtype if the target holds it, and otherwise the nearest."""
    if target.lossy:
        return target.subtypes[0]
    held = target.subtypes or soundfile.available_subtypes(target.container)
    if old == LOSSY:
        return next(subtype for subtype in (LOSSY, "FLOAT", "PCM_24") if subtype in held)
    if old in (*PCM_BITS, *FLOAT_BITS, *_COMPANDED) and old in held:
        return old
    if PCM_BITS.get(old) == 8:
        return next(subtype for subtype in ("PCM_S8", "PCM_U8", "PCM_16") if subtype in held)
    new = "PCM_24" if old in (*PCM_BITS, *FLOAT_BITS) else "PCM_16"
    warnings.append(f"{old} cannot be written to {target.name}: the output is {new}")
    return new


def _implies_speakers(target: AudioFormat, mask: int, channels: int) -> bool:
    """Whether players will give the channels their speakers though the file does not state them."""
    by_count = bool(target.speakers) or channels <= 2
    if mask == speakers.DISCRETE:
        return not (by_count and 2 < channels <= 8) or "OPUS" in target.subtypes
    return by_count and mask == speakers.USUAL_MASKS.get(channels)


class AudioWriter:
    """A checked way to write samples, which `source` describes with their new rate and length."""

    def __init__(self, source: Coding, tags: Tags, target: AudioFormat, warnings: list[str]):
        channels, mask = source.channels, source.channel_mask
        if problem := target.obstacle(source.rate, channels, source.subtype != LOSSY):
            lower = "use a smaller --pad, --scale or --rate"
            remedy = lower if target is WAV else "write .wav with -o"
            raise InputError(f"the output cannot be written, as {problem}: {remedy}")
        subtype = _subtype(source.subtype, target, warnings)
        self._tags, self._target, self.rounder = tags, target, Rounder()
        self.lossy = target.lossy or subtype in (*_COMPANDED, LOSSY)
        bits = 0 if target.subtypes else (PCM_BITS | FLOAT_BITS).get(subtype, 8)
        self.disk_bytes = source.frames * channels * bits // 8
        container, large = target.container, self.disk_bytes > _FOUR_GIGABYTES
        if large and target.stops_at_4_gb:
            raise InputError(f"{target.name} holds at most 4 GB: write .wav with -o")
        if container == "WAV" and (large or source.container == "RF64"):
            container = "RF64"
        elif container == "WAV" and mask is not None and soundfile.check_format("WAVEX", subtype):
            container = "WAVEX"
        elif mask is not None and not _implies_speakers(target, mask, channels):
            if target.speakers == "comment":
                tags.text[CHANNEL_MASK] = [f"0x{mask:04X}"]
            elif target.speakers != "implied" or mask != speakers.SIDE_MASKS.get(channels):
                tags.lost.append(LOST_LAYOUT)
        endian = source.endian if source.container == container else None
        self._coding = replace(source, subtype=subtype, container=container, endian=endian)

    def _quantised(self, rows: Array) -> tuple[Array, Array]:
        """The samples for the encoder, and the values that they stand for."""
        subtype = self._coding.subtype
        bits = 16 if subtype in _COMPANDED else PCM_BITS.get(subtype)
        if bits is None:
            dtype = np.float64 if subtype == "DOUBLE" else np.float32
            most = _LOUDEST_LOSSY if self.lossy else float(np.finfo(dtype).max)
            samples = self.rounder.within(rows, -most, most).astype(dtype)
            return samples, samples
        # libsndfile would round down. Whole levels at the top of an integer pass unchanged.
        scale, width = 2.0 ** (bits - 1), 16 if bits <= 16 else 32
        levels = self.rounder(rows * scale, -scale, scale - 1)
        return levels.astype(f"int{width}") << width - bits, levels / scale

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Encode rows as they come, then add the speaker layout and the tags."""
        coding, encoder = self._coding, _libsndfile_encoder
        # libsndfile would take discrete channels for surround, and keep only the bass of one.
        discrete = coding.channel_mask == speakers.DISCRETE and coding.channels > 2
        if coding.container is None or (discrete and coding.subtype == "OPUS"):
            from qfres_cli.media.audio import ffmpeg_codecs

            encoder = ffmpeg_codecs.encoder
        with _FailureKeepingFile(path, "w+") as file, encoder(file, coding) as write:

            def store(signal_index: int, rows: Array) -> Array:
                samples, stored = self._quantised(rows)
                for start in range(0, len(samples), _WRITE_FRAMES):
                    write(samples[start : start + _WRITE_FRAMES])
                if file.failure:
                    raise file.failure
                return stored

            yield store
        if file.failure:
            raise file.failure
        if coding.container in ("WAVEX", "RF64") and coding.channel_mask is not None:
            chunks.write_channel_mask(path, coding.channel_mask)
        write_tags(path, self._target, self._tags)
