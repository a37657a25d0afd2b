"""Standard errors hold where the counts are few, or were corrected for a device's noise."""

import numpy as np
import pytest

from qfres_cli import downsample, resize

STEP = 255.0 * (np.arange(2048) % 64 < 29)


def spikes():
    """Mostly dark, so that many outcomes have a probability of nearly zero."""
    random = np.random.default_rng(0)
    return np.where(random.random(512) < 0.12, 255, random.integers(3, size=512))


def distances(resample, signal, budget, **options):
    """How many standard errors each output lies from its limit at infinite shots, at four seeds."""
    limit = resample(signal, exact=True, **options).samples
    runs = [resample(signal, budget=budget, seed=seed, **options) for seed in range(4)]
    rounding = 1e-6
    return np.array([np.abs(run.samples - limit) / (run.stderr + rounding) for run in runs])


@pytest.mark.parametrize("budget", [512, 768, 1024, 2048, 4096])
@pytest.mark.parametrize("scale", ["1/4", "1/2", "2/3"])
@pytest.mark.parametrize("method", ["area", "lanczos", "cosine"])
def test_two_standard_errors_cover_90_percent_of_a_filtered_step(method, scale, budget):
    assert np.mean(distances(resize, STEP, budget, method=method, scale=scale) <= 2) >= 0.9


@pytest.mark.parametrize("budget", [10240, 30720, 102400])
@pytest.mark.parametrize("encoding", ["probability", "amplitude"])
def test_two_standard_errors_cover_90_percent_of_a_step_at_peak(encoding, budget):
    options = {"rescale": "peak", "patch": "full", "encoding": encoding}
    assert np.mean(distances(downsample, STEP, budget, **options) <= 2) >= 0.9


@pytest.mark.parametrize("encoding", ["amplitude", "frqi", "neqr"])
@pytest.mark.parametrize(
    ("budget", "device"),
    [
        (256_000, {"backend": "noise:1e-3", "calibrate": True}),
        (8000, {"backend": "noise:cx=1e-3:readout=0.02"}),
    ],
    ids=["calibrated", "readout"],
)
def test_no_corrected_output_lies_beyond_ten_standard_errors(encoding, budget, device):
    signal = spikes() // 64 if encoding == "neqr" else spikes()  # two value qubits are quick
    in_stderrs = distances(downsample, signal, budget, method="haar", encoding=encoding, **device)
    assert in_stderrs.max() < 10


def test_neqr_allows_for_faults_that_have_not_come_yet():
    options = {"method": "haar", "encoding": "neqr", "backend": "noise:1e-3"}
    assert np.mean(distances(downsample, spikes() // 64, 256_000, **options) <= 2) >= 0.9


def test_neqr_allows_for_samples_of_a_large_block_that_no_shot_saw():
    dots = 255 * (np.random.default_rng(0).random((64, 64)) < 0.03)
    options = {"method": "haar", "encoding": "neqr", "discard": 2, "patch": 16}
    assert np.mean(distances(downsample, dots, 12 * 256, **options) <= 2) >= 0.9
