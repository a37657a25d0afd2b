import numpy as np
import pytest
import scipy.stats

from qfres_cli.encodings import root_counts


@pytest.mark.parametrize("mean", [0.03, 0.1, 0.3, 0.7, 1.5, 3, 10, 100])
def test_the_error_by_count_is_right_on_average(mean):
    counts = np.arange(400)
    weights = scipy.stats.poisson.pmf(counts, mean)
    true = weights @ (np.sqrt(counts) - np.sqrt(mean)) ** 2
    assert np.sqrt(weights @ root_counts.error_by_count(counts) / true) == pytest.approx(
        1, abs=1 / 8
    )
