"""Resample one file into another, with its reports."""

import os
from collections.abc import Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any, Unpack

from qfres_cli.errors import InputError, UsageError
from qfres_cli.files.converting import convert
from qfres_cli.files.naming import Destination, refuse_collisions
from qfres_cli.options import Keywords, read_options
from qfres_cli.options.operations import Resize
from qfres_cli.options.spelling import naming_keywords, with_keywords
from qfres_cli.options.values import PerAxis

Name = str | os.PathLike[str]


def _text(keyword: str, name: object) -> str:
    """A path as text, in which a final / still says that it is a folder."""
    if not isinstance(name, str | os.PathLike) or not os.fspath(name):
        raise UsageError(f"{keyword}={name!r} is not a path: give a name, as text or a Path")
    return os.fspath(name)


def _report_names(report: bool | Name | Sequence[Name] | None) -> list[str]:
    if report is None or isinstance(report, bool):
        return [".json"] if report else []
    if isinstance(report, Sequence) and not isinstance(report, str):
        return [_text("report", name) for name in report]
    return [_text("report", report)]


def resample_file(
    input: Name,
    output: Name | None = None,
    *,
    discard: PerAxis | None = None,
    pad: PerAxis | None = None,
    size: str | None = None,
    rate: int | str | None = None,
    scale: Fraction | float | str | Sequence[Fraction | float | str] | None = None,
    report: bool | Name | Sequence[Name] | None = True,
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
        size: For a picture, as in `qfres resize`: "800x600", "800x", "x600" or "800x600!".
        rate: For audio, the new sample rate.
        scale: For any file, outputs for each input: one ratio, or one for each axis.
        report: True writes OUTPUT.report.json, and False no report. Otherwise one or more paths
            that end in .json or .html, or just those extensions for reports beside the output.
        options: The command's other options, with underscores. Device time needs `yes=True`.

    Returns:
        The report. It has the output's name under ["output"]["path"], and any "warnings".

    Raises:
        QfresError: With the cause and the way out. Wrong options and files are also ValueErrors.
    """
    with naming_keywords():
        resizing = any(value is not None for value in (size, rate, scale))
        if (discard is not None) + (pad is not None) + resizing != 1:
            raise UsageError(
                "exactly one operation is needed: give discard=1, pad=1, size='800x600', "
                "rate=44100 or scale=0.75"
            )
        if discard is not None:
            checked = read_options("down", discard, **options)
        elif pad is not None:
            checked = read_options("up", pad, **options)
        else:
            checked = read_options("resize", Resize.read(size, rate, scale), **options)
        source = Path(_text("input", input))
        named = None if output is None else _text("output", output)
        destination = Destination.read(named, _report_names(report))
        try:
            conversion = destination.conversion(source, checked)
            refuse_collisions([conversion], [source])
            found = convert(conversion, checked)
        except InputError as error:
            error.args = (f"{source}: {error}",)
            raise
    return {**found, "warnings": list(map(with_keywords, found["warnings"]))}
