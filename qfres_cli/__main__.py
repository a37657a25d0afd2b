"""The `qfres` process: its signals, its threads and its exit status.

Everything here changes the whole process, which a library must never do. The commands themselves
are in `cli`, and tests run them in process without any of this.
"""

import contextlib
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from types import FrameType
from typing import TYPE_CHECKING

from qfres_cli.core import atomic

if TYPE_CHECKING:
    from typer import Typer

_STDOUT = 1
_STDERR = 2

_SHOW_CURSOR = b"\x1b[?25h"
"""The terminal's code to show the cursor, which a progress bar hides."""

_SIGNAL_STATUS = 128
"""Shells report a process that a signal has ended as this plus the signal's number."""

_OBJECTS_BETWEEN_COLLECTIONS = 200_000
"""Imports make many objects and no garbage. Python's own threshold would search them often."""

_WAKE_SECONDS = 0.2
"""How often the main thread wakes, and so the longest that a signal can go unheard."""


def main() -> None:
    """Run the command that `sys.argv` names, and exit with its status."""
    _handle_signals()
    _set_up_libraries()
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)

    from qfres_cli.cli import app  # only now, as this loads NumPy

    _drop_unused_commands(app, sys.argv[1:])
    status = _run_in_thread(app)

    _end_output()
    gc.freeze()  # spares a last search for garbage
    sys.exit(status)


def _handle_signals() -> None:
    """Stop cleanly on Ctrl-C, and on the other signals unless they are ignored, as under nohup."""
    signal.signal(signal.SIGINT, _stop)
    for name in ("SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)  # Windows has no SIGHUP
        if number is not None and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _stop)


def _stop(number: int, frame: FrameType | None) -> None:
    """Leave at once, as workers may be deep in a long call. All finished files are whole."""
    atomic.abandon()
    with contextlib.suppress(OSError):
        text = b"qfres: interrupted\n"
        if os.isatty(_STDERR):
            text = _SHOW_CURSOR + b"\n" + text
        os.write(_STDERR, text)
    os._exit(_SIGNAL_STATUS + number)


def _set_up_libraries() -> None:
    """Keep libraries to one thread and quiet, unless the user has asked otherwise."""
    # qfres spreads chunks over the cores itself. NumPy reads these once, as it loads.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")

    # The warnings of libraries are for their programmers.
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
        logging.getLogger().addHandler(logging.NullHandler())


def _drop_unused_commands(app: "Typer", arguments: list[str]) -> None:
    """Spare Typer building every command's flags, which takes longer than a small picture does."""
    if arguments == ["--version"]:
        app.registered_commands = []
    elif arguments:
        named = [command for command in app.registered_commands if command.name == arguments[0]]
        if named:
            app.registered_commands = named


def _run_in_thread(app: "Typer") -> int | str | None:
    """Run the command in a thread, so that the main one is always free to hear Ctrl-C.

    Returns:
        The exit status, as `sys.exit` takes it.
    """
    status: int | str | None = 1

    def run() -> None:
        nonlocal status
        try:
            app(prog_name="qfres")
        except SystemExit as leaving:
            status = leaving.code

    thread = threading.Thread(target=run)
    thread.start()
    while thread.is_alive():
        thread.join(_WAKE_SECONDS)  # a signal that reached another thread does not end the wait
    return status


def _end_output() -> None:
    """Send to stderr what a user's code prints as the process ends, or has left in C's buffer."""
    with contextlib.suppress(AttributeError, OSError):  # a stream is closed
        sys.stdout.flush()
        os.dup2(_STDERR, _STDOUT)


if __name__ == "__main__":
    main()
