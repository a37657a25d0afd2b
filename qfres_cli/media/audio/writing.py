"""Choose how resampled audio is coded, and stream it into a file.

The output keeps the input's subtype, byte order and speaker layout as far as its format allows.
All of that is settled when an `AudioWriter` is made, so that an impossible output is refused before
any work. The writer then rounds the samples itself, hands them to an encoder from `codecs`, and
lastly adds the tags.
"""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import soundfile

from qfres_cli.core.arrays import Array
from qfres_cli.errors import InputError
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.codecs import libsndfile
from qfres_cli.media.audio.codecs.coding import FLOAT_BITS, LOSSY, PCM_BITS, Coding, Encode
from qfres_cli.media.audio.containers import chunks
from qfres_cli.media.audio.tags.model import CHANNEL_MASK, LOST_LAYOUT, Tags
from qfres_cli.media.audio.tags.writing import write_tags
from qfres_cli.media.formats.audio import WAV, AudioFormat
from qfres_cli.media.transfer import Rounder, Store
from qfres_cli.messages import Message, Option

_COMPANDED = ("ULAW", "ALAW", "IMA_ADPCM", "MS_ADPCM")
"""The subtypes that squeeze 16-bit samples into fewer bits. They wrap around unless clipped."""

_COMPANDED_INPUT_BITS = 16
"""The bit depth of the samples that their encoders take."""

_COMPANDED_STORED_BITS = 8
"""The bits in which mu-law and A-law store a sample. ADPCM takes fewer, but is counted alike."""

_PLAIN_BITS = PCM_BITS | FLOAT_BITS
"""The bit depth of each subtype that stores every sample as a plain number."""

_CONTAINERS_WITH_MASK = ("WAVEX", "RF64")
"""libsndfile's names for the kinds of WAV whose header has a channel mask."""

_MAX_FRAMES_PER_WRITE = 2**16
"""Far below the two million or so audio frames at which the Vorbis encoder overflows the stack."""

_MAX_32_BIT_SAMPLE_BYTES = 2**32 - 2**29
"""The bytes of samples that fit a file whose size has 32 bits: 4 GB, less half a GB for tags."""

_MAX_LOSSY_SAMPLE = 256.0
"""Far louder samples turn Opus silent, and make the MP3 encoder end the process."""


class AudioWriter:
    """A way to write a recording into a format, which has been checked against it.

    Args:
        resampled: The input's coding, but with the output's rate and length.
        tags: What is added to the file once its samples are written. If the header cannot state
            the speaker layout, the layout is now added to them, or to their `lost`.
        output_format: A format that can be written.
        warnings: Gains a message if the subtype has to change.

    Attributes:
        lossy: Whether the encoder adds an error of its own.
        disk_bytes: The space that the samples will take, or 0 if the format compresses them.
        rounder: Counts the samples that are clipped.

    Raises:
        InputError: If the format cannot hold the rate, the channels or the size.
    """

    def __init__(
        self, resampled: Coding, tags: Tags, output_format: AudioFormat, warnings: list[str]
    ) -> None:
        _check_rate_and_channels(resampled, output_format)
        self._tags = tags
        self._format = output_format
        self.rounder = Rounder()

        subtype = _choose_subtype(resampled.subtype, output_format, warnings)
        self.lossy = output_format.lossy or subtype == LOSSY or subtype in _COMPANDED

        self.disk_bytes = _disk_bytes(resampled, subtype, output_format)
        is_large = self.disk_bytes > _MAX_32_BIT_SAMPLE_BYTES
        if is_large and output_format.stops_at_4_gb:
            raise InputError(
                f"{output_format.name} holds at most 4 GB: write .wav with ", Option("output")
            )

        container = _choose_container(resampled, subtype, output_format, is_large=is_large)
        if container not in _CONTAINERS_WITH_MASK:
            _put_layout_in_tags(resampled, output_format, tags)

        endian = resampled.endian if container == resampled.container else None
        self._coding = replace(resampled, subtype=subtype, container=container, endian=endian)

    @contextlib.contextmanager
    def writing(self, path: Path) -> Iterator[Store]:
        """Write the output. It is complete, with its tags, when the `with` statement ends.

        Args:
            path: Where to write it. A file that is there is replaced.

        Yields:
            The function that takes each band, of shape (audio frames, channels), and returns it
            as rounded and clipped for the encoder.

        Raises:
            OSError: If the file cannot be written, as on a full disk.
        """
        with libsndfile.FailureKeepingFile(path, "w+") as file, self._encoder(file) as encode:

            def store(signal_index: int, band: Array) -> Array:
                encoder_samples, stored_values = self._quantise(band)
                for start in range(0, len(encoder_samples), _MAX_FRAMES_PER_WRITE):
                    encode(encoder_samples[start : start + _MAX_FRAMES_PER_WRITE])
                file.raise_failure()
                return stored_values

            yield store
        file.raise_failure()

        channel_mask = self._coding.channel_mask
        if self._coding.container in _CONTAINERS_WITH_MASK and channel_mask is not None:
            chunks.write_channel_mask(path, channel_mask)
        write_tags(path, self._format, self._tags)

    def _encoder(
        self, file: libsndfile.FailureKeepingFile
    ) -> contextlib.AbstractContextManager[Encode]:
        """libsndfile's encoder where it does the job, and otherwise FFmpeg's."""
        coding = self._coding

        # libsndfile would take discrete channels of Opus for surround, and keep only one's bass.
        is_discrete_opus = (
            coding.subtype == "OPUS"
            and coding.channel_mask == speakers.DISCRETE
            and coding.n_channels > speakers.STEREO_CHANNELS
        )
        if coding.container is None or is_discrete_opus:
            from qfres_cli.media.audio.codecs import ffmpeg_encoder  # PyAV is slow to load

            return ffmpeg_encoder.encoder(file, coding)
        return libsndfile.encoder(file, coding)

    def _quantise(self, band: Array) -> tuple[Array, Array]:
        """The samples for the encoder, and the values that they stand for on the band's scale."""
        subtype = self._coding.subtype
        if subtype in PCM_BITS:
            return self._to_integers(band, PCM_BITS[subtype])
        if subtype in _COMPANDED:
            return self._to_integers(band, _COMPANDED_INPUT_BITS)

        dtype = np.float64 if subtype == "DOUBLE" else np.float32
        limit = _MAX_LOSSY_SAMPLE if self.lossy else float(np.finfo(dtype).max)
        samples = self.rounder.clip(band, -limit, limit).astype(dtype)
        return samples, samples

    def _to_integers(self, band: Array, bit_depth: int) -> tuple[Array, Array]:
        """What `_quantise` gives for a subtype of integers."""
        # Given floats, libsndfile would round down. So they are rounded to nearest here.
        scale = 2.0 ** (bit_depth - 1)
        levels = self.rounder(band * scale, -scale, scale - 1)

        # The encoders take int16 or int32, and keep as many of the top bits as the subtype has.
        width = 16 if bit_depth <= 16 else 32
        integers = levels.astype(f"int{width}") << (width - bit_depth)
        return integers, levels / scale


def _check_rate_and_channels(resampled: Coding, output_format: AudioFormat) -> None:
    """Refuse a recording whose rate or channels the format cannot hold."""
    is_lossless = resampled.subtype != LOSSY
    obstacle = output_format.obstacle(resampled.rate, resampled.n_channels, lossless=is_lossless)
    if obstacle is None:
        return

    if output_format is WAV:
        way_out = Message(
            "use a smaller ", Option("pad"), ", ", Option("scale"), " or ", Option("rate")
        )
    else:
        way_out = Message("write .wav with ", Option("output"))
    raise InputError(f"the output cannot be written, as {obstacle}: ", way_out)


def _choose_subtype(old_subtype: str, output_format: AudioFormat, warnings: list[str]) -> str:
    """The input's subtype if the format holds it, and otherwise the nearest."""
    if output_format.lossy:
        return output_format.subtypes[0]

    available = output_format.subtypes
    if not available:
        available = tuple(soundfile.available_subtypes(output_format.container))

    if old_subtype == LOSSY:
        return _first_available((LOSSY, "FLOAT", "PCM_24"), available)

    # libsndfile has further subtypes, such as GSM, which are read but not written.
    is_plain = old_subtype in _PLAIN_BITS
    if old_subtype in available and (is_plain or old_subtype in _COMPANDED):
        return old_subtype

    # Signed and unsigned bytes hold the same levels, so nothing is lost and nobody is warned.
    if PCM_BITS.get(old_subtype) == 8:
        return _first_available(("PCM_S8", "PCM_U8", "PCM_16"), available)

    new_subtype = "PCM_24" if is_plain else "PCM_16"
    warnings.append(
        f"{old_subtype} cannot be written to {output_format.name}: the output is {new_subtype}"
    )
    return new_subtype


def _first_available(preferred: tuple[str, ...], available: tuple[str, ...]) -> str:
    return next(subtype for subtype in preferred if subtype in available)


def _disk_bytes(resampled: Coding, subtype: str, output_format: AudioFormat) -> int:
    """The space that the output's samples will take, or 0 if the format compresses them."""
    if output_format.is_compressed:
        return 0
    bits_per_sample = _PLAIN_BITS.get(subtype, _COMPANDED_STORED_BITS)
    return resampled.n_frames * resampled.n_channels * bits_per_sample // 8


def _choose_container(
    resampled: Coding, subtype: str, output_format: AudioFormat, *, is_large: bool
) -> str | None:
    """libsndfile's name for the output's container. Only WAV has several to choose from."""
    if output_format.container != "WAV":
        return output_format.container
    if is_large or resampled.container == "RF64":
        return "RF64"
    if resampled.channel_mask is not None and soundfile.check_format("WAVEX", subtype):
        return "WAVEX"
    return "WAV"


def _put_layout_in_tags(resampled: Coding, output_format: AudioFormat, tags: Tags) -> None:
    """For a header with no channel mask: state the layout in a tag, or name it as lost."""
    channel_mask = resampled.channel_mask
    n_channels = resampled.n_channels
    if channel_mask is None or _layout_is_implied(channel_mask, n_channels, output_format):
        return

    if output_format.speakers == "comment":
        tags.text[CHANNEL_MASK] = [f"0x{channel_mask:04X}"]
        return

    # Side speakers become the implied back ones, which is too small a change to warn of.
    has_side_speakers = channel_mask == speakers.SIDE_MASKS.get(n_channels)
    if not (has_side_speakers and output_format.speakers == "implied"):
        tags.lost.append(LOST_LAYOUT)


def _layout_is_implied(channel_mask: int, n_channels: int, output_format: AudioFormat) -> bool:
    """Whether players will give the channels this layout, though the file does not state it."""
    is_surround = n_channels > speakers.STEREO_CHANNELS
    format_implies_layouts = output_format.speakers is not None

    if channel_mask == speakers.DISCRETE:
        if "OPUS" in output_format.subtypes:
            return True  # its header can say that the channels feed no speakers
        has_usual_layout = n_channels in speakers.USUAL_MASKS
        return not (is_surround and format_implies_layouts and has_usual_layout)

    if is_surround and not format_implies_layouts:
        return False
    return channel_mask == speakers.USUAL_MASKS.get(n_channels)
