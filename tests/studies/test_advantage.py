import pytest
from PIL import Image


@pytest.mark.parametrize(("dims", "bits", "qubits", "discard"), [(1, 1, 16, 15), (2, 8, 24, 23)])
def test_the_first_advantage(qfres, dims, bits, qubits, discard):
    found = qfres.report("advantage", "--dims", dims, "--bits", bits, "-o", "map.png")
    assert found["first"] == {"qubits": qubits, "discard": discard}
    row = next(row for row in found["rows"] if row["qubits"] == qubits)
    quantum = 8 * dims * 2 ** (4 * bits) * qubits**2 * 2**dims
    assert row["best_ratio"] == pytest.approx(2 ** (dims * qubits) / quantum)
    amplified = {1: (18, 17), 2: (17, 16)}[dims]
    assert tuple(found["first_amplified"].values()) == amplified
    for n, pays in ((amplified[0], True), (amplified[0] - 1, False)):  # down to 2 a side
        runs = 12 * 2 * 4**bits * 2 ** (1.5 * dims)
        assert (2 * dims * n**2 * runs < 2 ** (dims * n)) == pays
    assert Image.open("map.png").width > 500
    text = " ".join(qfres("advantage", "--dims", dims, "--bits", bits).stdout.split())
    assert f"{2**qubits:,} samples a side" in text
    assert "State preparation is left out" in text
