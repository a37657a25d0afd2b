"""Work on many small inputs at once, in forked processes.

A small file is mostly Python's own work, which threads cannot share. The standard library's pools
are not used, because one worker that dies takes all their pending work with it.
"""

import contextlib
import gc
import os
import signal
from collections.abc import Callable, Generator
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe, wait
from typing import Generic, TypeVar

from qfres_cli.core import atomic

Result = TypeVar("Result")


@dataclass
class _Worker:
    pid: int
    number: int | None = None
    """What it is working on."""


class _Pool(Generic[Result]):
    """The live workers, each under this process's end of its connection."""

    def __init__(self, work: Callable[[int], Result], lost: Callable[[int, int], Result]) -> None:
        self._work, self._lost = work, lost
        self._workers: dict[Connection, _Worker] = {}

    def _serve(self, parent: Connection) -> None:
        """The life of a worker. If the parent is killed, its connection fails and ends this."""
        for sent_to_all in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            signal.signal(sent_to_all, signal.SIG_IGN)  # the parent stops its workers itself
        for sibling in self._workers:
            sibling.close()
        gc.freeze()  # a search for garbage would copy the parent's pages
        while True:
            parent.send(self._work(parent.recv()))

    def _fork(self) -> Connection:
        ours, theirs = Pipe()
        with theirs:
            pid = os.fork()
            if pid == 0:
                try:
                    ours.close()
                    self._serve(theirs)
                finally:
                    os._exit(0)
        self._workers[ours] = _Worker(pid)
        return ours

    def offer(self, number: int, most: int) -> bool:
        """Hand a number to an idle or new worker. False if `most` are busy, or none can start."""
        idle = next((end for end, worker in self._workers.items() if worker.number is None), None)
        if idle is None and len(self._workers) >= most:
            return False
        try:
            connection = idle or self._fork()
        except OSError:  # the system allows no more processes
            return False
        self._workers[connection].number = number
        with contextlib.suppress(OSError):  # `collect` will find that it has died
            connection.send(number)
        return True

    def collect(self) -> dict[int, Result]:
        """Wait until a worker has finished, and return the new results by number."""
        busy = {end: w.number for end, w in self._workers.items() if w.number is not None}
        ready, results = wait(busy), {}
        for connection, number in busy.items():
            if connection in ready:
                try:
                    results[number] = connection.recv()
                    self._workers[connection].number = None
                except (EOFError, OSError):
                    pid = self._workers[connection].pid
                    _kill(pid)
                    results[number] = self._lost(number, pid)
                    del self._workers[connection]
        return results

    def stop(self) -> None:
        """End all workers now. After a signal, this runs beside a thread that is in `collect`."""
        for worker in list(self._workers.values()):
            _kill(worker.pid)
            if (number := worker.number) is not None:
                self._lost(number, worker.pid)


def _kill(pid: int) -> None:
    """Return once the process can touch no file any more."""
    with contextlib.suppress(ProcessLookupError, ChildProcessError):
        os.kill(pid, signal.SIGKILL)
        os.waitpid(pid, 0)


def in_order(
    work: Callable[[int], Result], count: int, processes: int, lost: Callable[[int, int], Result]
) -> Generator[Result | None, None, None]:
    """The results of `work` for 0 to `count` - 1. None stands for one that no process could take.

    Args:
        work: Runs in a worker, and must not raise.
        lost: Called here with a number and its worker's process id if that worker died or was
            stopped. It cleans up, and gives what stands for the result.
    """
    pool, offered = _Pool(work, lost), 0
    results: dict[int, Result] = {}
    with atomic.cleaning_up(pool.stop):
        for number in range(count):
            while True:
                while offered < count and pool.offer(offered, processes):
                    offered += 1
                if number in results or offered == number:
                    break
                results |= pool.collect()
            offered = max(offered, number + 1)
            yield results.pop(number, None)
