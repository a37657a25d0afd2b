"""What holds on every backend that costs money, whichever service is behind it."""

import numpy as np
import pytest
from oracles import block_mean, rmse
from qiskit.providers import Options
from qiskit.providers.fake_provider import GenericBackendV2
from qiskit_aer import AerSimulator

from qfres_cli import QfresError, downsample
from qfres_cli.backends.devices.vendor_hardware import VendorHardware

SIGNAL = np.random.default_rng(0).random(32)  # 8 patches


class Paid(GenericBackendV2):
    """Another vendor's perfect device, which notes what it is paid for."""

    def __init__(self, qubits=2):
        super().__init__(qubits, noise_info=False, seed=0)
        self.jobs = []

    @classmethod
    def _default_options(cls):
        return Options(shots=100)

    def run(self, circuits, shots):
        self.jobs.append(len(circuits) * shots)
        return AerSimulator().run(circuits, shots=shots, seed_simulator=10**6 * len(self.jobs))


def test_a_rerun_buys_only_the_shots_that_a_job_did_not_give(monkeypatch):
    whole_counts = VendorHardware._counts

    def without_one_patch(hardware, record):
        counts = whole_counts(hardware, record)
        counts[:, 3] = 0
        return counts

    backend = Paid()
    options = {"backend": backend, "shots": 2000, "checkpoint": "kept"}
    with monkeypatch.context() as patched:
        patched.setattr(VendorHardware, "_counts", without_one_patch)
        with pytest.raises(QfresError, match="gave only 14,000 of its 16,000 shots"):
            downsample(SIGNAL, **options)

    result = downsample(SIGNAL, **options)
    assert backend.jobs == [16_000, 2000]
    assert rmse(result.samples, block_mean(SIGNAL, 1)) < 0.02
