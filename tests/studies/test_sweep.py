import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
import soundfile
from cases import CAMERA
from oracles import IMAGE
from PIL import Image

from qfres_cli import sweep
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend


def points(result):
    return [json.loads(line) for line in result.stdout.splitlines()]


def test_each_curve_is_simulated_only_once(qfres, monkeypatch):
    simulate = NumpyBackend.probabilities
    calls = []

    def counting(*arguments):
        calls.append(arguments)
        return simulate(*arguments)

    monkeypatch.setattr(NumpyBackend, "probabilities", counting)
    Image.fromarray(CAMERA).save("camera.png")
    qfres("sweep", "down", "camera.png", "--discard", 2, "--patch", "8,16", "--offset", "global")
    assert len(calls) == 2


def test_a_sweep_falls_as_one_over_root_shots_to_its_floor(qfres):
    Image.fromarray(CAMERA).save("camera.png")
    words = ("--discard", 2, "--patch", "8,16", "--offset", "global", "--seed", 0, "-o", "s.csv")
    qfres("sweep", "down", "camera.png", *words)
    with open("s.csv") as file:
        rows = list(csv.DictReader(file))
    for patch, floor in (("8x8", 0), ("16x16", 0.762)):
        names = ("shots", "total_rmse", "shot_rmse", "floor_rmse", "paper_bound_rmse")
        curve = np.array([[row[n] for n in names] for row in rows if row["patch"] == patch], float)
        shots, total, shot, floors, bound = curve.T
        above = total > 5 * floor
        slope, _ = np.polyfit(np.log(shots[above]), np.log(total[above]), 1)
        assert slope == pytest.approx(-0.5, abs=0.02)
        assert floors == pytest.approx(floor, abs=5e-4)
        assert total[-1] == pytest.approx(floor, abs=0.01)
        assert bound == pytest.approx(CAMERA.mean() * 128 / np.sqrt(shots))
        assert np.all(shot < bound)


def test_a_sweep_over_backends_shows_the_devices_floor(qfres, random):
    np.save("$a^$.npy", random.random(64))
    words = "--method qft,haar --backend numpy --backend fake:manila --budget 1e4,1e9 --seed 0"
    found = points(qfres("sweep", "up", "$a^$.npy", *words.split(), "--json", "-o", "s.svg"))
    assert [point["floor_rmse"] > 0 for point in found] == [False, False, True, True] * 2
    assert found[3]["total_rmse"] == pytest.approx(found[3]["floor_rmse"], rel=0.05)
    assert "paper" in Path("s.svg").read_text()
    assert "floor" in qfres("sweep", "down", "$a^$.npy").stdout


def test_hardware_cannot_be_swept(qfres):
    assert "use fake:NAME" in qfres.refusal("sweep", "up", IMAGE, "--backend", "ibm:fez", status=2)


FIVE = ("--method", "qft,qft-bare,haar,fourier,cosine")


def test_five_methods_fit_a_terminal_and_the_csv_keeps_every_point(qfres, random, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    np.save("a.npy", random.random(64))
    lines = qfres("sweep", "down", "a.npy", *FIVE, "--seed", 0, "-o", "s.csv").stdout.splitlines()
    assert len(lines) <= 22
    assert max(map(len, lines)) <= 80
    with open("s.csv") as file:
        rows = list(csv.DictReader(file))
    released = "method patch backend shots total_rmse shot_rmse predicted_rmse floor_rmse"
    assert list(rows[0])[:10] == [*released.split(), "paper_bound_rmse", "seed"]
    assert len({(row["method"], row["patch"]) for row in rows}) == 15
    assert len(rows) >= 15 * 5  # each curve spans at least four powers of ten
    header = lines[0].replace("no shots", "flat").split()
    first = re.split(" {2,}", lines[1])
    shown = dict(zip(header, first, strict=True))
    (same,) = (r for r in rows[:15] if r["patch"] == "4" and float(r["budget"]) == float(header[3]))
    assert shown[header[3]] == f"{float(same['total_rmse']):.3g}"
    pairs = np.load("a.npy").reshape(16, 2, 2).mean(axis=2)
    assert float(shown["flat"]) == pytest.approx(np.sqrt(pairs.var(axis=1).mean()), rel=0.01)


def test_combinations_that_cannot_run_are_passed_over(qfres, random):
    np.save("a.npy", random.random(64))
    words = "--method qft-bare,haar,cosine --encoding frqi,balanced --patch 8 --budget 2,1e4 --json"
    result = qfres("sweep", "up", "a.npy", *words.split())
    found = [(p["method"], p["encoding"], p["budget"]) for p in points(result)]
    pairs = [("haar", "frqi"), ("haar", "balanced"), ("cosine", "balanced")]
    assert found == [(*pair, 10_000) for pair in pairs]
    for note in ("over qft-bare with frqi", "over cosine with frqi", "over a point of haar"):
        assert note in result.stderr


def test_a_note_names_flags_on_the_command_line_and_keywords_in_python(qfres, random):
    np.save("a.npy", random.random(64))
    words = "--method haar,cosine --encoding frqi --patch 8 --budget 1e4"
    assert "--encoding frqi" in qfres("sweep", "down", "a.npy", *words.split()).stderr

    with pytest.warns(UserWarning, match="passed over cosine"):
        result = sweep("a.npy", method="haar,cosine", encoding="frqi", patch=8, budget=10_000)
    (note,) = result.notes
    assert "encoding='frqi'" in note
    assert "--" not in note


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("--method cosine --encoding frqi,neqr", 2, "suits only the block methods"),
        ("--encoding frqi,nerq", 2, "nerq is not known"),
        ("--patch 8,12", 2, "not a power of two"),
        ("--budget 1 --patch 4", 1, "cannot give one shot"),
        ("--sheet s.csv", 2, "--sheet s.csv is not a known format"),
        ("--sheet s.png -o ./s.png", 2, "a file of its own"),
    ],
)
def test_a_slip_or_a_sweep_with_nothing_to_run_is_refused(qfres, random, words, status, message):
    np.save("a.npy", random.random(64))
    assert message in qfres.refusal("sweep", "down", "a.npy", *words.split(), status=status)


@pytest.mark.parametrize("words", ["a.png --size 20x", "a.wav --rate 6000"])
def test_a_sweep_of_resize_starts_from_its_own_method_and_patch(qfres, random, words):
    Image.fromarray(random.integers(256, size=(30, 30), dtype=np.uint8)).save("a.png")
    soundfile.write("a.wav", random.uniform(-0.5, 0.5, 3000), 8000)
    common = (*words.split(), "--budget", "1e6", "--seed", 2)
    first = points(qfres("sweep", "resize", *common, "--json"))[0]
    report = qfres.report("resize", *common, "-o", "out.npy")
    assert first["method"] == report["method"] == ("lanczos" if "png" in words else "fourier")
    assert first["patch"] == "x".join(map(str, report["options"]["patch"]))
    assert first["total_rmse"] == pytest.approx(report["error"]["total"]["rmse"])


@pytest.mark.parametrize("backend", ["numpy", "noise:1e-3"])
def test_amplified_curves_stand_beside_plain_ones(qfres, random, backend):
    np.save("a.npy", random.random(256))
    words = ("down", "a.npy", "--patch", 4, "--budget", "1e6", "--seed", 1, "--backend", backend)
    plain, amplified = points(qfres("sweep", *words, "--amplify", "off,4", "--json"))
    assert (plain["amplify"], plain["circuit_runs"]) == ("off", plain["shots"])
    assert amplified["total_rmse"] < plain["total_rmse"] / 2
    report = qfres.report(*words, "--amplify", 4)
    assert amplified["circuit_runs"] == report["shots"]["circuit_runs"] > amplified["shots"]
    assert "circuit runs" in qfres("sweep", *words, "--amplify", 4).stdout
