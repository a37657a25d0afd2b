"""The fit, on devices that are a known stochastic matrix."""

import numpy as np
import pytest
from oracles import rmse

from qfres_cli import resize
from qfres_cli.methods import METHODS
from qfres_cli.methods.stages import ValueRegister
from qfres_cli.shots.calibration import Learned
from qfres_cli.shots.calibration_patches import calibration_patches
from qfres_cli.shots.mitigation import Mitigator

BASE = Mitigator(METHODS["haar"].program((8,), (4,), ValueRegister(1)), every_outcome=True)


def distributions(random, count):
    return random.dirichlet(np.full(8, 2), count).T


def device(random, intact=0.7):
    return intact * np.eye(8) + (1 - intact) * distributions(random, 8)


def counts(random, shots, probabilities):
    return random.multinomial(shots, probabilities.T).T


def test_exact_probabilities_give_the_inverse_of_the_noise(random):
    noise = device(random)
    ideal = distributions(random, 96)
    learned = Learned(BASE, ideal, noise @ ideal, counted=False)
    np.testing.assert_allclose(learned.matrix.reshape(8, 8), np.linalg.inv(noise), atol=1e-9)


@pytest.mark.parametrize(
    ("state_shots", "patch_shots"), [(300, 10**5), (10**5, 300), (10**4, 10**5)]
)
def test_variances_match_the_scatter_whichever_noise_is_larger(random, state_shots, patch_shots):
    ideal = distributions(random, 96)
    patches = distributions(random, 20)
    signs = np.array([[1.0], [-1.0]])
    shots = np.full(20, patch_shots)

    errors = []
    variances = []
    for _ in range(200):
        noise = device(random)
        learned = Learned(BASE, ideal, counts(random, state_shots, noise @ ideal), counted=True)
        corrected = learned.correct(counts(random, shots, noise @ patches) / shots, shots)
        difference = corrected.shares[0] - corrected.shares[1]
        errors.append(difference - (patches[:4] - patches[4:]))
        variances.append((corrected.product(signs, signs) - difference**2) / shots)
    assert np.sqrt(np.mean(variances)) == pytest.approx(rmse(np.array(errors), 0), rel=0.07)


def test_few_shots_do_less_harm_than_plain_least_squares(random):
    ideal = distributions(random, 96)
    patches = distributions(random, 50)
    noise = device(random, intact=0.9)
    measured = counts(random, 16, noise @ ideal)

    shares = Learned(BASE, ideal, measured, counted=True).correct(noise @ patches).shares
    forward = np.linalg.lstsq(ideal.T, measured.T / 16)[0].T
    plain = np.linalg.solve(forward, noise @ patches)
    assert rmse(shares.reshape(8, -1), patches) < rmse(plain, patches) / 2


def test_a_device_that_leaves_nothing_is_not_inverted(random):
    learned = Learned(BASE, distributions(random, 96), np.full((8, 96), 1 / 8), counted=False)
    assert learned.contrast < 1e-9
    assert np.linalg.norm(learned.matrix.reshape(8, 8), 2) == pytest.approx(10)


@pytest.mark.parametrize("sides", [(2,), (1, 6), (4, 4, 2)])
def test_calibration_patches_vary_within_their_range(sides):
    patches = calibration_patches(sides, 50, -3, 5)
    assert patches.shape == (np.prod(sides), 50)
    assert -3 <= patches.min() < -2
    assert 4 < patches.max() <= 5
    assert np.ptp(patches, axis=0).all()
    assert np.linalg.matrix_rank(patches) == len(patches)


@pytest.mark.parametrize("sides", [(1,), (1, 1)])
def test_calibration_patches_of_one_sample_lie_within_their_range(sides):
    patches = calibration_patches(sides, 50, -3, 5)
    assert patches.shape == (1, 50)
    assert -3 <= patches.min() < -2
    assert 4 < patches.max() <= 5


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_single_sample_is_calibrated_without_a_division_by_zero():
    result = resize([1], scale="1/3", method="linear", backend="noise:1e-4", calibrate=True)
    assert result.samples.tolist() == [1]
