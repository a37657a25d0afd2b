import os
import signal
import socket
import threading
import time
from pathlib import Path

import dask
import numpy as np
import pytest
from distributed import Client, LocalCluster

from qfres_cli import QfresError, downsample
from qfres_cli.core.signals import array_source
from qfres_cli.options import read_options
from qfres_cli.pipeline import cluster as dask_cluster
from qfres_cli.pipeline import executors
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.pipeline.run import started

SIGNAL = np.random.default_rng(0).random((2048, 1536))
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp",
    "dashboard_address": "127.0.0.1:0",
    "silence_logs": 100,
}


@pytest.fixture(scope="module")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, **LOOPBACK) as running:
        yield running


def test_the_result_equals_the_local_one_even_if_a_worker_is_killed(cluster):
    local = downsample(SIGNAL, seed=3).samples
    np.testing.assert_array_equal(
        downsample(SIGNAL, seed=3, scheduler=cluster.scheduler_address).samples, local
    )
    source = array_source(SIGNAL)
    rows = []
    plan = draft_plan(source, read_options("down", 1, seed=3, scheduler=cluster.scheduler_address))

    def write(part, band):
        rows.append(band.estimate)
        if len(rows) == 3:
            os.kill(cluster.workers[0].pid, signal.SIGKILL)
        return band.estimate

    with started(plan) as run:
        run.execute(write)
    assert len(rows) > 10
    np.testing.assert_array_equal(np.concatenate(rows)[..., 0], local)


def test_noisy_chunks_and_checkpoints_travel_too(cluster):
    small = SIGNAL[0]
    options = {"backend": "fake:manila", "seed": 1, "calibrate": True, "copies": 2}
    remote = downsample(small, scheduler=cluster.scheduler_address, checkpoint="kept", **options)
    np.testing.assert_array_equal(remote.samples, downsample(small, **options).samples)
    assert downsample(small, checkpoint="kept", **options).report["shots"]["reused"]


def test_the_users_own_methods_travel_too(cluster):
    Path("mine.py").write_text(
        "from qfres_cli import CircuitMethod, KernelMethod, circuits\n"
        "block = CircuitMethod(lambda n, m: circuits.downsample_circuit(n, n - m))\n"
        "tent = KernelMethod(lambda x: 1 - abs(x), 1)\n"
    )
    for own, built_in in (("mine.py:block", "qft"), ("mine.py:tent", "linear")):
        remote = downsample(SIGNAL[0], method=own, exact=True, scheduler=cluster.scheduler_address)
        local = downsample(SIGNAL[0], method=built_in, exact=True)
        np.testing.assert_allclose(remote.samples, local.samples, 0, 1e-9)


def test_few_tasks_are_in_flight(cluster):
    tasks = iter(range(40))
    results = executors.map_in_order(abs, tasks, 1, cluster.scheduler_address)
    assert next(results) == 0
    assert next(tasks) <= 4
    results.close()


def test_a_missing_scheduler_is_explained(monkeypatch):
    monkeypatch.setattr(dask_cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(QfresError, match="dask scheduler"):
            downsample([1, 2], scheduler=f"tcp://127.0.0.1:{silent.getsockname()[1]}")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ("patch.setattr('qfres_cli.__version__', '0.0.1')", "a worker has qfres 0.0.1"),
        (
            f"patch.setattr('{dask_cluster.__name__}._source_digest', lambda: 'edited')",
            "edited, and",
        ),
        ("for name in ours: patch.setitem(sys.modules, name, None)", "a worker has no qfres"),
    ],
)
def test_a_worker_with_another_qfres_or_none_is_refused(cluster, change, message):
    prepare = (
        f"import sys, pytest, {dask_cluster.__name__}; patch = sys.patch = pytest.MonkeyPatch();"
        "ours = [name for name in sys.modules if name.startswith('qfres_cli')]"
    )
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        client.run(exec, f"{prepare}\n{change}", {})
        try:
            with pytest.raises(QfresError, match=message):
                downsample(SIGNAL[:8, :8], scheduler=cluster.scheduler_address)
        finally:
            client.run(exec, "import sys; sys.patch.undo()", {})


@pytest.mark.parametrize("moment", ["before a task is sent", "while a result is awaited"])
def test_a_lost_scheduler_is_explained(monkeypatch, moment):
    monkeypatch.setattr(dask_cluster, "_CONNECT_SECONDS", 1)
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "0.5s"})
    with (
        impatient,
        LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **LOOPBACK) as doomed,
    ):

        def lose():
            doomed.sync(doomed.scheduler.close)

        def tasks():
            yield 0
            if moment == "before a task is sent":
                lose()
            else:
                threading.Timer(0.1, lose).start()
            yield from [0.3] * 10

        with pytest.raises(QfresError, match=r"scheduler at .* was lost"):
            list(executors.map_in_order(time.sleep, tasks(), 1, doomed.scheduler_address))


def test_blas_keeps_to_one_thread_whatever_the_environment_says_by_now(monkeypatch):
    # Starting a local cluster sets these, long after NumPy has read them. More threads would add
    # in another order, and so change what a seed gives.
    for name in ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        monkeypatch.setenv(name, "1")
    blas = executors._blas()
    with blas.limit(limits=2):
        (libraries,) = executors.map_in_order(lambda task: blas.info(), [0], 1, None)
    assert {library["num_threads"] for library in libraries} == {1}
