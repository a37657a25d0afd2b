import numpy as np
import pytest
from oracles import block_mean, dct_resampled
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from examples import neqr
from qfres_cli.circuits import downsample_circuit, encoding_circuit

X = np.array([1, 7, 2, 2, 5, 0, 3, 6])
D = X - X.mean()


@pytest.mark.parametrize(
    ("encoding", "state", "cnots"),
    [
        ("probability", np.sqrt(X), 4),
        ("amplitude", X, 4),
        ("balanced", np.r_[D.std() + D, D.std() - D], 11),
        ("frqi", np.r_[np.cos(X * np.pi / 14), np.sin(X * np.pi / 14)], 7),
        ("neqr", np.concatenate([value == X for value in range(8)]), 21),
    ],
)
def test_each_encodings_state(encoding, state, cnots):
    prepared = encoding_circuit(X, encoding)
    expected = state / np.linalg.norm(state)
    np.testing.assert_allclose(Statevector(prepared.circuit).data, expected, atol=1e-12)
    assert prepared.circuit.num_nonlocal_gates() == cnots
    assert prepared.position_qubits + prepared.value_qubits == list(
        range(len(state).bit_length() - 1)
    )


def test_a_block_between_preparation_and_decoding():
    prepared = encoding_circuit(X, "balanced")
    block = downsample_circuit(3, method="cosine")
    wires = [0, 1, 2, 4]  # the block's own further qubit goes above the value qubit
    circuit = QuantumCircuit(5).compose(prepared.circuit, range(4))
    circuit.compose(block.circuit, wires, inplace=True)
    outputs = [wires[qubit] for qubit in block.output_qubits]
    zeros = [wires[qubit] for qubit in block.postselected_qubits]
    probabilities = Statevector(circuit).probabilities(outputs + prepared.value_qubits + zeros)
    np.testing.assert_allclose(prepared.decode(probabilities[:8]), dct_resampled(X, [4]))


def test_the_neqr_example_gives_block_means():
    np.testing.assert_allclose(neqr.halved(), block_mean(neqr.PICTURE, 1, 1))


@pytest.mark.parametrize(("samples", "message"), [([1, 2, 3], "fill a register"), ([1, 1], "flat")])
def test_samples_that_have_no_state_are_refused(samples, message):
    with pytest.raises(ValueError, match=message):
        encoding_circuit(samples, "balanced")
