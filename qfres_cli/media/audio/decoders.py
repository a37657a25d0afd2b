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
from qfres_cli.media.audio.containers import ogg
from qfres_cli.media.audio.containers.span import Span

BLOCK_SAMPLES = 2**18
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
    frames: int | None
    """What the header claims, if it has more than a guess."""
    integer_bits: int | None = None
    channel_mask: int | None = None
    container: str | None = None
    endian: str | None = None
    padded: bool = False
    """Whether the decoder gives the padding of the last packet, beyond `frames`."""


@frozen
class Block:
    """Float64 samples of shape (frames, channels), with full scale at 1, and their rate in Hz."""

    samples: Array
    rate: int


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
        self._span, self._order, self._projection = span, None, None
        self._family = ogg.opus_mapping_family(span)
        if self._family == 3:
            self._span, self._projection = ogg.without_projection(span)
        with self._opened() as stream:
            subtype, channels, container = stream.subtype, stream.channels, stream.format
            rate, frames, endian = stream.samplerate, stream.frames, stream.endian
        if self._projection is not None:
            channels = self._projection.shape[1]
        mask = speakers.usual_mask(channels) if container in ("OGG", "FLAC") else None
        if self._family not in (None, 0, 1):
            mask = speakers.DISCRETE
        elif container == "OGG":
            self._order = speakers.OGG_ORDER.get(channels)
        guessed = subtype.startswith("MPEG") or frames >= _UNKNOWN_LENGTH
        self.coding = Coding(
            rate,
            channels,
            LOSSY if container in ("OGG", "MP3") else subtype,
            None if guessed else frames,
            PCM_BITS.get(subtype),
            mask if channels > 2 else None,
            container,
            endian,
        )

    @contextlib.contextmanager
    def _opened(self) -> Iterator[SequentialFile]:
        span = self._span
        with span.open() as file:
            # By its name, libsndfile reads a file faster, without calling back into Python.
            source = os.fsencode(span.path) if span == Span.whole(span.path) else file
            with silenced():
                stream = SequentialFile(source)
            with stream:
                yield stream

    def reaches_its_end(self) -> bool:
        """Whether the last frame that the header claims can be read."""
        with contextlib.suppress(soundfile.SoundFileError), self._opened() as stream:
            return stream.seek(stream.frames - 1) >= 0 and len(stream.read(1)) == 1
        return False

    def blocks(self, warnings: list[str]) -> Iterator[Block]:
        """The samples from the start."""
        if self._family in (2, 3):
            warnings.append("the ambisonic channels keep their order, but are not marked as such")
        with self._opened() as stream:
            while True:
                with silenced():
                    samples = stream.read(BLOCK_SAMPLES // stream.channels, always_2d=True)
                if not len(samples):
                    return
                if self._order:
                    samples = samples[:, np.argsort(self._order)]
                if self._projection is not None:
                    samples = samples @ self._projection
                yield Block(samples, stream.samplerate)
