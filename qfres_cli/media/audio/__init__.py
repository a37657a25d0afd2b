"""Turn an audio file into a streamed signal, and the resampled signal into a file.

Resampling changes the number of samples, and the output's rate changes by the same ratio. So
duration and pitch stay. This module offers the functions of `media.MediumModule`.

    containers/   cut a file into spans, each one stream, and notice damage
    codecs/       decode and encode, with libsndfile or FFmpeg
    parts         choose the decoder of each span, and count its audio frames
    reading       join the parts into one signal
    writing       choose the output's coding, round the samples and write them
    speakers      the order and layout of channels
    tags/         read, rescale and write metadata

Throughout this package, "frames" in a name such as `n_frames` means audio frames: one sample of
every channel. MPEG frames, FLAC frames, ID3 frames and FFmpeg frames are always called so.
"""

import re
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

from qfres_cli.core.geometry import Dimensions, Sizing
from qfres_cli.core.signals import Source
from qfres_cli.errors import InputError
from qfres_cli.media import arrays
from qfres_cli.media.audio import speakers
from qfres_cli.media.audio.codecs.coding import LOSSY, Coding
from qfres_cli.media.audio.reading import open_recording, read_coding
from qfres_cli.media.audio.tags.model import CHANNEL_MASK, LOST_LAYOUT, Rescaling, Tags
from qfres_cli.media.audio.tags.reading import read_tags
from qfres_cli.media.audio.tags.rescaling import rescale
from qfres_cli.media.audio.tags.writing import fit
from qfres_cli.media.audio.writing import AudioWriter
from qfres_cli.media.formats.audio import WAV, AudioFormat
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import Transfer
from qfres_cli.messages import Option

_MASK_AS_TEXT = re.compile(r"0[xX][0-9a-fA-F]{1,8}")
"""A channel mask in a tag: 32 bits in hexadecimal."""


def dimensions(path: Path, input_format: AudioFormat) -> Dimensions:
    """Read a recording's rate and length from its header.

    Args:
        path: The input.
        input_format: Its format.

    Returns:
        The true rate, and the audio frames that the header suggests, or 1 if it gives no number.

    Raises:
        InputError: If the file cannot be decoded.
    """
    return _dimensions_of(read_coding(path, input_format))


def read_source(path: Path, input_format: AudioFormat) -> Source:
    """Open a recording whose samples are studied and not written.

    Args:
        path: The input.
        input_format: Its format.

    Returns:
        One signal of shape (audio frames, channels), on a scale from -1 to 1.

    Raises:
        InputError: If the file cannot be decoded, or holds no samples.
    """
    source, _ = open_recording(path, input_format)
    return source


def default_format(
    path: Path, input_format: AudioFormat, sizing: Sizing
) -> tuple[Format, str | None]:
    """Choose the format of an output that the user did not name.

    Args:
        path: The input.
        input_format: Its format, which the output keeps if it can.
        sizing: Gives the ratio that the user asked for, from the recording's dimensions.

    Returns:
        The input's format and None, or else WAV and a notice that says why.

    Raises:
        InputError: If the file cannot be decoded, or the new rate would be below 1 Hz.
    """
    if input_format is WAV:
        return WAV, None

    obstacle = _obstacle_to_own_format(path, input_format, sizing)
    if obstacle is None:
        return input_format, None
    return WAV, f"the output is WAV because {obstacle}"


def open_transfer(
    path: Path, input_format: AudioFormat, output_format: Format, sizing: Sizing
) -> Transfer:
    """Open a recording, and prepare to write it resampled, with its metadata.

    Args:
        path: The input.
        input_format: Its format.
        output_format: An audio format that can be written, or NumPy's.
        sizing: Gives the ratio that the user asked for, from the recording's dimensions.

    Returns:
        The source and the way to write the output. Nothing is written yet.

    Raises:
        InputError: If the file cannot be decoded, or the output's format cannot hold the result.
    """
    source, coding = open_recording(path, input_format)
    geometry = sizing(source.dimensions)
    (ratio,) = geometry.ratios
    out_shape = geometry.out_shape(source.shape)
    out_frames = out_shape[0]

    new_rate = _new_rate(coding.rate, ratio)
    _warn_of_rounding(float(coding.rate * ratio), new_rate, source.warnings)

    tags = read_tags(path, input_format)
    coding = _take_layout_from_tags(coding, tags)
    rescale(tags, Rescaling(ratio, old_rate=coding.rate, new_rate=new_rate, n_frames=out_frames))

    if isinstance(output_format, AudioFormat):
        resampled = replace(coding, rate=new_rate, n_frames=out_frames)
        writer = AudioWriter(resampled, tags, output_format, source.warnings)
        fit(tags, output_format)  # after the writer has added any tag for the speaker layout
        transfer = Transfer(
            source=source,
            geometry=geometry,
            shape=out_shape,
            writing=writer.writing,
            disk_bytes=writer.disk_bytes,
            lossy=writer.lossy,
            rounder=writer.rounder,
        )
    else:
        transfer = arrays.to_array(source, geometry, out_shape)
        fit(tags, output_format=None)

    # The transfer gets the list itself and no copy, because writing the tags may add to it.
    tags.lost.sort()
    return replace(transfer, sample_rate=new_rate, lost=tags.lost)


def _dimensions_of(coding: Coding) -> Dimensions:
    """The dimensions that a header states. If it gives no length, one audio frame stands in."""
    n_frames = 1 if coding.n_frames == 0 else coding.n_frames
    return Dimensions("audio", (n_frames,), coding.rate)


def _obstacle_to_own_format(path: Path, input_format: AudioFormat, sizing: Sizing) -> str | None:
    """Why the resampled recording cannot be written in the input's format, if it cannot."""
    if not input_format.writable:
        return "the input's format can be read but not written"

    coding = read_coding(path, input_format)
    (ratio,) = sizing(_dimensions_of(coding)).ratios
    new_rate = _new_rate(coding.rate, ratio)

    if input_format.is_compressed and coding.subtype == "PCM_32":
        return f"{input_format.name} is written with at most 24 bits"
    return input_format.obstacle(new_rate, coding.n_channels, lossless=coding.subtype != LOSSY)


def _new_rate(old_rate: int, ratio: Fraction) -> int:
    """The output's rate, in the whole Hz that files hold. A half is rounded up."""
    unrounded_rate = float(old_rate * ratio)
    if unrounded_rate < 1:
        raise InputError(
            f"the output's rate would be {unrounded_rate:g} Hz: use a smaller ", Option("discard")
        )
    return int(unrounded_rate + 0.5)


def _warn_of_rounding(unrounded_rate: float, new_rate: int, warnings: list[str]) -> None:
    """Tell the user if the output will play slightly faster or slower than the input."""
    if new_rate == unrounded_rate:
        return
    change_of_speed = abs(new_rate / unrounded_rate - 1)
    warnings.append(
        f"the rate {unrounded_rate:.10g} Hz is rounded to {new_rate} Hz, which changes pitch and "
        f"speed by {change_of_speed:.4%}"
    )


def _take_layout_from_tags(coding: Coding, tags: Tags) -> Coding:
    """Move a speaker layout that the tags state into the coding, where the writer looks for it."""
    stated_masks = tags.text.pop(CHANNEL_MASK, None)
    if stated_masks is not None and _MASK_AS_TEXT.fullmatch(stated_masks[0]):
        coding = replace(coding, channel_mask=int(stated_masks[0], 16))

    # CAF and AIFF state a layout in a container chunk that is not read, and so counts as lost.
    # That is no loss if the layout is known anyway.
    if coding.n_channels <= speakers.STEREO_CHANNELS or coding.channel_mask is not None:
        tags.lost = [name for name in tags.lost if name != LOST_LAYOUT]
    return coding
