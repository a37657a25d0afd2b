"""Choose how resampled audio is coded, and stream it into a file."""

import contextlib
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from qfres_cli.core.signals import Array
from qfres_cli.errors import InputError
from qfres_cli.media.audio import containers, tags
from qfres_cli.media.audio.reading import OGG_ORDER, USUAL_MASKS, Recording, Stream
from qfres_cli.media.formats import audio as formats
from qfres_cli.media.transfer import Rounder, Store

PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_FLOAT_BITS = {"FLOAT": 32, "DOUBLE": 64}
_COMPANDED = ("ULAW", "ALAW", "IMA_ADPCM", "MS_ADPCM")
"""Lossy codes that take 16-bit samples, and wrap around if those are not clipped."""
_WRITE_FRAMES = 2**16
"""The Vorbis encoder overflows the stack on some two million frames at once."""
_OPUS_TAIL = 0.01
"""libsndfile garbles the last 6.5 ms of Opus, so this much silence is added and then trimmed."""
_FOUR_GIGABYTES = 2**32 - 2**20


class _Watched(io.FileIO):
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


def _subtype(recording: Recording, target: formats.AudioFormat, warnings: list[str]) -> str:
    old = recording.subtype
    if target.codec:
        return target.codec
    if old in (*PCM_BITS, *_FLOAT_BITS, *_COMPANDED) and soundfile.check_format(
        target.container, old
    ):
        return old
    if PCM_BITS.get(old) == 8:
        return "PCM_U8" if target is formats.WAV else "PCM_S8"
    if recording.format.lossy:
        return "PCM_24" if target is formats.FLAC else "FLOAT"
    new = "PCM_24" if old in (*PCM_BITS, *_FLOAT_BITS) else "PCM_16"
    warnings.append(f"{old} cannot be written to {target.name}: the output is {new}")
    return new


class Encoder:
    """A checked way to write `frames` frames of a recording at a new rate."""

    def __init__(
        self,
        recording: Recording,
        target: formats.AudioFormat,
        rate: int,
        frames: int,
        warnings: list[str],
    ) -> None:
        if problem := target.rate_problem(rate):
            remedy = "use a smaller --pad" if target is formats.WAV else "write .wav with -o"
            raise InputError(f"the output's rate is {rate} Hz and {problem}: {remedy}")
        channels, mask = recording.channels, recording.channel_mask
        if channels > target.max_channels:
            raise InputError(
                f"{target.name} holds at most {target.max_channels} channels, not {channels}: "
                "write .wav with -o"
            )
        self._recording, self._target, self._rate, self._warnings = (
            recording,
            target,
            rate,
            warnings,
        )
        self._subtype = _subtype(recording, target, warnings)
        self.rounder = Rounder()
        self.lossy = target.lossy or self._subtype in _COMPANDED
        bits = {**PCM_BITS, **_FLOAT_BITS}.get(self._subtype, 8)
        self.disk_bytes = frames * channels * bits // 8 * (target in (formats.WAV, formats.AIFF))
        self._container = target.container
        if target is formats.AIFF and self.disk_bytes > _FOUR_GIGABYTES:
            raise InputError("AIFF holds at most 4 GB: write .wav with -o, which has no such limit")
        if target is formats.WAV:
            if recording.container == "RF64" or self.disk_bytes > _FOUR_GIGABYTES:
                self._container = "RF64"
            elif mask is not None:
                self._container = "WAVEX"
        elif mask and mask != USUAL_MASKS.get(channels, (None,))[0] and target is formats.FLAC:
            recording.tags.text[tags.CHANNEL_MASK] = [f"0x{mask:04X}"]
        elif mask and (
            mask not in USUAL_MASKS.get(channels, ()) or (target is formats.AIFF and channels > 2)
        ):
            warnings.append(f"{target.name} cannot hold the speaker layout (mask 0x{mask:X})")

    def _coded(self, rows: Array) -> tuple[Array, Array]:
        """The samples for libsndfile, and the values that they stand for."""
        bits = 16 if self._subtype in _COMPANDED else PCM_BITS.get(self._subtype)
        if bits is None:
            samples = rows.astype(float if self._subtype == "DOUBLE" else np.float32)
            return samples, samples
        # libsndfile would round down. Whole levels at the top of an integer pass unchanged.
        scale, width = 2.0 ** (bits - 1), 16 if bits <= 16 else 32
        levels = self.rounder(rows * scale, -scale, scale - 1)
        return levels.astype(f"int{width}") << width - bits, levels / scale

    def _stream(self, file: _Watched) -> Stream:
        recording, codec = self._recording, self._target.codec
        same = recording.container == self._container
        try:
            return Stream(
                file,
                "w",
                self._rate,
                recording.channels,
                self._subtype,
                recording.endian if same else None,
                self._container,
                compression_level={"OPUS": 0.3, None: None}.get(codec, 0.1),
            )
        except (soundfile.SoundFileError, ValueError) as error:
            raise InputError(
                f"libsndfile cannot write {recording.channels} channels of {self._subtype} at "
                f"{self._rate} Hz as {self._target.name}: choose another format with -o"
            ) from error

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Encode rows as they come, then add the tags and the speaker layout."""
        recording = self._recording
        order = OGG_ORDER.get(recording.channels) if self._container == "OGG" else None
        with _Watched(path, "w+") as file, self._stream(file) as stream:
            for name, text in recording.tags.native(self._target).items():
                setattr(stream, name, text)

            def store(part: int, rows: Array) -> Array:
                samples, stored = self._coded(rows)
                samples = samples[:, order] if order else samples
                for start in range(0, len(samples), _WRITE_FRAMES):
                    stream.write(samples[start : start + _WRITE_FRAMES])
                if file.failure:
                    raise file.failure
                return stored

            yield store
            if self._target is formats.OPUS:
                stream.write(np.zeros((round(_OPUS_TAIL * self._rate), recording.channels)))
        if file.failure:
            raise file.failure
        if self._target is formats.OPUS:
            containers.trim_opus(path, _OPUS_TAIL)
        if self._target is formats.WAV and recording.channel_mask is not None:
            containers.set_channel_mask(path, recording.channel_mask)
        self._warnings += tags.write(path, self._target, recording.tags)
