"""Forked worker processes, which end with their parent. The command's batches use them."""

import contextlib
import gc
import os
import signal
from collections.abc import Callable, Iterable
from multiprocessing.connection import Connection, Pipe
from typing import Any


def fork(work: Callable[[Any], object], siblings: Iterable[Connection]) -> tuple[Connection, int]:
    """Start a worker, which answers each task that it is sent with `work(task)`.

    Args:
        work: Its tasks and results must be fit for pickling.
        siblings: The connections to earlier workers. The new one closes its copies of them, or
            those workers would not notice the parent's death.

    Returns:
        This process's end of the connection, and the worker's process id.
    """
    ours, theirs = Pipe()
    with theirs:
        pid = os.fork()
        if pid != 0:
            return ours, pid

        # Only the worker comes here, and it never returns.
        try:
            for sent_to_all in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
                signal.signal(sent_to_all, signal.SIG_IGN)  # the parent stops its workers itself
            for end in (ours, *siblings):
                end.close()
            gc.freeze()  # a search for garbage would copy the parent's pages
            while True:  # until the connection fails, as it does if the parent is killed
                theirs.send(work(theirs.recv()))
        finally:
            os._exit(0)


def kill(pid: int) -> None:
    """Kill a worker, and return once it can touch no file any more."""
    with contextlib.suppress(ProcessLookupError, ChildProcessError):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)
