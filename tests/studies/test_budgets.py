"""A sweep's default budgets lie where more shots make a difference that can be noticed."""

import numpy as np
import pytest
import soundfile
from cases import CAMERA

from qfres_cli import downsample, sweep

PICTURE = CAMERA[::8, ::8]
WAVE = np.sin(np.arange(2000) / 7)


@pytest.mark.parametrize(
    ("signal", "options"),
    [
        (PICTURE, {"patch": 4}),
        (PICTURE, {"patch": "full", "offset": "global"}),
        (PICTURE, {"patch": 4, "encoding": "frqi"}),
        (PICTURE, {"patch": 4, "encoding": "neqr"}),
        (PICTURE / 1000, {"patch": 4, "full_scale": 255}),
        (WAVE * 1e-9, {"patch": 64}),
        ([10, 200, 30, 40, 250, 0, 70, 80], {"patch": 8}),
    ],
)
def test_they_go_from_plain_noise_to_faint_noise(signal, options):
    points = sweep(signal, method="haar", seed=0, **options).points
    noise = np.array([point.shot_rmse for point in points]) / np.ptp(signal)
    assert 5 <= len(points) <= 9
    assert 0.05 < noise[0] < 5
    assert 0.001 < noise[-1] < 0.01


def test_a_quiet_sound_ends_60_db_below_its_own_range():
    soundfile.write("quiet.wav", WAVE / 1000, 8000, "FLOAT")
    last = sweep("quiet.wav", patch=8, method="haar", seed=0).points[-1]
    assert -70 < 20 * np.log10(last.shot_rmse / 0.002) <= -60


def test_a_device_is_followed_down_to_its_own_error():
    last = sweep(WAVE[:64], patch=4, backend="noise:2e-2", seed=0).points[-1]
    assert last.floor_rmse < np.ptp(WAVE) / 128  # which is too faint to see
    assert last.total_rmse == pytest.approx(last.floor_rmse, rel=0.2)


def test_all_curves_end_at_the_same_budget():
    points = sweep(PICTURE, patch=4, encoding="probability,frqi,neqr", seed=0).points
    last_budgets = {point.encoding: point.budget for point in points}
    assert len(set(last_budgets.values())) == 1


def test_the_powers_of_ten_keep_the_seeds_that_releases_gave_them():
    """The 500 patches take 1e3 shots at the sweep's seed, and each further power at the next."""
    points = {point.budget: point for point in sweep(WAVE, patch=4, seed=7).points}
    alone = downsample(WAVE, patch=4, budget=10_000, seed=8).report
    assert points[10_000].total_rmse == pytest.approx(alone["error"]["total"]["rmse"])
