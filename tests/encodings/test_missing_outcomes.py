"""Under a correction of device errors, an outcome that never came leaves every figure finite."""

import math

import numpy as np
import pytest

from qfres_cli import downsample, upsample
from qfres_cli.encodings import ENCODINGS

SIGNALS = {
    "nearly black": [7] * 8,
    "black and white": [0, 0, 255, 255, 0, 0, 0, 255],
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("encoding", ENCODINGS)
@pytest.mark.parametrize("signal", SIGNALS)
@pytest.mark.parametrize("resample", [downsample, upsample])
def test_the_predicted_noise_is_a_number(resample, signal, encoding):
    samples = np.uint8(SIGNALS[signal])
    if encoding == "neqr":
        samples //= 64  # two value qubits are quick to simulate with noise

    for shots in (1, 1000):
        result = resample(samples, encoding=encoding, backend="noise:1e-4", shots=shots, seed=0)
        assert math.isfinite(result.report["error"]["shot"]["predicted_rmse"])
        assert np.isfinite(result.stderr).all()
