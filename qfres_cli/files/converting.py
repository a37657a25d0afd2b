"""Carry out a conversion, or say what it would cost.

This is where files meet the pipeline. `media` opens a `Transfer`, which reads the input as a source
and writes bands to the output. The pipeline resamples that source, and `report` describes the run.
Everything is written under temporary names first, so that a failed run leaves nothing behind.
"""

import contextlib
import shutil
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from qfres_cli.backends.protocol import Confirm
from qfres_cli.core import atomic
from qfres_cli.core.arrays import Rows
from qfres_cli.core.limits import require_disk
from qfres_cli.core.signals import Source
from qfres_cli.files import growth, unchanged
from qfres_cli.files.earlier import outdated_reports
from qfres_cli.files.naming import Conversion, is_copied, keeps_its_size, suited_to
from qfres_cli.media import InputFile
from qfres_cli.media.formats import for_output
from qfres_cli.media.formats.audio import AudioFormat
from qfres_cli.media.formats.base import Format
from qfres_cli.media.metadata import loss_warnings
from qfres_cli.media.transfer import Transfer
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.pipeline.chunk import Extras
from qfres_cli.pipeline.draft import Draft
from qfres_cli.pipeline.run import Progress, Run, started
from qfres_cli.pipeline.totals import Band, Totals
from qfres_cli.report import aliasing, document, stacks
from qfres_cli.report.schema import Forecast, Output, Report

if TYPE_CHECKING:
    from qfres_cli.report.excerpts import View

_NOISE_STANDARD_ERRORS = 5
"""An alpha within this many standard errors of nothing is taken for shot noise."""

_FAINT_ALPHA = 0.01
"""Of full scale: an alpha that nobody sees. At the default target it is five standard errors."""

_MOST_BITS_OF_LEVELS = 16
"""A picture with more bits in a sample holds measurements, which can have any size."""

_RATE_IGNORED = Message(
    Option("rate"),
    " does not apply to a video's sound: ",
    Option("output"),
    " with .wav resamples it alone",
)
_QUALITY_IGNORED = Message(Option("quality"), " does not apply: it is for lossy pictures and video")


def convert(
    conversion: Conversion,
    options: Options,
    confirm: Confirm | None = None,
    progress: Progress = lambda share: None,
    *,
    may_fork: bool = False,
) -> Report:
    """Write the output and its reports. Any other report beside the output is removed.

    Args:
        conversion: The input, and the names to write.
        options: As the user gave them.
        confirm: Approves a device's quote. By default only --yes does.
        progress: Gets the share of the work that is done, from 0 to 1.
        may_fork: Whether a long run may use forked processes.

    Returns:
        The report, even if none is written.

    Raises:
        QfresError: If the run cannot be done. Earlier files of these names are then untouched.
    """
    if is_copied(conversion.file, conversion.output.suffix, options):
        return _copy(conversion, options)

    start_time = time.perf_counter()
    transfer, options = _open_transfer(conversion, options)
    source, aliasing_meter = aliasing.metered(transfer.source, transfer.geometry, options)
    draft = draft_plan(source, options)
    _prepare_rounding(transfer, draft)
    views = _page_views(conversion, transfer, draft)

    with _staged(conversion) as staged:
        path = staged[conversion.output]
        with started(draft, confirm) as run, atomic.writing(conversion.output):
            totals = _write_output(run, transfer, path, views, progress, may_fork=may_fork)

        source.warnings.extend(loss_warnings(transfer.lost))
        warnings = aliasing_meter.warnings() if aliasing_meter else []
        warnings += growth.notices(
            conversion.file,
            transfer,
            _output_format(conversion),
            options,
            file_bytes=path.stat().st_size,
            shot_rmse=totals.shot.rmse,
        )

        output = _describe_written(conversion, transfer)
        seconds = time.perf_counter() - start_time
        report = document.finished(run, totals, conversion.input_label, output, seconds, warnings)
        _write_reports(conversion, staged, report, _render_page(report, transfer, run, views))
    return report


def forecast(conversion: Conversion, options: Options) -> Forecast:
    """The report of a dry run: what `convert` would cost. Nothing is simulated, sent or written."""
    from qfres_cli.studies.cost import dry_run

    if is_copied(conversion.file, conversion.output.suffix, options):
        source, output = unchanged.open_copy(conversion, options)
        draft = draft_plan(source, unchanged.lossless(options))
        report = dry_run(draft, conversion.input_label, output, 0)  # a copy holds no samples
        report["patches"]["count"] = 0
        return report

    transfer, options = _open_transfer(conversion, options)
    transfer.source.warnings.extend(loss_warnings(transfer.lost))
    draft = draft_plan(transfer.source, options)
    output = _describe_output(conversion, transfer)
    return dry_run(draft, conversion.input_label, output, transfer.resident_bytes)


def _copy(conversion: Conversion, options: Options) -> Report:
    """Copy an input that needs no change, and write its reports."""
    start_time = time.perf_counter()
    report = unchanged.copy_report(conversion, options)
    with _staged(conversion) as staged:
        with atomic.writing(conversion.output):
            shutil.copyfile(conversion.input, staged[conversion.output])
        report["seconds"] = time.perf_counter() - start_time
        _write_reports(conversion, staged, report, unchanged.copy_page(conversion))
    return report


def _output_format(conversion: Conversion) -> Format:
    return for_output(
        conversion.output.suffix, conversion.file.format, chosen=conversion.format_chosen
    )


def _open_transfer(conversion: Conversion, options: Options) -> tuple[Transfer, Options]:
    """Open the way from the input to the output, and give the options to run it with."""
    notices = list(conversion.notices)
    if keeps_its_size(conversion.file, options):
        options = unchanged.lossless(options)
        notices.append(unchanged.CONVERTED)

    output_format = _output_format(conversion)
    options = suited_to(output_format, options)
    if options.quality and output_format.quality:
        output_format = replace(output_format, quality=options.quality, lossy=True)

    transfer = conversion.file.open_transfer(output_format, options.geometry)
    require_disk(transfer.disk_bytes, conversion.output)

    notices += _notices_on_options(transfer.source, output_format, options)
    transfer.source.warnings.extend(notices)
    if _may_have_outliers(conversion.file, transfer.source):
        transfer.source = transfer.source.with_spread()
    return transfer, options


def _notices_on_options(source: Source, output_format: Format, options: Options) -> list[str]:
    """Warnings about options that do nothing here, or that may not do what was meant."""
    notices: list[str] = []
    if source.kind == "video" and "rate" in options.operation.keywords():
        notices.append(_RATE_IGNORED)
    if options.quality and not output_format.quality:
        notices.append(_QUALITY_IGNORED)
    notices += options.operation.notices(source.dimensions)
    notices += stacks.notices(source, options)
    return notices


def _may_have_outliers(file: InputFile, source: Source) -> bool:
    """Whether samples can have any size, so that a few could make the default target too coarse."""
    if isinstance(file.format, AudioFormat):
        from qfres_cli.media.audio.codecs.coding import FLOAT_BITS
        from qfres_cli.media.audio.reading import read_coding

        if source.integer_bits or file.format.lossy:
            return False
        return read_coding(file.path, file.format).subtype in FLOAT_BITS

    if source.kind == "array" or source.integer_bits is None:
        return True
    return source.integer_bits > _MOST_BITS_OF_LEVELS


def _prepare_rounding(transfer: Transfer, draft: Draft) -> None:
    """Tell the output's rounder how much shot noise to expect."""
    transfer.rounder.has_shot_noise = not draft.options.exact

    # Shot noise would leave a faint haze over each patch that a logo's edge passes through.
    target_psnr = draft.options.target_psnr
    if draft.method.kernel and target_psnr:
        standard_error = 10 ** (-target_psnr / 20)  # as a share of full scale
        transfer.rounder.noise = min(_NOISE_STANDARD_ERRORS * standard_error, _FAINT_ALPHA)


def _page_views(conversion: Conversion, transfer: Transfer, draft: Draft) -> dict[str, "View"]:
    """The excerpts that an HTML report will show, still empty. Without that report, none."""
    if not any(_is_page(path) for path in conversion.reports):
        return {}
    from qfres_cli.report import excerpts

    return excerpts.page_views(transfer.source, draft.tiling)


@contextlib.contextmanager
def _staged(conversion: Conversion) -> Iterator[dict[Path, Path]]:
    """A temporary file for the output and for each report, by the name that it gets afterwards.

    All are created first, so that an unwritable folder costs no shot. The output is renamed last.
    """
    with contextlib.ExitStack() as stack:
        temporaries = {}
        for path in (conversion.output, *conversion.reports):
            temporaries[path] = stack.enter_context(atomic.replacing(path, durable=False))

        yield temporaries

        for path in outdated_reports(conversion):
            with atomic.writing(path):
                path.unlink()


def _write_output(
    run: Run,
    transfer: Transfer,
    path: Path,
    views: Mapping[str, "View"],
    progress: Progress,
    *,
    may_fork: bool,
) -> Totals:
    """Resample the input into the file `path`, and fill in the excerpts on the way."""
    with transfer.writing(path) as store:

        def write(signal: int, band: Band) -> Rows:
            stored = store(signal, band.estimate)
            if signal == 0:  # a page shows only the first signal
                for view in views.values():
                    view.add(band, stored)
            return stored

        extras = Extras(stderr=bool(views))
        return run.execute(write, progress, extras=extras, may_fork=may_fork)


def _describe_output(conversion: Conversion, transfer: Transfer) -> Output:
    """What a report can say of the output before it is written."""
    return Output(
        path=conversion.output_label,
        shape=list(transfer.shape),
        sample_rate=transfer.sample_rate,
        pages=len(transfer.source.signals),
    )


def _describe_written(conversion: Conversion, transfer: Transfer) -> Output:
    """What a report says of the finished output."""
    output = _describe_output(conversion, transfer)
    output["clipped"] = transfer.rounder.clipped
    output["lossy"] = transfer.lossy
    return output


def _render_page(report: Report, transfer: Transfer, run: Run, views: dict[str, "View"]) -> str:
    """The HTML report, or nothing if none is wanted."""
    if not views:
        return ""
    from qfres_cli.report import page

    return page.render(report, transfer.source, run.plan, views)


def _is_page(report_path: Path) -> bool:
    return report_path.suffix.lower() != ".json"


def _write_reports(
    conversion: Conversion, staged: Mapping[Path, Path], report: Report, page: str
) -> None:
    """Write the HTML `page` or the JSON `report` into each report's temporary file."""
    for path in conversion.reports:
        text = page if _is_page(path) else document.as_json(report, indent=2) + "\n"
        with atomic.writing(path):
            staged[path].write_text(text, encoding="utf-8")
