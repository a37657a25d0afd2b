import numpy as np
import pytest
from oracles import block_mean, rmse
from qiskit import QuantumCircuit
from qiskit.circuit.library import CXGate, Measure, XGate
from qiskit.transpiler import InstructionProperties, Target

from qfres_cli import downsample
from qfres_cli.backends.devices import compiling, snapshots

PICTURE = np.random.default_rng(0).random((8, 8))


def test_cairo_compiles_to_its_own_one_way_gates():
    result = downsample(PICTURE, backend="fake:cairo", method="haar", exact=True)
    assert rmse(result.samples, block_mean(PICTURE, 1, 1)) < 0.05
    assert not result.report["warnings"]  # a gate that Cairo lacks would give a fidelity of 0


def test_a_snapshot_too_small_for_any_circuit_is_not_listed():
    assert "armonk" not in snapshots.snapshots()


def test_the_expected_fidelity_is_the_product_over_the_gates():
    class Backend:
        target = Target(num_qubits=2)

    Backend.target.add_instruction(XGate(), {(0,): InstructionProperties(error=0.1), (1,): None})
    Backend.target.add_instruction(CXGate(), {(0, 1): InstructionProperties(error=0.2)})
    Backend.target.add_instruction(Measure(), {(0,): InstructionProperties(error=0.3)})
    circuit = QuantumCircuit(2, 1)
    circuit.x([0, 1])
    circuit.cx([0, 0], [1, 1])
    circuit.measure(0, 0)
    assert compiling.expected_fidelity(Backend, circuit) == pytest.approx(0.9 * 0.8**2)
    circuit.cx(1, 0)
    assert compiling.expected_fidelity(Backend, circuit) == 0


def test_a_noise_model_warns_of_a_hopeless_circuit():
    report = downsample(PICTURE, backend="fake:cambridge", patch=8, exact=True).report
    assert "the result is mostly noise" in " ".join(report["warnings"])
