"""Decode and encode with libsndfile, through the package soundfile.

libsndfile hands over channels in the order of the file. For Ogg that is not WAV's order, so they
are rearranged here, on the way in and on the way out.
"""

import contextlib
import io
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from qfres_cli.core.arrays import Array
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.codecs import c_stderr
from qfres_cli.media.audio.codecs.coding import LOSSY, PCM_BITS, Coding, DecodedStrip, Encode
from qfres_cli.media.audio.containers import opus
from qfres_cli.media.audio.containers.span import DAMAGED, Span
from qfres_cli.media.transfer import encoding

_STRIP_SAMPLES = 2**18
"""The samples that are read at once, over all channels: 2 MB as float64."""

_UNKNOWN_LENGTH = 2**62
"""libsndfile claims at least so many audio frames when it does not know. It gives 2^63 - 1."""

_HEAD_BYTES = 400
"""Enough for CAF's description, and for the header of an Ogg page with the start of Opus's."""

_CAF_CODEC = slice(28, 32)
"""The bytes of a CAF file that name its codec: the field mFormatID of its first CAF chunk."""

_COMPRESSION = {"OPUS": 0.3, "VORBIS": 0.1, "MPEG_LAYER_III": 0.1}
"""A high quality for each lossy subtype. The scale runs from 0, the best and largest, to 1."""

_OPUS_TAIL_SECONDS = 0.01
"""libsndfile garbles the last 6.5 ms of Opus, so this much silence is added and then trimmed."""


class _SequentialFile(soundfile.SoundFile):
    """A sound file that is read or written from start to end, with no seeking."""

    def seekable(self) -> bool:
        """Stop soundfile's seek after each read, which makes MP3 glitch and piped FLAC fail."""
        return False


class LibsndfileDecoder:
    """The `Decoder` that is tried first.

    Args:
        span: The stream to decode. Its header is read now.

    Raises:
        soundfile.SoundFileError: If libsndfile cannot read it, or FFmpeg would read it better.
    """

    def __init__(self, span: Span) -> None:
        head = span.head(_HEAD_BYTES)
        if head.startswith(b"caff") and head[_CAF_CODEC] == b"alac":
            # libsndfile leaves ALAC's channels in Apple's order, and prints the faults it meets.
            raise soundfile.SoundFileError("ALAC is left to FFmpeg")

        self._span = span
        self._opus_family = opus.mapping_family(head)

        # If set, the decoded samples are multiplied by this, of shape (decoded channels, channels).
        self._mixing: Array | None = None
        if self._opus_family == opus.PROJECTION_FAMILY:
            self._span, self._mixing = opus.without_projection(span)

        with self._opened() as stream:
            if stream.format == "FLAC" and 0 < stream.frames < _UNKNOWN_LENGTH:
                # This fails if the file is cut short, and FFmpeg reads such a file better.
                stream.seek(stream.frames - 1)
            self.coding = self._coding_of(stream)

        has_vorbis_order = self.coding.container == "OGG" and not self._is_discrete
        n_channels = self.coding.n_channels
        if has_vorbis_order and n_channels in speakers.OGG_ORDER:
            self._mixing = np.eye(n_channels)[speakers.OGG_ORDER[n_channels]]

    def strips(self, warnings: list[str]) -> Iterator[DecodedStrip]:
        """Decode as `Decoder.strips` says. libsndfile stops at the first damage."""
        if self._opus_family in opus.AMBISONIC_FAMILIES:
            warnings.append("the ambisonic channels keep their order, but are not marked as such")

        try:
            with self._opened() as stream:
                strip_frames = _STRIP_SAMPLES // stream.channels
                while len(samples := _read_quietly(stream, strip_frames)) > 0:
                    if self._mixing is not None:
                        samples = samples @ self._mixing
                    yield DecodedStrip(samples, stream.samplerate)
        except soundfile.SoundFileError:
            warnings.append(DAMAGED)

    @property
    def _is_discrete(self) -> bool:
        """Whether the span is Opus whose channels feed no speakers."""
        return self._opus_family is not None and self._opus_family not in opus.SPEAKER_FAMILIES

    def _coding_of(self, stream: _SequentialFile) -> Coding:
        """What libsndfile says of the open span, less what it only guesses."""
        n_channels = stream.channels
        if self._mixing is not None:
            n_channels = self._mixing.shape[1]

        # libsndfile does not give WAV's channel mask, which is read with the tags.
        if n_channels <= speakers.STEREO_CHANNELS:
            channel_mask = None
        elif self._is_discrete:
            channel_mask = speakers.DISCRETE
        elif stream.format in ("OGG", "FLAC"):
            channel_mask = speakers.USUAL_MASKS.get(n_channels)
        else:
            channel_mask = None

        is_lossy = stream.format in ("OGG", "MP3")
        length_is_guess = stream.subtype.startswith("MPEG") or stream.frames >= _UNKNOWN_LENGTH
        return Coding(
            rate=stream.samplerate,
            n_channels=n_channels,
            subtype=LOSSY if is_lossy else stream.subtype,
            n_frames=0 if length_is_guess else stream.frames,
            integer_bits=PCM_BITS.get(stream.subtype),
            channel_mask=channel_mask,
            container=stream.format,
            endian=stream.endian,
        )

    @contextlib.contextmanager
    def _opened(self) -> Iterator[_SequentialFile]:
        """The span, opened afresh by libsndfile."""
        span = self._span
        with span.open() as file:
            # By its name, libsndfile reads a file faster, as it need not call back into Python.
            name_or_file = os.fsencode(span.path) if span.is_whole else file
            with c_stderr.silenced():
                stream = _SequentialFile(name_or_file)
            with stream:
                yield stream


def _read_quietly(stream: _SequentialFile, n_frames: int) -> Array:
    """The next samples, of shape (at most `n_frames`, channels)."""
    with c_stderr.silenced():
        return stream.read(n_frames, always_2d=True)


class FailureKeepingFile(io.FileIO):
    """An output file that remembers a failed write, and tells the encoder that all was written.

    libsndfile may not report a write that fails while it closes a file. So whoever opens this one
    must call `raise_failure`, both while encoding and afterwards.
    """

    failure: OSError | None = None
    """The error of the last write that failed."""

    def write(self, content: Any) -> int:
        n_written = 0
        try:
            while n_written < len(content):
                n_written += super().write(content[n_written:])
        except OSError as error:
            self.failure = error
        return len(content)

    def raise_failure(self) -> None:
        """Raise the `OSError` of a write that has failed, if one has."""
        if self.failure is not None:
            raise self.failure


@contextlib.contextmanager
def encoder(file: FailureKeepingFile, coding: Coding) -> Iterator[Encode]:
    """Encode samples into a file. They are all in it when the `with` statement ends.

    Args:
        file: An empty file, open for writing and reading.
        coding: The output's, with a container and a subtype that libsndfile writes.

    Yields:
        The function that takes the samples.

    Raises:
        InputError: If libsndfile refuses the coding.
    """
    with encoding(coding.subtype, "another format", soundfile.SoundFileError, ValueError):
        stream = _SequentialFile(
            file,
            mode="w",
            samplerate=coding.rate,
            channels=coding.n_channels,
            subtype=coding.subtype,
            endian=coding.endian,
            format=coding.container,
            compression_level=_COMPRESSION.get(coding.subtype),
        )

    channel_order = None
    if coding.container == "OGG":
        channel_order = speakers.OGG_ORDER.get(coding.n_channels)

    def encode(samples: Array) -> None:
        if channel_order is not None:
            samples = samples[:, channel_order]
        stream.write(samples)

    is_opus = coding.subtype == "OPUS"
    with stream:
        yield encode
        if is_opus:
            tail_frames = round(_OPUS_TAIL_SECONDS * coding.rate)
            stream.write(np.zeros((tail_frames, coding.n_channels)))

    if is_opus and file.failure is None:
        opus.trim_end(Path(str(file.name)), _OPUS_TAIL_SECONDS)
