"""Work through a batch, and say how each input went."""

import os
import sys
from collections import Counter
from dataclasses import dataclass
from typing import cast

from qfres_cli import files
from qfres_cli.backends.protocol import Quote
from qfres_cli.cli import terminal
from qfres_cli.cli.batch import Batch, Failure
from qfres_cli.core.wording import counted
from qfres_cli.errors import QfresError
from qfres_cli.options import Options
from qfres_cli.pipeline.run import refuse
from qfres_cli.report import document, explain
from qfres_cli.report.schema import Forecast, Report


@dataclass(frozen=True)
class Manner:
    """The flags that do not change any sample."""

    skip_existing: bool
    dry_run: bool
    as_json: bool
    quiet: bool


def _ask(quote: Quote, yes: bool) -> None:
    if yes:
        terminal.note(f"Submitting {quote}.")
        return
    if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
        refuse(quote)
    terminal.note(f"Submit {quote}? [y/N]")
    if sys.stdin.readline().strip().lower() not in ("y", "yes"):
        raise QfresError("nothing was submitted, as you chose")


def _show(report: Report | Forecast, task: files.Task, manner: Manner, brief: bool) -> None:
    heading = (
        f"{task.input} ({explain.size_of(report, 'input')}) -> "
        f"{task.output} ({explain.size_of(report, 'output')})"
    )
    if manner.as_json:
        terminal.out(document.as_json(report))
    elif manner.dry_run:
        terminal.labelled(explain.forecast(cast(Forecast, report)), f"dry run: {heading}")
    elif not manner.quiet:
        lines = explain.summary(cast(Report, report))
        if brief:
            lines = {
                label: lines[label] for label in ("error", "clipped", "note") if label in lines
            }
        elif task.reports:
            lines["report"] = ", ".join(map(str, task.reports))
        terminal.labelled(lines, heading)
    for warning in report["warnings"]:
        terminal.warning(f"{task.input}: {warning}")


def _closing(batch: Batch, outcomes: Counter[str], shots: int) -> str:
    parts = [f"{count} {outcome}" for outcome, count in outcomes.items() if count]
    passed = {"earlier output": batch.own_outputs, "other file": batch.other_files}
    parts += [f"{counted(count, noun)} passed over" for noun, count in passed.items() if count]
    return f"{', '.join(parts)}; {counted(shots, 'shot')} in all"


def run_batch(batch: Batch, options: Options, manner: Manner) -> int:
    """Return the exit status. An input that fails does not stop the others."""
    bar, several = terminal.Bar(len(batch.items), manner.quiet), len(batch.items) > 1
    outcomes: Counter[str] = Counter()
    shots = status = 0

    def confirm(quote: Quote) -> None:
        bar.hide()
        _ask(quote, options.yes)

    def attempt(number: int, item: files.Task | Failure) -> Report | Forecast | None:
        if isinstance(item, Failure):
            raise item.problem
        if manner.skip_existing and os.path.isfile(item.output):
            return None
        if manner.dry_run:
            return files.estimate_file(item, options)
        label = (
            f"{item.input.name} ({number + 1}/{len(batch.items)})" if several else item.input.name
        )
        bar.show(number, label)
        return files.resample_file(item, options, confirm, lambda d: bar.show(number + d, label))

    for number, item in enumerate(batch.items):
        try:
            try:
                report = attempt(number, item)
            finally:
                bar.hide()
        except Exception as problem:
            message = terminal.describe(problem)
            terminal.error(f"{item.input}: {message}")
            if manner.as_json:
                terminal.out(document.as_json(document.failure(str(item.input), message)))
            outcomes["failed"] += 1
            status = 1 if several else terminal.status(problem)
            continue
        assert isinstance(item, files.Task)
        if report is not None:
            _show(report, item, manner, brief=several)
            shots += report["shots"]["total"]
        elif manner.as_json:
            terminal.out(document.as_json(document.skipped(str(item.input), str(item.output))))
        elif not manner.quiet:
            terminal.note(f"{item.input}: skipped, as {item.output} exists")
        outcomes["skipped" if report is None else "estimated" if manner.dry_run else "done"] += 1
    if (several or batch.own_outputs or batch.other_files) and not manner.quiet:
        terminal.note(_closing(batch, outcomes, shots))
    return status
