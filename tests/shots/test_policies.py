"""Shot policies spend what they should, and the error bars are honest."""

from functools import partial

import numpy as np
import pytest
import soundfile
from cases import CAMERA
from oracles import AUDIO, block_mean, rmse
from PIL import Image

from qfres_cli import QfresError, downsample, upsample

SIGNALS = {"image": CAMERA[64:256, 160:352], "audio": soundfile.read(AUDIO, frames=60_000)[0]}
METHODS = [(downsample, "qft-bare")] + [
    (resample, method)
    for resample in (downsample, upsample)
    for method in ("qft", "haar", "fourier", "cosine")
]


def test_a_budget_is_shared_out_well():
    result = downsample(CAMERA, 2, budget="6e6", seed=0)
    actual = rmse(result.samples, block_mean(CAMERA, 2, 2))
    assert actual <= 1
    assert 0.999 * 6e6 < result.report["shots"]["total"] <= 6e6
    assert result.report["error"]["shot"]["rmse"] == pytest.approx(actual, rel=1e-4)
    assert result.report["error"]["shot"]["predicted_rmse"] == pytest.approx(actual, rel=0.1)


def test_too_small_a_budget_is_refused_with_the_minimum():
    signal = np.r_[np.zeros(8), np.arange(12.0)]  # two flat patches and three others
    with pytest.raises(QfresError, match="minimum is 3"):
        downsample(signal, budget=2)
    assert downsample(signal, budget=3).report["shots"]["total"] == 3


@pytest.mark.parametrize("budget", [4097, 10**5 + 1, 10**12 + 7, 10**21, 10**30])
def test_a_budget_is_never_exceeded(budget):
    assert 0 < downsample(CAMERA, 2, budget=budget, seed=0).report["shots"]["total"] <= budget


@pytest.mark.parametrize("target", range(25, 61, 5))
def test_a_target_is_met_without_waste(target):
    samples = downsample(CAMERA, 2, target_psnr=target, seed=1).samples
    reached = 20 * np.log10(255 / rmse(samples, block_mean(CAMERA, 2, 2)))
    assert target - 0.3 <= reached <= target + 8


def test_passes_stop_early_for_a_patch_with_one_likely_outcome():
    peaked = np.tile([0, 0, 1, 1], 500)
    even = np.tile([0, 1, 0, 1], 500)
    spent = [downsample(s, target_psnr=50, seed=0).report["shots"]["total"] for s in (peaked, even)]
    assert spent[1] == pytest.approx(500 * 0.25 * 10**5, rel=0.02)  # I^2 p (1 - p) / variance
    assert spent[0] < spent[1] / 7


@pytest.mark.parametrize("kind", SIGNALS)
@pytest.mark.parametrize(("resample", "method"), METHODS)
def test_standard_errors_are_right(resample, method, kind):
    signal = SIGNALS[kind]
    if method in ("fourier", "cosine"):  # the other encodings have tests of their own
        resample = partial(resample, encoding="amplitude")
    limit = resample(signal, method=method, exact=True).samples
    for policy in ({"shots": 500}, {"budget": 1e10}, {"target_psnr": 45}):
        result = resample(signal, method=method, seed=2, **policy)
        actual = rmse(result.samples, limit)
        assert result.report["error"]["shot"]["predicted_rmse"] == pytest.approx(actual, rel=0.1)
        assert rmse(result.stderr, 0) == pytest.approx(actual, rel=0.1)
    assert 20 * np.log10(np.ptp(signal) / actual) > 45 - 0.3


@pytest.mark.parametrize("method", ["qft", "fourier", "cosine"])
def test_two_standard_errors_cover_95_percent(method, random):
    signal = random.random((160, 160))
    result = downsample(signal, method=method, shots=10**6, seed=3)
    errors = result.samples - downsample(signal, method=method, exact=True).samples
    assert np.mean(np.abs(errors) < 2 * result.stderr) == pytest.approx(0.954, abs=0.012)


def test_peak_rescaling_counts_the_peaks_own_noise():
    signal = np.tile(np.array([[1.0], [1], [2], [2], [3], [3], [9], [9]]), 3000)
    options = {"rescale": "peak", "patch": "full", "offset": "global", "method": "haar"}
    result = downsample(signal, channel_axis=1, shots=10_000, seed=0, **options)
    assert result.stderr.mean(axis=1) == pytest.approx(
        result.samples.std(axis=1), rel=0.1, abs=1e-9
    )


def test_one_shot_a_patch_still_predicts_its_error():
    shot = downsample(CAMERA, shots=1, seed=0).report["error"]["shot"]
    assert shot["predicted_rmse"] == pytest.approx(shot["rmse"], rel=0.1)


def test_totals_do_not_overflow():
    report = downsample(np.arange(4000.0), shots="1e18", seed=0).report
    assert report["shots"]["total"] == 10**21
    assert report["error"]["shot"]["rmse"] < 1e-8


def test_a_target_beyond_the_limit_says_so(random):
    report = downsample(random.random(64), target_psnr=200, seed=0).report
    assert "limit of 1e+18 shots" in report["warnings"][0]


@pytest.mark.parametrize(
    "options", [{}, {"backend": "aer"}, {"method": "cosine"}, {"patch": "full", "shots": 1e12}]
)
def test_a_seed_gives_the_same_samples_for_any_jobs(options):
    signal = np.tile(CAMERA, (2, 1))
    one, two, other = (
        downsample(signal, seed=seed, jobs=jobs, **options).samples
        for seed, jobs in ((0, 1), (0, 2), (1, 2))
    )
    np.testing.assert_array_equal(one, two)
    assert not np.array_equal(one, other)


def test_chunks_do_not_share_random_numbers():
    samples = downsample(np.tile(CAMERA, (2, 1)), seed=0).samples
    assert not np.array_equal(samples[:256], samples[256:])


def test_a_report_holds_all_that_repeats_its_run():
    first = upsample(SIGNALS["image"], 2, method="cosine", channel_axis=0, full_scale=99)
    again = upsample(SIGNALS["image"], **first.report["options"])
    np.testing.assert_array_equal(first.samples, again.samples)


def test_a_target_beyond_single_precision_is_met():
    result = downsample(CAMERA[:64, :64], target_psnr=170, full_scale=255, seed=0)
    assert 20 * np.log10(255 / rmse(result.samples, block_mean(CAMERA[:64, :64], 1, 1))) > 169.5
    assert result.report["warnings"] == []


def test_a_missed_target_is_never_silent(random):
    signal = 1e10 + random.random(40_000)  # whose last bit is 2e-6 of its range, or -114 dB
    report = downsample(signal, target_psnr=135, seed=0).report
    assert "target_psnr=135 was not met" in report["warnings"][0]


def test_a_pilot_finds_the_noisy_neqr_patches():
    result = downsample(CAMERA, 2, encoding="neqr", budget=1.6e6, seed=0)
    assert rmse(result.samples, block_mean(CAMERA, 2, 2)) <= 1  # equal shares give 1.42
    assert 0.99 * 1.6e6 < result.report["shots"]["total"] <= 1.6e6


def test_a_piloted_budget_resumes_and_grows_in_a_checkpoint():
    options = {"encoding": "neqr", "seed": 0}
    plain = downsample(SIGNALS["image"], budget=4e5, **options)
    first, again, more = (
        downsample(SIGNALS["image"], budget=budget, checkpoint="kept", **options)
        for budget in (4e5, 4e5, 8e5)
    )
    for result in (first, again):
        np.testing.assert_array_equal(result.samples, plain.samples)
    assert again.report["shots"]["reused"] == again.report["shots"]["total"]
    assert more.report["shots"]["reused"] == first.report["shots"]["total"]
    assert 7.9e5 < more.report["shots"]["total"] <= 8e5


def test_pages_do_not_share_random_numbers(qfres):
    page = Image.fromarray(CAMERA[100:132, 200:232])
    page.save("in.tif", save_all=True, append_images=[page])
    qfres("down", "in.tif", "--shots", 50, "--seed", 0, "-o", "out.npy")
    assert not np.array_equal(*np.load("out.npy"))
