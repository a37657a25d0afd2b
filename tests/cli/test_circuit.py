import json
from pathlib import Path

import numpy as np
import pytest
from oracles import IMAGE, block_mean
from PIL import Image
from qiskit import qasm3, qpy
from qiskit_aer import AerSimulator


@pytest.mark.parametrize("method", ["qft", "haar", "fourier", "cosine"])
@pytest.mark.parametrize("operation", ["down", "up"])
def test_exported_qasm_gives_the_reported_distribution(qfres, operation, method):
    words = ("--qubits", "2,3", "--patch-index", 4000, "--method", method, "-o", "patch.qasm")
    reported = np.array(qfres.report("circuit", operation, IMAGE, *words)["probabilities"])
    circuit, shots = qasm3.load("patch.qasm").decompose("swap"), 100_000
    counts = AerSimulator().run(circuit, shots=shots, seed_simulator=1).result().get_counts()
    found = np.array([counts.int_outcomes().get(i, 0) for i in range(len(reported))]) / shots
    assert np.all(np.abs(found - reported) <= 4.5 * np.sqrt(reported / shots) + 1e-9)


def test_patches_are_counted_by_row_column_and_channel(qfres):
    row, column, channel = 30, 41, 1
    found = qfres.report(
        "circuit", "down", IMAGE, "--patch-index", (row * 96 + column) * 3 + channel
    )
    expected = block_mean(
        np.asarray(Image.open(IMAGE))[4 * row :, 4 * column :, channel][:4, :4], 1, 1
    )
    samples = found["floor"] + found["gain"] * np.array(found["probabilities"])
    np.testing.assert_allclose(samples, expected.ravel())


def test_the_command_draws_counts_and_exports(qfres):
    words = ("circuit", "down", "--qubits", "3,3", "--discard", 1)
    text = qfres(*words, "-o", "c.QPY").stdout
    assert "QFT" in text
    assert "discarded  q2 q5" in text
    # By hand, for each axis: 3 + 3 + 2 + 2 H, 3 + 1 controlled phases and 1 + 1 swaps.
    counted = json.loads(qfres(*words, "--json", "-o", "c.svg").stdout)
    assert counted["counts"] == {"h": 20, "cp": 8, "swap": 4}
    assert counted["cnots"] == 28
    with open("c.QPY", "rb") as file:
        assert qpy.load(file)[0].num_qubits == 6
    assert "<svg" in Path("c.svg").read_text()
    qfres(*words, "-o", "c.png")
    assert np.asarray(Image.open("c.png").convert("L")).std() > 10


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("down", 2, "give --qubits"),
        ("sideways --qubits 3", 2, "use one of down, up"),
        ("down --qubits 2 --discard 2", 2, "at most 1"),
        ("down --qubits 2 --pad 1", 2, "down takes --discard"),
        ("down --qubits 2 -o c.txt", 2, ".qasm"),
        ("down a.npy --patch-index 2", 2, "use 0 to 1"),
        ("down a.npy", 1, "patch 0 is flat"),
    ],
)
def test_the_command_refuses(qfres, words, status, message):
    np.save("a.npy", [0, 0, 0, 0, 1, 2, 3, 4])
    assert message in qfres.refusal("circuit", *words.split(), status=status)
