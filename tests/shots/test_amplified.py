import signal

import numpy as np
import pytest
import scipy.stats
import skimage.data
import soundfile
import stand_in
from oracles import AUDIO, block_mean, rmse
from qiskit import qasm3
from qiskit.quantum_info import Statevector

from qfres_cli import downsample, upsample
from qfres_cli.report import explain
from qfres_cli.shots import posterior

SOUND = soundfile.read(AUDIO)[0][20_000:28_000]
PICTURE = skimage.data.camera()[64:320, 128:384]


def assert_honest(result, expected, slack=0.15):
    assert np.mean(np.abs(result.samples - expected) <= 2 * result.stderr + 1e-9) >= 0.9
    predicted = result.report["error"]["shot"]["predicted_rmse"]
    assert predicted == pytest.approx(rmse(result.samples, expected), rel=slack)


def test_the_posterior_is_that_of_a_fine_grid(random):
    depths, shots = np.array([1, 3, 5, 7, 11, 17]), np.array([[60, 20, 20, 15, 12, 40]]).T
    contrast, grid = 0.98 ** depths[:, None], np.linspace(0, np.pi, 5000)

    def chance(angles):
        return (1.02 + contrast * 0.97 * np.cos(depths[:, None] * angles)) / 2

    even = random.binomial(shots, chance(random.uniform(0, np.pi, 100)))
    facts = np.stack(np.broadcast_arrays(even, shots - even, 0.02, 0.97 * contrast))
    mean, variance = posterior.parities(depths, facts)
    weights = scipy.stats.binom.pmf(even.T[..., None], shots, chance(grid)).prod(axis=1)
    first, second = (weights @ np.cos(grid) ** n / weights.sum(axis=1) for n in (1, 2))
    assert np.mean((mean - first) ** 2 / (second - first**2)) < 0.03
    assert variance.sum() == pytest.approx((second - first**2).sum(), rel=0.05)


def test_many_noisy_shots_near_a_crest_keep_the_true_answer(random):
    depths, shots = np.array([[1, 3, 5, 7, 11]]).T, 100 * np.array([[7, 25, 70, 100, 200]]).T
    z, contrast = random.uniform(0.35, 0.6, 2000), 0.9 ** (depths // 2)
    even = random.binomial(shots, (1 + contrast * np.cos(depths * np.arccos(z))) / 2)
    facts = np.stack(np.broadcast_arrays(even, shots - even, 0, contrast))
    mean, variance = posterior.parities(depths.ravel(), facts)
    assert (np.abs(mean - z) < 6 * np.sqrt(variance)).all()


def test_sound_meets_its_target_with_far_less():
    plain, found = (downsample(SOUND, target_psnr=96, amplify=a) for a in (None, "auto"))
    before, after = plain.report["shots"], found.report["shots"]
    assert before["circuit_runs"] == before["total"] > 1500 * after["total"]
    assert after["total"] < after["circuit_runs"] < before["total"] / 50
    assert found.report["error"]["shot"]["psnr"] >= 96
    assert_honest(found, block_mean(SOUND, 1))


@pytest.mark.parametrize(("amplify", "budget"), [("auto", 3e4), ("auto", 3e5), (2, 1e7)])
def test_a_picture_keeps_to_its_budget(amplify, budget):
    plain, found = (downsample(PICTURE, 2, budget=budget, amplify=a) for a in (None, amplify))
    shots, expected = found.report["shots"], block_mean(PICTURE, 2, 2)
    assert 0.98 * budget < shots["total"] <= budget
    assert amplify == "auto" or shots["circuit_runs"] < 5 * shots["total"]
    assert rmse(found.samples, expected) < 0.9 * rmse(plain.samples, expected)
    assert_honest(found, expected)


@pytest.mark.parametrize("target", [30, 60, 90, 150])
def test_even_outputs_which_are_the_worst_case_meet_any_target(target, random):
    samples = np.tile([0.0, 1.0], 2000) * random.uniform(0.5, 1, 4000)
    report = downsample(samples, method="haar", target_psnr=target, amplify="auto").report
    assert target - 0.5 < report["error"]["shot"]["psnr"] < target + 1.5


def test_aer_draws_what_numpy_draws():
    options = {"amplify": 5, "budget": 1e5, "seed": 1, "patch": 4}
    found, expected = (upsample(SOUND[:64], backend=b, **options) for b in ("aer", "numpy"))
    assert found.report["shots"]["circuit_runs"] > 3e5
    np.testing.assert_allclose(found.samples, expected.samples, 0, 4 * expected.stderr.max())


def test_flat_and_cheap_patches_take_no_rounds():
    assert downsample(np.ones(16), amplify="auto", budget=10).report["shots"]["total"] == 0
    report = downsample(SOUND, amplify="auto", budget=4000).report
    assert report["shots"]["circuit_runs"] == report["shots"]["total"] > 3900
    assert "made no round" in " ".join(report["warnings"])


def test_a_checkpoint_takes_a_larger_budget_and_no_other_rounds():
    options = {"seed": 1, "checkpoint": "kept"}
    first = downsample(SOUND, amplify="auto", budget=1e5, **options).report["shots"]
    more = downsample(SOUND, amplify="auto", budget=5e5, **options)
    assert more.report["shots"]["reused"] == first["total"]
    assert_honest(more, block_mean(SOUND, 1))
    for other in (None, 3):
        assert not downsample(SOUND, amplify=other, budget=1e5, **options).report["shots"]["reused"]


def test_a_dry_run_tells_the_price(qfres):
    np.save("in.npy", SOUND)
    words = ("down", "in.npy", "--amplify", "auto")
    dry, real = qfres.report(*words, "--dry-run"), qfres.report(*words)
    assert all(dry["shots"][name] == real["shots"][name] for name in ("total", "circuit_runs"))
    predicted = dry["error"]["shot"]["predicted_rmse"]
    assert predicted == pytest.approx(real["error"]["shot"]["rmse"], rel=0.15)
    assert dry["device_seconds"] > 1.03 * (2 + 250e-6 * dry["shots"]["total"])
    assert "runs of the circuit" in explain.summary(real)["shots"]
    assert qfres.repeat(real)["error"] == real["error"]


def test_a_noisy_device_learns_its_contrasts():
    options = {"method": "haar", "backend": "fake:manila", "budget": 4e6, "copies": 2}
    found = downsample(SOUND, amplify=8, **options)
    plain, expected = downsample(SOUND, calibrate=True, **options), block_mean(SOUND, 1)
    assert found.report["options"]["calibrate"]
    assert rmse(found.samples, expected) < rmse(plain.samples, expected) / 3
    assert_honest(found, expected)


def test_hardware_is_quoted_once_and_survives_a_kill(qfres, monkeypatch):
    service = stand_in.Service("cloud", monkeypatch, [stand_in.PAID], ["gates", "readout"])
    np.save("in.npy", SOUND[:400])
    words = ("down", "in.npy", "--method", "haar", "--backend", "ibm:manila", "--copies", 2)
    words += ("--amplify", 3, "--budget", 300_000, "--yes")
    killed = stand_in.process("cloud", words, {"accepted": ["kill"]}, capture_output=True)
    assert killed.returncode == -signal.SIGKILL
    report = qfres.report(*words)
    shots, error = report["shots"], report["error"]
    assert (
        0 < shots["reused"] < shots["total"] == qfres.report(*words, "--dry-run")["quote"]["shots"]
    )
    assert 3 * shots["total"] < shots["circuit_runs"]
    assert error["total"]["rmse"] < 2 * error["shot"]["predicted_rmse"]
    billed = sum(job.seconds for job in service.accepted)
    assert report["device"]["seconds"] == pytest.approx(billed, rel=0.01)


def test_an_exported_circuit_has_its_rounds(qfres):
    np.save("in.npy", [10.0, 200, 30, 40, 250, 0, 70, 80])
    words = ("circuit", "down", "in.npy", "--patch", 8, "--amplify", 2, "--parity")
    found = qfres.report(*words, "0,1", "-o", "rounds.qasm")
    with open("rounds.qasm") as file:
        circuit = qasm3.loads(file.read()).remove_final_measurements(inplace=False)
    chances = Statevector(circuit).probabilities(found["output_qubits"])
    np.testing.assert_allclose(chances, found["probabilities"], 0, 1e-9)
    assert chances @ [1, -1, -1, 1] == pytest.approx(0.914833, abs=1e-6)
    assert "0 to 1" in qfres.refusal(*words, 2, status=2)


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
def test_refusals(qfres, words, way_out):
    np.save("in.npy", SOUND)
    status = 1 if "1024" in words else 2
    assert way_out in qfres.refusal("down", "in.npy", "--amplify", 3, *words.split(), status=status)


def test_a_higher_target_cures_the_tail_of_large_errors():
    samples = np.random.default_rng(0).integers(2**16, size=20_000, dtype=np.uint16)
    result = downsample(samples, amplify="auto", target_psnr=120, seed=0)
    assert np.abs(result.samples - samples.reshape(-1, 2).mean(axis=1)).max() < 1
