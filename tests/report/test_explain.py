import pytest

from qfres_cli import downsample
from qfres_cli.report import explain


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({}, ["--calibrate", "--method"]),
        ({"method": "haar", "patch": (4, 8)}, ["--calibrate", "--patch"]),
        ({"method": "haar", "mitigate": False}, ["--calibrate", "--mitigate"]),
        ({"method": "haar", "calibrate": True}, ["--backend"]),
    ],
)
def test_the_advice_on_device_noise_names_only_what_can_still_change(random, options, named):
    report = downsample(random.random((8, 8)), backend="fake:manila", exact=True, **options).report
    assert [word for word in explain.verdict(report).split() if word.startswith("--")] == named
