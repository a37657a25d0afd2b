"""Work on many small inputs at once, in forked processes.

A small file is mostly Python's own work, which threads cannot share. The standard library's pools
are not used, because one worker that dies takes all their pending work with it.

A task is only a number. A forked worker already has all that the number stands for, so nothing but
its result needs to be pickled.
"""

import contextlib
from collections.abc import Callable, Generator
from multiprocessing.connection import Connection, wait
from typing import Generic, TypeVar

from qfres_cli.core import atomic
from qfres_cli.core.forking import fork, kill
from qfres_cli.options import isolation

Result = TypeVar("Result")


def in_order(
    work: Callable[[int], Result],
    *,
    n_tasks: int,
    n_processes: int,
    on_loss: Callable[[int, int], Result],
) -> Generator[Result | None, None, None]:
    """Do numbered tasks in worker processes. Closing the generator ends the workers.

    Args:
        work: Does the task of one number. It runs in a worker, and must not raise.
        n_tasks: The numbers are 0 to `n_tasks` - 1.
        n_processes: The most workers to have at once.
        on_loss: Called here with a task and its worker's process id if that worker died or was
            stopped. It cleans up, and gives what stands for the result.

    Yields:
        Each task's result, in order. None stands for a task that no process could take.
    """
    pool = _Pool(work, n_processes, on_loss)
    next_to_start = 0
    with atomic.cleaning_up(pool.stop):
        for task in range(n_tasks):
            # Keep the workers busy with later tasks while this one is awaited.
            while True:
                while next_to_start < n_tasks and pool.start(next_to_start):
                    next_to_start += 1
                if task in pool.results:
                    break
                if next_to_start == task:  # no worker could be had, so it is left to the caller
                    next_to_start += 1
                    break
                pool.collect()
            yield pool.results.pop(task, None)


class _Pool(Generic[Result]):
    """Workers that are forked as they are needed. Each is known by our end of its connection."""

    def __init__(
        self, work: Callable[[int], Result], n_processes: int, on_loss: Callable[[int, int], Result]
    ) -> None:
        self.results: dict[int, Result] = {}
        """Those of the finished tasks, by number."""

        self._work = work
        self._n_processes = n_processes
        self._on_loss = on_loss
        self._pid_of: dict[Connection, int] = {}
        self._task_of: dict[Connection, int] = {}
        """Only the busy workers have a task."""

    def start(self, task: int) -> bool:
        """Hand a task to an idle or new worker. False if all are busy, or none can start."""
        if len(self._task_of) >= self._n_processes:
            return False
        worker = self._idle_or_new_worker()
        if worker is None:
            return False

        self._task_of[worker] = task
        with contextlib.suppress(OSError):  # `collect` will find that it has died
            worker.send(task)
        return True

    def collect(self) -> None:
        """Wait until some workers have finished or died, and take their results."""
        ready = wait(self._task_of)
        for worker, task in list(self._task_of.items()):
            if worker not in ready:
                continue
            try:
                self.results[task] = worker.recv()
            except (EOFError, OSError):
                pid = self._pid_of[worker]
                kill(pid)
                self.results[task] = self._on_loss(task, pid)
                del self._pid_of[worker]
            del self._task_of[worker]

    def stop(self) -> None:
        """End all workers now. After a signal, this runs beside a thread that is in `collect`."""
        for worker, pid in list(self._pid_of.items()):
            kill(pid)
            task = self._task_of.get(worker)
            if task is not None:
                self._on_loss(task, pid)

    def _idle_or_new_worker(self) -> Connection | None:
        for worker in self._pid_of:
            if worker not in self._task_of:
                return worker

        if isolation.has_run_users_code():
            return None
        try:
            worker, pid = fork(self._work, self._pid_of)
        except OSError:  # the system allows no more processes
            return None
        self._pid_of[worker] = pid
        return worker
