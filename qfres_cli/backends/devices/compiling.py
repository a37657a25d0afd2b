"""Compile a patch's circuit for a device, once for a whole run, and read its calibration."""

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2

from qfres_cli.backends.protocol import Device
from qfres_cli.circuits.preparation import experiment
from qfres_cli.core.signals import Array
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program

_ATTEMPTS = 4
"""Routing is random. The best of a few fixed seeds is shorter and the same in every run."""


def compile_for(backend: BackendV2, program: Program) -> QuantumCircuit:
    """The parameterised circuit on the backend's own qubits and gates."""
    circuit = experiment(program)
    attempts = range(_ATTEMPTS if program.width <= 8 else 1)
    try:
        compiled = [
            transpile(circuit, backend, optimization_level=3, seed_transpiler=seed)
            for seed in attempts
        ]
    except QiskitError as error:
        raise QfresError(
            f"Qiskit cannot compile the circuit for {backend.name} ({error.message}): choose "
            "another backend or a smaller --patch"
        ) from error
    return min(compiled, key=lambda found: (found.num_nonlocal_gates(), found.depth()))


def used_qubits(circuit: QuantumCircuit) -> list[int]:
    """The physical qubits that any gate touches."""
    gates = (item for item in circuit.data if item.name != "barrier")
    return sorted({circuit.find_bit(qubit).index for item in gates for qubit in item.qubits})


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The physical qubit behind each classical bit."""
    pairs = (
        (circuit.find_bit(item.clbits[0]).index, circuit.find_bit(item.qubits[0]).index)
        for item in circuit.get_instructions("measure")
    )
    return [qubit for _, qubit in sorted(pairs)]


def _readout(backend: BackendV2, qubits: list[int], ibm: bool) -> Array | None:
    """A target gives one error for each qubit. IBM's calibration tells 0 to 1 from 1 to 0."""
    properties = backend.properties() if ibm else None
    matrices = []
    for qubit in qubits:
        known = properties.qubit_property(qubit) if properties else {}
        if "prob_meas1_prep0" in known and "prob_meas0_prep1" in known:
            up, down = known["prob_meas1_prep0"][0], known["prob_meas0_prep1"][0]
        else:
            up = down = getattr(backend.target["measure"].get((qubit,)), "error", None)
        if up is None:
            return None
        matrices.append([[1 - up, down], [up, 1 - down]])
    return np.array(matrices, float)


def describe(backend: BackendV2, circuit: QuantumCircuit, *, ibm: bool) -> Device:
    """Where a compiled circuit runs, how large it is, and how its bits are misread."""
    summary = {
        "name": backend.name,
        "physical_qubits": used_qubits(circuit),
        "depth": circuit.depth(),
        "two_qubit_gates": circuit.num_nonlocal_gates(),
    }
    return Device(summary, _readout(backend, measured_qubits(circuit), ibm))
