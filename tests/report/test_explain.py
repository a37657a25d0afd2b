from types import SimpleNamespace

import numpy as np
import pytest
from qiskit.providers.basic_provider import BasicSimulator

from qfres_cli import downsample
from qfres_cli.options.backend import BackendChoice, read_backend
from qfres_cli.report import explain


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({}, ["--calibrate"]),
        ({"method": "haar", "calibrate": True}, ["--backend"]),
    ],
)
def test_the_advice_on_device_noise_names_only_what_can_still_change(random, options, named):
    report = downsample(random.random((8, 8)), backend="fake:manila", exact=True, **options).report
    assert [word for word in explain.verdict(report).split() if word.startswith("--")] == named


def test_a_notebooks_verdict_names_a_keyword(random):
    html = downsample(random.random((8, 8)), shots=10, seed=0)._repr_html_()
    assert "a higher `shots` lowers it" in html


def test_a_prediction_is_marked_and_not_taken_for_a_measured_part():
    report = downsample(np.arange(32.0) % 7, backend=BasicSimulator(), shots=50, seed=0).report
    error = report["error"]
    report["output"]["clipped"] = 1
    error["rounding"]["rmse"] = 0.1
    error["shot"]["predicted_rmse"] = error["total"]["rmse"] + 0.05
    lines = explain.summary(report)
    assert "shot noise about" in lines["causes"]
    assert lines["clipped"] == "1 sample fell outside the output's range"


@pytest.mark.parametrize("backend", ["numpy", "aer", "noise:1e-3", "fake:manila", BasicSimulator()])
def test_a_simulator_is_called_one(backend):
    choice = read_backend("backend", backend)
    assert explain.backend_line({"backend": choice.name}, choice).startswith("simulated")


@pytest.mark.parametrize(
    ("choice", "words"),
    [
        (BackendChoice("ibm", "ibm:fez"), "real hardware: one of IBM's"),
        (BackendChoice("vendor", "acme", given=SimpleNamespace(run=print)), "may be real hardware"),
    ],
)
def test_hardware_is_never_called_simulated(choice, words):
    line = explain.backend_line({"backend": choice.name}, choice)
    assert words in line
    assert "simulated" not in line


def test_a_file_that_skipped_the_chosen_device_is_said_to_be_simulated():
    line = explain.backend_line({"backend": "numpy"}, BackendChoice("ibm", "ibm:fez"))
    assert line.startswith("simulated")


@pytest.mark.parametrize("words", ["down", "up --exact", "resize --scale 2/3", "down --dry-run"])
def test_a_usual_summary_says_that_it_is_simulated_within_80_columns(qfres, random, words):
    np.save("a.npy", random.integers(0, 256, (16, 16), np.uint8))
    lines = qfres(*words.split(), "a.npy").stdout.splitlines()
    assert lines[1].split()[:2] == ["backend", "simulated:"]
    assert max(map(len, lines)) <= 80


def test_a_notebook_says_that_its_run_was_simulated(random):
    assert "was simulated" in downsample(random.random((8, 8)), shots=10, seed=0)._repr_html_()
