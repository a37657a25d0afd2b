"""What can become of one input of a batch, and how the user is told.

An input ends as `Handled` or as a `terminal.Failure`. Both can be pickled, so that a worker process
can hand them back, and only the command's own process prints.
"""

from collections.abc import Mapping
from dataclasses import field
from typing import Any, Literal

from qfres_cli.cli import terminal
from qfres_cli.cli.terminal import Failure
from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import counted
from qfres_cli.files import growth
from qfres_cli.media.metadata import MetadataLoss
from qfres_cli.options.backend import BackendChoice
from qfres_cli.report import document, explain
from qfres_cli.report.schema import SCHEMA

_BRIEF_LABELS = ("error", "clipped", "note", "removed")
"""The lines of a summary that a batch prints."""


@frozen
class Settings:
    """The flags of a batch that do not change any sample. `flags.py` says what each one means."""

    skip_existing: bool
    dry_run: bool
    as_json: bool
    quiet: bool
    writes_reports: bool


@frozen
class Handled:
    """An input that did not fail."""

    how: Literal["done", "estimated", "skipped"]
    """The word for it in the batch's last line. An input of a dry run is "estimated"."""

    report: Any
    """What --json prints: a report, a forecast, or the few fields of a skipped input."""

    file_lines: Mapping[str, str] = field(default_factory=dict)
    """Labelled lines on the reports that were written or removed."""


def show(
    outcome: Handled | Failure, settings: Settings, backend: BackendChoice, *, brief: bool
) -> None:
    """Print what became of one input, but for its warnings.

    A `brief` summary keeps only its error, and what is amiss.
    """
    if isinstance(outcome, Failure):
        _show_failure(outcome, settings)
        return

    report = outcome.report
    input_name = report["input"]["path"]
    if settings.as_json:
        terminal.out(document.as_json(report))
    elif outcome.how == "estimated":
        terminal.labelled(_dry_run_summary(report, backend), f"dry run: {explain.heading(report)}")
    elif not settings.quiet:
        if outcome.how == "skipped":
            terminal.note(f"{input_name}: skipped, as {report['output']['path']} exists")
        else:
            terminal.labelled(_summary(outcome, backend, brief=brief), explain.heading(report))


class Warnings:
    """Prints the warnings of a batch. Those that many files share wait for one line at its end.

    They are known by their class. Each report still holds all of its own.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._growth_by_input: dict[str, str] = {}
        self._loss_by_input: dict[str, str] = {}

    def add(self, handled: Handled) -> None:
        """Print the warnings of one input, or keep them for `show_gathered`."""
        input_name = handled.report["input"]["path"]
        for warning in handled.report.get("warnings", ()):
            if isinstance(warning, growth.Notice):
                self._growth_by_input[input_name] = warning
            elif isinstance(warning, MetadataLoss):
                self._loss_by_input[input_name] = warning
            else:
                terminal.warning(f"{input_name}: {warning}")

    def show_gathered(self) -> None:
        """Print one line for each class of warning that was kept."""
        if self._loss_by_input:
            terminal.warning(self._loss_line())
        if self._growth_by_input:
            terminal.warning(growth.for_batch(self._growth_by_input))

    def _loss_line(self) -> str:
        first_input, *other_inputs = self._loss_by_input
        if not other_inputs:
            return f"{first_input}: {self._loss_by_input[first_input]}"

        settings = self._settings
        if settings.as_json:
            details = 'each line of JSON names them under "warnings"'
        elif settings.writes_reports and not settings.dry_run:
            details = "each file's report names them among its warnings"
        else:
            details = "add --json to see which"
        return (
            f"{first_input} and {counted(len(other_inputs), 'other file')} have tags or other "
            f"metadata that are not carried into their outputs: {details}"
        )


def _show_failure(failure: Failure, settings: Settings) -> None:
    failure.show()
    if settings.as_json:
        line = {"schema": SCHEMA, "input": {"path": failure.subject}, "failure": failure.message}
        terminal.out(document.as_json(line))


def _is_copy(report: Any) -> bool:
    """Whether the input is only copied, so that there are no circuits or shots to tell of."""
    return not report["patches"]["count"]


def _dry_run_summary(report: Any, backend: BackendChoice) -> dict[str, str]:
    if _is_copy(report):
        return {}
    return {"backend": explain.backend_line(report, backend), **explain.dry_run_summary(report)}


def _summary(handled: Handled, backend: BackendChoice, *, brief: bool) -> dict[str, str]:
    """The labelled lines on a finished input."""
    report = handled.report
    lines = {}
    if not _is_copy(report):
        lines["backend"] = explain.backend_line(report, backend)
        lines.update(explain.summary(report))
    lines.update(handled.file_lines)
    if not brief:
        return lines

    labels = set(_BRIEF_LABELS)
    if not report["patches"]["has_gates"]:
        labels.add("circuit")
    return {label: text for label, text in lines.items() if label in labels}
