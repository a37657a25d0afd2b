"""Everything that the command prints. Results go to stdout, and all else to stderr."""

import contextlib
import os
import shutil
import sys
import textwrap
import time
import traceback
import warnings
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, TextIO

import typer

from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import printable
from qfres_cli.errors import QfresError, UsageError

_BAR_DELAY = 0.4
"""Seconds without a printed line before a bar shows. Quick work does not pay for drawing one."""
_TRACEBACK = "QFRES_TRACEBACK"


def _write(stream: TextIO | None, text: str) -> None:
    """Print a line. A reader that has gone away must not stop the files from being written."""
    if stream is None:
        return
    if Bar.visible and stream.isatty():
        Bar.visible.hide()
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise QfresError(f"cannot print ({error.strerror}): redirect elsewhere") from error


def out(text: str) -> None:
    """Text of qfres's own on stdout."""
    _write(sys.stdout, text)


def _fitted(stream: TextIO | None, text: str, indent: int) -> str:
    """Printable text. A terminal would break it inside a word, so it is broken at spaces."""
    width = shutil.get_terminal_size().columns if stream and stream.isatty() else sys.maxsize
    whole_words: Any = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(printable(text), width, subsequent_indent=" " * indent, **whole_words)


def note(text: str) -> None:
    """A remark on stderr."""
    _write(sys.stderr, _fitted(sys.stderr, text, 2))


def _flagged(label: str, colour: str, text: str) -> None:
    line = _fitted(sys.stderr, f"{label} {text}", 2)
    if sys.stderr and sys.stderr.isatty() and not os.environ.get("NO_COLOR"):
        line = typer.style(label, fg=colour, bold=True) + line.removeprefix(label)
    _write(sys.stderr, line)


warning = partial(_flagged, "warning:", "yellow")
error = partial(_flagged, "error:", "red")


def labelled(lines: Mapping[str, str], heading: str | None = None) -> None:
    """Aligned lines, indented under their heading."""
    width, indent = max(map(len, lines), default=0) + 2, "  " if heading else ""
    rows = [heading, *(f"{indent}{label:<{width}}{text}" for label, text in lines.items())]
    out("\n".join(_fitted(sys.stdout, row, len(indent) + width) for row in rows if row))


def paragraph(text: str) -> None:
    """Prose on stdout, after an empty line."""
    width = min(80, shutil.get_terminal_size().columns)
    out("\n" + textwrap.fill(text, width, break_on_hyphens=False))


def table(rows: Sequence[Sequence[str]]) -> None:
    """Columns, of which the first is set left and the rest right. No cell is ever cut."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        out("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))


@frozen
class Failure:
    """An exception as the user is told of it. Unlike one, it can always be pickled."""

    subject: str | None
    """The input that failed."""
    message: str
    status: int
    """The exit status that it stands for."""
    traceback: str = ""

    @classmethod
    def of(cls, subject: object, problem: Exception) -> "Failure":
        """Describe any exception."""
        message, trace = str(problem), ""
        if isinstance(problem, MemoryError):
            message = "memory ran out: use a smaller --patch, fewer --jobs or a smaller input"
        elif not isinstance(problem, QfresError):
            message = (
                f"unexpected {type(problem).__name__} ({problem}): please report this fault of "
                f"qfres, with the traceback that it prints when {_TRACEBACK}=1 is set"
            )
        if os.environ.get(_TRACEBACK, "") not in ("", "0"):
            trace = "".join(traceback.format_exception(problem))
        status = 2 if isinstance(problem, UsageError) else 1
        return cls(None if subject is None else str(subject), message, status, trace)

    def show(self) -> None:
        """Print it on stderr."""
        for line in self.traceback.splitlines():
            note(line)
        error(f"{self.subject}: {self.message}" if self.subject else self.message)


@contextlib.contextmanager
def announcing() -> Iterator[None]:
    """Print the notice of a long wait at once. Other warnings of Python's go their usual way."""
    from qfres_cli.core.pace import SlowSimulation

    with warnings.catch_warnings():
        warnings.simplefilter("always", SlowSimulation)
        usual = warnings.showwarning
        warnings.showwarning = lambda text, kind, *place: (
            warning(str(text)) if kind is SlowSimulation else usual(text, kind, *place)
        )
        yield


@contextlib.contextmanager
def reporting(subject: object = None) -> Iterator[None]:
    """End the command with one message if the block fails."""
    try:
        yield
    except typer.Exit:
        raise
    except Exception as problem:
        failure = Failure.of(None if isinstance(problem, UsageError) else subject, problem)
        failure.show()
        raise typer.Exit(failure.status) from problem


class Bar(contextlib.AbstractContextManager["Bar"]):
    """One progress bar for a whole command, shown only on a terminal."""

    visible: ClassVar["Bar | None"] = None
    """The bar that must make way before a line is printed."""

    def __init__(self, total: float, quiet: bool = False) -> None:
        self._total, self._due = total, time.monotonic() + _BAR_DELAY
        self._wanted = not quiet and bool(sys.stderr) and sys.stderr.isatty()
        self._progress: Any = None
        self._process = os.getpid()

    def __exit__(self, *exception: object) -> None:
        self.hide()

    def show(self, done: float, label: str) -> None:
        """Move the bar, and bring it back if it was hidden."""
        if not self._wanted or time.monotonic() < self._due:
            return
        if self._progress is None:
            from rich import console, progress

            self._progress = progress.Progress(
                progress.TextColumn("{task.description}", markup=False),
                *progress.Progress.get_default_columns()[1:],  # the bar, the share and the time
                console=console.Console(stderr=True),
                transient=True,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._progress.add_task("", total=self._total)
        self._progress.update(self._task, completed=done, description=printable(label)[-40:])
        self._progress.start()
        Bar.visible = self

    def hide(self) -> None:
        """Clear the bar. A forked worker cannot, as it lacks the thread that draws it."""
        if Bar.visible is self and self._process == os.getpid():
            self._progress.stop()
            Bar.visible, self._due = None, time.monotonic() + _BAR_DELAY
