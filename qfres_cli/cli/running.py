"""Work through a batch: small inputs side by side, and large ones in turn.

A small input has too few chunks to keep the cores busy, so each gets a worker process to itself. A
large one runs in this process, with all the cores. Either way the outcomes are printed in the order
of the inputs.
"""

import contextlib
import gc
import math
import sys
from collections import Counter
from collections.abc import Generator
from dataclasses import replace

from qfres_cli import media
from qfres_cli.backends.devices import timing
from qfres_cli.backends.protocol import Quote, StopSending
from qfres_cli.cli import terminal
from qfres_cli.cli.batch import Batch, passed_over_text
from qfres_cli.cli.outcomes import Handled, Settings, Warnings, show
from qfres_cli.cli.terminal import Failure
from qfres_cli.core import atomic
from qfres_cli.core.limits import CAN_FORK, cores
from qfres_cli.core.wording import counted, duration_text
from qfres_cli.errors import QfresError
from qfres_cli.files import converting, earlier
from qfres_cli.files.naming import Conversion
from qfres_cli.options import Options
from qfres_cli.options.backend import BackendChoice
from qfres_cli.pipeline.run import Progress, require_yes

_SMALL_SAMPLES = 2**21
"""The most pixels or audio frames of a small input and its output together. Beyond that, a run has
enough chunks for threads."""

_SMALL_BYTES = 2**22
"""The most bytes of a small input. They stand in for its channels and pages."""


def run_batch(batch: Batch, options: Options, settings: Settings) -> int:
    """Deal with every input and print what became of it. One that fails does not stop the others.

    Returns:
        The exit status: 0 if nothing failed, and otherwise 1, or a single input's own status.
    """
    n_items = len(batch.items)
    converter = _Converter(options, settings)
    from_workers = _side_by_side(batch.conversions, options, settings)
    bar = terminal.Bar(n_items, quiet=settings.quiet)
    tally = _Tally(several=n_items > 1)
    warnings = Warnings(settings)

    def outcome_of(number: int, conversion: Conversion) -> Handled | Failure:
        label = conversion.input.name
        if n_items > 1:
            label += f" ({number + 1}/{n_items})"
        bar.show(number, label)

        from_worker = next(from_workers)
        if from_worker is not None:
            return from_worker
        if number > 0:
            _free_earlier_inputs()
        return converter.attempt(conversion, lambda share: bar.show(number + share, label))

    with terminal.announcing(), bar, contextlib.closing(from_workers):
        for number, item in enumerate(batch.items):
            outcome = item if isinstance(item, Failure) else outcome_of(number, item)
            show(outcome, settings, options.backend, brief=n_items > 1)
            if isinstance(outcome, Handled):
                warnings.add(outcome)
            tally.add(outcome)
    warnings.show_gathered()

    # The error of a folder without inputs has already said what was passed over.
    has_more_to_say = n_items > 1 or (batch.passed_over and tally.status == 0)
    if has_more_to_say and not settings.quiet:
        terminal.note(tally.last_line(batch.passed_over, options.backend))
    return tally.status


class _Tally:
    """What the inputs of a batch have come to so far."""

    def __init__(self, *, several: bool) -> None:
        self.status = 0
        """The exit status."""

        self._several = several
        self._inputs_by_outcome: Counter[str] = Counter()
        self._shots = 0

    def add(self, outcome: Handled | Failure) -> None:
        if isinstance(outcome, Failure):
            self._inputs_by_outcome["failed"] += 1
            self.status = 1 if self._several else outcome.status
            return

        report = outcome.report
        self._inputs_by_outcome[outcome.how] += 1
        self._shots += report.get("shots", {}).get("total", 0)

    def last_line(self, passed_over: Counter[str], backend: BackendChoice) -> str:
        """Such as "3 done, 1 failed, 2 videos passed over; 900 simulated shots in all"."""
        phrases = [f"{count} {outcome}" for outcome, count in self._inputs_by_outcome.items()]
        phrases += passed_over_text(passed_over)
        if backend.is_local:
            shots = f"{counted(self._shots, 'simulated shot')} in all"
        else:
            shots = f"{counted(self._shots, 'shot')} in all on {backend}"
        return f"{', '.join(phrases)}; {shots}"


class _Converter:
    """Deals with the inputs of a batch, one at a time. It prints nothing but a device's quote."""

    def __init__(self, options: Options, settings: Settings) -> None:
        self._options = options
        self._settings = settings
        self._sending_stopped = False
        """Whether an input has met an error after which no more device time may be spent."""

        self._approved: list[Quote] = []
        """The quotes that --yes has approved."""

    def attempt(self, conversion: Conversion, progress: Progress) -> Handled | Failure:
        """Skip, estimate or convert one input. This never raises."""
        try:
            if self._settings.skip_existing and earlier.is_finished(conversion.output):
                return Handled("skipped", earlier.skip_report(conversion, self._options))
            if self._settings.dry_run:
                return Handled("estimated", converting.forecast(conversion, self._options))

            file_lines = _file_lines(conversion)  # now, as outdated reports will be gone
            report = converting.convert(
                conversion, self._options, self._confirm, progress, may_fork=True
            )
            return Handled("done", report, file_lines)
        except Exception as problem:
            if isinstance(problem, StopSending):
                self._sending_stopped = True
            return Failure.of(conversion.input_label, problem)

    def _confirm(self, quote: Quote) -> None:
        """Return only if the user approves a device's quote, with --yes or at the terminal."""
        if self._sending_stopped:
            raise QfresError("nothing was sent after an earlier input's error: run the batch again")
        if self._options.yes:
            self._require_bills_as_quoted()
            self._approved.append(quote)
            terminal.note(f"Submitting {quote}.")
            return

        can_ask = sys.stdin and sys.stdin.isatty() and sys.stderr.isatty()
        if not can_ask:
            require_yes(self._options, quote)  # which raises, as there was no --yes
        terminal.note(f"Submit {quote}? [y/N]")
        answer = sys.stdin.readline().strip().lower()
        if answer not in ("y", "yes"):
            raise QfresError("nothing was submitted, as you chose")

    def _require_bills_as_quoted(self) -> None:
        """Inputs that are too small for a first job can still add up to a large overrun."""
        billed_quotes = [quote for quote in self._approved if quote.bills]
        quoted = sum(quote.seconds for quote in billed_quotes)
        billed = sum(sum(quote.bills) for quote in billed_quotes)
        rounding = timing.ROUNDING_SECONDS * sum(quote.jobs for quote in billed_quotes)
        if timing.is_clearly_more(billed - rounding, quoted):
            raise QfresError(
                f"nothing was sent, as IBM billed {duration_text(billed)} for earlier inputs that "
                f"were quoted at {duration_text(quoted)}: run the batch again to go on"
            )


def _file_lines(conversion: Conversion) -> dict[str, str]:
    """Labelled lines on the reports that a conversion is about to write and to remove."""
    lines = {}
    if conversion.reports:
        lines["report"] = ", ".join(map(str, conversion.reports))
    outdated = ", ".join(map(str, earlier.outdated_reports(conversion)))
    if outdated:
        lines["removed"] = f"{outdated}, which told of an earlier output"
    return lines


def _side_by_side(
    conversions: list[Conversion], options: Options, settings: Settings
) -> Generator[Handled | Failure | None, None, None]:
    """For each conversion in turn, what a worker process made of it, or None if none took it.

    Only `numpy` runs this way. Other backends are slow to load in each process, devices must be
    asked one at a time, and two equal files would compete for one checkpoint.
    """
    jobs = options.jobs or cores()
    n_processes = min(jobs, len(conversions))
    needs_one_process = options.backend.needs_gates or options.scheduler or options.checkpoint
    if n_processes < 2 or needs_one_process or settings.dry_run or not CAN_FORK:
        for _ in conversions:
            yield None
        return

    from qfres_cli.cli import workers

    converter = _Converter(replace(options, jobs=jobs // n_processes), settings)

    def convert_if_small(number: int) -> Handled | Failure | None:
        conversion = conversions[number]
        if not _is_small(conversion.file, options):
            return None
        _free_earlier_inputs()
        return converter.attempt(conversion, lambda share: None)

    def clean_up_after(number: int, pid: int) -> Failure:
        conversion = conversions[number]
        atomic.remove_left_by(pid, [conversion.output, *conversion.reports])
        message = "its process crashed or was killed, perhaps for lack of memory: try --jobs 1"
        return Failure.of(conversion.input_label, QfresError(message))

    yield from workers.in_order(
        convert_if_small, n_tasks=len(conversions), n_processes=n_processes, on_loss=clean_up_after
    )


def _is_small(file: media.InputFile, options: Options) -> bool:
    """Whether a file is sure to need little memory and time, from its size and header."""
    try:
        if file.path.stat().st_size > _SMALL_BYTES:
            return False
        lengths = file.dimensions.lengths
        geometry = options.geometry(file.dimensions)
    except Exception:  # the run itself will say what is wrong
        return False

    if isinstance(options.patch, tuple):  # a file is padded to a whole patch
        longest_side = max(options.patch)
        lengths = tuple(max(length, longest_side) for length in lengths)
    n_inputs = math.prod(lengths)
    n_outputs = math.prod(geometry.out_shape(lengths))
    return n_inputs + n_outputs <= _SMALL_SAMPLES


def _free_earlier_inputs() -> None:
    """Free decoded files that sit in reference cycles.

    The collector counts objects and not bytes, so by itself it would let hundreds pile up. They are
    in its two young generations, which are quick to search.
    """
    gc.collect(generation=1)
