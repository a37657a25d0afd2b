"""A device's noise, simulated as a density matrix on just the qubits that the circuit uses."""

import numpy as np
from qiskit import QuantumCircuit
from qiskit.providers import BackendV2
from qiskit.transpiler import Target
from qiskit_aer.noise import NoiseModel
from qiskit_aer.noise.device import basic_device_gate_errors

from qfres_cli.backends.devices import compiling
from qfres_cli.backends.protocol import Device
from qfres_cli.backends.simulators.aer_jobs import simulate
from qfres_cli.circuits.preparation import angles
from qfres_cli.core.bitwise import per_bit
from qfres_cli.core.limits import MAX_NOISY_QUBITS
from qfres_cli.core.signals import Array
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program


def _noise(target: Target, used: list[int], gates: set[str]) -> NoiseModel:
    """Aer's gate noise for these qubits, renumbered from 0. A whole device's takes seconds."""
    known = target.qubit_properties
    small = Target(num_qubits=len(used), qubit_properties=known and [known[q] for q in used])
    for name in sorted(gates):
        inside = {
            tuple(map(used.index, qubits)): properties
            for qubits, properties in target[name].items()
            if set(qubits) <= set(used)
        }
        small.add_instruction(target.operation_from_name(name), inside)
    model = NoiseModel(basis_gates=sorted(gates))
    for name, qubits, error in basic_device_gate_errors(target=small):
        model.add_quantum_error(error, name, qubits)
    return model


class FakeBackend:
    """Gate noise from Aer, then the calibration's readout error, which Aer would make symmetric."""

    device: Device | None

    def __init__(self, snapshot: BackendV2, program: Program) -> None:
        compiled = compiling.compile_for(snapshot, program)
        used, measured = compiling.used_qubits(compiled), compiling.measured_qubits(compiled)
        if len(used) > MAX_NOISY_QUBITS:
            raise QfresError(
                f"routing on {snapshot.name} spreads the circuit over {len(used)} qubits, and at "
                f"most {MAX_NOISY_QUBITS} can be simulated with noise: halve --patch"
            )
        self.device = compiling.describe(snapshot, compiled, ibm=True)
        self._program = program
        self._readout = self.device.readout
        self._circuit = QuantumCircuit(len(used))
        for item in compiled.data:
            if item.name not in ("measure", "barrier"):
                wires = [used.index(compiled.find_bit(qubit).index) for qubit in item.qubits]
                self._circuit.append(item.operation, wires)
        self._noise = _noise(snapshot.target, used, set(self._circuit.count_ops()))
        self._circuit.save_probabilities([used.index(qubit) for qubit in measured])
        self._outcomes = 2 ** len(measured)
        self.chunk_patches = min(128, max(1, 2**21 >> 3 * program.width))

    def probabilities(self, states: Array) -> Array:
        """What the device would read, post-selected bits included, for each column."""
        live = states.any(axis=0)
        found = np.zeros((self._outcomes, states.shape[1]))
        if live.any():
            values = angles(self._program, states[:, live])
            binds = {p: values[:, p.index] for p in self._circuit.parameters}
            saved = simulate(
                self._circuit, "density_matrix", noise_model=self._noise, parameter_binds=[binds]
            )
            found[:, live] = np.maximum(saved, 0).T
        return found if self._readout is None else per_bit(self._readout, found)
