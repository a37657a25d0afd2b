"""The `qfres` process: threads, signals and exit status."""

import contextlib
import gc
import logging
import os
import signal
import sys
import threading
import warnings
from types import FrameType

from qfres_cli.core import atomic


def _stop(number: int, frame: FrameType | None) -> None:
    """Leave at once, as workers may be deep in a long call. All finished files are whole."""
    atomic.abandon()
    with contextlib.suppress(OSError):
        show_cursor = b"\x1b[?25h\n" if os.isatty(2) else b""
        os.write(2, show_cursor + b"qfres: interrupted\n")
    os._exit(128 + number)


def _end_output() -> None:
    """Send to stderr what a user's code prints as the process ends, or has left in C's buffer."""
    with contextlib.suppress(AttributeError, OSError):  # a stream is closed
        sys.stdout.flush()
        os.dup2(2, 1)


def main() -> None:
    """Run the command in a thread, so that the main one is always free to hear Ctrl-C."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        number = getattr(signal, name, None)
        if number and (name == "SIGINT" or signal.getsignal(number) != signal.SIG_IGN):  # nohup
            signal.signal(number, _stop)
    # qfres spreads chunks over the cores itself.
    for variable in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    if not sys.warnoptions:
        warnings.simplefilter("ignore")  # those of libraries are for their programmers
        logging.getLogger().addHandler(logging.NullHandler())
    from qfres_cli.cli import app

    # Typer would build every command's flags, which takes longer than a small picture does.
    named = [command for command in app.registered_commands if [command.name] == sys.argv[1:2]]
    if named or sys.argv[1:] == ["--version"]:
        app.registered_commands = named
    status: int | str | None = 1

    def run() -> None:
        nonlocal status
        try:
            app(prog_name="qfres")
        except SystemExit as leaving:
            status = leaving.code

    command = threading.Thread(target=run)
    command.start()
    while command.is_alive():
        command.join(0.2)  # a signal that reached another thread does not end the wait
    _end_output()
    gc.freeze()  # spares a last search for garbage
    sys.exit(status)


if __name__ == "__main__":
    main()
