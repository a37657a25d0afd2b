"""The formulas of a device's gate errors, against the channels that Aer builds."""

import numpy as np
import pytest
from qiskit.circuit.library import CZGate, SXGate
from qiskit.providers import QubitProperties
from qiskit.quantum_info import PTM
from qiskit.transpiler import InstructionProperties, Target
from qiskit_aer.noise.device import basic_device_gate_errors

from qfres_cli.backends.simulators.gate_noise import gate_noise

QUBITS = {
    "T2 below T1": QubitProperties(t1=90e-6, t2=40e-6),
    "T2 above T1": QubitProperties(t1=50e-6, t2=80e-6),
    "T2 above 2 T1": QubitProperties(t1=20e-6, t2=70e-6),
    "no T1": QubitProperties(t2=60e-6),
    "no T2": QubitProperties(t1=60e-6),
    "neither": QubitProperties(),
}
GATES = {
    "usual": InstructionProperties(duration=500e-9, error=0.03),
    "better than relaxation allows": InstructionProperties(duration=500e-9, error=1e-6),
    "broken": InstructionProperties(duration=500e-9, error=1),
    "no duration": InstructionProperties(error=0.01),
    "no error": InstructionProperties(duration=500e-9),
}


def chip(qubit, gate):
    target = Target(num_qubits=2, qubit_properties=[QubitProperties(t1=30e-6, t2=25e-6), qubit])
    target.add_instruction(SXGate(), {(1,): gate})
    target.add_instruction(CZGate(), {(1, 0): gate})
    return target


@pytest.mark.parametrize(
    ("qubit", "gate"),
    [*((qubit, "usual") for qubit in QUBITS), *(("T2 above T1", gate) for gate in list(GATES)[1:])],
)
def test_a_gates_error_is_the_channel_of_aers_model(qubit, gate):
    target = chip(QUBITS[qubit], GATES[gate])
    noise = gate_noise(target)
    one_qubit, two_qubit = basic_device_gate_errors(target=target)
    for name, qubits, error in (one_qubit, two_qubit):
        expected = PTM(error.to_quantumchannel()).data
        np.testing.assert_allclose(noise(name, qubits), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize("gate", [None, InstructionProperties(duration=0, error=0)])
def test_a_gate_that_takes_no_time_and_never_fails_has_no_error(gate):
    noise = gate_noise(chip(QUBITS["T2 below T1"], gate))
    assert noise("sx", (1,)) is None
