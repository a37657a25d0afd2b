import sys

import numpy as np
import pytest
import scipy.stats
import skimage.data
from oracles import IMAGE, block_mean, rmse
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import QFTGate
from qiskit_aer import AerSimulator
from qiskit_aer.noise import NoiseModel, ReadoutError
from qiskit_ibm_runtime.fake_provider import FakeFez, FakeManilaV2

from qfres_cli import QfresError, downsample, upsample
from qfres_cli.backends.devices import compiling
from qfres_cli.circuits import preparation
from qfres_cli.methods import METHODS

CROP = skimage.data.camera()[180:212, 240:272]


def aer_counts(simulator, circuit, shots):
    counts = simulator.run(circuit, shots=shots, seed_simulator=7).result().get_counts()
    return np.array([counts.int_outcomes().get(i, 0) for i in range(2**circuit.num_clbits)])


@pytest.mark.parametrize("backend", ["numpy", "aer"])
def test_the_multinomial_draw_is_like_aers_measurements(backend):
    signal, shots = np.array([10.0, 200, 30, 40, 250, 0, 70, 80]), 200_000
    circuit = QuantumCircuit(3, 2)
    circuit.initialize(np.sqrt(signal), normalize=True)
    circuit.h([0, 1, 2])
    circuit.append(QFTGate(3), [0, 1, 2])
    circuit.append(QFTGate(2).inverse(), [0, 1])
    circuit.h([0, 1])
    circuit.measure([0, 1], [0, 1])
    measured = aer_counts(AerSimulator(), transpile(circuit, AerSimulator()), shots)
    options = {"patch": "full", "offset": "global", "backend": backend}
    drawn = downsample(signal, shots=shots, seed=1, **options).samples * shots / 340
    np.testing.assert_allclose(drawn, drawn.round(), atol=1e-6)
    assert scipy.stats.chi2_contingency([drawn.round(), measured]).pvalue > 0.01
    means = block_mean(signal, 1) * shots / 340  # which the test can tell from the circuit
    assert scipy.stats.chi2_contingency([means, measured]).pvalue < 1e-9


def test_aer_copes_with_flat_patches_among_others():
    signal = np.r_[np.zeros(8), np.arange(5.0)]
    found = downsample(signal, backend="aer", exact=True).samples
    np.testing.assert_allclose(found, block_mean(signal, 1), atol=1e-12)
    assert not downsample(np.zeros(8), backend="aer").samples.any()


@pytest.mark.parametrize("backend", ["aer", "fake:manila"])
def test_a_long_aer_job_runs_in_a_process_that_leaves_ctrl_c_free(backend, monkeypatch):
    here = downsample(CROP[:8, :8], backend=backend, exact=True).samples
    monkeypatch.setattr("qfres_cli.backends.simulators.aer_jobs.LONG_JOB", 0)
    monkeypatch.setattr(AerSimulator, "run", None)
    np.testing.assert_array_equal(
        downsample(CROP[:8, :8], backend=backend, exact=True).samples, here
    )


def test_fake_fez_agrees_with_aers_noisy_counts(random):
    patch, fez, shots = random.random((4, 4)) ** 4, FakeFez(), 400_000
    program = METHODS["qft"].program((4, 4), (2, 2))
    compiled = compiling.compile_for(fez, program)
    bound = compiled.assign_parameters(
        preparation.angles(program, np.sqrt(patch).reshape(-1, 1))[0]
    )
    noise = NoiseModel.from_backend(fez, readout_error=False)
    for qubit in compiling.used_qubits(compiled):
        calibration = fez.properties().qubit_property(qubit)
        up, down = calibration["prob_meas1_prep0"][0], calibration["prob_meas0_prep1"][0]
        noise.add_readout_error(ReadoutError([[1 - up, up], [down, 1 - down]]), [qubit])
    measured = aer_counts(AerSimulator(noise_model=noise, method="density_matrix"), bound, shots)
    found = downsample(patch, backend="fake:fez", exact=True, offset="global", mitigate=False)
    noisy, ideal = (a.ravel() / a.sum() * shots for a in (found.samples, block_mean(patch, 1, 1)))
    assert scipy.stats.chisquare(measured, noisy).pvalue > 0.01
    assert scipy.stats.chisquare(measured, ideal).pvalue < 1e-9


def test_mitigation_lowers_the_error_and_widens_the_error_bars():
    on, off = (
        downsample(CROP, backend="fake:fez", shots=10**5, seed=0, mitigate=m) for m in (True, False)
    )
    assert rmse(on.samples, block_mean(CROP, 1, 1)) < rmse(off.samples, block_mean(CROP, 1, 1))
    assert 0 < on.report["error"]["device"]["rmse"] < off.report["error"]["device"]["rmse"]
    assert on.stderr.mean() > off.stderr.mean()
    device = on.report["device"]
    assert (device["name"], len(device["physical_qubits"])) == ("fake_fez", 4)
    assert device["depth"] > device["two_qubit_gates"] >= 11


@pytest.mark.parametrize("method", ["qft", "fourier", "cosine"])
def test_mitigated_error_bars_are_right(method, random):
    signal, options = random.random(800), {"backend": "fake:manila", "method": method, "patch": 4}
    limit = upsample(signal, exact=True, overlap=False, **options).samples
    result = upsample(signal, budget=10**8, seed=1, overlap=False, **options)
    assert rmse(result.stderr, 0) == pytest.approx(rmse(result.samples, limit), rel=0.06)


def test_a_patch_too_wide_for_noise_is_refused_with_one_that_fits():
    with pytest.raises(QfresError, match=r"12 qubits.* is 10: patch=\(32, 32\) fits"):
        downsample(CROP, backend="fake:fez", patch=64)
    with pytest.raises(QfresError, match=r"is 5: patch=\(4, 4\) fits"):
        downsample(CROP, backend=FakeManilaV2(), patch=8, shots=1)


def test_backends_are_listed_and_misspellings_caught(qfres):
    assert {"numpy", "aer", "fake:fez", "ibm:least-busy"} <= set(qfres("backends").stdout.split())
    assert "try fake:fez" in qfres.refusal("down", IMAGE, "--backend", "fake:fezz", status=2)


@pytest.mark.parametrize(
    ("words", "extra"),
    [
        ("--backend fake:fez", "ibm"),
        ("--backend ibm:fez --shots 1", "ibm"),
        ("--scheduler tcp://127.0.0.1:1", "cluster"),
    ],
)
def test_a_missing_extra_gives_the_install_command(qfres, monkeypatch, words, extra):
    for module in ("qiskit_ibm_runtime", "qiskit_ibm_runtime.fake_provider", "distributed"):
        monkeypatch.setitem(sys.modules, module, None)
    line = qfres.refusal("down", IMAGE, "-o", "out.png", *words.split(), status=2)
    assert f'pip install ".[{extra}]"' in line
    assert "not installed" in qfres("backends").stdout
