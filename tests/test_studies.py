import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from oracles import AUDIO, IMAGE
from PIL import Image

from qfres_cli.backends.simulators.numpy_engine import NumpyBackend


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
    dry = qfres.report("down", "in.npy", "--shots", 1e6, "--dry-run", "--backend", "ibm:miami")
    assert dry["error"]["shot"]["predicted_rmse"] == pytest.approx(4 * 0.5 / 1000)
    assert dry["shots"]["paper_bounds"] == pytest.approx({"signal": 4e6, "worst_case": 16e6})
    assert dry["gates"]["with_preparation"] - dry["gates"]["resampling"] == 4
    assert dry["device_seconds"] == pytest.approx(2 + 2e6 * 4e-3, rel=0.01)  # a Nighthawk


def test_a_sweep_falls_as_one_over_root_shots_to_its_floor(qfres, monkeypatch):
    Image.fromarray(skimage.data.camera()).save("camera.png")
    calls, simulate = [], NumpyBackend.probabilities
    monkeypatch.setattr(NumpyBackend, "probabilities", lambda *a: calls.append(1) or simulate(*a))
    words = ("--discard", 2, "--patch", "8,16", "--offset", "global", "--seed", 0, "-o", "s.csv")
    qfres("sweep", "down", "camera.png", *words)
    assert len(calls) == 2
    with open("s.csv") as file:
        rows = list(csv.DictReader(file))
    for patch, floor in (("8x8", 0), ("16x16", 0.762)):
        names = ("shots", "total_rmse", "shot_rmse", "floor_rmse", "paper_bound_rmse")
        curve = np.array([[row[n] for n in names] for row in rows if row["patch"] == patch], float)
        shots, total, shot, floors, bound = curve.T
        above = total > 5 * floor
        assert np.polyfit(np.log(shots[above]), np.log(total[above]), 1)[0] == pytest.approx(
            -0.5, abs=0.02
        )
        assert floors == pytest.approx(floor, abs=5e-4)
        assert total[-1] == pytest.approx(floor, abs=0.01)
        assert bound == pytest.approx(skimage.data.camera().mean() * 128 / np.sqrt(shots))
        assert np.all(shot < bound)


def test_a_sweep_over_backends_shows_the_devices_floor(qfres, random):
    np.save("$a^$.npy", random.random(64))
    words = (
        "--method",
        "qft,haar",
        "--backend",
        "numpy",
        "--backend",
        "fake:manila",
        "--budget",
        "1e4,1e9",
    )
    lines = qfres("sweep", "up", "$a^$.npy", *words, "--json", "-o", "s.svg").stdout.splitlines()
    points = [json.loads(line) for line in lines]
    assert [point["floor_rmse"] > 0 for point in points] == [False, False, True, True] * 2
    assert points[3]["total_rmse"] == pytest.approx(points[3]["floor_rmse"], rel=0.05)
    assert "paper" in Path("s.svg").read_text()
    assert "floor" in qfres("sweep", "down", "$a^$.npy").stdout
    assert "use fake:NAME" in qfres.refusal("sweep", "up", IMAGE, "--backend", "ibm:fez", status=2)


@pytest.mark.parametrize(("dims", "bits", "qubits", "discard"), [(1, 1, 16, 15), (2, 8, 24, 23)])
def test_the_first_advantage(qfres, dims, bits, qubits, discard):
    found = qfres.report("advantage", "--dims", dims, "--bits", bits, "-o", "map.png")
    assert found["first"] == {"qubits": qubits, "discard": discard}
    row = next(row for row in found["rows"] if row["qubits"] == qubits)
    quantum = 8 * dims * 2 ** (4 * bits) * qubits**2 * 2**dims
    assert row["best_ratio"] == pytest.approx(2 ** (dims * qubits) / quantum)
    assert Image.open("map.png").width > 500
    text = " ".join(qfres("advantage", "--dims", dims, "--bits", bits).stdout.split())
    assert f"{2**qubits:,} samples a side" in text
    assert "State preparation is left out" in text
