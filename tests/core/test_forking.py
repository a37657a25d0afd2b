"""Chunks in forked processes."""

import os
import signal
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from qfres_cli.core import forking
from qfres_cli.core.forking import elsewhere
from qfres_cli.core.limits import CAN_FORK

pytestmark = pytest.mark.skipif(not CAN_FORK, reason="only Linux forks")


def test_work_runs_in_a_process_that_ends_with_the_block():
    with elsewhere(lambda task: (task, os.getpid()), 1) as work:
        task, pid = work(7)
    assert task == 7
    assert pid != os.getpid()
    assert not Path(f"/proc/{pid}").exists()


def test_a_task_whose_process_fails_or_is_killed_runs_here():
    with elsewhere(lambda task: 1 / task and os.getpid(), 2) as work:
        with pytest.raises(ZeroDivisionError):
            work(0)
        os.kill(work(1), signal.SIGKILL)
        assert [work(1), work(1)] == [os.getpid()] * 2


@pytest.mark.parametrize(
    ("shape", "backend"), [((1500, 1500), "numpy"), ((150, 150), "fake:manila")]
)
def test_the_command_gives_the_same_samples_in_processes(qfres, random, shape, backend):
    np.save("in.npy", random.random(shape))  # more than eight chunks
    words = ("down", "in.npy", "--backend", backend, "--seed", 2**52, "--shots", 9, "-q")
    qfres.process(*words, "--jobs", 2, "-o", "forked.npy").communicate()
    qfres(*words, "--jobs", 1, "-o", "alone.npy")
    np.testing.assert_array_equal(np.load("forked.npy"), np.load("alone.npy"))


@pytest.mark.parametrize(("command", "is_forked"), [("down", True), ("up", False)])
def test_only_chunks_with_few_outputs_go_to_processes(
    qfres, random, monkeypatch, command, is_forked
):
    fork = Mock(wraps=forking.fork)
    monkeypatch.setattr(forking, "fork", fork)
    np.save("in.npy", random.random((1500, 1500), np.float32))
    qfres(command, "in.npy", "--exact", "--jobs", 2)
    assert fork.called == is_forked
