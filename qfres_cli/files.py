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
from qfres_cli.report.document import Report
from qfres_cli.report.excerpts import Excerpts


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


def _located(report: Report, task: Task, transfer: Transfer) -> Report:
    report["input"]["path"] = str(task.input)
    report["output"] |= {"path": str(task.output), "sample_rate": transfer.sample_rate}
    report["warnings"] = list(dict.fromkeys(report["warnings"]))  # each frame may repeat them
    return report


def estimate_file(task: Task, options: Options) -> Report:
    """What `resample_file` would cost. Nothing is simulated, submitted or written."""
    from qfres_cli.studies.cost import dry_run

    transfer = _open(task, options)
    plan = make_plan(transfer.source, options)
    report = dry_run(transfer.source, plan, transfer.shape, transfer.held_bytes)
    return _located(report, task, transfer)


def resample_file(task: Task, options: Options, confirm: Confirm, progress: Progress) -> Report:
    """Write the output and its reports. The output gets its name last, once all are whole."""
    begun = time.perf_counter()
    transfer = _open(task, options)
    source, folding = aliasing.watched(transfer.source, options)
    plan = make_plan(source, options)
    pages = [path for path in task.reports if path.suffix.lower() != ".json"]
    excerpts = Excerpts(transfer.source, plan.tiling) if pages else None
    with contextlib.ExitStack() as stack:
        # All are created before the work, so that an unwritable folder costs no shot.
        output = stack.enter_context(atomic.replacing(task.output))
        reports = {path: stack.enter_context(atomic.replacing(path)) for path in task.reports}
        with (
            started(source, plan, confirm) as run,
            atomic.writing(task.output, output),
            transfer.writing(output) as store,
        ):

            def write(part: int, band: Band) -> Array:
                stored = store(part, band["estimate"])
                if excerpts and part == 0:
                    excerpts.add(band, stored)
                return stored

            totals = run.execute(write, progress)
        report = document.finished(source, run.plan, transfer.shape, totals, run.device)
        report["output"] |= {"clipped": transfer.rounder.clipped, "lossy": transfer.lossy}
        report["warnings"] += folding.warnings() if folding else []
        report["seconds"] = time.perf_counter() - begun
        _located(report, task, transfer)
        texts = dict.fromkeys(reports, document.as_json(report, indent=2) + "\n")
        if excerpts:
            from qfres_cli.report.page import render

            page = render(report, run.plan.program, excerpts, transfer.shown)
            texts |= dict.fromkeys(pages, page)
        for path, temporary in reports.items():
            with atomic.writing(path, temporary):
                temporary.write_text(texts[path], encoding="utf-8")
    return report
