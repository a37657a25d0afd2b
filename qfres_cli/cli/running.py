"""Work through a batch: small inputs side by side, and large ones in turn."""

import contextlib
import gc
import math
import sys
from collections import Counter
from collections.abc import Generator
from dataclasses import replace
from functools import partial

from qfres_cli import media
from qfres_cli.backends.protocol import Quote, StopSending
from qfres_cli.cli import terminal
from qfres_cli.cli.batch import Batch, passed_over_text
from qfres_cli.cli.outcomes import Done, Estimated, Outcome, Settings, Skipped, show
from qfres_cli.cli.terminal import Failure
from qfres_cli.core import atomic
from qfres_cli.core.limits import cores
from qfres_cli.core.wording import counted
from qfres_cli.errors import QfresError
from qfres_cli.files import converting, earlier
from qfres_cli.files.naming import Conversion
from qfres_cli.options import Options
from qfres_cli.pipeline.run import Progress, require_yes

_CAN_FORK = sys.platform == "linux"
"""Windows has no fork, and the system libraries of macOS do not survive one."""
_SMALL_SAMPLES, _SMALL_BYTES = 2**21, 2**22
"""A small file has at most so many pixels or audio frames, before and after together, and bytes.
Beyond that it has enough chunks for threads. The bytes stand in for its channels and pages."""
_OUTCOME_WORDS = {Done: "done", Estimated: "estimated", Skipped: "skipped", Failure: "failed"}


class _Asker:
    """Asks the user about each quote of a batch."""

    def __init__(self, options: Options) -> None:
        self._options, self.stopped = options, False

    def __call__(self, quote: Quote) -> None:
        if self.stopped:
            raise QfresError("nothing was sent after an earlier input's error: run the batch again")
        if self._options.yes:
            terminal.note(f"Submitting {quote}.")
            return
        if not (sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()):
            require_yes(self._options, quote)
        terminal.note(f"Submit {quote}? [y/N]")
        if sys.stdin.readline().strip().lower() not in ("y", "yes"):
            raise QfresError("nothing was submitted, as you chose")


def _attempt(
    item: Conversion | Failure,
    options: Options,
    settings: Settings,
    ask: _Asker,
    progress: Progress,
) -> Outcome:
    """Deal with one input. Nothing is printed, but for a device's quote."""
    if isinstance(item, Failure):
        return item
    try:
        if settings.skip_existing and earlier.is_finished(item.output):
            return Skipped(item, list(earlier.doubts(item, options)))
        if settings.dry_run:
            return Estimated(converting.forecast(item, options))
        outdated = earlier.outdated_reports(item)
        report = converting.convert(item, options, ask, progress)
        return Done(item, report, outdated)
    except Exception as problem:
        ask.stopped |= isinstance(problem, StopSending)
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
    batch: Batch, options: Options, settings: Settings
) -> Generator[Outcome | None, None, None]:
    """The outcomes of small inputs, from worker processes. None stands for each other input.

    Only `numpy` runs this way. Other backends are slow to load in each process, devices must be
    asked one at a time, and two equal files would compete for one checkpoint.
    """
    items, jobs = batch.items, options.jobs or cores()
    processes = min(jobs, len(items))
    shared = options.backend.needs_gates or options.scheduler or options.checkpoint
    if processes < 2 or shared or settings.dry_run or not _CAN_FORK:
        yield from [None] * len(items)
        return
    from qfres_cli.cli import workers

    each = replace(options, jobs=jobs // processes)

    def work(number: int) -> Outcome | None:
        item = items[number]
        if isinstance(item, Failure) or not _is_small(item.file, options):
            return None
        _free_earlier_inputs()
        return _attempt(item, each, settings, _Asker(each), lambda share: None)

    def lost(number: int, pid: int) -> Outcome:
        item = items[number]
        if isinstance(item, Failure):
            return item
        atomic.remove_left_by(pid, [item.output, *item.reports])
        message = "its process crashed or was killed, perhaps for lack of memory: try --jobs 1"
        return Failure.of(item.input_label, QfresError(message))

    yield from workers.in_order(work, len(items), processes, lost)


def _outcomes(batch: Batch, options: Options, settings: Settings) -> Generator[Outcome, None, None]:
    """The outcome of each input, in order. A large one runs here, with all cores for itself."""
    count, ask = len(batch.items), _Asker(options)
    bar = terminal.Bar(count, settings.quiet)

    def show_progress(number: int, share: float) -> None:
        item = batch.items[number]
        if isinstance(item, Conversion):
            place = f" ({number + 1}/{count})" if count > 1 else ""
            bar.show(number + share, item.input.name + place)

    with contextlib.closing(_side_by_side(batch, options, settings)) as small:
        try:
            for number, (item, outcome) in enumerate(zip(batch.items, small, strict=True)):
                show_progress(number, 0)
                if number and outcome is None:
                    _free_earlier_inputs()
                progress = partial(show_progress, number)
                yield outcome or _attempt(item, options, settings, ask, progress)
        finally:
            bar.hide()


def run_batch(batch: Batch, options: Options, settings: Settings) -> int:
    """Return the exit status. An input that fails does not stop the others."""
    several = len(batch.items) > 1
    tally: Counter[str] = Counter()
    shots = status = 0
    with terminal.announcing(), contextlib.closing(_outcomes(batch, options, settings)) as outcomes:
        for outcome in outcomes:
            show(outcome, settings, brief=several)
            tally[_OUTCOME_WORDS[type(outcome)]] += 1
            if isinstance(outcome, Failure):
                status = 1 if several else outcome.status
            elif not isinstance(outcome, Skipped):
                shots += outcome.report["shots"]["total"]
    if (several or (batch.passed_over and not status)) and not settings.quiet:
        parts = [f"{count} {word}" for word, count in tally.items()]
        parts += passed_over_text(batch.passed_over)
        terminal.note(f"{', '.join(parts)}; {counted(shots, 'shot')} in all")
    return status
