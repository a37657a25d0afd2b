"""Run chunks on local threads or on a Dask cluster, in order and with few in flight."""

import contextlib
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from qfres_cli.errors import QfresError, import_extra

Task = TypeVar("Task")
Done = TypeVar("Done")

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def _threads(workers: int) -> Iterator[tuple[Executor, int]]:
    # Freeing one large block makes glibc keep freed memory, or each chunk would fault it in anew.
    np.empty(30_000_000, np.uint8)
    with threadpool_limits(1, "blas"):  # its own threads would fight the workers for the cores
        pool = ThreadPoolExecutor(workers)
        try:
            yield pool, 2 * workers + 1 if workers > 1 else 1
        finally:
            pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Executor, int]]:
    distributed = import_extra("distributed", "cluster", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise QfresError(
            f"no Dask scheduler answers at {address}: start one with `dask scheduler`, and give "
            "the address that it prints, such as tcp://HOST:8786"
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise QfresError(
                f"the scheduler at {address} has no worker: start one with `dask worker {address}`"
            ) from None
        try:
            yield client.get_executor(pure=False), 2 * sum(client.nthreads().values())
        except (distributed.KilledWorker, distributed.comm.CommClosedError, ImportError) as error:
            raise QfresError(
                f"the cluster could not finish a chunk ({error}): check that every worker has "
                "this version of qfres and enough memory"
            ) from error


def map_in_order(
    work: Callable[[Task], Done], tasks: Iterable[Task], workers: int, scheduler: str | None
) -> Generator[Done, None, None]:
    """The result of each task. Tasks are only read as there is room for them."""
    with _cluster(scheduler) if scheduler else _threads(workers) as (executor, room):
        flying: deque[Future[Done]] = deque()
        for task in tasks:
            flying.append(executor.submit(work, task))
            if len(flying) >= room:
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()
