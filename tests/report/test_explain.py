import numpy as np
import pytest
from qiskit.providers.basic_provider import BasicSimulator

from qfres_cli import downsample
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
    assert "shot about" in lines["of which"]
    assert lines["clipped"] == "1 sample"
