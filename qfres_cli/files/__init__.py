"""Resample one file into another, with its reports."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Unpack

from qfres_cli.errors import InputError
from qfres_cli.files.converting import convert, forecast
from qfres_cli.files.naming import Destination, refuse_collisions
from qfres_cli.media import InputFile
from qfres_cli.options import Keywords, read_options
from qfres_cli.options.operations import one_of
from qfres_cli.options.spelling import naming_keywords, with_keywords
from qfres_cli.options.values import PerAxis, Scale, path_text, switch

Name = str | os.PathLike[str]


def _report_names(report: bool | Name | Sequence[Name] | None) -> list[str]:
    if report is None or isinstance(report, bool):
        return [".json"] if report else []
    if isinstance(report, Sequence) and not isinstance(report, str):
        return [path_text("report", name) for name in report]
    return [path_text("report", report)]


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
        dry_run: Send and write nothing, and return the cost, with the "quote" of any hardware.
        options: The command's other options, with underscores. Device time needs `yes=True`.

    Returns:
        The report. It has the output's name under ["output"]["path"], and any "warnings".

    Raises:
        QfresError: With the cause and the way out. Wrong options and files are also ValueErrors.
    """
    paths: tuple[object, ...] = (input, output, options.get("checkpoint"))
    paths += tuple(report) if isinstance(report, list | tuple) else (report,)
    with naming_keywords(*paths):
        checked = read_options(*one_of(discard, pad, size=size, rate=rate, scale=scale), **options)
        source = Path(path_text("input", input))
        named = None if output is None else path_text("output", output)
        destination = Destination.read(named, _report_names(report))
        try:
            conversion = destination.conversion(InputFile(source), checked)
            refuse_collisions([conversion], [source])
            found = (forecast if switch("dry_run", dry_run) else convert)(conversion, checked)
        except InputError as error:
            error.about(source)
            raise
    return {**found, "warnings": [with_keywords(text, *paths) for text in found["warnings"]]}
