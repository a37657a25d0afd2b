import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from qiskit.quantum_info import Statevector

from qfres_cli.circuits import preparation_circuit


@given(st.integers(1, 5).flatmap(lambda n: arrays(np.uint8, 2**n)).filter(np.any))
def test_the_tree_prepares_any_non_negative_state(levels):
    state = levels / np.linalg.norm(levels)
    qubits = int(np.log2(len(levels)))
    circuit = preparation_circuit(levels)
    np.testing.assert_allclose(Statevector(circuit).data, state, atol=1e-12)
    assert circuit.num_nonlocal_gates() == 2**qubits - qubits - 1


@pytest.mark.parametrize("amplitudes", [[], [1], [1, 2, 3], [0, 0], [1, -1], [1, 1j], [1, np.nan]])
def test_the_tree_refuses_what_it_cannot_prepare(amplitudes):
    with pytest.raises(ValueError, match="real amplitudes"):
        preparation_circuit(amplitudes)
