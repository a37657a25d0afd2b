"""`qfres advantage` agrees with the costs when those are multiplied out by hand."""

import pytest
from PIL import Image

first_cases = pytest.mark.parametrize(
    ("dims", "bits", "qubits", "discard"), [(1, 1, 16, 15), (2, 8, 24, 23)]
)


@first_cases
def test_the_first_advantage_with_plain_shots(qfres, dims, bits, qubits, discard):
    report = qfres.report("advantage", "--dims", dims, "--bits", bits)
    assert report["first"] == {"qubits": qubits, "discard": discard}

    row = next(row for row in report["rows"] if row["qubits"] == qubits)
    quantum_cost = 8 * dims * 2 ** (4 * bits) * qubits**2 * 2**dims
    assert row["best_ratio"] == pytest.approx(2 ** (dims * qubits) / quantum_cost)


@pytest.mark.parametrize(("dims", "bits", "qubits", "discard"), [(1, 1, 18, 17), (2, 8, 17, 16)])
def test_the_first_advantage_with_amplitude_estimation(qfres, dims, bits, qubits, discard):
    report = qfres.report("advantage", "--dims", dims, "--bits", bits)
    assert report["first_amplified"] == {"qubits": qubits, "discard": discard}

    def is_cheaper(size):
        circuit_runs = 12 * 2 * 4**bits * 2 ** (1.5 * dims)  # down to 2 samples a side
        return 2 * dims * size**2 * circuit_runs < 2 ** (dims * size)

    assert is_cheaper(qubits)
    assert not is_cheaper(qubits - 1)


@pytest.mark.parametrize(("dims", "bits"), [(1, 1), (2, 8)])
def test_the_map_is_drawn(qfres, dims, bits):
    qfres.report("advantage", "--dims", dims, "--bits", bits, "-o", "map.png")
    assert Image.open("map.png").width > 500


@first_cases
def test_the_text_gives_the_size_with_its_caveat(qfres, dims, bits, qubits, discard):
    printed = qfres("advantage", "--dims", dims, "--bits", bits).stdout
    text = " ".join(printed.split())
    assert f"{2**qubits:,} samples a side" in text
    assert "State preparation is left out" in text
