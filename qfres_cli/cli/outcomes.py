"""What can become of one input, and how the user is told."""

from collections.abc import Mapping
from dataclasses import field
from typing import Any

from qfres_cli.cli import terminal
from qfres_cli.cli.terminal import Failure
from qfres_cli.core.frozen import frozen
from qfres_cli.files import growth
from qfres_cli.report import document, explain
from qfres_cli.report.schema import SCHEMA


@frozen
class Settings:
    """The flags of a batch that do not change any sample."""

    skip_existing: bool
    dry_run: bool
    as_json: bool
    quiet: bool


@frozen
class Handled:
    """An input that did not fail."""

    how: str
    """It was "done", "estimated" in a dry run, or "skipped"."""
    report: Any
    """What --json prints."""
    files: Mapping[str, str] = field(default_factory=dict)
    """Labelled lines on the reports that were written or removed."""


def show(handled: Handled | Failure, settings: Settings, brief: bool) -> None:
    """Print what became of one input. A `brief` summary keeps only what is amiss."""
    if isinstance(handled, Failure):
        handled.show()
        if settings.as_json:
            line = {
                "schema": SCHEMA,
                "input": {"path": handled.subject},
                "failure": handled.message,
            }
            terminal.out(document.as_json(line))
        return
    report = handled.report
    source, output = report["input"]["path"], report["output"]["path"]
    if settings.as_json:
        terminal.out(document.as_json(report))
    elif handled.how == "estimated":
        lines = explain.forecast(report) if report["patches"]["count"] else {}  # a copy has none
        terminal.labelled(lines, f"dry run: {explain.heading(report)}")
    elif handled.how == "skipped" and not settings.quiet:
        terminal.note(f"{source}: skipped, as {output} exists")
    elif not settings.quiet:
        lines = {**(explain.summary(report) if report["patches"]["count"] else {}), **handled.files}
        if brief:
            amiss = ["error", "clipped", "note", "removed"]
            amiss += [] if report["patches"]["has_gates"] else ["circuit"]
            lines = {label: text for label, text in lines.items() if label in amiss}
        terminal.labelled(lines, explain.heading(report))
    for warning in report.get("warnings", ()):
        if not growth.is_notice(warning):  # which the batch gives once, at its end
            terminal.warning(f"{source}: {warning}")
