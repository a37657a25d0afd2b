"""The notice that fewer samples gave a larger file, with the one option that would help.

A notice reads "PROBLEM (SIZES): REMEDY". A batch takes its notices apart at that colon, to give
them all as one line.
"""

import math
from collections.abc import Mapping

from qfres_cli.core.wording import counted, size_text
from qfres_cli.media import InputFile
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import Transfer
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options

_PICTURE_GREW = "the picture is smaller but the file is larger"
_SOUND_GREW = "the sample rate is lower but the file is larger"

_HEADER_BYTES = 1000
"""A file may grow by this much through its headers alone."""

_FLOAT_BITS = 24
"""The bits in the mantissa of a single-precision sample."""

_PHOTO_BITS = 2
"""For each sample. A lossless picture with fewer is a drawing, which lossy codecs store badly."""


class Notice(Message):
    """The warning that a file grew. A batch gathers these into one line."""


def notices(
    file: InputFile,
    transfer: Transfer,
    output_format: Format,
    options: Options,
    *,
    file_bytes: int,
    shot_rmse: float,
) -> list[str]:
    """Say so if a finished output has fewer samples than its input, and yet more bytes.

    Args:
        file: The input.
        transfer: What wrote the output.
        output_format: The output's format, with its default quality.
        options: As the user gave them, so that no remedy goes against the user's own choice.
        file_bytes: The output's size.
        shot_rmse: The run's shot noise, in the units of the samples.

    Returns:
        One notice, or none if the file did not grow or no option would help.
    """
    input_bytes = file.path.stat().st_size
    has_fewer_samples = math.prod(transfer.geometry.ratios) < 1
    has_grown = file_bytes > input_bytes + _HEADER_BYTES
    if not (has_fewer_samples and has_grown) or output_format.kind == "array":
        return []

    # Another format may be larger by nature, unless it is a matter of its quality.
    lossy_input = file.format.lossy or file.format.kind == "video"
    is_matter_of_quality = lossy_input and transfer.lossy and output_format.quality
    if output_format != file.format and not is_matter_of_quality:
        return []

    if options.quality and output_format.quality:
        return []
    if transfer.lossy:
        remedy: str | None = _lossy_remedy(output_format)
    else:
        remedy = _lossless_remedy(transfer, output_format, options, file_bytes, shot_rmse)
    if remedy is None:
        return []

    problem = _SOUND_GREW if output_format.kind == "audio" else _PICTURE_GREW
    sizes = f"{size_text(input_bytes)} became {size_text(file_bytes)}"
    return [Notice(f"{problem} ({sizes}): ", remedy)]


def for_batch(notice_by_input: Mapping[str, str]) -> str:
    """One line for the notices of all inputs: the first in full, and any other remedy."""
    first_input, *other_inputs = notice_by_input
    problem, _, _ = notice_by_input[first_input].partition(": ")
    if other_inputs:
        problem += f", as with {counted(len(other_inputs), 'other file')}"

    remedies = []
    for notice in notice_by_input.values():
        _, _, remedy = notice.partition(": ")
        if remedy not in remedies:
            remedies.append(remedy)
    return f"{first_input}: {problem}: {'; '.join(remedies)}"


def _lossy_remedy(output_format: Format) -> Message:
    if output_format.quality:
        default = f"{output_format.name}'s default of {output_format.quality}"
        return Message("a ", Option("quality"), f" below {default} makes it smaller")
    return Message(
        "no option sets the bit rate, so write .wav with ",
        Option("output"),
        " and encode that with another tool",
    )


def _lossless_remedy(
    transfer: Transfer, output_format: Format, options: Options, file_bytes: int, shot_rmse: float
) -> Message | None:
    """What would shrink a lossless file. One who chose the shots or a device wants the noise."""
    if options.shots or options.budget or options.target_psnr or options.backend.is_device:
        return None

    bits_per_sample = 8 * file_bytes / math.prod(transfer.shape)
    is_mostly_noise = _noise_bits(transfer, shot_rmse) > bits_per_sample / 2
    if is_mostly_noise:
        return Message(
            "shot noise does not compress, and ", Option("exact", True), " leaves it out"
        )

    is_photo = output_format.kind == "image" and bits_per_sample > _PHOTO_BITS
    if is_photo and transfer.source.eight_bit:
        webp = Message.spelled(command="--format 'webp'", python=".webp `output`")
        return Message(
            "resampling makes new colours, which a lossy ", webp, " stores in fewer bytes"
        )
    return None


def _noise_bits(transfer: Transfer, shot_rmse: float) -> float:
    """The entropy that shot noise adds to a sample, which no lossless codec can remove.

    Normal noise of s levels has log2(s sqrt(2 pi e)) bits. Adding 1 takes that to 0 with s.
    """
    source = transfer.source
    bit_depth = source.integer_bits
    if not bit_depth:
        bit_depth = 8 if source.eight_bit else _FLOAT_BITS
    noise_levels = shot_rmse / source.full_scale * 2**bit_depth
    return math.log2(1 + noise_levels * math.sqrt(2 * math.pi * math.e))
