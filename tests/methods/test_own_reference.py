"""The classical filter that a user gives beside a circuit."""

import json
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import scipy.signal
import soundfile
from oracles import block_mean, rmse

from examples import daubechies
from qfres_cli import CircuitMethod, QfresError, downsample, sweep, upsample
from qfres_cli.circuits import downsample_circuit, upsample_circuit

LINE = np.random.default_rng(0).random(64)
PICTURE = np.random.default_rng(1).random((16, 24))

IN_A_FILE = """from qfres_cli import CircuitMethod
from qfres_cli.circuits import downsample_circuit

def build(n, m):
    return downsample_circuit(n, n - m, method="haar")

def largest(samples, outputs):
    print("called")
    return samples.reshape(outputs, -1).max(axis=1)

plain = CircuitMethod(build, like="haar")
pooled = CircuitMethod(build, like="haar", reference=largest)
"""


def haar(n, m):
    build = downsample_circuit if m < n else upsample_circuit
    return build(n, abs(n - m), method="haar")


def against(reference):
    return CircuitMethod(haar, like="haar", reference=reference)


def first_of_each(samples, outputs):
    return samples[:: len(samples) // outputs]


def largest(samples, outputs):
    return samples.reshape(outputs, -1).max(axis=1)


def four_taps(samples, outputs):
    """One halving by Daubechies' published coefficients, on a periodic signal."""
    root = np.sqrt(3)
    taps = np.array([1 + root, 3 + root, 3 - root, 1 - root]) / 8
    return sum(tap * np.roll(samples, -shift)[::2] for shift, tap in enumerate(taps))


def circuit_error(result):
    return result.report["error"]["circuit"]["rmse"]


@pytest.mark.parametrize("patch", [4, (8, 4), "full"])
@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        (first_of_each, PICTURE[::2, ::2]),
        (largest, PICTURE.reshape(8, 2, 12, 2).max(axis=(1, 3))),
        (lambda x, size: np.round(x[::2]), PICTURE[::2, ::2].round()),
        (lambda x, size: np.sqrt(x[::2]), PICTURE[::2, ::2] ** 0.25),
    ],
)
def test_the_error_of_a_picture_is_measured_against_it(reference, expected, patch):
    result = downsample(PICTURE, method=against(reference), patch=patch, exact=True)
    assert circuit_error(result) == pytest.approx(rmse(block_mean(PICTURE, 1, 1), expected))


def test_an_axis_that_keeps_its_size_is_left_alone():
    result = downsample(PICTURE, (0, 2), method=against(first_of_each), patch=8, exact=True)
    assert circuit_error(result) == pytest.approx(rmse(block_mean(PICTURE, 0, 2), PICTURE[:, ::4]))


@pytest.mark.parametrize("length", [64, 1024])
def test_scipys_resampler_serves_as_one_going_up(length):
    signal = np.random.default_rng(2).random(length)
    result = upsample(signal, method=against(scipy.signal.resample), patch="full", exact=True)
    expected = rmse(signal.repeat(2), scipy.signal.resample(signal, 2 * length))
    assert circuit_error(result) == pytest.approx(expected)


@pytest.mark.parametrize("signal", [LINE, PICTURE])
@pytest.mark.parametrize("overlap", [False, True])
def test_a_wavelet_has_no_error_against_its_own_taps(signal, overlap):
    run = partial(downsample, signal, patch=8, overlap=overlap, exact=True)
    assert circuit_error(run(method=replace(daubechies.wavelet, reference=None))) > 0.01
    assert circuit_error(run(method=replace(daubechies.wavelet, reference=four_taps))) == 0


def zeroing(samples, outputs):
    samples[:] = 0
    return samples[:outputs]


@pytest.mark.parametrize("method", [against(None), replace(daubechies.wavelet, reference=None)])
@pytest.mark.parametrize("reference", [largest, zeroing])
def test_no_output_is_made_of_it(method, reference):
    run = partial(downsample, LINE, patch=16, shots=100, seed=1)
    with_reference = run(method=replace(method, reference=reference))
    np.testing.assert_array_equal(with_reference.samples, run(method=method).samples)


def test_it_sets_the_floor_of_a_sweep():
    (point,) = sweep(LINE, method=against(first_of_each), patch=8, budget=1000).points
    assert point.floor_rmse == pytest.approx(rmse(block_mean(LINE, 1), LINE[::2]))


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        ("haar", "is of type str: give a function"),
        (lambda x, size: 1 / 0, r"failed in .*test_own_reference.py, line \d+: ZeroDivision"),
        (lambda x: x, "failed in .*takes 1 positional argument"),
        (lambda x, size: x, r"returned shape \(4,\) for 4 samples and 2 outputs"),
        (lambda x, size: 0.5, r"returned shape \(\)"),
        (lambda x, size: None, "returned no numbers"),
        (lambda x, size: x[::2] * 1j, "returned complex numbers"),
        (lambda x, size: x[::2] * np.nan, "returned NaN"),
        (lambda x, size: x[::2] * 1e200, "returned NaN, infinity or numbers far larger"),
        (lambda x, size: np.where(x[::2] < 1, np.inf, 1), "returned NaN, infinity"),
    ],
)
def test_a_bad_one_is_refused(reference, message):
    with pytest.raises(QfresError, match=f"^the reference of haar \\(own\\) {message}"):
        downsample(LINE, method=against(reference))


def test_it_serves_each_file_of_a_batch(qfres):
    Path("mine.py").write_text(IN_A_FILE)
    np.save("a.npy", LINE)
    np.save("b.npy", PICTURE)
    qfres("down", "a.npy", "b.npy", "--method", "mine.py:pooled", "--exact")
    error = json.loads(Path("b.down1.npy.report.json").read_text())["error"]
    pooled = PICTURE.reshape(8, 2, 12, 2).max(axis=(1, 3))
    assert error["reference"] == "reference of mine.py:pooled"
    assert error["circuit"]["rmse"] == pytest.approx(rmse(block_mean(PICTURE, 1, 1), pooled))


@pytest.mark.parametrize(("name", "warns"), [("plain", True), ("pooled", False)])
def test_a_circuit_like_haar_is_warned_of_aliasing_unless_it_has_one(qfres, name, warns):
    Path("mine.py").write_text(IN_A_FILE)
    soundfile.write("a.wav", np.sin(2.0 * np.arange(2000)) / 2, 8000)
    report = qfres.report("down", "a.wav", "--method", f"mine.py:{name}", "--exact")
    assert any("aliasing" in warning for warning in report["warnings"]) == warns
