"""Estimates and their standard errors, against hand calculations."""

import numpy as np
import pytest

from qfres_cli import downsample


def test_the_variance_of_few_shots_is_unbiased():
    # A gain of 4 and two equally likely outputs: the variance at 3 shots is 16 * (1/4) / 3.
    result = downsample(np.tile([0.0, 4], 20_000), shots=3, seed=0)
    assert np.mean(result.stderr**2) == pytest.approx(4 / 3, rel=0.02)
