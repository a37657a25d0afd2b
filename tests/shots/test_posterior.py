"""The posterior of a mean parity, against a fine grid and against the true values."""

import numpy as np
import pytest
import scipy.stats

from qfres_cli.shots.posterior import Observations, mean_parities


def observations(even, shots, offset, contrast):
    return Observations(*np.broadcast_arrays(even, shots - even, offset, contrast))


def test_the_posterior_is_that_of_a_fine_grid(random):
    runs_per_shot = np.array([1, 3, 5, 7, 11, 17])
    shots = np.array([60, 20, 20, 15, 12, 40])[:, None]
    offset = 0.02
    contrast = 0.97 * 0.98 ** runs_per_shot[:, None]

    def chance_of_even(angles):
        return (1 + offset + contrast * np.cos(runs_per_shot[:, None] * angles)) / 2

    even = random.binomial(shots, chance_of_even(random.uniform(0, np.pi, 100)))
    mean, variance = mean_parities(runs_per_shot, observations(even, shots, offset, contrast))

    grid = np.linspace(0, np.pi, 5000)
    weights = scipy.stats.binom.pmf(even.T[..., None], shots, chance_of_even(grid)).prod(axis=1)
    weights /= weights.sum(axis=1, keepdims=True)
    grid_mean = weights @ np.cos(grid)
    grid_variance = weights @ np.cos(grid) ** 2 - grid_mean**2
    assert np.mean((mean - grid_mean) ** 2 / grid_variance) < 0.03
    assert variance.sum() == pytest.approx(grid_variance.sum(), rel=0.05)


def test_many_noisy_shots_near_a_crest_keep_the_true_answer(random):
    runs_per_shot = np.array([1, 3, 5, 7, 11])
    shots = 100 * np.array([7, 25, 70, 100, 200])[:, None]
    contrast = 0.9 ** (runs_per_shot[:, None] // 2)
    true_mean = random.uniform(0.35, 0.6, 2000)

    phases = runs_per_shot[:, None] * np.arccos(true_mean)
    even = random.binomial(shots, (1 + contrast * np.cos(phases)) / 2)
    mean, variance = mean_parities(runs_per_shot, observations(even, shots, 0, contrast))
    assert (np.abs(mean - true_mean) < 6 * np.sqrt(variance)).all()
