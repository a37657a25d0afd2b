"""Everything that the command prints. Results go to stdout, and all else to stderr.

File names and other text of the user's can hold control characters, which a terminal would obey.
`note`, `warning`, `error` and `labelled` make them harmless. The other functions are only for text
of qfres's own. Python has None for a standard stream that was closed at its start.
"""

import contextlib
import os
import shutil
import sys
import textwrap
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar, TextIO

import typer

from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import printable
from qfres_cli.errors import QfresError, UsageError

_BAR_DELAY = 0.4
"""Seconds without a printed line before a bar shows. Quick work does not pay for drawing one."""

_BAR_LABEL_WIDTH = 40
"""A longer label loses its start, which leaves half of a usual terminal for the bar."""

_PROSE_WIDTH = 80
"""Longer lines of prose are hard to read, however wide the terminal is."""

_INDENT = "  "
_COLUMN_GAP = "  "

_TRACEBACK_VARIABLE = "QFRES_TRACEBACK"

_FAILURE_STATUS = 1
_USAGE_STATUS = 2
"""The exit status for wrong flags, which Typer's own refusals have too."""


def out(text: str) -> None:
    """Print text of qfres's own on stdout, as it is."""
    _write(sys.stdout, text)


def note(text: str) -> None:
    """Print a remark on stderr."""
    _write(sys.stderr, _fitted(sys.stderr, text))


def warning(text: str) -> None:
    """Print a warning on stderr."""
    _write_with_label("warning:", "yellow", text)


def error(text: str) -> None:
    """Print an error on stderr."""
    _write_with_label("error:", "red", text)


def labelled(lines: Mapping[str, str], heading: str | None = None) -> None:
    """Print texts in a column beside their labels on stdout, indented under any heading."""
    indent = _INDENT if heading else ""
    label_width = max(map(len, lines), default=0) + len(_COLUMN_GAP)

    rows = [heading] if heading else []
    for label, text in lines.items():
        rows.append(f"{indent}{label:<{label_width}}{text}")

    text_column = indent + " " * label_width
    out("\n".join(_fitted(sys.stdout, row, text_column) for row in rows))


def paragraph(text: str) -> None:
    """Print prose on stdout, after an empty line."""
    width = min(_PROSE_WIDTH, shutil.get_terminal_size().columns)
    out("\n" + textwrap.fill(text, width, break_on_hyphens=False))


def table(rows: Sequence[Sequence[str]]) -> None:
    """Print columns on stdout, the first set left and the rest right. No cell is ever cut."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = [cell.rjust(width) for cell, width in zip(row, widths, strict=True)]
        cells[0] = row[0].ljust(widths[0])
        out(_COLUMN_GAP.join(cells))


def _is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def _write(stream: TextIO | None, text: str) -> None:
    """Print a line. A reader that has gone away must not stop the files from being written."""
    if stream is None:
        return
    if Bar.visible and stream.isatty():
        Bar.visible.hide()

    encoding = stream.encoding or "utf-8"
    encodable = text.encode(encoding, "backslashreplace").decode(encoding)
    try:
        stream.write(encodable + "\n")
        stream.flush()
    except OSError as problem:
        # Every later line would fail too, and so would the last flush as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(problem, BrokenPipeError):
            raise QfresError(f"cannot print ({problem.strerror}): redirect elsewhere") from problem


def _write_with_label(label: str, colour: str, text: str) -> None:
    line = _fitted(sys.stderr, f"{label} {text}")
    if _is_terminal(sys.stderr) and not os.environ.get("NO_COLOR"):
        line = typer.style(label, fg=colour, bold=True) + line.removeprefix(label)
    _write(sys.stderr, line)


def _fitted(stream: TextIO | None, text: str, indent: str = _INDENT) -> str:
    """Printable text. A terminal would break it inside a word, so it is broken at spaces."""
    width = shutil.get_terminal_size().columns if _is_terminal(stream) else sys.maxsize
    return textwrap.fill(
        printable(text),
        width,
        subsequent_indent=indent,
        break_long_words=False,
        break_on_hyphens=False,
    )


@frozen
class Failure:
    """An exception as the user is told of it. Unlike an exception, it can always be pickled."""

    subject: str | None
    """The input that failed, if the failure is that of one input."""

    message: str
    """The cause and the way out."""

    status: int
    """The exit status that it stands for."""

    traceback: str = ""
    """Empty unless the user has asked for tracebacks."""

    @classmethod
    def of(cls, subject: object, problem: Exception) -> "Failure":
        """Describe any exception, which befell the input `subject`, or with None the command."""
        if isinstance(problem, MemoryError):
            message = "memory ran out: use a smaller --patch, fewer --jobs or a smaller input"
        elif isinstance(problem, QfresError):
            message = str(problem)
        else:
            message = (
                f"unexpected {type(problem).__name__} ({problem}): please report this fault of "
                f"qfres, with the traceback that it prints when {_TRACEBACK_VARIABLE}=1 is set"
            )

        trace = ""
        if os.environ.get(_TRACEBACK_VARIABLE, "") not in ("", "0"):
            trace = "".join(traceback.format_exception(problem))

        return cls(
            subject=None if subject is None else str(subject),
            message=message,
            status=_USAGE_STATUS if isinstance(problem, UsageError) else _FAILURE_STATUS,
            traceback=trace,
        )

    def show(self) -> None:
        """Print it on stderr."""
        for line in self.traceback.splitlines():
            note(line)
        error(f"{self.subject}: {self.message}" if self.subject else self.message)


@contextlib.contextmanager
def reporting(subject: object = None) -> Iterator[None]:
    """End the command with one message if the block fails.

    Args:
        subject: The input, whose name begins the message unless the flags are at fault.
    """
    try:
        yield
    except typer.Exit:
        raise
    except Exception as problem:
        blamed = None if isinstance(problem, UsageError) else subject
        failure = Failure.of(blamed, problem)
        failure.show()
        raise typer.Exit(failure.status) from problem


@contextlib.contextmanager
def announcing() -> Iterator[None]:
    """Print the notice of a long wait at once. Other warnings of Python's go their usual way."""
    from qfres_cli.core.pace import SlowSimulation

    show_as_usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if category is SlowSimulation:
            warning(str(message))
        else:
            show_as_usual(message, category, *place)

    with warnings.catch_warnings():
        warnings.simplefilter("always", SlowSimulation)
        warnings.showwarning = show  # type: ignore[assignment]
        yield


class Bar(contextlib.AbstractContextManager["Bar"]):
    """One progress bar for a whole command, shown only on a terminal.

    While it is open, its label also names whatever the command says that it is `pace.doing`.

    Args:
        total: The amount of work that fills the bar, such as the number of inputs.
        quiet: Whether it must never show.
    """

    visible: ClassVar["Bar | None"] = None
    """The bar that must make way before a line is printed."""

    def __init__(self, total: float, *, quiet: bool = False) -> None:
        self._total = total
        self._wanted = not quiet and _is_terminal(sys.stderr)
        self._due_time = time.monotonic() + _BAR_DELAY
        self._owner_pid = os.getpid()
        self._display: Any = None
        self._done = 0.0
        self._label = ""
        self._activities: list[str] = []
        """Those that have begun and not ended, with the latest last."""

    def __enter__(self) -> "Bar":
        from qfres_cli.core import pace

        self._watching = pace.watched_by(self._naming)
        self._watching.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        self._watching.__exit__(None, None, None)
        self.hide()

    def show(self, done: float, label: str) -> None:
        """Move the bar to `done` out of its total, and bring it back if it was hidden."""
        self._done = done
        self._label = label
        if time.monotonic() >= self._due_time:
            self._draw()

    @contextlib.contextmanager
    def _naming(self, activity: str) -> Iterator[None]:
        """Name an activity at once, as it will not come back to `show` until it is over."""
        self._activities.append(activity)
        self._draw()
        try:
            yield
        finally:
            self._activities.pop()
            if Bar.visible is self:
                self._draw()

    def _draw(self) -> None:
        if not self._wanted or self._owner_pid != os.getpid():
            return
        if self._display is None:
            self._display = _progress_display()
            self._task = self._display.add_task("", total=self._total)

        description = self._label
        if self._activities:
            activity = self._activities[-1]
            description = f"{self._label}: {activity}" if self._label else activity
        description = printable(description)[-_BAR_LABEL_WIDTH:]
        self._display.update(self._task, completed=self._done, description=description)
        self._display.start()
        Bar.visible = self

    def hide(self) -> None:
        """Clear the bar. A forked worker cannot, as it lacks the thread that draws it."""
        if Bar.visible is self and self._owner_pid == os.getpid():
            self._display.stop()
            Bar.visible = None
            self._due_time = time.monotonic() + _BAR_DELAY


def _progress_display() -> Any:
    """Rich's display for a bar. Rich is slow to load, so quick commands never get here."""
    from rich import console, progress

    spinner = progress.SpinnerColumn("line")  # it turns while the share stands still
    label = progress.TextColumn("{task.description}", markup=False)  # a name may hold brackets
    bar_share_and_time = progress.Progress.get_default_columns()[1:]
    return progress.Progress(
        spinner,
        label,
        *bar_share_and_time,
        console=console.Console(stderr=True),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
