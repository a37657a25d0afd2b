"""The paper's bounds hold on padded, overlapping and signed patches."""

import numpy as np
import pytest

from qfres_cli import downsample, sweep, upsample

PAPER_WAY = {"encoding": "probability", "offset": "global"}
RANDOM = np.random.default_rng(0)
CASES = {
    "padded": (RANDOM.random((70, 40)), {"patch": "full"}),
    "bright padding": (np.r_[RANDOM.random(1100), 30], {"patch": "full"}),
    "padded going up": (RANDOM.random((33, 9)), {"pad": 1, "patch": 32}),
    "partial blocks": (RANDOM.random((300, 5)) * [1, 1, 1, 1, 9], {"discard": 2, "patch": 32}),
    "leaking": (np.r_[RANDOM.random(2100), 40], {"method": "qft-bare", "patch": "full"}),
    "signed": (RANDOM.normal(size=2100) - 5, {"patch": "full"}),
    "cropped": (RANDOM.random((60, 60)), {"patch": 32, "overlap": True}),
    "blended": (RANDOM.random(3000) ** 4, {"pad": 1, "method": "fourier", "patch": 64}),
    "blended picture": (RANDOM.normal(size=(40, 40)), {"pad": 1, "method": "fourier", "patch": 8}),
}
every_case = pytest.mark.parametrize(("signal", "options"), CASES.values(), ids=CASES)


def resample(signal, **options):
    function = upsample if "pad" in options else downsample
    return function(signal, **{"method": "haar"} | PAPER_WAY | options)


def measured_variance(signal, options, budget):
    """The mean squared shot noise of 30 runs."""
    exact = resample(signal, exact=True, **options).samples
    runs = [resample(signal, budget=budget, seed=seed, **options) for seed in range(30)]
    return np.mean([(run.samples - exact) ** 2 for run in runs])


@every_case
def test_a_sweeps_bound_lies_above_the_shot_noise(signal, options):
    variance = measured_variance(signal, options, 10**6)
    (point,) = sweep(signal, budget=10**6, **{"method": "haar"} | PAPER_WAY | options).points
    # Where no output is dropped the bound is tight, and chance moves the variance by about 1%.
    assert variance < 1.03 * point.paper_bound_rmse**2


@every_case
def test_a_dry_runs_bounds_are_enough_shots_for_its_error(signal, options):
    report = resample(signal, budget=10**6, dry_run=True, **options).report
    bounds = report["shots"]["paper_bounds"]
    variance = measured_variance(signal, options, round(bounds["signal"]))
    assert variance < 1.03 * report["error"]["shot"]["predicted_rmse"] ** 2
    assert bounds["signal"] <= bounds["worst_case"]


def test_the_bounds_of_a_padded_signal_by_hand():
    # Lifted by 2 and padded, its block means are 2, 6, 8 and 8. The first three are kept.
    report = resample([-2.0, 2, 4, 4, 6, 6], patch=8, shots=100, dry_run=True).report
    variance = report["error"]["shot"]["predicted_rmse"] ** 2
    expected = {"signal": 24**2 / 3 / variance, "worst_case": (4 * 8) ** 2 / 3 / variance}
    assert report["shots"]["paper_bounds"] == pytest.approx(expected)


def test_the_bound_of_windowed_patches_is_tight():
    signal, options = CASES["blended"]
    (point,) = sweep(signal, budget=10**6, **PAPER_WAY | options).points
    assert measured_variance(signal, options, 10**6) > 0.9 * point.paper_bound_rmse**2


def test_the_worst_case_covers_samples_beyond_a_given_full_scale():
    report = resample([-9.0, 9, 9, 8], full_scale=2, shots=100, dry_run=True).report
    bounds = report["shots"]["paper_bounds"]
    assert bounds["signal"] < bounds["worst_case"]


def test_a_sweep_has_one_bound_which_is_that_of_its_most_padded_curve():
    signal = np.ones(40)
    signal[::2] = 3  # 20 block means of 2, and in the full patch 12 more of 1
    methods = ["haar", "cosine"]
    points = sweep(signal, method=methods, patch=[8, "full"], offset="global", budget=10**6).points
    assert len(points) == 4
    for point in points:
        assert point.paper_bound_rmse**2 * point.shots == pytest.approx((20 * 2 + 12) ** 2 / 20)
