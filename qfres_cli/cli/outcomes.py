"""What can become of one input, and how the user is told."""

from pathlib import Path

from qfres_cli.cli import terminal
from qfres_cli.cli.terminal import Failure
from qfres_cli.core.frozen import frozen
from qfres_cli.files.naming import Conversion
from qfres_cli.report import document, explain
from qfres_cli.report.schema import Forecast, Outline, Report


@frozen
class Settings:
    """The flags of a batch that do not change any sample."""

    skip_existing: bool
    dry_run: bool
    as_json: bool
    quiet: bool


@frozen
class Done:
    """An input whose output was written."""

    conversion: Conversion
    report: Report
    removed: list[Path]
    """The reports of the output that was replaced."""


@frozen
class Estimated:
    """An input of a dry run."""

    report: Forecast


@frozen
class Skipped:
    """An input whose output was kept."""

    conversion: Conversion
    warnings: list[str]


Outcome = Done | Estimated | Skipped | Failure


def _heading(report: Outline) -> str:
    before, after = explain.size_of(report, "input"), explain.size_of(report, "output")
    return f"{report['input']['path']} ({before}) -> {report['output']['path']} ({after})"


def _summary(done: Done, brief: bool) -> dict[str, str]:
    lines = explain.summary(done.report) if done.report["patches"]["count"] else {}  # or a copy
    if brief:
        without_gates = [] if done.report["patches"]["has_gates"] else ["circuit"]
        lines = {k: lines[k] for k in (*without_gates, "error", "clipped", "note") if k in lines}
    elif done.conversion.reports:
        lines["report"] = ", ".join(map(str, done.conversion.reports))
    if done.removed:
        lines["removed"] = f"{', '.join(map(str, done.removed))}, which told of an earlier output"
    return lines


def show(outcome: Outcome, settings: Settings, brief: bool) -> None:
    """Print one input's outcome. A `brief` summary keeps only what is amiss."""
    if isinstance(outcome, Failure):
        outcome.show()
        if settings.as_json:
            terminal.out(document.as_json(document.failure(str(outcome.subject), outcome.message)))
        return
    if isinstance(outcome, Skipped):
        source, output = outcome.conversion.input_label, outcome.conversion.output_label
        warnings = outcome.warnings
        if settings.as_json:
            record = document.skipped(source, output)
            terminal.out(document.as_json(record | ({"warnings": warnings} if warnings else {})))
        elif not settings.quiet:
            terminal.note(f"{source}: skipped, as {output} exists")
    else:
        source, warnings = str(outcome.report["input"]["path"]), outcome.report["warnings"]
        if settings.as_json:
            terminal.out(document.as_json(outcome.report))
        elif isinstance(outcome, Estimated):
            lines = explain.forecast(outcome.report) if outcome.report["patches"]["count"] else {}
            terminal.labelled(lines, f"dry run: {_heading(outcome.report)}")
        elif not settings.quiet:
            terminal.labelled(_summary(outcome, brief), _heading(outcome.report))
    for warning in warnings:
        terminal.warning(f"{source}: {warning}")
