"""The report's figures, each against the samples that it describes."""

import json
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from oracles import IMAGE, block_mean, rmse
from PIL import Image

from qfres_cli import downsample

SIGNAL = np.random.default_rng(0).random(400)


def test_psnr_is_twenty_times_the_logarithm():
    error = downsample(SIGNAL, shots=50, seed=0, full_scale=10).report["error"]
    assert error["total"]["psnr"] == pytest.approx(10 * np.log10(100 / error["total"]["rmse"] ** 2))


def test_each_error_is_the_difference_that_its_name_says():
    options = {"patch": 8, "backend": "fake:manila", "mitigate": False}
    result = downsample(SIGNAL, shots=10**5, seed=0, **options)
    means = block_mean(SIGNAL, 1)
    noisy = downsample(SIGNAL, exact=True, **options).samples
    ideal = downsample(SIGNAL, exact=True, patch=8).samples
    pairs = {
        "circuit": (ideal, means),
        "device": (noisy, ideal),
        "shot": (result.samples, noisy),
        "total": (result.samples, means),
    }
    for name, (first, second) in pairs.items():
        error = result.report["error"][name]
        assert error["rmse"] == pytest.approx(rmse(first, second)), name
        assert error["max"] == pytest.approx(np.abs(first - second).max()), name


def test_slight_clipping_is_not_blamed_for_errors_that_cancel(qfres):
    Image.fromarray(skimage.data.astronaut()[100:124, 200:236]).save("face.png")
    words = ("--size", "50x", "--patch", "full", "--rescale", "peak", "--budget", "1e7")
    text = qfres("resize", "face.png", *words, "--seed", 0).stdout
    report = json.loads(Path("face.50x33.png.report.json").read_text())
    total, shot, rounding = (report["error"][n]["rmse"] for n in ("total", "shot", "rounding"))
    assert report["output"]["clipped"]
    assert total + rounding < shot
    assert "cut off" not in text


def test_the_summary_says_when_clipping_hides_noise(qfres):
    text = qfres("down", IMAGE, "--shots", 1, "--offset", "global", "-o", "out.png").stdout
    assert "clipping and rounding" in text
    assert "the total is below its parts" in text
    assert "clipping" not in qfres("down", IMAGE, "--exact", "-o", "out.png").stdout


def test_a_pictures_patches_are_given_as_width_by_height_like_its_size(qfres):
    text = qfres("down", IMAGE, "--patch", "4,16", "-o", "out.png").stdout
    assert "(384x256)" in text
    assert "patches of 16x4" in text


@pytest.mark.parametrize("options", [{}, {"overlap": True}, {"method": "fourier"}], ids=str)
@pytest.mark.parametrize("shape", [(1001, 531), (3, 5), (64, 96)])
def test_padding_and_margins_count_for_no_error(options, shape, random):
    signal = random.random(shape)
    options = options | {"patch": 16}
    limit = downsample(signal, exact=True, **options)
    result = downsample(signal, shots=500, seed=0, **options)
    errors = np.abs(result.samples - limit.samples)
    shot = result.report["error"]["shot"]
    assert (shot["rmse"], shot["max"]) == pytest.approx((rmse(errors, 0), errors.max()))
    error = limit.report["error"]
    assert error["circuit"]["rmse"] == pytest.approx(error["total"]["rmse"])
