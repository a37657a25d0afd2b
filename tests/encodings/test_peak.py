"""--rescale peak tells the truth about its noise, and keeps silence at zero."""

import numpy as np
import pytest
import skimage.data
import soundfile
from oracles import block_mean, rmse

from qfres_cli import downsample

PEAK = {"rescale": "peak", "patch": "full"}
PHOTOS = {"astronaut": skimage.data.astronaut()[::2, ::2, 0], "coins": skimage.data.coins()[:256]}


@pytest.mark.parametrize("photo", PHOTOS)
@pytest.mark.parametrize("encoding", ["probability", "amplitude"])
@pytest.mark.parametrize("budget", [1e4, 1e6, 1e8])
def test_the_predicted_noise_includes_the_maximum_being_too_high(photo, encoding, budget):
    options = PEAK | {"encoding": encoding, "full_scale": 255, "method": "haar"}
    limit = downsample(PHOTOS[photo], exact=True, **options).samples
    result = downsample(PHOTOS[photo], budget=budget, seed=0, **options)
    assert rmse(result.stderr, 0) == pytest.approx(rmse(result.samples, limit), rel=0.25)


@pytest.mark.parametrize("target", [20, 40])
def test_a_target_is_met(target):
    options = PEAK | {"full_scale": 255}
    limit = downsample(PHOTOS["astronaut"], exact=True, **options).samples
    samples = downsample(PHOTOS["astronaut"], target_psnr=target, seed=0, **options).samples
    assert 20 * np.log10(255 / rmse(samples, limit)) > target - 0.5


def test_quiet_sound_is_stretched_about_silence(qfres):
    quiet = 0.02 * np.sin(np.arange(3000) / 9) + 0.01 * np.sin(np.arange(3000) / 4.5 + 1)
    soundfile.write("in.wav", quiet, 8000, "DOUBLE")
    qfres("down", "in.wav", "--method", "haar", "--rescale", "peak", "--patch", "full", "--exact")
    means = block_mean(quiet, 1)
    samples = soundfile.read("in.down1.wav")[0]
    np.testing.assert_allclose(samples, means / np.abs(means).max(), atol=1e-9)
