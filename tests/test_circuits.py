import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from oracles import IMAGE, block_mean, dct_resampled, paper_algorithm
from PIL import Image
from qiskit import QuantumCircuit, qasm3, qpy
from qiskit.quantum_info import Statevector
from qiskit_aer import AerSimulator

from examples import gaussian
from qfres_cli.circuits import downsample_circuit, preparation_circuit, upsample_circuit


def outcomes(block, amplitudes):
    """The probabilities of the outputs with all post-selected qubits at 0."""
    circuit = QuantumCircuit(block.circuit.num_qubits)
    circuit.initialize(amplitudes.ravel(), block.input_qubits, normalize=True)
    state = Statevector(circuit.compose(block.circuit))
    found = state.probabilities(block.output_qubits + block.postselected_qubits)
    return found[: 2 ** len(block.output_qubits)]


@pytest.mark.parametrize(("make", "name"), [(downsample_circuit, "down"), (upsample_circuit, "up")])
def test_a_block_takes_and_gives_flattened_arrays(make, name, random):
    signal = random.random((4, 16))
    expected = paper_algorithm(signal, (1, 2), name).ravel()
    found = outcomes(make((2, 4), (1, 2)), np.sqrt(signal))
    np.testing.assert_allclose(found, expected / expected.sum(), atol=1e-12)


def test_post_selected_qubits_are_named(random):
    signal, block = 5 + random.random((8, 4)), downsample_circuit((3, 2), method="cosine")
    expected = 4 * dct_resampled(signal, (4, 2)).ravel() ** 2 / np.sum(signal**2)
    np.testing.assert_allclose(outcomes(block, signal), expected, atol=1e-12)
    assert sorted(block.output_qubits + block.postselected_qubits) == list(range(7))
    assert block.discarded_qubits == []


def test_haar_has_no_two_qubit_gate():
    block = downsample_circuit((3, 3), discard=1, method="haar")
    assert (block.discarded_qubits, block.output_qubits) == ([0, 3], [1, 2, 4, 5])
    assert block.circuit.size() == 0
    assert upsample_circuit(3, method="haar").circuit.count_ops() == {"h": 1}


@given(st.integers(1, 5).flatmap(lambda n: arrays(np.uint8, 2**n)).filter(np.any))
def test_the_tree_prepares_any_non_negative_state(levels):
    state, qubits = levels / np.linalg.norm(levels), int(np.log2(len(levels)))
    circuit = preparation_circuit(levels)
    np.testing.assert_allclose(Statevector(circuit).data, state, atol=1e-12)
    assert circuit.num_nonlocal_gates() == 2**qubits - qubits - 1


@pytest.mark.parametrize("amplitudes", [[], [1], [1, 2, 3], [0, 0], [1, -1], [1, 1j], [1, np.nan]])
def test_the_tree_refuses_what_it_cannot_prepare(amplitudes):
    with pytest.raises(ValueError, match="real amplitudes"):
        preparation_circuit(amplitudes)


def test_the_gaussian_example_saves_gates():
    state = Statevector(gaussian.upsampled())
    found = state.probabilities(range(gaussian.FINE))
    np.testing.assert_allclose(found, gaussian.gaussian(gaussian.FINE) ** 2, atol=1e-6)
    assert gaussian.cnots(gaussian.upsampled()) < gaussian.cnots(gaussian.direct()) / 5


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
