import json
from pathlib import Path

import numpy as np
import pytest
from oracles import IMAGE, block_mean
from PIL import Image
from qiskit import qasm3, qpy
from qiskit.quantum_info import Statevector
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


@pytest.mark.parametrize(
    "words",
    [
        "--method fourier --patch 8",
        "--method cosine --patch 8 --encoding balanced",
        "--method fourier --patch 8 --encoding probability",
        "--encoding frqi",
        "--encoding neqr",
    ],
)
def test_the_printed_formula_turns_the_exported_circuit_into_the_real_output(qfres, random, words):
    np.save("in.npy", random.integers(16, size=40))
    outputs = []
    for index in (3, 4):
        command = ("circuit", "down", "in.npy", "--patch-index", index, *words.split())
        text, found = qfres(*command, "-o", "c.qasm").stdout, qfres.report(*command)
        lines = dict(line.split(None, 1) for line in text.splitlines() if line[:1].isalpha())
        circuit = qasm3.load("c.qasm").remove_final_measurements(inplace=False)
        measured = found["output_qubits"] + found["value_qubits"] + found["postselected_qubits"]
        p = Statevector(circuit).probabilities(measured)[: len(found["probabilities"])]
        np.testing.assert_allclose(p, found["probabilities"], atol=1e-9)
        p = p.reshape(-1, *found["output_shape"])
        names = {"p": p, "p0": p[0], "p1": p[-1], "v": np.arange(len(p))[:, None]}
        names |= {"w": np.array(lines.get("w", "").split(), float), "sqrt": np.sqrt}
        outputs.append(np.ravel(eval(lines["samples"], names | {"atan2": np.arctan2})))
    qfres("down", "in.npy", *words.split(), "--encoding", found["encoding"], "--exact")
    ours = outputs[0][2:] + outputs[1][:2] if found["window"] else outputs[0]
    np.testing.assert_allclose(ours, np.load("in.down1.npy")[6:8], atol=1e-4)
    assert found["encoding"] != "balanced" or "balanced" in words
