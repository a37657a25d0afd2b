"""Choose how resampled audio is coded, and stream it into a file."""

import contextlib
import io
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.containers import chunks, ogg
from qfres_cli.media.audio.decoders import FLOAT_BITS, LOSSY, PCM_BITS, Coding, SequentialFile
from qfres_cli.media.audio.tags.model import CHANNEL_MASK, Tags
from qfres_cli.media.audio.tags.writing import fit, write_tags
from qfres_cli.media.formats import audio as formats
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.transfer import Rounder, Store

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
_M4A_CHANNELS = (1, 2, 3, 5, 6)
"""For other numbers, the speakers of AAC and ALAC are not those of WAV."""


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


def obstacle(source: Coding, target: AudioFormat, rate: int) -> str | None:
    """Why `target` cannot hold a recording at a new rate, if it cannot."""
    is_alac = target is formats.M4A and source.subtype != LOSSY
    if problem := None if is_alac and rate < 2**20 else target.rate_problem(rate):
        return f"its rate is {rate} Hz and {problem}"
    if source.channels > target.max_channels:
        return f"{target.name} holds at most {target.max_channels} channels, not {source.channels}"
    if target is formats.M4A and source.channels not in _M4A_CHANNELS:
        return f"M4A is not written with {source.channels} channels"
    return None


def _subtype(old: str, target: AudioFormat, warnings: list[str]) -> str:
    """The old subtype if the target holds it, and otherwise the nearest."""

    def held(subtype: str) -> bool:
        if target is formats.M4A:
            return subtype in (LOSSY, "PCM_16", "PCM_24")
        return soundfile.check_format(target.container, subtype)

    if target.codec:
        return target.codec
    if old == LOSSY:
        return next(filter(held, (LOSSY,) if target is formats.M4A else ("FLOAT", "PCM_24")))
    if old in (*PCM_BITS, *FLOAT_BITS, *_COMPANDED) and held(old):
        return old
    if PCM_BITS.get(old) == 8:
        return next(filter(held, ("PCM_S8", "PCM_U8", "PCM_16")))
    new = "PCM_24" if old in (*PCM_BITS, *FLOAT_BITS) else "PCM_16"
    warnings.append(f"{old} cannot be written to {target.name}: the output is {new}")
    return new


class Encoder:
    """A checked way to write `frames` frames at a new rate. Losses are added to `warnings`."""

    def __init__(
        self,
        source: Coding,
        tags: Tags,
        target: AudioFormat,
        rate: int,
        frames: int,
        warnings: list[str],
    ) -> None:
        if problem := obstacle(source, target, rate):
            lower = "use a smaller --pad, --scale or --rate"
            remedy = lower if target is formats.WAV else "write .wav with -o"
            raise InputError(f"the output cannot be written, as {problem}: {remedy}")
        subtype, mask = _subtype(source.subtype, target, warnings), source.channel_mask
        self._tags, self._target = tags, target
        self.rounder = Rounder()
        self.lossy = target.lossy or subtype in (*_COMPANDED, LOSSY)
        compressed = target.lossy or target in (formats.FLAC, formats.M4A)
        bits = 0 if compressed else {**PCM_BITS, **FLOAT_BITS}.get(subtype, 8)
        self.disk_bytes = frames * source.channels * bits // 8
        container, large = target.container, self.disk_bytes > _FOUR_GIGABYTES
        if large and target in (formats.AIFF, formats.AU, formats.SPHERE):
            raise InputError(
                f"{target.name} holds at most 4 GB: write .wav with -o, which has no such limit"
            )
        if target is formats.WAV and (large or source.container == "RF64"):
            container = "RF64"
        elif (
            target is formats.WAV and mask is not None and soundfile.check_format("WAVEX", subtype)
        ):
            container = "WAVEX"
        elif mask is not None:
            self._place_layout(mask, source.channels, warnings)
        endian = source.endian if source.container == container else None
        self._coding = Coding(rate, source.channels, subtype, frames, None, mask, container, endian)
        warnings += fit(tags, target)

    def _place_layout(self, mask: int, channels: int, warnings: list[str]) -> None:
        """Keep a speaker layout in a format other than extensible WAV, or warn that it is lost."""
        target = self._target
        implies_layout = target.lossy or target in (formats.FLAC, formats.M4A) or channels <= 2
        if mask == speakers.DISCRETE:
            if channels <= 2 or channels > 8 or target is formats.OPUS or not implies_layout:
                return
        elif mask == speakers.usual_mask(channels) and implies_layout:
            return
        if target is formats.FLAC:
            self._tags.text[CHANNEL_MASK] = [f"0x{mask:04X}"]
        elif not (implies_layout and mask in speakers.USUAL_MASKS.get(channels, ())):
            warnings.append(f"{target.name} cannot hold the speaker layout (mask 0x{mask:X})")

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
    def _libsndfile(self, file: _FailureKeepingFile) -> Iterator[Callable[[Array], None]]:
        coding = self._coding
        order = speakers.OGG_ORDER.get(coding.channels) if coding.container == "OGG" else None
        try:
            stream = SequentialFile(
                file,
                "w",
                coding.rate,
                coding.channels,
                coding.subtype,
                coding.endian,
                coding.container,
                compression_level=_COMPRESSION.get(coding.subtype),
            )
        except (soundfile.SoundFileError, ValueError) as error:
            raise InputError(
                f"libsndfile cannot write {coding.channels} channels of {coding.subtype} at "
                f"{coding.rate} Hz as {self._target.name}: choose another format with -o"
            ) from error
        with stream:
            yield lambda samples: stream.write(samples[:, order] if order else samples)
            if coding.subtype == "OPUS":
                stream.write(np.zeros((round(_OPUS_TAIL * coding.rate), coding.channels)))
        if coding.subtype == "OPUS" and not file.failure:
            ogg.trim_opus(Path(file.name), _OPUS_TAIL)

    def _encoding(
        self, file: _FailureKeepingFile
    ) -> contextlib.AbstractContextManager[Callable[[Array], None]]:
        coding = self._coding
        # libsndfile would take discrete channels for surround, and keep only the bass of one.
        discrete = coding.channel_mask == speakers.DISCRETE and coding.channels > 2
        if self._target is formats.M4A or (discrete and self._target is formats.OPUS):
            from qfres_cli.media.audio.ffmpeg_encoders import encoding

            return encoding(file, coding)
        return self._libsndfile(file)

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Encode rows as they come, then add the speaker layout and the tags."""
        with _FailureKeepingFile(path, "w+") as file, self._encoding(file) as write:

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
        if self._target is formats.WAV and self._coding.channel_mask is not None:
            chunks.set_channel_mask(path, self._coding.channel_mask)
        write_tags(path, self._target, self._tags)
