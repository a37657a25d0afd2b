"""--copies and --calibrate where every shot is really run."""

import signal

import numpy as np
import pytest
import stand_in
from oracles import block_mean, halving_error
from qiskit.primitives import BitArray
from qiskit.providers.fake_provider import GenericBackendV2

from qfres_cli import downsample
from qfres_cli.backends.devices.ibm_results import tally
from qfres_cli.backends.devices.jobs import IDLE, Job

RUN = ("down", "in.npy", "--checkpoint", "kept", "--backend", "ibm:manila", "--copies", "auto")


def test_two_copies_halve_the_executions_and_each_has_its_own_readout(qfres, cloud):
    service = cloud(errors=["readout"])
    report = qfres.report(*RUN, "--shots", 50_000, "--yes")
    assert (report["shots"]["total"], service.shots) == (400_000, 200_000)
    assert (report["device"]["copies"], report["device"]["physical_qubits"]) == (2, [0, 1, 3, 4])
    assert report["device"]["seconds"] == pytest.approx(service.billed, rel=0.01)
    assert halving_error() < 2 * report["error"]["shot"]["predicted_rmse"] < 0.003


def test_calibration_is_quoted_survives_a_kill_and_is_not_bought_twice(qfres, cloud):
    service = cloud(errors=["readout", "gates"])
    words = (*RUN, "--calibrate", "--no-mitigate")
    refusal = qfres(*words, "--budget", 400_000, status=2).stderr
    assert "for calibration, 2 side by side) to ibm_manila" in refusal
    assert not service.accepted

    buy = (*words, "--budget", 400_000, "--yes")
    killed = stand_in.process("cloud", buy, {"accepted": [None, "kill"]}, capture_output=True)
    assert killed.returncode == -signal.SIGKILL
    first = qfres.report(*buy)["shots"]
    assert first["reused"] == first["total"] == pytest.approx(395_000, abs=5000)
    assert f"({first['calibration']:,} for" in refusal
    assert len(service.accepted) == 2  # each for the patches and the calibration states

    report = qfres.report(*words, "--budget", 1_200_000, "--yes")
    assert report["shots"]["reused"] == first["total"] < report["shots"]["total"] <= 1_200_000
    assert report["shots"]["calibration"] == pytest.approx(3 * first["calibration"], rel=0.02)
    qfres(*words, "--budget", 1_200_000)  # nothing is left to ask about
    assert len(service.accepted) == 3
    assert halving_error() < 2 * report["error"]["shot"]["predicted_rmse"] < 0.003


def test_any_backend_runs_copies_and_calibration_states(random):
    samples = random.random(28)
    backend = GenericBackendV2(6, noise_info=False, seed=0)
    options = {"backend": backend, "copies": 3, "calibrate": True, "method": "haar", "seed": 0}
    result = downsample(samples, shots=2001, **options)
    shots = result.report["shots"]
    assert shots["total"] - shots["calibration"] == 7 * 2001
    assert result.report["device"]["copies"] == 3
    assert np.all(np.abs(result.samples - block_mean(samples, 1)) < 4 * result.stderr)
    assert result.stderr.max() < 0.03


def test_each_copys_bits_are_cut_out_across_bytes():
    outcomes = [[3, 17, 30], [9, 1, 22]]  # of five bits each, by parameter set and copy
    packed = [[a | b << 5 | c << 10] * 2 for a, b, c in outcomes]
    bits = BitArray.from_samples(np.ravel(packed).tolist(), 15).reshape(2, 2)
    counts = tally(bits, Job(np.array([[4, 2, 7], [4, IDLE, 8]]), 2))
    assert np.argwhere(counts).tolist() == [[3, 1], [9, 1], [17, 0], [22, 3], [30, 2]]
    assert counts.sum() == 10
