"""Amplitude estimation, through the public functions and the command line."""

import signal

import numpy as np
import pytest
import skimage.data
import soundfile
import stand_in
from oracles import AUDIO, block_mean, rmse
from qiskit import qasm3
from qiskit.quantum_info import Statevector

from qfres_cli import downsample, upsample
from qfres_cli.report import explain

SOUND = soundfile.read(AUDIO)[0][20_000:28_000]
PICTURE = skimage.data.camera()[64:320, 128:384]


def assert_honest(result, expected, slack=0.15):
    """The standard errors cover the true errors, and the predicted RMSE is near the true one."""
    assert np.mean(np.abs(result.samples - expected) <= 2 * result.stderr + 1e-9) >= 0.9
    predicted = result.report["error"]["shot"]["predicted_rmse"]
    assert predicted == pytest.approx(rmse(result.samples, expected), rel=slack)


@pytest.fixture(scope="module")
def amplified_sound():
    return downsample(SOUND, target_psnr=96, amplify="auto", seed=0)


def test_sound_takes_far_fewer_shots_and_runs(amplified_sound):
    plain = downsample(SOUND, target_psnr=96, seed=0).report["shots"]
    amplified = amplified_sound.report["shots"]
    assert plain["circuit_runs"] == plain["total"] > 1500 * amplified["total"]
    assert amplified["total"] < amplified["circuit_runs"] < plain["total"] / 50


def test_sound_meets_its_target(amplified_sound):
    assert amplified_sound.report["error"]["shot"]["psnr"] >= 96


def test_sound_has_honest_standard_errors(amplified_sound):
    assert_honest(amplified_sound, block_mean(SOUND, 1))


@pytest.fixture(scope="module", params=[("auto", 3e4), ("auto", 3e5), (2, 1e7)], ids=str)
def on_a_budget(request):
    """The budget, and the picture amplified within it."""
    amplify, budget = request.param
    return budget, downsample(PICTURE, 2, budget=budget, amplify=amplify, seed=0)


def test_a_picture_keeps_to_its_budget(on_a_budget):
    budget, amplified = on_a_budget
    assert 0.98 * budget < amplified.report["shots"]["total"] <= budget


def test_a_picture_is_closer_than_with_plain_shots(on_a_budget):
    budget, amplified = on_a_budget
    plain = downsample(PICTURE, 2, budget=budget, seed=0)
    expected = block_mean(PICTURE, 2, 2)
    assert rmse(amplified.samples, expected) < 0.9 * rmse(plain.samples, expected)


def test_a_picture_has_honest_standard_errors(on_a_budget):
    _, amplified = on_a_budget
    assert_honest(amplified, block_mean(PICTURE, 2, 2))


def test_two_rounds_are_at_most_five_runs_in_a_shot():
    shots = downsample(PICTURE, 2, budget=1e7, amplify=2, seed=0).report["shots"]
    assert shots["circuit_runs"] < 5 * shots["total"]


@pytest.mark.parametrize("target", [30, 60, 90, 150])
def test_even_outputs_which_are_the_worst_case_meet_any_target(target, random):
    samples = np.tile([0.0, 1.0], 2000) * random.uniform(0.5, 1, 4000)
    report = downsample(samples, method="haar", target_psnr=target, amplify="auto").report
    assert target - 0.5 < report["error"]["shot"]["psnr"] < target + 1.5


def test_aer_draws_what_numpy_draws():
    options = {"amplify": 5, "budget": 1e5, "seed": 1, "patch": 4}
    on_aer = upsample(SOUND[:64], backend="aer", **options)
    on_numpy = upsample(SOUND[:64], backend="numpy", **options)
    assert on_aer.report["shots"]["circuit_runs"] > 3e5
    tolerance = 4 * on_numpy.stderr.max()
    np.testing.assert_allclose(on_aer.samples, on_numpy.samples, rtol=0, atol=tolerance)


def test_flat_patches_take_no_shots():
    assert downsample(np.ones(16), amplify="auto", budget=10).report["shots"]["total"] == 0


def test_cheap_patches_take_no_rounds():
    report = downsample(SOUND, amplify="auto", budget=4000).report
    assert report["shots"]["circuit_runs"] == report["shots"]["total"] > 3900
    assert "made no round" in " ".join(report["warnings"])


def test_a_checkpoint_takes_a_larger_budget():
    options = {"seed": 1, "checkpoint": "kept"}
    first = downsample(SOUND, amplify="auto", budget=1e5, **options).report["shots"]
    more = downsample(SOUND, amplify="auto", budget=5e5, **options)
    assert more.report["shots"]["reused"] == first["total"]
    assert_honest(more, block_mean(SOUND, 1))


@pytest.mark.parametrize("other", [None, 3])
def test_a_checkpoint_is_not_reused_for_other_rounds(other):
    options = {"seed": 1, "checkpoint": "kept", "budget": 1e5}
    downsample(SOUND, amplify="auto", **options)
    assert not downsample(SOUND, amplify=other, **options).report["shots"]["reused"]


def test_a_dry_run_tells_the_price(qfres):
    np.save("in.npy", SOUND)
    words = ("down", "in.npy", "--amplify", "auto")
    dry = qfres.report(*words, "--dry-run")
    real = qfres.report(*words)
    assert all(dry["shots"][name] == real["shots"][name] for name in ("total", "circuit_runs"))
    predicted = dry["error"]["shot"]["predicted_rmse"]
    assert predicted == pytest.approx(real["error"]["shot"]["rmse"], rel=0.15)
    assert dry["device_seconds"] > 1.03 * (2 + 250e-6 * dry["shots"]["total"])


def test_the_summary_names_the_runs_of_the_circuit(qfres):
    np.save("in.npy", SOUND)
    report = qfres.report("down", "in.npy", "--amplify", "auto")
    assert "runs of the circuit" in explain.summary(report)["shots"]


def test_a_report_repeats_its_run(qfres):
    np.save("in.npy", SOUND)
    report = qfres.report("down", "in.npy", "--amplify", "auto")
    assert qfres.repeat(report)["error"] == report["error"]


def test_a_noisy_device_learns_its_contrasts():
    options = {"method": "haar", "backend": "fake:manila", "budget": 4e6, "copies": 2}
    amplified = downsample(SOUND, amplify=8, **options)
    plain = downsample(SOUND, calibrate=True, **options)
    expected = block_mean(SOUND, 1)
    assert amplified.report["options"]["calibrate"]
    assert rmse(amplified.samples, expected) < rmse(plain.samples, expected) / 3
    assert_honest(amplified, expected)


def test_hardware_is_quoted_once_and_survives_a_kill(qfres, monkeypatch):
    service = stand_in.Service("cloud", monkeypatch, [stand_in.PAID], ["gates", "readout"])
    np.save("in.npy", SOUND[:400])
    words = ("down", "in.npy", "--method", "haar", "--backend", "ibm:manila", "--copies", 2)
    words += ("--amplify", 3, "--budget", 300_000, "--yes")
    killed = stand_in.process("cloud", words, {"accepted": ["kill"]}, capture_output=True)
    assert killed.returncode == -signal.SIGKILL
    report = qfres.report(*words)
    shots = report["shots"]
    error = report["error"]
    quote = qfres.report(*words, "--dry-run")["quote"]
    assert 0 < shots["reused"] < shots["total"] == quote["shots"]
    assert 3 * shots["total"] < shots["circuit_runs"]
    assert error["total"]["rmse"] < 2 * error["shot"]["predicted_rmse"]
    billed = sum(job.seconds for job in service.accepted)
    assert report["device"]["seconds"] == pytest.approx(billed, rel=0.01)


def test_an_exported_circuit_has_its_rounds(qfres):
    np.save("in.npy", [10.0, 200, 30, 40, 250, 0, 70, 80])
    words = ("circuit", "down", "in.npy", "--patch", 8, "--amplify", 2, "--parity")
    report = qfres.report(*words, "0,1", "-o", "rounds.qasm")
    with open("rounds.qasm") as file:
        circuit = qasm3.loads(file.read()).remove_final_measurements(inplace=False)
    chances = Statevector(circuit).probabilities(report["output_qubits"])
    np.testing.assert_allclose(chances, report["probabilities"], 0, 1e-9)
    assert chances @ [1, -1, -1, 1] == pytest.approx(0.914833, abs=1e-6)


def test_an_exported_circuit_refuses_a_parity_of_bits_that_it_lacks(qfres):
    np.save("in.npy", [10.0, 200, 30, 40, 250, 0, 70, 80])
    words = ("circuit", "down", "in.npy", "--patch", 8, "--amplify", 2, "--parity", 2)
    assert "0 to 1" in qfres.refusal(*words, status=2)


@pytest.mark.parametrize(
    ("words", "way_out"),
    [
        ("--shots 10", "--budget or --target-psnr"),
        ("--exact", "--budget or --target-psnr"),
        ("--method fourier --encoding probability", "use --method haar, or drop --amplify"),
        ("--method lanczos", "use --method haar, or drop --amplify"),
        ("--encoding amplitude", "needs --encoding probability"),
        ("--patch full --rescale peak", "--rescale intensity"),
        ("--patch 1024", "drop --patch"),
        ("--amplify 0", "give 1, 2, ... or auto"),
    ],
)
def test_a_refusal_names_its_way_out(qfres, words, way_out):
    np.save("in.npy", SOUND)
    status = 1 if "1024" in words else 2
    assert way_out in qfres.refusal("down", "in.npy", "--amplify", 3, *words.split(), status=status)


def test_a_higher_target_cures_the_tail_of_large_errors():
    samples = np.random.default_rng(0).integers(2**16, size=20_000, dtype=np.uint16)
    result = downsample(samples, amplify="auto", target_psnr=120, seed=0)
    assert np.abs(result.samples - samples.reshape(-1, 2).mean(axis=1)).max() < 1
