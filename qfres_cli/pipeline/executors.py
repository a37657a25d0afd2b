"""Run chunks on local threads or on a Dask cluster, in order and with few in flight."""

import contextlib
import hashlib
import itertools
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from qfres_cli.core import limits
from qfres_cli.errors import QfresError, import_extra

Task = TypeVar("Task")
Done = TypeVar("Done")
Submit = Callable[[Callable[[Any], Any], Any], Future[Any]]
"""Starts a function on one task."""

_CONNECT_SECONDS = 10


@cache
def _blas() -> Any:
    """Finding the loaded libraries takes milliseconds, so it is done once and not for each file."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextlib.contextmanager
def _locally() -> Iterator[None]:
    """Set this process up for working on chunks."""
    # Freeing one large block makes glibc keep freed memory, or each chunk would fault it in anew.
    np.empty(30_000_000, np.uint8)
    # BLAS's own threads would fight the workers for the cores. The command never starts them.
    with contextlib.nullcontext() if limits.blas_has_one_thread else _blas().limit(limits=1):
        yield


@contextlib.contextmanager
def _threads(workers: int) -> Iterator[tuple[Submit, int]]:
    """A way to start tasks on local threads, and how many to keep in flight."""
    with _locally():
        pool = ThreadPoolExecutor(workers)
        try:
            yield pool.submit, 2 * workers + 1
        finally:
            pool.shutdown(cancel_futures=True)


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_text("utf-8").encode())
    return digest.hexdigest()[:8]


def installed_version() -> str:
    """The version of qfres, with a digest of its source: two clones may share one number."""
    return f"{import_module('qfres_cli').__version__}+{_source_digest()}"


def _version_guard() -> Callable[[bytes], Any]:
    """A function that runs a pickled (work, task), but only on a worker with this very qfres.

    Being local, it travels as code, so it runs where qfres is missing. Dask would hang on a task
    that it cannot unpickle. Every task is checked, since workers may join at any time.
    """
    ours = installed_version()

    def run(pickled: bytes) -> Any:
        import pickle

        try:
            import qfres_cli
        except ImportError:
            raise ImportError("a worker has no qfres") from None
        try:
            from qfres_cli.pipeline.executors import installed_version

            theirs = installed_version()
        except ImportError:
            theirs = qfres_cli.__version__
        if theirs != ours:
            raise ImportError(f"a worker has qfres {theirs}, and this is {ours}")
        work, task = pickle.loads(pickled)
        return work(task)

    return run


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[tuple[Submit, int]]:
    """A way to start tasks on a Dask cluster, and how many to keep in flight."""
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
        executor, guard = client.get_executor(pure=False), _version_guard()

        def submit(work: Callable[[Any], Any], task: Any) -> Future[Any]:
            return executor.submit(guard, distributed.protocol.pickle.dumps((work, task)))

        try:
            yield submit, 2 * sum(client.nthreads().values())
        except (distributed.KilledWorker, ImportError) as error:
            raise QfresError(
                f"the cluster could not finish a chunk ({error}): check that every worker has "
                "this version of qfres and enough memory"
            ) from error
        except Exception as error:  # Dask's error depends on the moment at which it lost touch
            lost = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if not lost and client.status == "running":
                raise
            raise QfresError(
                f"the connection to the Dask scheduler at {address} was lost: start it again and "
                "rerun; with --checkpoint, finished chunks are kept"
            ) from error


def map_in_order(
    work: Callable[[Task], Done],
    tasks: Iterable[Task],
    workers: int,
    scheduler: str | None,
    forked: bool = False,
) -> Generator[Done, None, None]:
    """The result of each task. Tasks are only read as there is room for them.

    If `forked`, the command runs them in processes: threads would mostly wait for Python's lock.
    """
    rest = iter(tasks)
    first = deque(itertools.islice(rest, min(workers, 2)))
    alone = len(first) < 2  # one worker or one task, so a thread would only cost time
    tasks = itertools.chain((first.popleft() for _ in range(len(first))), rest)
    if alone and not scheduler:
        with _locally():
            yield from map(work, tasks)
        return
    with contextlib.ExitStack() as stack:
        submit, room = stack.enter_context(_cluster(scheduler) if scheduler else _threads(workers))
        if forked and limits.blas_has_one_thread and limits.CAN_FORK and not scheduler:
            from qfres_cli.core.forking import elsewhere

            work = stack.enter_context(elsewhere(work, workers))
        flying: deque[Future[Done]] = deque()
        for task in tasks:
            flying.append(submit(work, task))
            if len(flying) >= room:
                yield flying.popleft().result()
        while flying:
            yield flying.popleft().result()
