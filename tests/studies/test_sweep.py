import csv
import json
from pathlib import Path

import numpy as np
import pytest
import skimage.data
from oracles import IMAGE
from PIL import Image

from qfres_cli.backends.simulators.numpy_engine import NumpyBackend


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
