"""A file that already has the size or rate that `resize` asks for. It must lose nothing.

If its format and quality stay too, it is copied byte for byte, and gets a report of no shots and no
error. Otherwise it goes the usual way, but with the options of `lossless`.
"""

from pathlib import Path

import numpy as np

from qfres_cli.core.signals import Source
from qfres_cli.core.wording import printable
from qfres_cli.files.naming import Conversion
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.pipeline.run import started
from qfres_cli.pipeline.totals import Band, Totals
from qfres_cli.report import document
from qfres_cli.report.schema import Output, Report

_COPIED = "the input already has this size or rate, so it is copied unchanged and no circuit runs"

CONVERTED = Message(
    "the input already has this size or rate, so only its format changes, or its quality: it "
    "passes through the ideal simulator with ",
    Option("exact", True),
    ", and no shots are spent",
)
"""The warning for a file that keeps its size, but cannot be copied."""


def lossless(options: Options) -> Options:
    """Options that take such a file to another format with no shot noise and no device."""
    return Options(
        operation=options.operation,
        method=options.method,
        exact=True,
        quality=options.quality,
        jobs=options.jobs,
    )


def open_copy(conversion: Conversion, options: Options) -> tuple[Source, Output]:
    """The input and the output of a copy. The input is read, so that its damage is reported."""
    source = conversion.file.read_source()
    source.warnings.append(_COPIED)
    source.warnings.extend(options.operation.notices(source.dimensions))
    output = Output(
        path=conversion.output_label,
        shape=list(source.shape),
        sample_rate=source.sample_rate,
        pages=source.pages,
    )
    return source, output


def copy_report(conversion: Conversion, options: Options) -> Report:
    """The report of a copy: no patch, no shot and no error. The caller fills in its seconds."""
    source, output = open_copy(conversion, options)
    output["clipped"] = 0
    output["lossy"] = False

    # An RMSE needs at least one sample, so the totals get one that equals its reference.
    sample = np.zeros(1)
    no_error = Totals()
    no_error.add(Band(sample, sample, without_shots=sample), sample)

    # The run is only planned, which gives the report the same fields as any other.
    with started(draft_plan(source, lossless(options))) as run:
        report = document.finished(run, no_error, conversion.input_label, output, seconds=0)
    report["patches"]["count"] = 0
    report["error"]["reference"] = "input"
    return report


def copy_page(conversion: Conversion) -> str:
    """The HTML report of a copy, which has no circuit or error to show."""
    from html import escape

    name = escape(printable(Path(conversion.input_label).name))
    return (
        "<!doctype html>\n"
        f'<html lang="en"><meta charset="utf-8"><title>{name}: qfres resize</title>\n'
        f"<body style='font-family:system-ui,sans-serif'><h1>{name}</h1>"
        f"<p>{_COPIED.capitalize()}.</p></html>\n"
    )
