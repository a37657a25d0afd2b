"""Resample one file into another, with its reports.

`naming` decides what to write, `collisions` makes sure that this loses no file, and `converting`
does the work. The command takes each input of a batch through those same steps, and
`resample_file` offers them to Python.
"""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Unpack

from qfres_cli.errors import InputError, naming_keywords
from qfres_cli.files.collisions import refuse_collisions
from qfres_cli.files.converting import convert, forecast
from qfres_cli.files.naming import Destination
from qfres_cli.media import InputFile
from qfres_cli.messages import for_python
from qfres_cli.options import Keywords, read_options
from qfres_cli.options.operations import one_of
from qfres_cli.options.values import PerAxis, Scale, path_text, switch

Name = str | os.PathLike[str]


def resample_file(
    input: Name,
    output: Name | None = None,
    *,
    discard: PerAxis | None = None,
    pad: PerAxis | None = None,
    size: str | None = None,
    rate: int | str | None = None,
    scale: Scale | Sequence[Scale] | None = None,
    report: bool | Name | Sequence[Name] | None = True,
    keep_names: bool = False,
    dry_run: bool = False,
    **options: Unpack[Keywords],
) -> dict[str, Any]:
    """Resample an image, a recording, a video or a .npy file as the command does, silently.

    Give exactly one of `discard`, `pad` and `scale`, or else `size`, `rate` or both. An existing
    output is replaced, and its old reports with it. The input is never overwritten.

    Args:
        input: The file to read.
        output: A file, whose extension picks the format, or a folder. By default it lies beside
            the input, with a name such as photo.down2.png, photo.800x600.png or song.44100.wav.
        discard: Shrink each axis by 2^discard, as `qfres down` does.
        pad: Grow each axis by 2^pad, as `qfres up` does.
        size: For a picture, as in `qfres resize`: "800x600", "800x", "720p", "800x600!", "800x>".
        rate: The new sample rate of audio, or of a video's sound if `output` is an audio file.
        scale: For any file, outputs for each input: one ratio, or one for each axis.
        report: True writes OUTPUT.report.json, and False no report. Otherwise one or more paths
            that end in .json or .html, or just those extensions for reports beside the output.
        keep_names: Give the output the input's own name. `output` must then be another folder.
        dry_run: Send and write nothing, and return the cost, with the "quote" of any hardware.
        **options: `quality`, from 1 to 100, for lossy pictures and video. The others are those
            that `downsample` describes, except `sample_rate` and `keep_counts`, which are for
            arrays. To resize, the default `method` is "lanczos" for pictures and video, "fourier"
            for audio and "cosine" for arrays.

    Returns:
        The report. It has the output's name under ["output"]["path"], and any "warnings".

    Raises:
        QfresError: With the cause and the way out. Wrong options and files are also ValueErrors.

    Example:
        >>> from PIL import Image
        >>> from qfres_cli import resample_file
        >>> Image.linear_gradient("L").save("gradient.png")  # 256x256 pixels
        >>> report = resample_file("gradient.png", discard=2, seed=1)
        >>> report["output"]["path"]
        'gradient.down2.png'
        >>> report["output"]["shape"]
        [64, 64]
    """
    with naming_keywords():
        operation, amount = one_of(discard, pad, size=size, rate=rate, scale=scale)
        run_options = read_options(operation, amount, **options)
        input_path = Path(path_text("input", input))
        output_name = None if output is None else path_text("output", output)
        destination = Destination.read(
            output_name, _report_names(report), keep_names=switch("keep_names", keep_names)
        )

        finished: Mapping[str, Any]
        try:
            conversion = destination.conversion(InputFile(input_path), run_options)
            refuse_collisions([conversion], [input_path])
            if switch("dry_run", dry_run):
                finished = forecast(conversion, run_options)
            else:
                finished = convert(conversion, run_options)
        except InputError as error:
            error.about(input_path)
            raise

    warnings = [for_python(warning) for warning in finished["warnings"]]
    return {**finished, "warnings": warnings}


def _report_names(report: bool | Name | Sequence[Name] | None) -> list[str]:
    """The argument `report` as values of --report."""
    if report is True:
        return [".json"]
    if report is None or report is False:
        return []
    if isinstance(report, Sequence) and not isinstance(report, str):
        return [path_text("report", name) for name in report]
    return [path_text("report", report)]
