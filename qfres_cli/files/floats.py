"""Files whose samples can have any size, unlike the levels of 8 or 16 bits."""

from qfres_cli.core.signals import Source
from qfres_cli.media import InputFile
from qfres_cli.media.formats.audio import AudioFormat


def may_have_outliers(file: InputFile, source: Source) -> bool:
    """Whether a few samples could leave the default target too coarse for the rest."""
    if isinstance(file.format, AudioFormat):
        from qfres_cli.media.audio.codecs.coding import FLOAT_BITS
        from qfres_cli.media.audio.reading import read_coding

        if source.integer_bits or file.format.lossy:
            return False
        return read_coding(file.path, file.format).subtype in FLOAT_BITS
    return source.kind == "array" or source.integer_bits is None or source.integer_bits > 16
