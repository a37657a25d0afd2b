import numpy as np
import pytest

from qfres_cli.shots.counts import multinomial


def test_a_long_column_whose_sum_loses_digits_can_be_drawn():
    # Added one by one to the first entry, all the small ones are rounded away.
    column = np.r_[1, np.full(100_000, 1e-16), 0]
    probabilities = np.stack([column, column], axis=1)
    counts = multinomial(np.random.default_rng(0), np.array([10**16, 5]), probabilities)
    assert counts.sum(axis=0).tolist() == [10**16, 5]
    assert counts[1:, 0].sum() == pytest.approx(100_000, rel=0.05)
