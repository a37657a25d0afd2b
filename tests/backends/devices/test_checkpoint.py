import errno
import json
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from oracles import block_mean, rmse, wait_until
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qfres_cli import QfresError, downsample
from qfres_cli.backends.devices import checkpoint
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend

SIGNAL = np.random.default_rng(0).random((40, 40))


@pytest.mark.parametrize("backend", ["numpy", "aer", "fake:manila"])
def test_a_rerun_reuses_everything_and_more_shots_are_added(backend, monkeypatch):
    options = {"backend": backend, "checkpoint": "kept"}
    first = downsample(SIGNAL, shots=1000, **options)
    monkeypatch.setattr(NumpyBackend, "probabilities", None)  # nothing is simulated again
    monkeypatch.setattr("qiskit_aer.AerSimulator.run", None)
    again = downsample(SIGNAL, shots=1000, **options)
    np.testing.assert_array_equal(first.samples, again.samples)
    assert again.report["seed"] == first.report["seed"]
    assert again.report["shots"]["reused"] == 100_000
    shots = downsample(SIGNAL, shots=4000, **options).report["shots"]
    assert (shots["total"], shots["reused"]) == (400_000, 100_000)


def test_added_shots_are_independent_of_the_first():
    expected = block_mean(SIGNAL, 1, 1)
    options = {"seed": 0, "checkpoint": "kept"}
    errors = [
        rmse(downsample(SIGNAL, shots=n, **options).samples, expected) for n in (10**5, 2 * 10**5)
    ]
    assert errors[1] / errors[0] == pytest.approx(0.5**0.5, rel=0.1)


def test_a_killed_run_resumes_to_the_same_samples(qfres, random):
    words = ("down", "in.npy", "--backend", "fake:manila", "--patch", 16, "--seed", 1, "--jobs", 1)
    signal = random.random(12_000)
    np.save("in.npy", signal)
    with qfres.process(*words, "--checkpoint", "kept") as process:
        wait_until(lambda: any(Path().glob("kept/*/chunk-*")))
        process.kill()
    shots = qfres.report(*words, "--checkpoint", "kept")["shots"]
    assert 0 < shots["reused"] < shots["total"]
    whole = downsample(signal, backend="fake:manila", patch=16, seed=1)
    np.testing.assert_array_equal(np.load("in.down1.npy"), whole.samples)


@pytest.mark.parametrize(
    "change", [{"method": "haar"}, {"offset": "global"}, {"seed": 2}, {"patch": 8}]
)
def test_other_options_are_never_mixed_in(change):
    options = {"shots": 10, "seed": 1, "checkpoint": "kept"}
    downsample(SIGNAL, **options)
    assert downsample(SIGNAL, **options | change).report["shots"]["reused"] == 0


def test_a_smaller_budget_keeps_what_was_paid_for_and_says_so():
    spent = downsample(SIGNAL, budget=10**6, checkpoint="kept").report["shots"]["total"]
    report = downsample(SIGNAL, budget=1000, checkpoint="kept").report
    assert report["shots"]["total"] == report["shots"]["reused"] == spent
    assert "above `budget`" in report["warnings"][0]


def test_format_1_opens():
    """Written by hand as the docs describe it. Later releases must keep reading this."""
    folder = Path("kept/2dd8a4ddf2fbb65dd29009c6cace6b19")
    folder.mkdir(parents=True)
    np.savez(folder / "run.npz", json=json.dumps({"format": 1, "seed": 9, "chunk_patches": 1}))
    for number, counts in enumerate([[[3], [1]], [[0], [4]]]):
        np.savez(folder / f"chunk-0000-{number:08}.npz", json='{"format": 1}', counts=counts)
    result = downsample([0, 2, 2, 4, 1, 1, 3, 3], shots=4, checkpoint="kept")
    assert result.samples.tolist() == [3, 1, 1, 3]
    assert result.report["seed"] == 9


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ({"json": '{"format": 2}'}, "upgrade qfres"),
        ({"json": '{"format": 1}', "counts": np.array([print])}, "cannot be read"),
        ({}, "cannot be read"),
    ],
)
def test_a_newer_pickled_or_damaged_record_is_refused(content, message):
    downsample(SIGNAL, checkpoint="kept")
    np.savez(next(Path().glob("kept/*/chunk-*")), **content)
    with pytest.raises(QfresError, match=message):
        downsample(SIGNAL, checkpoint="kept")


def test_two_runs_cannot_share_a_checkpoint():
    downsample(SIGNAL, checkpoint="kept")
    with (
        checkpoint.opened(next(Path("kept").iterdir())),
        pytest.raises(QfresError, match="another"),
    ):
        downsample(SIGNAL, checkpoint="kept")


def test_windows_locks_a_checkpoint_too(monkeypatch):
    locked = set()

    def locking(descriptor, mode, length):
        """As Windows's does, for files that stay open."""
        assert (mode, length) == ("without waiting", 1)
        file = os.fstat(descriptor).st_ino
        if file in locked:
            raise OSError(errno.EACCES, "Permission denied")
        locked.add(file)

    msvcrt = SimpleNamespace(locking=locking, LK_NBLCK="without waiting")
    monkeypatch.setitem(sys.modules, "msvcrt", msvcrt)
    monkeypatch.setitem(sys.modules, "fcntl", None)
    monkeypatch.setattr(checkpoint, "sys", SimpleNamespace(platform="win32"))
    with checkpoint.opened(Path("kept")), pytest.raises(QfresError, match="another"):
        checkpoint.opened(Path("kept")).__enter__()


def test_counts_on_another_scale_are_not_reused():
    options = {"encoding": "frqi", "shots": 10**6, "checkpoint": "kept"}
    downsample(SIGNAL, full_scale=1, **options)
    other = downsample(SIGNAL, full_scale=8, **options).report
    assert (other["shots"]["reused"], other["warnings"]) == (0, [])
    assert downsample(SIGNAL, full_scale=1, **options).report["shots"]["reused"]


@pytest.mark.parametrize("at_run", [False, True])
def test_counts_under_other_noise_are_not_reused(at_run):
    def reused(strength):
        noise = NoiseModel()
        noise.add_all_qubit_quantum_error(depolarizing_error(strength, 2), "cx")
        options = {"backend": AerSimulator(noise_model=noise), "shots": 10, "checkpoint": "kept"}
        if at_run:
            options |= {"backend": AerSimulator(), "run_options": {"noise_model": noise}}
        return downsample(SIGNAL[0, :8], **options).report["shots"]["reused"]

    assert [reused(0.1), reused(0.2), reused(0.1)] == [0, 0, 20]


def test_a_checkpoint_that_cannot_show_its_scale_is_used_with_a_warning(monkeypatch):
    options = {"encoding": "frqi", "shots": 100, "checkpoint": "kept"}
    with monkeypatch.context() as as_released:
        always_none = property(lambda encoding: None, lambda encoding, scale: None)
        as_released.setattr("qfres_cli.encodings.frqi.Frqi.scale", always_none)
        downsample(SIGNAL, **options)
    report = downsample(SIGNAL, **options).report
    assert report["shots"]["reused"] == report["shots"]["total"]
    assert any("without their scale" in warning for warning in report["warnings"])
