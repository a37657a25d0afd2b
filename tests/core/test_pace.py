"""A long run is announced early. Every test has a clock of its own making."""

import itertools
import warnings
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from qfres_cli import downsample, resize
from qfres_cli.core import pace
from qfres_cli.core.forking import elsewhere
from qfres_cli.core.limits import CAN_FORK
from qfres_cli.core.pace import Pace, SlowSimulation


@pytest.fixture
def clock(monkeypatch):
    """It moves only when a test adds to `now`."""
    clock = SimpleNamespace(now=0)
    clock.monotonic = lambda: clock.now
    monkeypatch.setattr(pace, "time", clock)
    return clock


@pytest.fixture
def _slow_machine(monkeypatch):
    """A second passes between any two looks at the clock."""
    monkeypatch.setattr(pace, "time", SimpleNamespace(monotonic=itertools.count().__next__))


def notices(clock, chunk_seconds, workers=1):
    """When each notice comes, and what it says, if the chunks finish after these intervals."""
    run = Pace()
    run.start(len(chunk_seconds), workers)
    heard = []
    for seconds in chunk_seconds:
        clock.now += seconds
        with warnings.catch_warnings(record=True, action="always") as caught:
            run.chunk_done()
        heard += [(clock.now, str(each.message).removeprefix("resampling ")) for each in caught]
    return heard


@pytest.mark.parametrize(
    ("chunk_seconds", "workers", "expected"),
    [
        ([0.5] * 80, 1, [(2.5, "will take about 40 s")]),
        ([6] * 100, 1, [(6, "will take about 10 min")]),
        ([6, 0, 0, 0] * 10, 4, [(6, "will take about 60 s")]),
    ],
)
def test_a_steady_run_is_announced_once_and_early(clock, chunk_seconds, workers, expected):
    assert notices(clock, chunk_seconds, workers) == expected


@pytest.mark.parametrize("chunk_seconds", [[0.5] * 20, [4] + [0.01] * 500, [100]])
def test_a_short_run_a_slow_start_or_a_finished_run_is_not_announced(clock, chunk_seconds):
    assert notices(clock, chunk_seconds) == []


def test_an_estimate_that_was_far_off_is_corrected(clock):
    expected = [(10, "will take about 13 min"), (12, "will now take about 35 s more")]
    assert notices(clock, [10] + [0.5] * 77) == expected


def test_a_loop_tells_the_time_of_all_chunks_by_its_costs(clock):
    def chunk():
        for seconds in pace.timed([1, 1, 8], costs=[10, 10, 80], repeats=3):
            clock.now += seconds

    run = Pace()
    run.start(chunks=8, workers=2)
    with warnings.catch_warnings(action="error"), pytest.raises(SlowSimulation, match="2 min"):
        run.listening(chunk)()
    assert clock.now == 2


@pytest.mark.skipif(not CAN_FORK, reason="only Linux forks")
def test_what_a_forked_worker_announced_is_not_said_again():
    run = Pace()
    with warnings.catch_warnings(action="ignore"), elsewhere(run.expect, 1) as in_a_worker:
        in_a_worker(100)
    with warnings.catch_warnings(record=True, action="always") as caught:
        run.expect(100)
    assert not caught


@pytest.mark.usefixtures("_slow_machine")
@pytest.mark.parametrize(
    ("resample", "options"),
    [
        (downsample, {"amplify": 883, "backend": "aer"}),
        (resize, {"scale": 10**6, "method": "lanczos"}),
        (resize, {"scale": 10**6, "method": "lanczos", "budget": 10**9}),
    ],
)
def test_a_slow_first_chunk_is_announced_before_it_ends(random, resample, options):
    with warnings.catch_warnings(action="error"), pytest.raises(SlowSimulation, match="will take"):
        resample(random.random(16), checkpoint="kept", jobs=1, **options)
    assert not list(Path("kept").rglob("chunk*"))


@pytest.mark.usefixtures("_slow_machine")
def test_the_command_announces_many_chunks_without_a_terminal(qfres, random):
    np.save("in.npy", random.random(2**22, np.float32))  # 16 chunks
    said = qfres("down", "in.npy", "--exact", "--jobs", 1, "-q").stderr
    assert said == "warning: resampling will take about 15 s\n"
