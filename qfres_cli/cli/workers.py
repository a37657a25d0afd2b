"""Work on many small inputs at once, in forked processes.

A small file is mostly Python's own work, which threads cannot share. The standard library's pools
are not used, because one worker that dies takes all their pending work with it.
"""

import contextlib
from collections.abc import Callable, Generator
from multiprocessing.connection import Connection, wait
from typing import TypeVar

from qfres_cli.core import atomic
from qfres_cli.core.forking import fork, kill
from qfres_cli.options import isolation

Result = TypeVar("Result")


def in_order(
    work: Callable[[int], Result], count: int, processes: int, lost: Callable[[int, int], Result]
) -> Generator[Result | None, None, None]:
    """The results of `work` for 0 to `count` - 1. None stands for one that no process could take.

    Args:
        work: Runs in a worker, and must not raise.
        lost: Called here with a number and its worker's process id if that worker died or was
            stopped. It cleans up, and gives what stands for the result.
    """
    pids: dict[Connection, int] = {}
    busy: dict[Connection, int] = {}
    results: dict[int, Result] = {}

    def offer(number: int) -> bool:
        """Hand a number to an idle or new worker. False if all are busy, or none can start."""
        if len(busy) >= processes:
            return False
        worker = next((end for end in pids if end not in busy), None)
        if worker is None:
            if isolation.has_run_users_code():
                return False
            try:
                worker, pid = fork(work, pids)
            except OSError:  # the system allows no more processes
                return False
            pids[worker] = pid
        busy[worker] = number
        with contextlib.suppress(OSError):  # `collect` will find that it has died
            worker.send(number)
        return True

    def collect() -> None:
        """Wait until some workers have finished, and take their results."""
        ready = wait(busy)
        for worker in [end for end in busy if end in ready]:
            try:
                results[busy[worker]] = worker.recv()
            except (EOFError, OSError):
                kill(pids[worker])
                results[busy[worker]] = lost(busy[worker], pids[worker])
                del pids[worker]
            del busy[worker]

    def stop() -> None:
        """End all workers now. After a signal, this runs beside a thread that is in `collect`."""
        for worker, pid in list(pids.items()):
            kill(pid)
            if (number := busy.get(worker)) is not None:
                lost(number, pid)

    offered = 0
    with atomic.cleaning_up(stop):
        for number in range(count):
            while True:
                while offered < count and offer(offered):
                    offered += 1
                if number in results or offered == number:
                    break
                collect()
            offered = max(offered, number + 1)
            yield results.pop(number, None)
