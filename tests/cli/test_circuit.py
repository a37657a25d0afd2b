from pathlib import Path

import numpy as np
import pytest
from oracles import IMAGE, aer_counts, block_mean
from PIL import Image
from qiskit import qasm3, qpy, transpile
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator
from scipy.fft import dct, idct

HALVING = ("circuit", "down", "--qubits", "3,3", "--discard", 1)


@pytest.mark.parametrize("method", ["qft", "haar", "fourier", "cosine"])
@pytest.mark.parametrize("operation", ["down", "up"])
def test_exported_qasm_gives_the_reported_distribution(qfres, operation, method):
    words = ("--qubits", "2,3", "--patch-index", 4000, "--method", method, "-o", "patch.qasm")
    reported = np.array(qfres.report("circuit", operation, IMAGE, *words)["probabilities"])
    circuit = qasm3.load("patch.qasm").decompose("swap")
    shots = 100_000
    found = aer_counts(AerSimulator(), circuit, shots)[: len(reported)] / shots
    assert np.all(np.abs(found - reported) <= 4.5 * np.sqrt(reported / shots) + 1e-9)


def test_patches_are_counted_by_row_column_and_channel(qfres):
    row = 30
    column = 41
    channel = 1
    found = qfres.report(
        "circuit", "down", IMAGE, "--patch-index", (row * 96 + column) * 3 + channel
    )
    expected = block_mean(
        np.asarray(Image.open(IMAGE))[4 * row :, 4 * column :, channel][:4, :4], 1, 1
    )
    samples = found["floor"] + found["gain"] * np.array(found["probabilities"])
    np.testing.assert_allclose(samples, expected.ravel())


def test_the_command_draws_the_circuit_as_text(qfres):
    text = qfres(*HALVING).stdout
    assert "QFT" in text
    assert "discarded  qubits q2 q5" in text


def test_the_command_counts_the_gates(qfres):
    # By hand, for each axis: 3 + 3 + 2 + 2 H, 3 + 1 controlled phases and 1 + 1 swaps.
    counted = qfres.report(*HALVING)
    assert counted["counts"] == {"h": 20, "cp": 8, "swap": 4}
    assert counted["cnots"] == 28


def test_the_command_exports_the_format_that_the_extension_names(qfres):
    qfres(*HALVING, "-o", "c.QPY")
    with open("c.QPY", "rb") as file:
        assert qpy.load(file)[0].num_qubits == 6
    qfres(*HALVING, "--json", "-o", "c.svg")
    assert "<svg" in Path("c.svg").read_text()
    qfres(*HALVING, "-o", "c.png")
    assert np.asarray(Image.open("c.png").convert("L")).std() > 10


@pytest.mark.parametrize(
    ("words", "status", "message"),
    [
        ("down", 2, "give --qubits"),
        ("resize --scale 2 --patch full", 2, "give --qubits"),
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
        text = qfres(*command, "-o", "c.qasm").stdout
        found = qfres.report(*command)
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


def test_drawings_label_each_wire_and_exports_stay_plain(qfres, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")
    for words, labels in (
        ("--encoding frqi", ["output 0", "discarded", "value 0"]),
        ("--method fourier", ["output 0", "must read 0"]),
    ):
        command = ("circuit", "down", "--patch", 4, *words.split(), "-o")
        wires = [line for line in qfres(*command, "c.svg").stdout.splitlines() if line[:2] == "q_"]
        assert [wire.split("┤")[-1].split("├")[0].strip() for wire in wires] == labels
        assert all(f"<!-- {label} -->" in Path("c.svg").read_text() for label in labels)
        qfres(*command, "c.qasm")
        assert "output" not in Path("c.qasm").read_text()


def test_resize_alone_says_which_state_holds_which_sample(qfres, random):
    words = ("circuit", "resize", "--patch", 6, "--scale", "5/6", "-o", "c.qasm")
    found = qfres.report(*words)
    samples = random.random(6)
    assert " ".join(map(str, found["input_states"])) in qfres(*words).stdout
    assert found["method"] == "cosine"
    state = np.zeros(2 ** found["qubits"])
    state[found["input_states"]] = samples / np.linalg.norm(samples)
    measured = found["output_qubits"] + found["postselected_qubits"]
    shares = Statevector(state).evolve(qasm3.load("c.qasm")).probabilities(measured)
    expected = idct(dct(samples, norm="ortho")[:5], norm="ortho") / np.linalg.norm(samples)
    np.testing.assert_allclose(shares[found["output_states"]], expected**2, atol=1e-9)


def test_resize_of_a_file_exports_a_qpy_that_aer_runs_once_transpiled(qfres, random):
    np.save("a.npy", random.random(12))
    words = ("a.npy", "--scale", "3/4", "--patch", 4, "--no-overlap", "-o", "c.qpy")
    found = qfres.report("circuit", "resize", *words)
    with open("c.qpy", "rb") as file:
        (circuit,) = qpy.load(file)
    aer = AerSimulator()
    shares = aer_counts(aer, transpile(circuit, aer), 40_000) / 40_000
    outcomes = [
        v << len(found["output_qubits"]) | s for v in (0, 1) for s in found["output_states"]
    ]
    np.testing.assert_allclose(shares[outcomes], found["probabilities"], atol=0.01)
