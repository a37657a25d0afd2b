"""Grover rounds on every simulator, and after compiling."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from qiskit import QuantumCircuit
from qiskit.quantum_info import Operator, Statevector

from qfres_cli.backends.devices import placement, snapshots
from qfres_cli.backends.protocol import Copies
from qfres_cli.backends.simulators.aer import AerBackend
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.circuits.blocks import build
from qfres_cli.methods import METHODS
from qfres_cli.methods.variants import ColumnRounds, Rounds
from qfres_cli.options import read_options

CASES = [
    ("haar", (2,), (2,)),
    ("haar", (4,), (2,)),
    ("haar", (2,), (8,)),
    ("qft", (8,), (4,)),
    ("qft", (4,), (8,)),
    ("qft", (4, 4), (2, 2)),
    ("qft-bare", (16,), (4,)),
]


def after_rounds(block, state, parity, count):
    """A round is Z and then a reflection about the resampled state, whatever prepared that."""
    padded = np.zeros(2**block.circuit.num_qubits)
    padded[: len(state)] = state
    start = now = Statevector(padded).evolve(block.circuit)
    signs = QuantumCircuit(start.num_qubits)
    signs.z([qubit for bit, qubit in enumerate(block.output_qubits) if parity >> bit & 1])
    for _ in range(count):
        now = now.evolve(signs).evolve(Operator(np.eye(len(padded)) - 2 * start.to_operator().data))
    return now.probabilities(block.output_qubits)


@pytest.mark.parametrize("backend", [NumpyBackend, AerBackend])
def test_worked_values(backend):
    samples = np.array([10, 200, 30, 40, 250, 0, 70, 80])
    variants = np.array([(parity, count) for parity in (1, 2, 3) for count in range(3)]).T
    states = np.tile(np.sqrt(samples / samples.sum())[:, None], 9)
    found = backend(METHODS["qft"].program((8,), (4,))).probabilities(
        states, ColumnRounds(variants)
    )
    signs = np.repeat([[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]], 3, axis=0)
    expected = [
        [0.182795, -0.523954, 0.795082],
        [-0.176471, 0.507429, -0.775179],
        [0.228970, -0.638892, 0.914833],
    ]
    np.testing.assert_allclose((signs.T * found).sum(axis=0).reshape(3, 3), expected, 0, 1e-6)


@settings(max_examples=40)
@given(st.sampled_from(CASES), st.integers(1, 12), st.data())
def test_rounds_are_those_of_a_statevector(case, count, data):
    program = METHODS[case[0]].program(*case[1:])
    parity = data.draw(st.integers(1, program.outputs - 1))
    patch = st.lists(st.integers(0, 255), min_size=program.inputs, max_size=program.inputs)
    patches = np.transpose(data.draw(st.lists(patch.filter(any), min_size=1, max_size=3)))
    states = np.sqrt(patches / patches.sum(axis=0))
    expected = np.transpose([after_rounds(build(program), s, parity, count) for s in states.T])
    variants = np.tile([[parity], [count]], states.shape[1])
    for found in (
        NumpyBackend(program).probabilities(states, ColumnRounds(variants)),
        NumpyBackend(program.variant(Rounds(parity, count))).probabilities(states),
        AerBackend(program).probabilities(states, ColumnRounds(variants)),
    ):
        np.testing.assert_allclose(found, expected, 0, 1e-9)


@pytest.mark.parametrize("copies", [1, 2])
def test_every_round_is_compiled(copies):
    programs = [METHODS["haar"].program((4,), (2,)).variant(Rounds(1, k)) for k in (0, 1, 5)]
    options = read_options("down", 1, backend="fake:manila")
    placed = placement.placed_all(snapshots.require("manila"), programs, Copies(copies), options)
    assert [place.device.two_qubit_gates for place in placed] == [1, 4, 16]
    assert placed[2].together.count_ops()["barrier"] == 10 * copies
    assert placed[2].device.shot_seconds > placed[1].device.shot_seconds
