"""Files to signals and back. Each kind's libraries load only when a file of that kind is opened."""

from pathlib import Path

from qfres_cli.core.signals import Source
from qfres_cli.media import formats
from qfres_cli.media.arrays import open_array
from qfres_cli.media.transfer import Shifts, Transfer


def open_input(path: Path, output: Path, shifts: Shifts) -> Transfer:
    """Open a file that is to be resampled into `output`. What cannot be written is refused now."""
    found = formats.recognise(path)
    target = formats.for_output(output, found)
    if isinstance(found, formats.ImageFormat):
        from qfres_cli.media.images import open_image

        return open_image(path, found, target, shifts)
    if isinstance(found, formats.AudioFormat):
        from qfres_cli.media.audio import open_audio

        return open_audio(path, found, target, shifts)
    return open_array(path, shifts)


def default_suffix(path: Path, shifts: Shifts) -> tuple[str, str | None]:
    """The extension of an output that the user did not name, and why, if the format changes."""
    found = formats.recognise(path)
    if found is formats.PBM:  # means of black and white are grey
        return ".pgm", None
    if isinstance(found, formats.AudioFormat) and found is not formats.WAV:
        from qfres_cli.media.audio import output_rate

        rate = output_rate(path, found, shifts)
        if problem := found.rate_problem(rate):
            return ".wav", f"the output is WAV because its rate is {rate} Hz and {problem}"
    named = formats.by_suffix(path)
    fits = (
        named is found
        or (found, named) == (formats.OPUS, formats.VORBIS)
        or (named is formats.PNM and found in (formats.PGM, formats.PPM))
    )
    return path.suffix if fits else found.suffixes[0], None


def read_source(path: Path, shifts: Shifts) -> Source:
    """Open a file whose samples are studied and not written."""
    return open_input(path, path.with_name("unwritten.npy"), shifts).source
