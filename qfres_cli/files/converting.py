"""Carry out a conversion, or say what it would cost."""

import contextlib
import shutil
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from qfres_cli.backends.protocol import Confirm
from qfres_cli.core import atomic
from qfres_cli.core.arrays import Array
from qfres_cli.core.limits import require_disk
from qfres_cli.files import floats, growth, unchanged
from qfres_cli.files.earlier import outdated_reports
from qfres_cli.files.naming import Conversion, is_copied, keeps_its_size, suited_to
from qfres_cli.media.formats import for_output
from qfres_cli.media.formats.base import Format
from qfres_cli.media.metadata import loss_warnings
from qfres_cli.media.transfer import Transfer
from qfres_cli.options import Options
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.pipeline.chunk import Extras
from qfres_cli.pipeline.run import Progress, started
from qfres_cli.pipeline.totals import Band
from qfres_cli.report import aliasing, document, stacks
from qfres_cli.report.schema import Forecast, Output, Report

_FAINT = 0.01
"""Of full scale: an alpha that nobody sees. At the default target it is five standard errors."""


def _output_format(conversion: Conversion) -> Format:
    return for_output(conversion.output.suffix, conversion.file.format, conversion.format_chosen)


def _open(conversion: Conversion, options: Options) -> tuple[Transfer, Options]:
    """The way from the input to the output, and the options to run it with."""
    notices = list(conversion.notices)
    if keeps_its_size(conversion.file, options):
        options = unchanged.lossless(options)
        notices.append(unchanged.CONVERTED)
    target = _output_format(conversion)
    options = suited_to(target, options)
    if options.quality and target.quality:
        target = replace(target, quality=options.quality, lossy=True)
    transfer = conversion.file.open_transfer(target, options.geometry)
    require_disk(transfer.disk_bytes, conversion.output)
    if transfer.source.kind == "video" and "rate" in options.operation.keywords():
        notices.append("--rate does not apply to a video's sound: -o with .wav resamples it alone")
    if options.quality and not target.quality:
        notices.append("--quality does not apply: it is for lossy pictures and video")
    notices += options.operation.notices(transfer.source.dimensions)
    notices += stacks.notices(transfer.source, options)
    transfer.source.warnings.extend(notices)
    if floats.may_have_outliers(conversion.file, transfer.source):
        transfer.source = transfer.source.with_spread()
    return transfer, options


def _output(conversion: Conversion, transfer: Transfer) -> Output:
    return Output(
        path=conversion.output_label,
        shape=list(transfer.shape),
        sample_rate=transfer.sample_rate,
        pages=len(transfer.source.signals),
    )


def forecast(conversion: Conversion, options: Options) -> Forecast:
    """What `convert` would cost. Nothing is simulated, submitted or written."""
    from qfres_cli.studies.cost import dry_run

    label = conversion.input_label
    if is_copied(conversion.file, conversion.output.suffix, options):
        source, output = unchanged.open_copy(conversion, options)
        expected = dry_run(draft_plan(source, unchanged.lossless(options)), label, output, 0)
        expected["patches"]["count"] = 0
        return expected
    transfer, options = _open(conversion, options)
    transfer.source.warnings.extend(loss_warnings(transfer.lost))
    draft = draft_plan(transfer.source, options)
    output = _output(conversion, transfer)
    return dry_run(draft, label, output, transfer.resident_bytes)


@contextlib.contextmanager
def _staged(conversion: Conversion) -> Iterator[tuple[Path, dict[Path, Path]]]:
    """Temporary files for the output and for each report, which get their names after the block.

    All are created first, so that an unwritable folder costs no shot. The output is renamed last.
    """
    with contextlib.ExitStack() as stack:
        output, *reports = (
            stack.enter_context(atomic.replacing(path, durable=False))
            for path in (conversion.output, *conversion.reports)
        )
        yield output, dict(zip(conversion.reports, reports, strict=True))
        for path in outdated_reports(conversion):
            with atomic.writing(path):
                path.unlink()


def _is_page(path: Path) -> bool:
    return path.suffix.lower() != ".json"


def _write_reports(temporaries: dict[Path, Path], report: Report, page: str) -> None:
    for path, temporary in temporaries.items():
        text = page if _is_page(path) else document.as_json(report, indent=2) + "\n"
        with atomic.writing(path):
            temporary.write_text(text, encoding="utf-8")


def _copy(conversion: Conversion, options: Options) -> Report:
    begun = time.perf_counter()
    report = unchanged.copy_report(conversion, options)
    with _staged(conversion) as (output, reports):
        with atomic.writing(conversion.output):
            shutil.copyfile(conversion.input, output)
        report["seconds"] = time.perf_counter() - begun
        _write_reports(reports, report, unchanged.copy_page(conversion))
    return report


def convert(
    conversion: Conversion,
    options: Options,
    confirm: Confirm | None = None,
    progress: Progress = lambda share: None,
    *,
    may_fork: bool = False,
) -> Report:
    """Write the output and its reports. Any other report beside the output is removed."""
    if is_copied(conversion.file, conversion.output.suffix, options):
        return _copy(conversion, options)
    begun = time.perf_counter()
    transfer, options = _open(conversion, options)
    source, meter = aliasing.metered(transfer.source, transfer.geometry, options)
    draft = draft_plan(source, options)
    transfer.rounder.has_shot_noise = not draft.options.exact
    if draft.method.kernel and (target := draft.options.target_psnr):
        # Shot noise would leave a faint haze over each patch that a logo's edge passes through.
        transfer.rounder.noise = min(5 * 10 ** (-target / 20), _FAINT)
    output_format = _output_format(conversion)
    views = {}
    if any(map(_is_page, conversion.reports)):
        from qfres_cli.report import excerpts, page

        views = excerpts.page_views(transfer.source, draft.tiling)
    with _staged(conversion) as (output, reports):
        with (
            started(draft, confirm) as run,
            atomic.writing(conversion.output),
            transfer.writing(output) as store,
        ):

            def write(signal: int, band: Band) -> Array:
                stored = store(signal, band.estimate)
                for view in views.values() if signal == 0 else ():
                    view.add(band, stored)
                return stored

            extras = Extras(stderr=bool(views))
            totals = run.execute(write, progress, extras=extras, may_fork=may_fork)
        source.warnings.extend(loss_warnings(transfer.lost))
        written = _output(conversion, transfer)
        written["clipped"], written["lossy"] = transfer.rounder.clipped, transfer.lossy
        warnings = meter.warnings() if meter else []
        file_bytes = output.stat().st_size
        warnings += growth.notices(
            conversion.file, transfer, output_format, options, file_bytes, totals.shot.rmse
        )
        seconds = time.perf_counter() - begun
        report = document.finished(run, totals, conversion.input_label, written, seconds, warnings)
        html = page.render(report, transfer.source, run.plan, views) if views else ""
        _write_reports(reports, report, html)
    return report
