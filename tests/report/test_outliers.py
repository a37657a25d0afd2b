"""A few samples that dwarf the rest must not leave the rest drowned in noise."""

import re
import tracemalloc

import numpy as np
import pytest
import soundfile
import tifffile

from qfres_cli import downsample, resize, upsample
from qfres_cli.core.signals import Signal, Source

RANGE = 0.4
"""Of the ordinary samples in these tests."""
TOLERABLE = RANGE / 10 ** (48 / 20)
WARNING = "the PSNR flatters"


def with_outliers(random, outlier=2e4, shape=(32, 32)):
    samples = random.uniform(0, RANGE, shape)
    samples.flat[[70, 500]] = outlier, 0.9 * outlier
    return samples


def block_means(picture):
    height, width = picture.shape
    return picture.reshape(height // 2, 2, width // 2, 2).mean(axis=(1, 3))


def rmse(first, second):
    return np.sqrt(np.mean((first - second) ** 2))


def warnings_of(result):
    return " ".join(result.report["warnings"])


@pytest.mark.parametrize("outlier", [2e4, -2e4, 300])
@pytest.mark.parametrize(
    ("function", "options"),
    [
        (downsample, {}),
        (downsample, {"method": "fourier"}),
        (upsample, {"method": "haar"}),
        (resize, {"scale": 0.75}),
        (resize, {"scale": 1.5, "method": "lanczos"}),
    ],
)
def test_default_noise_is_48_db_below_the_ordinary_range(random, function, options, outlier):
    samples = with_outliers(random, outlier)
    result = function(samples, **options)
    assert rmse(result.samples, function(samples, exact=True, **options).samples) < TOLERABLE
    assert not result.report["warnings"]


@pytest.mark.parametrize(
    ("rows", "level", "spread"), [(8, -9999, 0), (24, -9999, 0), (8, 2e4, 1e3), (2, -2e4, 1e4)]
)
def test_a_large_area_of_outliers_is_no_ordinary_part(random, rows, level, spread):
    samples = random.uniform(0, RANGE, (32, 32))
    samples[:rows] = level + spread * random.random((rows, 32))
    assert rmse(downsample(samples).samples[12:], block_means(samples)[12:]) < TOLERABLE


def test_outliers_are_found_on_a_black_background_in_a_large_array(random):
    samples = with_outliers(random, shape=(256, 256))
    samples[64:] = 0
    assert rmse(downsample(samples).samples[:32], block_means(samples)[:32]) < TOLERABLE


@pytest.mark.parametrize("name", ["in.tif", "in.npy"])
def test_a_file_with_outliers_is_clean_by_default(qfres, random, name):
    samples = with_outliers(random).astype(np.float32)
    tifffile.imwrite("in.tif", samples)
    np.save("in.npy", samples)
    qfres("down", name, "-o", "out.npy")
    assert rmse(np.load("out.npy"), block_means(samples.astype(float))) < TOLERABLE


def test_float_sound_with_a_click_is_clean_by_default(qfres, random):
    sound = with_outliers(random, shape=(4000,)) / 2e4
    soundfile.write("in.wav", sound, 8000, "DOUBLE")
    qfres("down", "in.wav", "-o", "out.wav")
    assert rmse(soundfile.read("out.wav")[0], sound.reshape(-1, 2).mean(axis=1)) < TOLERABLE / 2e4


def ordinary_signals():
    random = np.random.default_rng(0)
    time = np.arange(4096)
    rare = random.random(4096) < 0.02
    return {
        "normal": random.normal(size=4096),
        "skewed": random.lognormal(size=4096),
        "far from zero": 1e6 + random.random(4096),
        "sparse": rare * random.lognormal(0, 3, 4096),
        "sparse above a level": 5 + rare * 1000.0,
        "sparse with rounding residue": np.fft.ifft(np.fft.fft(rare * 255.0)).real,
        "mostly silent": (time < 500) * random.normal(size=4096),
        "pauses with a noise floor": np.where(time < 1000, 1, 1e-5) * random.normal(size=4096),
        "narrow peak": np.exp(-(((time - 2000) / 60) ** 2)),
        "decay": np.exp(-time / 60) * np.sin(time),
        "step": 255.0 * (time % 64 < 29),
    }


@pytest.mark.parametrize("name", ordinary_signals())
def test_sparse_and_ordinary_signals_keep_the_usual_target(name):
    result = downsample(ordinary_signals()[name])
    assert result.report["options"]["target_psnr"] == 96
    assert WARNING not in warnings_of(result)


@pytest.mark.parametrize("outlier", [2e4, 1e30])
def test_a_raised_target_repeats_its_run(random, outlier):
    samples = with_outliers(random, outlier)
    first = downsample(samples)
    np.testing.assert_array_equal(
        downsample(samples, **first.report["options"]).samples, first.samples
    )


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize(
    "options", [{"target_psnr": 96}, {"full_scale": 2e4}, {"shots": 1000}, {"budget": 1e6}]
)
def test_the_users_own_choice_is_warned_of_with_a_target_that_cures_it(random, options, dry_run):
    samples = with_outliers(random)
    warning = warnings_of(downsample(samples, dry_run=dry_run, **options))
    target = int(re.search(rf"{WARNING}.*target_psnr=(\d+)", warning)[1])
    cured = downsample(samples, target_psnr=target, full_scale=options.get("full_scale"))
    assert rmse(cured.samples, block_means(samples)) < TOLERABLE
    assert not cured.report["warnings"]


def test_few_shots_on_ordinary_samples_get_no_such_warning(random):
    assert WARNING not in warnings_of(downsample(random.normal(size=(32, 32)), shots=10))


def test_outliers_beyond_any_target_are_warned_of(random):
    assert "clip the outliers" in warnings_of(downsample(with_outliers(random, 1e12)))


def save_filled(random, dtype):
    heights = random.uniform(800, 900, (32, 32)).astype(dtype)
    heights[:, :9] = np.finfo(dtype).min
    tifffile.imwrite("in.tif", heights)


@pytest.mark.parametrize("more", [[], ["--exact"], ["--dry-run"]])
def test_an_untagged_fill_value_names_the_missing_tag(qfres, random, more):
    save_filled(random, np.float32)
    assert "nodata tag" in qfres.warnings("resize", "in.tif", "--scale", "5/8", *more)


@pytest.mark.parametrize("dtype", [np.float16, np.float32])
def test_overshoot_past_the_largest_float_is_clipped(qfres, random, dtype):
    save_filled(random, dtype)
    report = qfres.report("resize", "in.tif", "--scale", "5/8", "-o", "out.tif")
    assert np.isfinite(tifffile.imread("out.tif")).all()
    assert report["output"]["clipped"] > 0


def test_skipping_accepts_a_raised_default(qfres, random):
    np.save("in.npy", with_outliers(random))
    qfres("down", "in.npy")
    assert "warning" not in qfres("down", "in.npy", "--skip-existing").stderr


def test_finding_the_ordinary_range_holds_no_more_than_a_few_blocks(random):
    block = random.random((2**14, 1))
    signal = Signal((2**22, 1), lambda: (block.copy() for _ in range(2**8)))
    tracemalloc.start()
    spread = Source("array", signal.shape, [signal], 0, 1).with_spread().spread
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert spread.ordinary == pytest.approx(0.9, abs=0.02)
    assert peak_bytes < 16 * block.nbytes
