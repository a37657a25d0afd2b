"""What --amplify makes of a device's response, which is never known exactly."""

import numpy as np
from oracles import block_mean

from qfres_cli import downsample


def test_standard_errors_cover_the_devices_misfit_at_any_number_of_shots(random):
    # Shot noise alone would be far smaller here than the error that calibration leaves.
    signal = random.random(512)
    backend = "noise:cx=1e-2:single=1e-2"
    result = downsample(signal, method="haar", backend=backend, amplify=1, budget=10**13, seed=0)
    assert result.report["shots"]["circuit_runs"] > 2 * result.report["shots"]["total"]
    errors = np.abs(result.samples - block_mean(signal, 1))
    assert np.mean(errors <= 2 * result.stderr) >= 0.9
