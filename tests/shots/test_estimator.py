"""Estimates and their standard errors, against hand calculations."""

from functools import partial

import numpy as np
import pytest
from cases import CAMERA, RESAMPLE

from qfres_cli import downsample


def test_the_variance_of_few_shots_is_unbiased():
    # A gain of 4 and two equally likely outputs: the variance at 3 shots is 16 * (1/4) / 3.
    result = downsample(np.tile([0.0, 4], 20_000), shots=3, seed=0)
    assert result.report["error"]["shot"]["predicted_rmse"] ** 2 == pytest.approx(4 / 3, rel=0.02)


def test_an_outcome_that_never_came_has_a_standard_error():
    # Both shots went one way. With one more each way the share is 3/4 of 4 shots: it would move
    # the output by 1, and leaves a variance of 16 * (3/16) / 4.
    result = downsample([0.0, 0, 4, 4], shots=2, seed=0)
    np.testing.assert_allclose(result.stderr**2, 1 + 3 / 4)


def run_and_limit(encoding, operation, shots_per_patch):
    """A run on a budget, and the same at infinite shots."""
    method = "cosine" if encoding == "balanced" else "qft"
    run = partial(RESAMPLE[operation], CAMERA[100:228, 200:328], method=method, encoding=encoding)
    limit = run(exact=True)
    budget = shots_per_patch * limit.report["patches"]["count"]
    return run(budget=budget, seed=1), limit


@pytest.mark.parametrize("shots_per_patch", [1, 3, 10, 30, 300])
@pytest.mark.parametrize("operation", RESAMPLE)
@pytest.mark.parametrize("encoding", ["probability", "amplitude", "balanced", "frqi", "neqr"])
def test_two_standard_errors_cover_90_percent_at_any_budget(encoding, operation, shots_per_patch):
    result, limit = run_and_limit(encoding, operation, shots_per_patch)
    errors = np.abs(result.samples - limit.samples)
    assert np.mean(errors <= 2 * result.stderr + 1e-3) >= 0.9


@pytest.mark.parametrize("shots_per_patch", [3, 10, 30, 300])
@pytest.mark.parametrize("operation", RESAMPLE)
@pytest.mark.parametrize("encoding", ["probability", "balanced"])
def test_a_linear_encoding_predicts_its_noise_at_any_budget(encoding, operation, shots_per_patch):
    result, _ = run_and_limit(encoding, operation, shots_per_patch)
    shot = result.report["error"]["shot"]
    assert shot["predicted_rmse"] == pytest.approx(shot["rmse"], rel=0.1)
