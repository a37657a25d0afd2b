"""Files whose samples can have any size, unlike the levels of 8 or 16 bits."""

import math

import numpy as np

from qfres_cli.core.signals import Source
from qfres_cli.media import InputFile
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.formats.base import Format


def may_have_outliers(file: InputFile, source: Source) -> bool:
    """Whether a few samples could leave the default target too coarse for the rest."""
    if isinstance(file.format, AudioFormat):
        from qfres_cli.media.audio.codecs.coding import FLOAT_BITS
        from qfres_cli.media.audio.reading import read_coding

        if source.integer_bits or file.format.lossy:
            return False
        return read_coding(file.path, file.format).subtype in FLOAT_BITS
    return source.kind == "array" or source.integer_bits is None or source.integer_bits > 16


def largest_sample(source: Source, target: Format) -> float:
    """The size at which a float picture's output must be clipped, or it would hold infinities.

    A filter overshoots at an edge, and a fill value is often the largest number of its type.
    """
    peak = max(-source.low, source.high)
    half_limit = float(np.finfo(np.float16).max)
    single_limit = float(np.finfo(np.float32).max)
    if target.kind != "image" or source.integer_bits or not half_limit / 4 < peak <= single_limit:
        return math.inf
    first_rows = next(source.signals[0].blocks())
    return half_limit if first_rows.dtype == np.float16 else single_limit
