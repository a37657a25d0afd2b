import numpy as np
import pytest
from oracles import dct_resampled, paper_algorithm
from qiskit import QuantumCircuit
from qiskit.quantum_info import Statevector

from examples import gaussian
from qfres_cli.circuits import downsample_circuit, resize_circuit, upsample_circuit


def outcomes(block, amplitudes):
    """The probabilities of the outputs with all post-selected qubits at 0."""
    circuit = QuantumCircuit(block.circuit.num_qubits)
    circuit.initialize(amplitudes.ravel(), block.input_qubits, normalize=True)
    state = Statevector(circuit.compose(block.circuit))
    probabilities = state.probabilities(block.output_qubits + block.postselected_qubits)
    return probabilities[: 2 ** len(block.output_qubits)]


@pytest.mark.parametrize(("make", "name"), [(downsample_circuit, "down"), (upsample_circuit, "up")])
def test_a_block_takes_and_gives_flattened_arrays(make, name, random):
    signal = random.random((4, 16))
    expected = paper_algorithm(signal, (1, 2), name).ravel()
    probabilities = outcomes(make((2, 4), (1, 2)), np.sqrt(signal))
    np.testing.assert_allclose(probabilities, expected / expected.sum(), atol=1e-12)


def test_post_selected_qubits_are_named(random):
    signal = 5 + random.random((8, 4))
    block = downsample_circuit((3, 2), method="cosine")
    expected = 4 * dct_resampled(signal, (4, 2)).ravel() ** 2 / np.sum(signal**2)
    np.testing.assert_allclose(outcomes(block, signal), expected, atol=1e-12)
    assert sorted(block.output_qubits + block.postselected_qubits) == list(range(7))
    assert block.discarded_qubits == []


def test_haar_has_no_two_qubit_gate():
    block = downsample_circuit((3, 3), discard=1, method="haar")
    assert (block.discarded_qubits, block.output_qubits) == ([0, 3], [1, 2, 4, 5])
    assert block.circuit.size() == 0
    assert upsample_circuit(3, method="haar").circuit.count_ops() == {"h": 1}


def test_the_gaussian_example_gives_the_fine_gaussian():
    state = Statevector(gaussian.upsampled())
    probabilities = state.probabilities(range(gaussian.FINE))
    np.testing.assert_allclose(probabilities, gaussian.gaussian(gaussian.FINE) ** 2, atol=1e-6)


def test_the_gaussian_example_saves_gates():
    assert gaussian.cnots(gaussian.upsampled()) < gaussian.cnots(gaussian.direct()) / 5


@pytest.mark.parametrize(("before", "after"), [((48,), (32,)), ((6, 3), (4, 5))])
def test_a_resize_block_tells_which_state_holds_which_sample(before, after, random):
    signal = 5 + random.random(before)
    block = resize_circuit(before, after)
    amplitudes = np.zeros(2 ** len(block.input_qubits))
    amplitudes[block.input_states] = signal.ravel()
    expected = dct_resampled(signal, after).ravel() ** 2 * signal.size / np.prod(after)
    probabilities = outcomes(block, amplitudes)[block.output_states]
    np.testing.assert_allclose(probabilities, expected / np.sum(signal**2), atol=1e-12)


def test_a_resize_block_that_has_no_gates_is_refused():
    with pytest.raises(ValueError, match="nearest size that works is 400"):
        resize_circuit(640, 401)


def test_a_block_method_is_refused_between_sizes_that_fill_no_register():
    with pytest.raises(ValueError, match="use method='lanczos', cosine or fourier"):
        resize_circuit(48, 32, method="haar")


def test_discarding_every_qubit_is_refused_by_its_keyword():
    with pytest.raises(ValueError, match="`discard` leaves none of 2 qubits"):
        downsample_circuit(2, discard=2)


def test_a_notebook_draws_a_block_unless_it_is_huge():
    block = downsample_circuit(2)
    assert all(text in block._repr_svg_() for text in ("<svg", "QFT", "discarded", "output 0"))
    for _ in range(600):
        block.circuit.x(0)
    assert block._repr_svg_() is None
