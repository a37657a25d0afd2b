"""Forked worker processes, which end with their parent. Only the command uses them."""

import contextlib
import gc
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from multiprocessing.connection import Connection, Pipe
from queue import SimpleQueue
from typing import Any

from qfres_cli.core import atomic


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


@contextlib.contextmanager
def elsewhere(work: Callable[[Any], Any], processes: int) -> Iterator[Callable[[Any], Any]]:
    """Start worker processes, and yield a function that has an idle one do `work` on its argument.

    As many threads as there are `processes` may call it at once. The workers end with the block.
    """
    pids: dict[Connection, int] = {}
    idle: SimpleQueue[Connection] = SimpleQueue()

    def call(task: Any) -> Any:
        worker = idle.get()
        try:
            worker.send(task)
            return worker.recv()
        except (EOFError, OSError):  # it failed or was killed, and any error shows again here
            return work(task)
        finally:
            idle.put(worker)

    with contextlib.suppress(OSError):  # the system allows no more processes
        while len(pids) < processes:
            worker, pid = fork(work, siblings=pids)
            pids[worker] = pid
            idle.put(worker)

    def stop() -> None:
        for pid in pids.values():
            kill(pid)

    with atomic.cleaning_up(stop):  # after a signal too, as a chunk can take minutes
        yield call if pids else work
