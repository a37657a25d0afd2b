"""Run tasks on local workers or on a cluster, in order and with few in flight.

Only a few chunks are read ahead of the writer. That is what keeps memory flat for any input.
"""

import contextlib
import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np

from qfres_cli.core import limits

Task = TypeVar("Task")
Done = TypeVar("Done")

_LARGE_BLOCK_BYTES = 30_000_000
"""Just below 32 MB, the most to which glibc raises its threshold for returning memory."""


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once and not for each file."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def _set_up_for_chunks() -> Iterator[None]:
    """Prepare this process's memory and matrix library for the work of many chunks."""
    # Freeing one large block makes glibc keep freed memory, or each chunk would fault it in anew.
    np.empty(_LARGE_BLOCK_BYTES, np.uint8)

    # BLAS's own threads would fight the workers for the cores. They would also add up sums in
    # another order, and so change what a seed gives.
    with _blas().limit(limits=1):
        yield


@contextlib.contextmanager
def _threads(n_workers: int) -> Iterator[ThreadPoolExecutor]:
    with _set_up_for_chunks():
        pool = ThreadPoolExecutor(n_workers)
        try:
            yield pool
        finally:
            pool.shutdown(cancel_futures=True)


def _peek(tasks: Iterable[Task], count: int) -> tuple[int, Iterator[Task]]:
    """How many tasks there are, up to `count`, and all the tasks again."""
    rest = iter(tasks)
    first = deque(itertools.islice(rest, count))
    n_first = len(first)
    # A task may be hundreds of megabytes, so none is held once it has been handed on.
    handed_on = (first.popleft() for _ in range(n_first))
    return n_first, itertools.chain(handed_on, rest)


def map_in_order(
    work: Callable[[Task], Done],
    tasks: Iterable[Task],
    n_workers: int,
    scheduler: str | None,
    *,
    forks: bool = False,
) -> Generator[Done, None, None]:
    """The result of each task. Closing the generator stops the workers.

    Args:
        work: What is done to a task. A cluster must be able to pickle it.
        tasks: They are only read as there is room for them.
        n_workers: How many tasks run at once on this machine.
        scheduler: The address of a Dask cluster, which then runs them all.
        forks: Whether to use processes where that is possible, as threads would mostly wait for
            Python's lock.
    """
    n_at_once, tasks = _peek(tasks, min(n_workers, 2))
    if n_at_once < 2 and not scheduler:  # a thread would only cost time
        with _set_up_for_chunks():
            yield from map(work, tasks)
        return

    with contextlib.ExitStack() as stack:
        if scheduler:
            from qfres_cli.pipeline import cluster

            submit, room = stack.enter_context(cluster.connected(scheduler))
        else:
            submit = stack.enter_context(_threads(n_workers)).submit
            room = 2 * n_workers + 1  # each worker finds its next task waiting
            if forks and limits.CAN_FORK:
                from qfres_cli.core.forking import elsewhere

                work = stack.enter_context(elsewhere(work, n_workers))

        in_flight: deque[Future[Done]] = deque()
        for task in tasks:
            in_flight.append(submit(work, task))
            if len(in_flight) >= room:
                yield in_flight.popleft().result()
        while in_flight:
            yield in_flight.popleft().result()
