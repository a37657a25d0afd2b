import contextlib
import gc
import json
import os
import signal
import sys
import time
import weakref
from pathlib import Path

import numpy as np
import pytest
from oracles import wait_until

from qfres_cli.cli import running
from qfres_cli.files import converting

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")
NAMES = [f"in/{number}.npy" for number in range(8)]


@pytest.fixture(autouse=True)
def _folder(_scratch_home, random):
    Path("in").mkdir()
    for number, name in enumerate(NAMES):
        np.save(name, random.random(4096 if number == 3 else 64))


@pytest.fixture
def processes(qfres, monkeypatch):
    """Runs the folder, and gives the id of the process that converted each file."""
    convert = converting.convert

    def signed(conversion, *rest, **keywords):
        if conversion.input.stem == "0":
            time.sleep(0.1)  # the first file finishes last
        return convert(conversion, *rest, **keywords) | {"pid": os.getpid()}

    def run(*words):
        printed = qfres("down", "in", "--json", "--seed", 1, *words).stdout
        reports = [json.loads(line) for line in printed.splitlines()]
        assert [report["input"]["path"] for report in reports] == NAMES
        return [report["pid"] for report in reports]

    monkeypatch.setattr(converting, "convert", signed)
    return run


def test_workers_give_the_same_files_in_the_same_order(processes):
    assert len(set(processes("--jobs", 3, "-o", "three")) - {os.getpid()}) == 3
    assert set(processes("--jobs", 1, "-o", "one")) == {os.getpid()}
    for path in Path("one").glob("*.npy"):
        assert path.read_bytes() == Path("three", path.name).read_bytes()


def test_a_large_file_takes_its_turn(processes, monkeypatch):
    monkeypatch.setattr(running, "_SMALL_SAMPLES", 1000)
    assert [pid == os.getpid() for pid in processes("--jobs", 2)] == [n == 3 for n in range(8)]
    assert set(processes("--jobs", 2, "--patch", 1024)) == {os.getpid()}


@pytest.mark.parametrize("words", ["--checkpoint kept", "--backend aer"])
def test_other_runs_stay_in_one_process(processes, words):
    assert set(processes("--jobs", 2, *words.split())) == {os.getpid()}


def test_a_system_that_cannot_fork_runs_one_file_at_a_time(processes, monkeypatch):
    def refuse():
        raise BlockingIOError

    monkeypatch.setattr(os, "fork", refuse)
    assert set(processes("--jobs", 2)) == {os.getpid()}


def test_a_worker_that_dies_loses_only_its_file(qfres, monkeypatch):
    finished = converting.document.finished
    ours = os.getpid()

    def fatal(run, totals, path, *rest):
        if path in NAMES[1:4] and os.getpid() != ours:
            os.kill(os.getpid(), signal.SIGKILL)
        return finished(run, totals, path, *rest)

    monkeypatch.setattr(converting.document, "finished", fatal)
    said = qfres("down", "in", "-o", "out", "--jobs", 2, "--no-report", status=1).stderr
    assert "in/1.npy: its process crashed or was killed" in said
    assert sorted(os.listdir("out")) == [f"{n}.down1.npy" for n in (0, 4, 5, 6, 7)]


@pytest.mark.parametrize("jobs", [1, 2])
def test_earlier_inputs_do_not_pile_up_in_memory(qfres, monkeypatch, jobs):
    convert = converting.convert
    decoded = weakref.WeakSet()

    def leaving_a_cycle(*given, **keywords):
        def held():
            return held

        assert not decoded
        decoded.add(held)
        return convert(*given)

    monkeypatch.setattr(converting, "convert", leaving_a_cycle)
    gc.disable()
    try:
        qfres("down", "in", "--jobs", jobs)
    finally:
        gc.enable()


def running_in(session):
    """The processes of a session, but for those that have ended and only wait to be collected."""
    pids = []
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, _, _, its_session = stat.read_text().rpartition(")")[2].split()[:4]
            if int(its_session) == session and state != "Z":
                pids.append(stat.parent.name)
    return pids


@pytest.mark.parametrize(
    ("send", "sent", "status"),
    [
        (os.killpg, signal.SIGINT, 130),
        (os.kill, signal.SIGTERM, 143),
        (os.kill, signal.SIGKILL, -9),
    ],
)
def test_a_signal_leaves_no_worker_and_no_partial_file(qfres, send, sent, status):
    for number in range(2000):
        os.link(NAMES[3], f"in/more{number}.npy")
    process = qfres.process("up", "in", "-o", "out", "--jobs", 3, "-q", start_new_session=True)
    wait_until(lambda: len(list(Path("out").glob("*.npy"))) > 4)
    assert len(running_in(process.pid)) == 4
    send(process.pid, sent)
    assert process.wait() == status
    if sent == signal.SIGKILL:  # each worker finishes its file, and finds its parent gone
        wait_until(lambda: not running_in(process.pid))
    assert not running_in(process.pid)
    assert process.communicate()[1] == ("" if sent == signal.SIGKILL else "qfres: interrupted\n")
    assert not list(Path("out").glob(".*"))
    assert 4 < len([np.load(path) for path in Path("out").glob("*.npy")]) < 2000
