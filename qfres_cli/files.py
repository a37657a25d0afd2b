"""Resample one file into another, with its reports."""

import contextlib
import time
from dataclasses import dataclass
from pathlib import Path

from qfres_cli import media
from qfres_cli.backends.protocol import Confirm
from qfres_cli.core import atomic
from qfres_cli.core.limits import require_disk
from qfres_cli.core.signals import Array
from qfres_cli.media.transfer import Transfer
from qfres_cli.options import Options
from qfres_cli.pipeline.plan import make_plan
from qfres_cli.pipeline.run import Progress, started
from qfres_cli.pipeline.totals import Band
from qfres_cli.report import aliasing, document
from qfres_cli.report.excerpts import Excerpts
from qfres_cli.report.schema import Forecast, Output, Report


@dataclass(frozen=True)
class Task:
    """An input and the files to make of it."""

    input: Path
    output: Path
    reports: tuple[Path, ...] = ()
    notice: str | None = None
    """Why the output's format is not the input's."""


def _open(task: Task, options: Options) -> Transfer:
    transfer = media.open_transfer(task.input, task.output, options.geometry)
    require_disk(transfer.disk_bytes, task.output)
    if task.notice:
        transfer.source.warnings.append(task.notice)
    return transfer


def _output(task: Task, transfer: Transfer) -> Output:
    return Output(
        path=str(task.output),
        shape=list(transfer.shape),
        sample_rate=transfer.sample_rate,
        pages=len(transfer.source.signals),
    )


def estimate_file(task: Task, options: Options) -> Forecast:
    """What `resample_file` would cost. Nothing is simulated, submitted or written."""
    from qfres_cli.studies.cost import dry_run

    transfer = _open(task, options)
    plan = make_plan(transfer.source, options)
    output = _output(task, transfer)
    return dry_run(transfer.source, plan, str(task.input), output, transfer.held_bytes)


def resample_file(task: Task, options: Options, confirm: Confirm, progress: Progress) -> Report:
    """Write the output and its reports. The output gets its name last, once all are whole."""
    begun = time.perf_counter()
    transfer = _open(task, options)
    source, meter = aliasing.metered(transfer.source, transfer.geometry, options)
    plan = make_plan(source, options)
    html_paths = [path for path in task.reports if path.suffix.lower() != ".json"]
    excerpts = Excerpts(transfer.source, plan.tiling) if html_paths else None
    with contextlib.ExitStack() as stack:
        # All are created before the work, so that an unwritable folder costs no shot.
        output = stack.enter_context(atomic.replacing(task.output))
        reports = {path: stack.enter_context(atomic.replacing(path)) for path in task.reports}
        with (
            started(source, plan, confirm) as run,
            atomic.writing(task.output, output),
            transfer.writing(output) as store,
        ):

            def write(signal: int, band: Band) -> Array:
                stored = store(signal, band.estimate)
                if excerpts and signal == 0:
                    excerpts.add(band, stored)
                return stored

            totals = run.execute(write, progress)
        written = _output(task, transfer)
        written["clipped"], written["lossy"] = transfer.rounder.clipped, transfer.lossy
        seconds, warnings = time.perf_counter() - begun, meter.warnings() if meter else []
        report = document.finished(run, totals, str(task.input), written, seconds, warnings)
        texts = dict.fromkeys(reports, document.as_json(report, indent=2) + "\n")
        if excerpts:
            from qfres_cli.report.page import render

            page = render(report, run.plan, excerpts, transfer.shown)
            texts |= dict.fromkeys(html_paths, page)
        for path, temporary in reports.items():
            with atomic.writing(path, temporary):
                temporary.write_text(texts[path], encoding="utf-8")
    return report
