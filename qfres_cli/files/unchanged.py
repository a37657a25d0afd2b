"""A file that already has the size or rate that `resize` asks for. It must lose nothing."""

from pathlib import Path

import numpy as np

from qfres_cli.core.signals import Source
from qfres_cli.core.wording import printable
from qfres_cli.files.naming import Conversion
from qfres_cli.options import Options
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.pipeline.run import started
from qfres_cli.pipeline.totals import Band, Totals
from qfres_cli.report import document
from qfres_cli.report.schema import Output, Report

_COPIED = "the input already has this size or rate, so it is copied unchanged and no circuit runs"
CONVERTED = (
    "the input already has this size or rate, so only its format changes, or its quality: it "
    "passes through the ideal simulator with --exact, and no shots are spent"
)


def lossless(given: Options) -> Options:
    """Options that take such a file to another format with no shot noise and no device."""
    return Options(
        given.operation, given.method, exact=True, quality=given.quality, jobs=given.jobs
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
    """The report of a copy: no patch, no shot and no error."""
    source, output = open_copy(conversion, options)
    output["clipped"], output["lossy"] = 0, False
    no_error, sample = Totals(), np.zeros(1)
    no_error.add(Band(sample, sample, without_shots=sample), sample)
    with started(draft_plan(source, lossless(options))) as run:
        report = document.finished(run, no_error, conversion.input_label, output, seconds=0)
    report["patches"]["count"], report["error"]["reference"] = 0, "input"
    return report


def copy_page(conversion: Conversion) -> str:
    """The HTML report of a copy, which has no circuit or error to show."""
    from html import escape

    name = escape(printable(Path(conversion.input_label).name))
    return (
        f'<!doctype html>\n<html lang="en"><meta charset="utf-8"><title>{name}: qfres resize'
        f"</title>\n<body style='font-family:system-ui,sans-serif'><h1>{name}</h1>"
        f"<p>{_COPIED.capitalize()}.</p></html>\n"
    )
