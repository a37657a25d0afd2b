"""A report says what the shots bought."""

import numpy as np
import pytest
import soundfile
from cases import CAMERA, CROP
from oracles import AUDIO, block_mean, repeated, rmse

from qfres_cli import downsample, resize
from qfres_cli.report import explain


@pytest.mark.parametrize("encoding", ["probability", "balanced"])
def test_without_shots_is_the_error_of_flat_patches(encoding):
    report = downsample(CAMERA, encoding=encoding, budget=2e4, seed=0).report
    flat = rmse(repeated(block_mean(CAMERA, 2, 2), 1, 1), block_mean(CAMERA, 1, 1))
    assert report["error"]["without_shots"]["rmse"] == pytest.approx(flat)


@pytest.mark.parametrize("encoding", ["probability", "balanced"])
def test_only_a_result_worse_than_flat_patches_is_warned_of(encoding):
    report = downsample(CAMERA, encoding=encoding, budget=2e4, seed=0).report
    (warning,) = report["warnings"]
    total = report["error"]["total"]["rmse"]
    assert f"worse than using no shots at all: its RMSE is {total:.3g}" in warning
    assert downsample(CAMERA, encoding=encoding, budget=1e7, seed=0).report["warnings"] == []


def test_without_classical_numbers_it_is_the_middle_of_the_scale():
    error = downsample(CAMERA[:64, 200:264], encoding="frqi", full_scale=255).report["error"]
    means = block_mean(CAMERA[:64, 200:264], 1, 1)
    assert error["without_shots"]["rmse"] == pytest.approx(rmse(means, 127.5))


DOWN_BY_FOURIER = ("down", "in.wav", "--method", "fourier", "--seed", 0)


def save_quiet_sound():
    sound = soundfile.read(AUDIO)[0] / 50
    soundfile.write("in.wav", sound, 8000, "FLOAT")
    return sound


def test_only_sound_that_comes_out_much_louder_is_pointed_out(qfres):
    quiet = save_quiet_sound()
    warnings = qfres.warnings(*DOWN_BY_FOURIER, "--shots", 100)
    output, _ = soundfile.read("in.down1.wav")
    decibels = 20 * np.log10(rmse(output, 0) / rmse(quiet, 0))
    assert f"{decibels:.0f} dB louder" in warnings
    assert "louder" not in qfres.warnings(*DOWN_BY_FOURIER, "--shots", 10**5)


def test_loud_shot_noise_leaves_a_sound_centred_on_zero(qfres):
    quiet = save_quiet_sound()
    qfres(*DOWN_BY_FOURIER, "--shots", 100)
    output, _ = soundfile.read("in.down1.wav")
    assert abs(output.mean()) < quiet.std() / 10


@pytest.mark.parametrize(("name", "value"), [("shots", 1), ("budget", 5000), ("target_psnr", 30)])
def test_the_advice_on_shots_holds_for_its_run(name, value):
    first, second = (
        downsample(CAMERA[:256, 128:384], seed=0, **{name: n}).report for n in (value, 2 * value)
    )
    assert explain.verdict(first).endswith(f"a higher --{name.replace('_', '-')} lowers it.")
    assert second["error"]["shot"]["rmse"] < first["error"]["shot"]["rmse"]


def test_more_shots_are_not_advised_where_none_would_be_exact():
    (warning,) = resize(np.arange(8), 1, shots=100, seed=0).report["warnings"]
    assert warning.endswith("it would be next to none")


@pytest.mark.parametrize("dry_run", [False, True])
@pytest.mark.parametrize("encoding", ["amplitude", "frqi", "neqr"])
def test_a_prediction_from_few_shots_is_said_to_be_unreliable(encoding, dry_run):
    def warnings(shots_an_output):
        options = {"encoding": encoding, "shots": 4 * shots_an_output, "dry_run": dry_run}
        return " ".join(downsample(CROP, seed=0, **options).report["warnings"])

    assert "(predicted_rmse) and the standard errors are unreliable" in warnings(2)
    assert "unreliable" not in warnings(16)


def test_peak_rescaling_says_that_its_shot_noise_is_rough():
    options = {"rescale": "peak", "patch": "full"}
    assert "only rough" in " ".join(downsample(CROP, shots=10**6, **options).report["warnings"])
    assert downsample(CROP, exact=True, **options).report["warnings"] == []


def test_the_default_target_does_not_warn_of_its_flat_patches():
    assert downsample(CAMERA[::2, ::2], encoding="amplitude", seed=0).report["warnings"] == []
