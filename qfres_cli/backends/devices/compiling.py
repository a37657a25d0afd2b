"""Compile a patch's circuit for a device, once for a whole run, and read its calibration."""

import math
from collections import Counter
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import SessionEquivalenceLibrary
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, TranspilerError, passes

from qfres_cli.backends.devices import timing
from qfres_cli.backends.protocol import Device
from qfres_cli.circuits.preparation import experiment
from qfres_cli.core.arrays import Array
from qfres_cli.core.wording import counted
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

_ATTEMPTS = 4
"""Routing is random. The best of a few fixed seeds is shorter and the same in every run."""
HOPELESS_FIDELITY = 0.1
"""Below this, nine shots in ten hold a gate error, and the result is mostly noise."""
_READOUT_DRIFT = 0.02
"""A change in a qubit's chance of being misread that is as large as the usual chance itself."""


def compile_for(backend: BackendV2, program: Program) -> QuantumCircuit:
    """The parameterised circuit on the backend's own qubits and gates.

    The shortest attempt wins. Another rule would change what a seed gives on `fake:`.
    """
    found = attempts(backend, program)
    return min(found, key=lambda circuit: (circuit.num_nonlocal_gates(), circuit.depth()))


def attempts(backend: BackendV2, program: Program) -> list[QuantumCircuit]:
    """The circuit compiled with each of a few seeds."""
    circuit = experiment(program)
    seeds = range(_ATTEMPTS if program.width <= 8 else 1)
    try:
        try:
            return [_transpile(circuit, seed, backend=backend) for seed in seeds]
        except TranspilerError:
            if backend.coupling_map is None:  # then no gate has a direction
                raise
            return [_transpile_two_way(circuit, seed, backend.target) for seed in seeds]
    except QiskitError as error:
        raise QfresError(
            f"Qiskit cannot compile the circuit for {backend.name} ({error.message}): choose "
            "another backend or a smaller --patch"
        ) from error


def _transpile(circuit: QuantumCircuit, seed: int, **device: Any) -> QuantumCircuit:
    return transpile(circuit, optimization_level=3, seed_transpiler=seed, **device)


def _transpile_two_way(circuit: QuantumCircuit, seed: int, target: Target) -> QuantumCircuit:
    """Compile as if each two-qubit gate worked both ways, then turn round those that do not.

    Qiskit alone fails on a device such as Cairo, which has one-way CX on some pairs of qubits and
    one-way ECR on the others.
    """
    two_way = Target(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    for name, places in target.items():
        if None not in places:  # control flow, which has no place, is not used
            both = {qubits[::-1]: known for qubits, known in places.items()} | dict(places)
            two_way.add_instruction(target.operation_from_name(name), both)
    return turned_round(_transpile(circuit, seed, target=two_way), target)


def turned_round(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """The same circuit, with each two-qubit gate in a direction that its coupler has."""
    steps = [
        passes.GateDirection(None, target),
        passes.BasisTranslator(SessionEquivalenceLibrary, None, target),
        passes.Optimize1qGatesDecomposition(target=target),
    ]
    return PassManager(steps).run(circuit)


def used_qubits(circuit: QuantumCircuit) -> list[int]:
    """The physical qubits that any gate touches."""
    gates = (item for item in circuit.data if item.name != "barrier")
    return sorted({circuit.find_bit(qubit).index for item in gates for qubit in item.qubits})


def on_used_qubits(circuit: QuantumCircuit, *, barriers: bool = False) -> QuantumCircuit:
    """The circuit on its `used_qubits` alone, numbered from 0, with or without its barriers."""
    used = used_qubits(circuit)
    narrow = QuantumCircuit(len(used))
    narrow.add_register(*circuit.cregs)
    for item in circuit.data:
        if item.name != "barrier":
            wires = [used.index(circuit.find_bit(qubit).index) for qubit in item.qubits]
            narrow.append(item.operation, wires, item.clbits)
        elif barriers:
            narrow.barrier()
    return narrow


def instruction_counts(circuit: QuantumCircuit) -> Counter[tuple[str, tuple[int, ...]]]:
    """How often each instruction is used, by its name and qubits."""
    return Counter(
        (item.name, tuple(circuit.find_bit(qubit).index for qubit in item.qubits))
        for item in circuit.data
        if item.name != "barrier"
    )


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


def expected_fidelity(backend: BackendV2, circuit: QuantumCircuit) -> float | None:
    """The chance that no gate fails: the product of 1 - error over a compiled circuit's gates.

    Estimator errors are left out, as they can be corrected. The result is 0 if the backend does
    not offer one of the instructions on its qubits. It is None if the provider's compiler used a
    gate that the target does not list at all, as IQM's does to move a state into a resonator.
    """
    target, uses = backend.target, instruction_counts(circuit)
    if any(name not in target for name, _ in uses):
        return None
    if not all(target.instruction_supported(name, qubits) for name, qubits in uses):
        return 0.0
    return math.prod(
        (1.0 - (getattr(target[name].get(qubits), "error", None) or 0.0)) ** count
        for (name, qubits), count in uses.items()
        if name != "measure"
    )


def describe(backend: BackendV2, circuit: QuantumCircuit, options: Options, copies: int) -> Device:
    """Where a compiled circuit runs, how large and how noisy it is, and how long a shot takes.

    Of several copies side by side, the gates and the fidelity are those of the mean one.
    """
    together = expected_fidelity(backend, circuit)
    fidelity = together and together ** (1 / copies)
    gates = round(circuit.num_nonlocal_gates() / copies)
    pause, on_ibm = timing.pause_seconds(backend, options.rep_delay), options.backend.made_by_ibm
    try:
        length = circuit.estimate_duration(backend.target)
    except QiskitError:  # the backend does not say how long its gates take
        length = gates * timing.CNOT_SECONDS
    device = Device(
        name=backend.name,
        physical_qubits=used_qubits(circuit),
        depth=circuit.depth(),
        two_qubit_gates=gates,
        readout=_readout(backend, measured_qubits(circuit), on_ibm),
        shot_seconds=pause + length,
        fidelity=fidelity,
        copies=copies,
    )
    if fidelity is not None and fidelity < HOPELESS_FIDELITY:
        device.warnings.append(
            f"with {counted(gates, 'two-qubit gate')} on {backend.name} the expected fidelity is "
            f"{fidelity:.2g}, so the result is mostly noise: use --method haar or a smaller --patch"
        )
    if pause < timing.pause_seconds(backend, None):
        device.warnings.append(
            f"--rep-delay {options.rep_delay:g} leaves the qubits less time to relax, which raises "
            "an error in preparing each state that no noise model of qfres has"
        )
    return device


def recheck(
    backend: BackendV2, circuit: QuantumCircuit, stored: Device, options: Options
) -> list[str]:
    """Warnings on adding shots today to a circuit compiled earlier. Raises if it cannot run."""
    numbers = " ".join(map(str, stored.physical_qubits))
    qubits = f"the checkpoint's qubits on {stored.name} ({numbers})"
    if expected_fidelity(backend, circuit) == 0 and stored.fidelity != 0:
        raise QfresError(
            f"today's calibration says that {qubits} do not all work, so no shots were added: "
            "try again after the next calibration, or start afresh with another --checkpoint"
        )
    today, changes = describe(backend, circuit, options, stored.copies), []
    if stored.readout is not None and today.readout is not None:
        drift = np.abs(today.readout - stored.readout).max()
        if drift > _READOUT_DRIFT:
            changes.append(f"a readout error has moved by {drift:.1%}, which is not corrected")
    # The square of the fidelity is what twice as many gate errors would give.
    if stored.fidelity and today.fidelity and today.fidelity < stored.fidelity**2:
        changes.append(
            f"the fidelity has fallen from {stored.fidelity:.2g} to {today.fidelity:.2g}"
        )
    was_hopeless = stored.fidelity is not None and stored.fidelity < HOPELESS_FIDELITY
    warnings = [] if was_hopeless else today.warnings
    if changes:
        warnings.append(
            f"{qubits} have drifted since its first shots ({'; '.join(changes)}): another "
            "--checkpoint would choose qubits afresh"
        )
    return warnings
