"""With the `inverse` sampler, a patch's counts depend on no other patch's shots."""

import numpy as np
import pytest

from qfres_cli.shots import inverse


@pytest.mark.parametrize("n_idle", [1, 7], ids=["most patches go on", "few patches go on"])
def test_a_pass_without_shots_leaves_a_patchs_stream_where_it_was(random, n_idle):
    probabilities = random.random((4, 8))
    everyone = slice(None)
    shots = np.full(8, 10**6)
    is_idle = np.arange(8) < n_idle
    at_once = inverse.draws(0, (0, 0), probabilities)(everyone, shots)

    draw = inverse.draws(0, (0, 0), probabilities)
    draw(everyone, np.where(is_idle, 0, shots))
    later = draw(everyone, shots)

    is_same = np.all(later == at_once, axis=0)
    np.testing.assert_array_equal(is_same, is_idle)
