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
from qiskit_aer.noise import NoiseModel, depolarizing_error

from qfres_cli import QfresError, downsample, sweep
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
    qfres("sweep", "down", "camera.png", *words, "--budget", "1e5,1e6,1e7,1e8,1e10,1e13")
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
    assert len(rows) >= 15 * 5
    header = re.split(" {2,}", lines[0])
    first = re.split(" {2,}", lines[1])
    shown = dict(zip(header, first, strict=True))
    (same,) = (r for r in rows[:15] if r["patch"] == "4" and float(r["budget"]) == float(header[3]))
    assert float(shown[header[3]]) == pytest.approx(float(same["total_rmse"]), rel=0.005)
    pairs = np.load("a.npy").reshape(16, 2, 2).mean(axis=2)
    assert float(shown["none"]) == pytest.approx(np.sqrt(pairs.var(axis=1).mean()), rel=0.01)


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


@pytest.mark.parametrize("budget", [None, [1000, 5000, 20_000]])
def test_each_points_own_seed_repeats_it_as_an_ordinary_run(random, budget):
    signal = random.random(64)
    for point in sweep(signal, patch=8, budget=budget).points:
        report = downsample(signal, patch=8, budget=point.budget, seed=point.run_seed).report
        assert report["error"]["total"]["rmse"] == pytest.approx(point.total_rmse)


def test_the_table_gives_an_amplified_curves_circuit_runs(qfres, random):
    np.save("a.npy", random.random(64))
    words = ("sweep", "down", "a.npy", "--patch", 4, "--budget", "1e5", "--seed", 1)
    _, amplified = points(qfres(*words, "--amplify", "off,4", "--json"))
    runs = re.search(r"circuit runs +(\S+)", qfres(*words, "--amplify", "off,4").stdout)[1]
    assert float(runs) == pytest.approx(amplified["circuit_runs"], rel=0.005)


NAMED_METHODS = """from qfres_cli import KernelMethod
wide = KernelMethod(lambda x: 2 - abs(x), 2, name="<wide> tent")
narrow = KernelMethod(lambda x: 1 - abs(x), 1, name="<wide> tent")
"""


@pytest.mark.parametrize(
    ("methods", "names"),
    [
        ("haar,m.py:wide", ["haar", "<wide> tent"]),
        ("m.py:wide,m.py:narrow", ["m.py:wide", "m.py:narrow"]),
    ],
)
def test_a_method_from_a_file_is_shown_by_its_name_unless_another_has_it(qfres, methods, names):
    np.save("a.npy", np.arange(32))
    Path("m.py").write_text(NAMED_METHODS)
    words = ("--method", methods, "--patch", 4, "--encoding", "balanced", "--budget", 1000)
    lines = qfres("sweep", "down", "a.npy", *words, "-o", "s.csv").stdout.splitlines()
    assert [re.split(" {2,}", line)[0] for line in lines[1:3]] == names
    with open("s.csv") as file:
        assert [row["method"] for row in csv.DictReader(file)] == methods.split(",")


def noisy(strength):
    model = NoiseModel()
    model.add_all_qubit_quantum_error(depolarizing_error(strength, 2), "cx")
    return model


def test_each_label_gets_its_own_backends_error():
    signal = np.arange(16) ** 2
    backends = {0.2: noisy(0.2), 0.01: noisy(0.01), "ideal": "numpy", "again": "numpy"}
    result = sweep(signal, backend=backends, patch=4, budget=1000)
    assert [point.backend for point in result.points] == ["0.2", "0.01", "ideal", "again"]
    for point, backend in zip(result.points, backends.values(), strict=True):
        alone = downsample(signal, backend=backend, patch=4, exact=True).report
        assert point.floor_rmse == pytest.approx(alone["error"]["total"]["rmse"])


@pytest.mark.parametrize(
    ("backend", "message"),
    [
        ({}, "has no backend"),
        ({1: "numpy", "1": "aer"}, "two backends have the label '1'"),
        ({" ": "numpy"}, "cannot label a backend"),
        ({float("nan"): "numpy"}, "cannot label a backend"),
        ({"a": None}, "backend=None is not known"),
        ({"a": "ibm:fez"}, "needs a simulator"),
    ],
)
def test_bad_labels_are_refused(backend, message):
    with pytest.raises(QfresError, match=message):
        sweep([1, 2, 3, 5], backend=backend)


def test_no_label_is_a_formula_in_the_csv():
    labels = ["=1+1", "@a", "-2+3", -2]
    sweep([1, 2, 3, 5], backend=dict.fromkeys(labels, "numpy"), patch=4, budget=9).save("s.csv")
    with open("s.csv") as file:
        assert [row["backend"] for row in csv.DictReader(file)] == ["'=1+1", "'@a", "'-2+3", "-2"]
