"""Work through a batch: small inputs side by side, and large ones in turn."""

import contextlib
import gc
import math
import sys
from collections import Counter
from collections.abc import Generator
from dataclasses import replace

from qfres_cli import media
from qfres_cli.backends.protocol import Quote, StopSending
from qfres_cli.cli import terminal
from qfres_cli.cli.batch import Batch, passed_over_text
from qfres_cli.cli.outcomes import Handled, Settings, show
from qfres_cli.cli.terminal import Failure
from qfres_cli.core import atomic
from qfres_cli.core.limits import CAN_FORK, cores
from qfres_cli.core.wording import counted
from qfres_cli.errors import QfresError
from qfres_cli.files import converting, earlier, growth
from qfres_cli.files.naming import Conversion
from qfres_cli.options import Options
from qfres_cli.pipeline.run import Progress, require_yes

_SMALL_SAMPLES, _SMALL_BYTES = 2**21, 2**22
"""A small file has at most so many pixels or audio frames, before and after together, and bytes.
Beyond that it has enough chunks for threads. The bytes stand in for its channels and pages."""


class _Converter:
    """Deals with the inputs of a batch, one at a time. It prints nothing but a device's quote."""

    def __init__(self, options: Options, settings: Settings) -> None:
        self._options, self._settings, self._stopped = options, settings, False

    def _ask(self, quote: Quote) -> None:
        if self._stopped:
            raise QfresError("nothing was sent after an earlier input's error: run the batch again")
        if self._options.yes:
            terminal.note(f"Submitting {quote}.")
            return
        if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
            require_yes(self._options, quote)
        terminal.note(f"Submit {quote}? [y/N]")
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise QfresError("nothing was submitted, as you chose")

    def attempt(self, item: Conversion, progress: Progress) -> Handled | Failure:
        """Skip, estimate or convert one input."""
        try:
            if self._settings.skip_existing and earlier.is_finished(item.output):
                return Handled("skipped", earlier.skip_report(item, self._options))
            if self._settings.dry_run:
                return Handled("estimated", converting.forecast(item, self._options))
            files = {"report": ", ".join(map(str, item.reports))} if item.reports else {}
            if outdated := ", ".join(map(str, earlier.outdated_reports(item))):
                files["removed"] = f"{outdated}, which told of an earlier output"
            report = converting.convert(item, self._options, self._ask, progress, may_fork=True)
            return Handled("done", report, files)
        except Exception as problem:
            self._stopped |= isinstance(problem, StopSending)
            return Failure.of(item.input_label, problem)


def _free_earlier_inputs() -> None:
    """A decoded file can sit in a reference cycle. The collector counts objects and not bytes, so
    by itself it would let hundreds pile up. Its young generations hold them, and are quick."""
    gc.collect(1)


def _is_small(file: media.InputFile, options: Options) -> bool:
    """Whether a file is sure to need little memory and time, from its size and header."""
    try:
        if file.path.stat().st_size > _SMALL_BYTES:
            return False
        dimensions = file.dimensions
        lengths, geometry = dimensions.lengths, options.geometry(dimensions)
    except Exception:  # the run itself will say what is wrong
        return False
    if isinstance(options.patch, tuple):  # a file is padded to a whole patch
        lengths = tuple(max(length, *options.patch) for length in lengths)
    return math.prod(lengths) + math.prod(geometry.out_shape(lengths)) <= _SMALL_SAMPLES


def _side_by_side(
    items: list[Conversion], options: Options, settings: Settings
) -> Generator[Handled | Failure | None, None, None]:
    """What worker processes made of the small inputs. None stands for each other input.

    Only `numpy` runs this way. Other backends are slow to load in each process, devices must be
    asked one at a time, and two equal files would compete for one checkpoint.
    """
    jobs = options.jobs or cores()
    processes = min(jobs, len(items))
    shared = options.backend.needs_gates or options.scheduler or options.checkpoint
    if processes < 2 or shared or settings.dry_run or not CAN_FORK:
        yield from [None] * len(items)
        return
    from qfres_cli.cli import workers

    converter = _Converter(replace(options, jobs=jobs // processes), settings)

    def work(number: int) -> Handled | Failure | None:
        if not _is_small(items[number].file, options):
            return None
        _free_earlier_inputs()
        return converter.attempt(items[number], lambda share: None)

    def lost(number: int, pid: int) -> Failure:
        item = items[number]
        atomic.remove_left_by(pid, [item.output, *item.reports])
        message = "its process crashed or was killed, perhaps for lack of memory: try --jobs 1"
        return Failure.of(item.input_label, QfresError(message))

    yield from workers.in_order(work, len(items), processes, lost)


def run_batch(batch: Batch, options: Options, settings: Settings) -> int:
    """Return the exit status. An input that fails does not stop the others."""
    count, converter = len(batch.items), _Converter(options, settings)
    small = _side_by_side([i for i in batch.items if isinstance(i, Conversion)], options, settings)
    tally, shots, status = Counter[str](), 0, 0
    grown: dict[str, str] = {}
    bar = terminal.Bar(count, settings.quiet)

    def result(number: int, item: Conversion) -> Handled | Failure:
        label = item.input.name + (f" ({number + 1}/{count})" if count > 1 else "")
        bar.show(number, label)
        if from_worker := next(small):
            return from_worker
        if number:
            _free_earlier_inputs()
        # A large input runs here, with all cores for itself.
        return converter.attempt(item, lambda share: bar.show(number + share, label))

    with terminal.announcing(), bar, contextlib.closing(small):
        for number, item in enumerate(batch.items):
            handled = item if isinstance(item, Failure) else result(number, item)
            show(handled, settings, brief=count > 1)
            if isinstance(handled, Failure):
                tally["failed"] += 1
                status = 1 if count > 1 else handled.status
            else:
                tally[handled.how] += 1
                shots += handled.report.get("shots", {}).get("total", 0)
                for notice in filter(growth.is_notice, handled.report.get("warnings", ())):
                    grown[handled.report["input"]["path"]] = notice
    if grown:
        terminal.warning(growth.for_batch(grown))
    if (count > 1 or (batch.passed_over and not status)) and not settings.quiet:
        parts = [f"{times} {word}" for word, times in tally.items()]
        parts += passed_over_text(batch.passed_over)
        terminal.note(f"{', '.join(parts)}; {counted(shots, 'shot')} in all")
    return status
