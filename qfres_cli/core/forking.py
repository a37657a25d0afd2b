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
    """Start a worker, and give this process's end of its connection and its process id."""
    ours, theirs = Pipe()
    with theirs:
        if pid := os.fork():
            return ours, pid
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
    """Return once the process can touch no file any more."""
    with contextlib.suppress(ProcessLookupError, ChildProcessError):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


@contextlib.contextmanager
def elsewhere(work: Callable[[Any], Any], processes: int) -> Iterator[Callable[[Any], Any]]:
    """`work` for as many threads to call, each of which then only waits for a process."""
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
            worker, pids[worker] = fork(work, pids)
            idle.put(worker)

    def stop() -> None:
        for pid in pids.values():
            kill(pid)

    with atomic.cleaning_up(stop):  # after a signal too, as a chunk can take minutes
        yield call if pids else work
