import numpy as np
import pytest

from qfres_cli.backends.devices import timing


def test_circuits_share_jobs_of_two_seconds_and_ten_million_executions():
    assert timing.run_seconds([1000, 500], [0.004, 0.002]) == pytest.approx(2 + 4 + 1)
    assert timing.run_seconds([6e6] * 3, [1e-4] * 3) == pytest.approx(2 * 2 + 1800)


def test_a_dry_run_says_when_it_guesses_the_device(qfres):
    np.save("in.npy", [0, 1, 2, 4])
    for name, pause in (("miami", 4e-3), ("least-busy", 250e-6), ("unheard_of", 250e-6)):
        report = qfres.report("down", "in.npy", "--dry-run", "--shots=1e5", f"--backend=ibm:{name}")
        loading = 2 * 2  # a first job, and the rest
        assert report["device_seconds"] == pytest.approx(loading + 100_000 * pause, rel=0.01)
        guesses = [text for text in report["warnings"] if "guess" in text and name in text]
        assert len(guesses) == (name != "miami")
