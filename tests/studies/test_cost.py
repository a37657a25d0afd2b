import os
from pathlib import Path

import numpy as np
import pytest
from oracles import AUDIO, IMAGE
from qiskit import QuantumCircuit

import qfres_cli
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.circuits import ResamplingCircuit


@pytest.mark.parametrize(
    "words",
    [
        ("down", IMAGE, "--discard", 2),
        ("down", IMAGE, "--budget", 1e6, "--offset", "global"),
        ("up", IMAGE, "--method", "cosine", "--target-psnr", 40),
        ("down", AUDIO),
        ("down", AUDIO, "--method", "fourier", "--encoding", "probability"),
        ("up", AUDIO, "--method", "haar", "--shots", 100),
        ("down", "steps.npy"),
        ("down", IMAGE, "--encoding", "neqr", "--budget", 1e7),
        ("down", IMAGE, "--encoding", "frqi"),
        ("down", IMAGE, "--encoding", "balanced", "--shots", 50),
    ],
)
def test_a_dry_run_foretells_the_real_one(qfres, monkeypatch, words):
    np.save("steps.npy", np.tile([0, 0, 1, 1], 99) + np.arange(396) / 9000)
    with monkeypatch.context() as patched:
        patched.setattr(NumpyBackend, "probabilities", None)
        dry = qfres.report(*words, "-o", "out/", "--dry-run", "--checkpoint", "kept")
        assert "with preparation" in qfres(*words, "--dry-run").stdout
    assert os.listdir() == ["steps.npy"]
    real = qfres.report(*words, "-o", "out/", "--seed", 0)
    assert dry["patches"] == real["patches"]
    assert 0.8 < dry["shots"]["total"] / real["shots"]["total"] < 1.25
    assert dry["error"]["shot"]["predicted_rmse"] == pytest.approx(
        real["error"]["shot"]["rmse"], rel=0.2
    )


def test_a_dry_runs_figures_by_hand(qfres):
    np.save("in.npy", np.tile([0.0, 4], 4))  # two patches of gain 4, each with two equal outputs
    words = ("down", "in.npy", "--shots", 1e6, "--dry-run")
    dry = qfres.report(*words)
    assert dry["error"]["shot"]["predicted_rmse"] == pytest.approx(4 * 0.5 / 1000)
    assert dry["shots"]["paper_bounds"] == pytest.approx({"signal": 4e6, "worst_case": 16e6})
    assert dry["gates"]["with_preparation"] - dry["gates"]["resampling"] == 4
    on_nighthawk = qfres.report(*words, "--backend", "ibm:miami")
    assert on_nighthawk["device_seconds"] == pytest.approx(2 + 2e6 * 4e-3, rel=0.01)


def test_a_dry_run_widens_the_noise_by_the_readout_correction():
    # Misreading one bit in ten leaves 0.8 of the difference between the two outputs.
    options = {"method": "haar", "shots": 1e6, "backend": "noise:cx=0:readout=0.1"}
    dry = qfres_cli.downsample(np.tile([0.0, 4], 4), dry_run=True, **options).report
    assert dry["error"]["shot"]["predicted_rmse"] == pytest.approx(4 * 0.5 / 1000 / 0.8)


@pytest.mark.parametrize("backend", ["noise:1e-3", "noise:cx=1e-2:readout=0.1", "fake:manila"])
@pytest.mark.parametrize("encoding", ["probability", "amplitude", "balanced", "frqi", "neqr"])
def test_a_dry_run_foretells_the_shots_under_noise(encoding, backend):
    options = {"encoding": encoding, "backend": backend, "seed": 0}
    signal = [0, 0, 1, 1, 0, 0, 1, 1]
    dry = qfres_cli.downsample(signal, dry_run=True, **options).report
    real = qfres_cli.downsample(signal, **options).report
    assert 0.5 < dry["shots"]["total"] / real["shots"]["total"] < 2


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"encoding": "neqr", "backend": "noise:1e-3"}, "the true figure is unknown"),
        ({"encoding": "amplitude", "backend": "noise:1e-3", "calibrate": True}, "is unknown"),
        ({"rescale": "peak", "patch": "full"}, "cannot forecast the shots"),
        ({"backend": "ibm:least-busy", "shots": 100}, "leaves out the device's noise"),
    ],
)
def test_a_dry_run_says_what_it_cannot_foretell(options, words):
    dry = qfres_cli.downsample([0, 0, 1, 1, 0, 0, 1, 1], dry_run=True, **options).report
    assert words in " ".join(dry["warnings"])


@pytest.mark.parametrize("policy", [{"target_psnr": 50}, {"shots": 100}])
@pytest.mark.parametrize(
    "options",
    [
        {"method": "qft-bare"},
        {"method": "qft-bare", "encoding": "neqr"},
        {"method": "fourier", "encoding": "probability"},
        {"method": "cosine", "encoding": "probability"},
    ],
)
def test_a_dry_run_says_when_the_circuit_error_decides(options, policy):
    dry = qfres_cli.downsample([0, 0, 255, 255], dry_run=True, **options, **policy).report
    (warning,) = [text for text in dry["warnings"] if "the true figure is unknown" in text]
    assert f"the circuit error of method='{options['method']}'" in warning


def test_a_dry_run_does_not_claim_to_know_a_users_circuit():
    def drop_top_qubits(n, m):
        return ResamplingCircuit(QuantumCircuit(n), [*range(n)], [*range(m)], [*range(m, n)], [])

    method = qfres_cli.CircuitMethod(drop_top_qubits)
    dry = qfres_cli.downsample([0, 0, 255, 255], method=method, dry_run=True).report
    assert "the circuit error of your own circuit decides" in " ".join(dry["warnings"])


@pytest.mark.parametrize(
    "options",
    [
        {"method": "qft"},
        {"method": "fourier"},
        {"method": "qft-bare", "exact": True},
        {"encoding": "neqr", "budget": 10**12},
    ],
)
def test_a_dry_run_that_can_be_relied_on_calls_nothing_unknown(options):
    dry = qfres_cli.downsample(np.uint8([0, 1, 255, 255]), dry_run=True, **options).report
    assert "unknown" not in " ".join(dry["warnings"])


@pytest.mark.parametrize("samples", [[0, 0, 255, 255], [7, 7, 7, 7], [3, 3, 10, 10, 77, 77]])
def test_a_dry_run_says_that_a_pilot_without_noise_may_spend_the_budget(samples):
    options = {"encoding": "neqr", "patch": 8, "budget": 10**5}
    dry = qfres_cli.downsample(np.uint8(samples), dry_run=True, **options).report
    assert "may stop after a pilot of 20,000, or spend all of `budget`" in " ".join(dry["warnings"])


def test_a_dry_run_does_not_warn_of_noise_that_changes_little(random):
    dry = qfres_cli.downsample(random.random(64), backend="noise:1e-3", dry_run=True).report
    assert "forecast" not in " ".join(dry["warnings"])


def test_a_dry_run_says_when_it_guesses_the_device(qfres):
    words = ("down", IMAGE, "--shots", 100, "--dry-run", "--backend")
    assert "guess" in qfres.warnings(*words, "ibm:least-busy")
    assert "guess" not in qfres.warnings(*words, "ibm:fez")


@pytest.mark.parametrize(
    ("function", "size", "shape"),
    [
        (qfres_cli.downsample, 1, [4, 3, 8]),
        (qfres_cli.upsample, 1, [16, 3, 32]),
        (qfres_cli.resize, (6, 12), [6, 3, 12]),
    ],
)
def test_pythons_dry_run_gives_the_cost_and_no_samples(function, size, shape, random):
    array, options = random.random((8, 3, 16)), {"channel_axis": -2, "shots": 10}
    expected = function(array, size, dry_run=True, checkpoint="kept", **options)
    shots = function(array, size, **options).report["shots"]["total"]
    assert (expected.samples.size, expected.report["output"]["shape"]) == (0, shape)
    assert (expected.report["shots"]["total"], expected.report["quote"]) == (shots, None)
    assert repr(expected) == f"<Result: a dry run, {shots:,} shots>"
    assert not any(Path().iterdir())


def test_a_files_dry_run_quotes_with_no_account_and_writes_nothing():
    np.save("in.npy", np.arange(32.0))
    options = {"pad": 1, "patch": 2, "backend": "ibm:manila", "shots": 10}
    report = qfres_cli.resample_file("in.npy", dry_run=True, **options)
    assert report["quote"] == {"jobs": 1, "circuits": 16, "shots": 160}
    assert [path.name for path in Path().iterdir()] == ["in.npy"]
