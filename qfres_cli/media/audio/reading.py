"""Stream an audio file in blocks, with its channels in WAV's order."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from qfres_cli.core.signals import Array, extremes
from qfres_cli.errors import InputError
from qfres_cli.media.audio import containers, tags
from qfres_cli.media.formats import audio as formats
from qfres_cli.media.transfer import decoding

BLOCK_SAMPLES = 2**18

OGG_ORDER = {
    3: [0, 2, 1],
    5: [0, 2, 1, 3, 4],
    6: [0, 2, 1, 4, 5, 3],
    7: [0, 2, 1, 5, 6, 4, 3],
    8: [0, 2, 1, 6, 7, 4, 5, 3],
}
"""For each channel of an Ogg stream, its place in WAV's order."""
USUAL_MASKS = {
    1: (0x4,),
    2: (0x3,),
    3: (0x7,),
    4: (0x33,),
    5: (0x37, 0x607),
    6: (0x3F, 0x60F),
    7: (0x70F,),
    8: (0x63F,),
}
"""The speakers that FLAC and Ogg imply for a number of channels."""


class Stream(soundfile.SoundFile):
    """soundfile seeks after each block, which makes MP3 glitch and fails on a piped FLAC."""

    def seekable(self) -> bool:
        """Never, so that it does not."""
        return False


@dataclass(frozen=True)
class Recording:
    """An audio file's header. `frames` is what can really be decoded."""

    path: Path
    format: formats.AudioFormat
    inspection: containers.Inspection
    container: str
    subtype: str
    endian: str
    rate: int
    channels: int
    frames: int
    channel_mask: int | None
    tags: tags.Tags

    def blocks(self) -> Iterator[Array]:
        """All samples as float64, with full scale at 1."""
        order = OGG_ORDER.get(self.channels) if self.container == "OGG" else None
        left = self.frames
        with opened(self.path, self.format, self.inspection) as stream:
            while left:
                block = stream.read(min(left, BLOCK_SAMPLES // self.channels), always_2d=True)
                if not len(block):
                    raise EOFError(f"{left} of {self.frames} frames are missing")
                if self.subtype in ("FLOAT", "DOUBLE"):
                    extremes(np.array([block.min(), block.max(), 1]))  # it may be very quiet
                left -= len(block)
                yield block[:, np.argsort(order)] if order else block


@contextlib.contextmanager
def opened(
    path: Path, found: formats.AudioFormat, inspection: containers.Inspection
) -> Iterator[Stream]:
    """A decoder at the start of the file."""
    with decoding(found.name), path.open("rb") as file:
        source: Any = containers.Repaired(file, inspection) if inspection.repair else None
        with Stream(source or os.fsencode(path)) as stream:
            yield stream


def _decodable(stream: Stream) -> int:
    frames = 0
    while count := len(stream.read(BLOCK_SAMPLES // stream.channels, "float32")):
        frames += count
    return frames


def read_header(path: Path, found: formats.AudioFormat) -> Recording:
    """Inspect a file. If its header's length cannot be trusted, it is decoded once to count."""
    with decoding(found.name):
        inspection = containers.inspect(path, found)
    with opened(path, found, inspection) as stream:
        labels = tags.read(path, found, stream.copy_metadata())
        guessed = found.lossy or stream.subtype.startswith("MPEG") or stream.frames >= 2**62
        frames = _decodable(stream) if guessed else stream.frames
        if not frames:
            raise InputError("the file holds no audio samples: check how it was made")
        mask, channels = inspection.channel_mask, stream.channels
        if stated := labels.text.pop(tags.CHANNEL_MASK, None):
            mask = int(stated[0], 16)
        elif found.container in ("OGG", "FLAC") and channels > 2:
            mask = USUAL_MASKS.get(channels, (None,))[0]
        coding = stream.format, stream.subtype, stream.endian
        return Recording(
            path, found, inspection, *coding, stream.samplerate, channels, frames, mask, labels
        )
