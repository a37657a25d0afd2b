"""What libsndfile and FFmpeg have in common as decoders, and the first of them."""

import contextlib
import os
from collections.abc import Iterator
from typing import Protocol

import numpy as np
import soundfile

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.chatter import silenced
from qfres_cli.media.audio.containers import opus
from qfres_cli.media.audio.containers.span import DAMAGED, Span

_BLOCK_SAMPLES = 2**18
"""Read at once, over all channels: 2 MB as float64."""
PCM_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
FLOAT_BITS = {"FLOAT": 32, "DOUBLE": 64}
LOSSY = "LOSSY"
"""The subtype of any perceptual codec, whose samples come out as floats."""
_UNKNOWN_LENGTH = 2**62
"""libsndfile claims more frames than this when it does not know."""


@frozen
class Coding:
    """How a stream's samples are stored, in libsndfile's terms."""

    rate: int
    channels: int
    subtype: str
    frames: int
    """What the header claims, or 0 if it has only a guess."""
    integer_bits: int | None = None
    channel_mask: int | None = None
    container: str | None = None
    endian: str | None = None
    padded: bool = False
    """Whether the decoder gives the padding of the last packet, beyond `frames`."""


Block = tuple[Array, int]
"""Float64 samples of shape (frames, channels), with full scale at 1, and their rate in Hz."""


class Decoder(Protocol):
    """A way to decode one span of a file. Making one reads the header, and raises if it cannot."""

    coding: Coding

    def blocks(self, warnings: list[str]) -> Iterator[Block]:
        """The samples from the start. Damage that can be passed over is added to `warnings`."""


class SequentialFile(soundfile.SoundFile):
    """A sound file that is read or written from start to end, with no seeking."""

    def seekable(self) -> bool:
        """Stop soundfile's seek after each block, which makes MP3 glitch and piped FLAC fail."""
        return False


class Libsndfile:
    """The decoder that is tried first, as it is quick to load."""

    def __init__(self, span: Span) -> None:
        head = span.head(400)
        if (head[:4], head[28:32]) == (b"caff", b"alac"):
            raise soundfile.SoundFileError("it leaves ALAC in Apple's order, and prints its faults")
        self._family = opus.mapping_family(head)
        self._mix: Array | None  # turns the decoded channels into those of WAV's order
        self._span, self._mix = opus.without_projection(span) if self._family == 3 else (span, None)
        with self._opened() as stream:
            subtype, channels, container = stream.subtype, stream.channels, stream.format
            rate, frames, endian = stream.samplerate, stream.frames, stream.endian
            if container == "FLAC" and 0 < frames < _UNKNOWN_LENGTH:
                stream.seek(frames - 1)  # fails if the file is cut short, which FFmpeg reads better
        channels = channels if self._mix is None else self._mix.shape[1]
        mask = speakers.USUAL_MASKS.get(channels) if container in ("OGG", "FLAC") else None
        if self._family not in (None, 0, 1):
            mask = speakers.DISCRETE
        elif container == "OGG" and channels in speakers.OGG_ORDER:
            self._mix = np.eye(channels)[speakers.OGG_ORDER[channels]]
        guessed = subtype.startswith("MPEG") or frames >= _UNKNOWN_LENGTH
        self.coding = Coding(
            rate,
            channels,
            LOSSY if container in ("OGG", "MP3") else subtype,
            0 if guessed else frames,
            PCM_BITS.get(subtype),
            mask if channels > 2 else None,
            container,
            endian,
        )

    @contextlib.contextmanager
    def _opened(self) -> Iterator[SequentialFile]:
        span = self._span
        # By its name, libsndfile reads a file faster, without calling back into Python.
        name = os.fsencode(span.path) if span.pieces == Span.whole(span.path).pieces else None
        with span.open() as file:
            with silenced():
                stream = SequentialFile(name or file)
            with stream:
                yield stream

    def blocks(self, warnings: list[str]) -> Iterator[Block]:
        if self._family in (2, 3):
            warnings.append("the ambisonic channels keep their order, but are not marked as such")
        try:
            with self._opened() as stream:
                read, frames = silenced()(stream.read), _BLOCK_SAMPLES // stream.channels
                while len(samples := read(frames, always_2d=True)):
                    yield samples if self._mix is None else samples @ self._mix, stream.samplerate
        except soundfile.SoundFileError:
            warnings.append(DAMAGED)
