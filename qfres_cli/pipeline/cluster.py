"""Run tasks on a Dask cluster, whose workers must have this very qfres."""

import contextlib
import hashlib
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from functools import cache
from importlib import import_module
from pathlib import Path
from typing import Any

from qfres_cli.errors import QfresError, import_extra
from qfres_cli.messages import Message, Option

Submit = Callable[[Callable[[Any], Any], Any], Future[Any]]
"""Starts a function on one task."""

_CONNECT_SECONDS = 10
"""How long to wait for the scheduler, and then for its first worker."""


@cache
def _source_digest() -> str:
    digest = hashlib.sha256()
    package = Path(__file__).parents[1]
    for path in sorted(package.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_text("utf-8").encode())  # as text, so that line ends do not count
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
            from qfres_cli.pipeline.cluster import installed_version

            theirs = installed_version()
        except ImportError:  # an older qfres
            theirs = qfres_cli.__version__
        if theirs != ours:
            raise ImportError(f"a worker has qfres {theirs}, and this is {ours}")

        work, task = pickle.loads(pickled)
        return work(task)

    return run


def _connect(distributed: Any, address: str) -> Any:
    try:
        return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise QfresError(
            f"no Dask scheduler answers at {address}: start one with `dask scheduler`, and give "
            "the address that it prints, such as tcp://HOST:8786"
        ) from error


@contextlib.contextmanager
def connected(address: str) -> Iterator[tuple[Submit, int]]:
    """A way to start tasks on the cluster at `address`, and how many to keep in flight.

    Raises:
        QfresError: If there is no such cluster, or it fails while the block runs.
    """
    distributed = import_extra("distributed", "cluster", Option("scheduler"))
    with _connect(distributed, address) as client:
        try:
            client.wait_for_workers(1, timeout=_CONNECT_SECONDS)
        except TimeoutError:
            raise QfresError(
                f"the scheduler at {address} has no worker: start one with `dask worker {address}`"
            ) from None
        executor = client.get_executor(pure=False)
        guard = _version_guard()

        def submit(work: Callable[[Any], Any], task: Any) -> Future[Any]:
            return executor.submit(guard, distributed.protocol.pickle.dumps((work, task)))

        n_threads = sum(client.nthreads().values())
        try:
            yield submit, 2 * n_threads  # so that each thread finds its next task waiting
        except (distributed.KilledWorker, ImportError) as error:
            raise QfresError(
                f"the cluster could not finish a chunk ({error}): check that every worker has "
                "this version of qfres and enough memory"
            ) from error
        except Exception as error:  # Dask's error depends on the moment at which it lost touch
            is_cut_off = isinstance(error, CancelledError | distributed.comm.CommClosedError)
            if not is_cut_off and client.status == "running":
                raise
            raise QfresError(
                f"the connection to the Dask scheduler at {address} was lost: start it again and ",
                Message("rerun; with ", Option("checkpoint"), ", finished chunks are kept"),
            ) from error
