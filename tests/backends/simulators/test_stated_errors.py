"""A noise model states its gates' errors as a device does, for placing and judging circuits."""

import pytest
from qiskit.quantum_info import average_gate_fidelity
from qiskit_aer.noise import NoiseModel, amplitude_damping_error, depolarizing_error

from qfres_cli.backends.simulators.own_noise import OwnNoise
from qfres_cli.options.backend import read_backend

ERRORS = {
    ("u", (0,)): amplitude_damping_error(0.1),
    ("cx", (0, 1)): depolarizing_error(0.2, 2),
}


@pytest.mark.parametrize(("gate", "qubits"), ERRORS)
def test_a_gates_stated_error_is_one_less_its_average_fidelity(gate, qubits):
    model = NoiseModel(basis_gates=["u", "cx"])
    for (name, place), error in ERRORS.items():
        model.add_quantum_error(error, name, place)
    chip = OwnNoise(read_backend("backend", model)).chip

    fidelity = average_gate_fidelity(ERRORS[gate, qubits].to_quantumchannel())
    assert chip.target[gate][qubits].error == pytest.approx(1 - fidelity)
