"""The notice that fewer samples gave a larger file."""

import math
from collections.abc import Mapping

from qfres_cli.core.wording import counted, size_text
from qfres_cli.media import InputFile
from qfres_cli.media.formats.base import Format
from qfres_cli.media.transfer import Transfer
from qfres_cli.options import Options

_PICTURE_GREW = "the picture is smaller but the file is larger"
_SOUND_GREW = "the sample rate is lower but the file is larger"
_HEADER_BYTES = 1000
"""A file may grow by this much through its headers alone."""
_FLOAT_BITS = 24
"""In the mantissa of a single-precision sample."""
_PHOTO_BITS = 2
"""For each sample. A lossless picture with fewer is a drawing, which lossy codecs store badly."""


def _noise_bits(transfer: Transfer, shot_rmse: float) -> float:
    """The entropy that shot noise adds to a sample, which no lossless codec can remove.

    Normal noise of s levels has log2(s sqrt(2 pi e)) bits. Adding 1 takes that to 0 with s.
    """
    source = transfer.source
    bits = source.integer_bits or (8 if source.eight_bit else _FLOAT_BITS)
    levels = shot_rmse / source.full_scale * 2**bits
    return math.log2(1 + levels * math.sqrt(2 * math.pi * math.e))


def _remedy(
    transfer: Transfer, target: Format, options: Options, file_bytes: int, shot_rmse: float
) -> str | None:
    """The one option that would help, unless there is none or the user has already chosen."""
    if options.quality and target.quality:
        return None
    if transfer.lossy and target.quality:
        return f"a --quality below {target.name}'s default of {target.quality} makes it smaller"
    if transfer.lossy:
        return (
            "no option sets the bit rate, so write .wav with -o and encode that with another tool"
        )
    if options.shots or options.budget or options.target_psnr or options.backend.is_device:
        return None
    bits_per_sample = 8 * file_bytes / math.prod(transfer.shape)
    if _noise_bits(transfer, shot_rmse) > bits_per_sample / 2:
        return "shot noise does not compress, and --exact leaves it out"
    if target.kind == "image" and transfer.source.eight_bit and bits_per_sample > _PHOTO_BITS:
        return "resampling makes new colours, which a lossy --format 'webp' stores in fewer bytes"
    return None


def notices(
    file: InputFile,
    transfer: Transfer,
    target: Format,
    options: Options,
    file_bytes: int,
    shot_rmse: float,
) -> list[str]:
    """What to say of an output of `file_bytes` in the format `target`. `options` are as given."""
    before = file.path.stat().st_size
    if math.prod(transfer.geometry.ratios) >= 1 or file_bytes <= before + _HEADER_BYTES:
        return []
    # Another format may be larger by nature, unless it is a matter of its quality.
    lossy_input = file.format.lossy or file.format.kind == "video"
    by_quality = lossy_input and transfer.lossy and target.quality
    if target.kind == "array" or not (target == file.format or by_quality):
        return []
    remedy = _remedy(transfer, target, options, file_bytes, shot_rmse)
    if remedy is None:
        return []
    problem = _SOUND_GREW if target.kind == "audio" else _PICTURE_GREW
    return [f"{problem} ({size_text(before)} became {size_text(file_bytes)}): {remedy}"]


def is_notice(warning: str) -> bool:
    """Whether a report's warning is this notice."""
    return warning.startswith((_PICTURE_GREW, _SOUND_GREW))


def for_batch(by_input: Mapping[str, str]) -> str:
    """One line for the notices of all inputs: the first in full, and any other remedy."""
    first_input, *others = by_input
    problem, _, _ = by_input[first_input].partition(": ")
    if others:
        problem += f", as with {counted(len(others), 'other file')}"
    remedies = dict.fromkeys(notice.partition(": ")[2] for notice in by_input.values())
    return f"{first_input}: {problem}: {'; '.join(remedies)}"
