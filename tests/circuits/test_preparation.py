import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from qiskit.quantum_info import Statevector

from qfres_cli.circuits import preparation, preparation_circuit
from qfres_cli.methods.stages import Program, Register


@given(st.integers(1, 5).flatmap(lambda n: arrays(np.int8, 2**n)).filter(np.any))
def test_the_tree_prepares_any_real_state(levels):
    state = levels / np.linalg.norm(levels)
    qubits = int(np.log2(len(levels)))
    circuit = preparation_circuit(levels)
    np.testing.assert_allclose(Statevector(circuit).data, state, atol=1e-12)
    assert circuit.num_nonlocal_gates() == 2**qubits - qubits - 1


@pytest.mark.parametrize("amplitudes", [[], [1], [1, 2, 3], [0, 0], [1, 1j], [1, np.nan]])
def test_the_tree_refuses_what_it_cannot_prepare(amplitudes):
    with pytest.raises(ValueError, match="real amplitudes"):
        preparation_circuit(amplitudes)


def test_a_state_with_no_signs_gets_the_gates_that_a_device_runs():
    state = np.array([3, 0, -0.0, -0.0, 0, -0.0, 1, 2])
    program = Program((Register(3, stages=()),))
    angles = preparation.angles(program, state[:, None])[0]
    on_device = preparation.prepare(program).assign_parameters(angles)
    assert list(preparation_circuit(state).data) == list(on_device.data)


@pytest.mark.parametrize("qubits", range(1, 8))
def test_the_trees_size_is_known_without_building_it(qubits):
    circuit = preparation_circuit(np.ones(2**qubits))
    assert preparation.tree_cnots(qubits) == circuit.num_nonlocal_gates()
    assert preparation.tree_depth(qubits) == circuit.depth()
