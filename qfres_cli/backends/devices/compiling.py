"""Compile a patch's circuit for a device, once for a whole run, and read the device's errors.

The circuit keeps the preparation's angles as parameters, so each patch only binds its own. Hardware
and the modelled devices share this file. `placement.py` builds on it to place several copies.

A two-qubit gate works only between qubits that a coupler joins. Routing adds the swaps that bring
other qubits together. A "target" here is Qiskit's list of a device's gates and their errors.
"""

import math
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Qubit, SessionEquivalenceLibrary
from qiskit.converters import circuit_to_dag
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.transpiler import PassManager, Target, TranspilerError, passes

from qfres_cli.backends.devices import timing
from qfres_cli.backends.protocol import Device
from qfres_cli.circuits.preparation import experiment
from qfres_cli.core.arrays import Array
from qfres_cli.core.wording import counted
from qfres_cli.errors import QfresError
from qfres_cli.messages import Message, Option
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options

_ATTEMPTS = 4
"""Routing is random. The best of a few fixed seeds is shorter and the same in every run."""

_MOST_QUBITS_FOR_ATTEMPTS = 8
"""A wider circuit is compiled with one seed, as the time to compile grows with its 2^n gates."""

_OPTIMIZATION_LEVEL = 3
"""Qiskit's highest. A run compiles once, and every shot gains from it."""

HOPELESS_FIDELITY = 0.1
"""Below this, nine shots in ten hold a gate error, and the result is mostly noise."""

_READOUT_DRIFT = 0.02
"""A larger change in a qubit's chance of being misread gets a warning. The usual chance is itself
about this large."""

InstructionCounts = Counter[tuple[str, tuple[int, ...]]]
"""How often each instruction is used, by its name and qubits."""


class PlacedGate(NamedTuple):
    """An instruction of a compiled circuit, in a form that is quick to read and to look up."""

    name: str

    qubits: tuple[int, ...]
    """Their numbers in the circuit."""

    parameters: tuple[Any, ...]
    """Numbers, or expressions of the circuit's parameters."""


def compile_for(backend: BackendV2, program: Program) -> QuantumCircuit:
    """The parameterised circuit, with its preparation, on the backend's own qubits and gates."""
    return shortest(attempts(backend, program))


def shortest(circuits: list[QuantumCircuit]) -> QuantumCircuit:
    """The best of the `attempts`. Another rule would change what a seed gives on `fake:`."""
    return min(circuits, key=lambda circuit: (circuit.num_nonlocal_gates(), circuit.depth()))


def attempts(backend: BackendV2, program: Program) -> list[QuantumCircuit]:
    """The circuit compiled with each of a few seeds. Raises `QfresError` if Qiskit cannot."""
    circuit = experiment(program)
    n_seeds = _ATTEMPTS if program.width <= _MOST_QUBITS_FOR_ATTEMPTS else 1
    try:
        return _transpile_with_seeds(circuit, backend, range(n_seeds))
    except QiskitError as error:
        raise QfresError(
            f"Qiskit cannot compile the circuit for {backend.name} ({error.message}): choose "
            "another backend or a smaller ",
            Option("patch"),
        ) from error


def _transpile_with_seeds(
    circuit: QuantumCircuit, backend: BackendV2, seeds: range
) -> list[QuantumCircuit]:
    try:
        return [_transpile(circuit, seed, backend=backend) for seed in seeds]
    except TranspilerError:
        if backend.coupling_map is None:  # then no gate has a direction
            raise
        return [_transpile_two_way(circuit, seed, backend.target) for seed in seeds]


def _transpile(
    circuit: QuantumCircuit,
    seed: int,
    *,
    backend: BackendV2 | None = None,
    target: Target | None = None,
) -> QuantumCircuit:
    return transpile(
        circuit,
        backend=backend,
        target=target,
        optimization_level=_OPTIMIZATION_LEVEL,
        seed_transpiler=seed,
    )


def _transpile_two_way(circuit: QuantumCircuit, seed: int, target: Target) -> QuantumCircuit:
    """Compile as if each two-qubit gate worked both ways, then turn round those that do not.

    Qiskit alone fails on a device such as Cairo, which has one-way CX on some pairs of qubits and
    one-way ECR on the others.
    """
    two_way = Target(num_qubits=target.num_qubits, qubit_properties=target.qubit_properties)
    for name, by_qubits in target.items():
        if None in by_qubits:  # control flow, which has no qubits of its own, is not used
            continue
        backwards = {qubits[::-1]: properties for qubits, properties in by_qubits.items()}
        two_way.add_instruction(target.operation_from_name(name), backwards | dict(by_qubits))
    compiled = _transpile(circuit, seed, target=two_way)
    return turned_round(compiled, target)


def turned_round(circuit: QuantumCircuit, target: Target) -> QuantumCircuit:
    """The same circuit, with each two-qubit gate in a direction that its coupler has."""
    steps = [
        passes.GateDirection(coupling_map=None, target=target),
        passes.BasisTranslator(SessionEquivalenceLibrary, target_basis=None, target=target),
        passes.Optimize1qGatesDecomposition(target=target),
    ]
    return PassManager(steps).run(circuit)


def placed_gates(circuit: QuantumCircuit) -> list[PlacedGate]:
    """Every instruction but the barriers, in order."""
    number_of = _qubit_numbers(circuit).__getitem__
    gates = []
    for instruction in circuit.data:
        name = instruction.name
        if name != "barrier":
            qubits = tuple(map(number_of, instruction.qubits))
            gates.append(PlacedGate(name, qubits, tuple(instruction.params)))
    return gates


def _qubit_numbers(circuit: QuantumCircuit) -> dict[Qubit, int]:
    return {qubit: number for number, qubit in enumerate(circuit.qubits)}


def used_qubits(circuit: QuantumCircuit) -> list[int]:
    """The physical qubits that any gate or measurement touches, in rising order."""
    graph = circuit_to_dag(circuit, copy_operations=False)
    idle = set(graph.idle_wires(ignore=["barrier"]))
    return [number for number, qubit in enumerate(circuit.qubits) if qubit not in idle]


def on_used_qubits(circuit: QuantumCircuit) -> QuantumCircuit:
    """The circuit on its `used_qubits` alone, numbered from 0. Each barrier spans them all."""
    used = [circuit.qubits[number] for number in used_qubits(circuit)]
    narrow = QuantumCircuit(len(used))
    narrow.add_register(*circuit.cregs)
    in_narrow = dict(zip(used, narrow.qubits, strict=True))
    for instruction in circuit.data:
        if instruction.name == "barrier":
            narrow.barrier()
        else:
            qubits = [in_narrow[qubit] for qubit in instruction.qubits]
            narrow.append(instruction.replace(qubits=qubits), copy=False)
    return narrow


def instruction_counts(circuit: QuantumCircuit) -> InstructionCounts:
    """How often each instruction but a barrier is used, by its name and qubits."""
    by_objects = Counter((instruction.name, instruction.qubits) for instruction in circuit.data)
    numbers = _qubit_numbers(circuit)
    uses: InstructionCounts = Counter()
    for (name, qubits), count in by_objects.items():
        if name != "barrier":
            uses[name, tuple(numbers[qubit] for qubit in qubits)] = count
    return uses


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The physical qubit behind each classical bit."""
    pairs = []
    for measurement in circuit.get_instructions("measure"):
        bit = circuit.find_bit(measurement.clbits[0]).index
        qubit = circuit.find_bit(measurement.qubits[0]).index
        pairs.append((bit, qubit))
    return [qubit for _, qubit in sorted(pairs)]


def stated_error(target: Target, name: str, qubits: tuple[int, ...]) -> float | None:
    """The error of one instruction on these qubits, if the target gives one."""
    properties = target[name].get(qubits)
    return getattr(properties, "error", None)


def _readout(backend: BackendV2, qubits: list[int], *, made_by_ibm: bool) -> Array | None:
    """P(read | true) as (qubits, 2, 2), or None unless it is known for all of them.

    A target gives one error for each qubit. IBM's properties tell 0 to 1 from 1 to 0.
    """
    properties = backend.properties() if made_by_ibm else None
    matrices = []
    for qubit in qubits:
        of_qubit = properties.qubit_property(qubit) if properties else {}
        if "prob_meas1_prep0" in of_qubit and "prob_meas0_prep1" in of_qubit:
            zero_as_one = of_qubit["prob_meas1_prep0"][0]  # each value comes with its date
            one_as_zero = of_qubit["prob_meas0_prep1"][0]
        else:
            zero_as_one = stated_error(backend.target, "measure", (qubit,))
            one_as_zero = zero_as_one
        if zero_as_one is None:
            return None
        matrices.append([[1 - zero_as_one, one_as_zero], [zero_as_one, 1 - one_as_zero]])
    return np.array(matrices, float)


def expected_fidelity(backend: BackendV2, circuit: QuantumCircuit) -> float | None:
    """The chance that no gate fails: the product of 1 - error over a compiled circuit's gates.

    Readout errors are left out, as they can be corrected.

    Returns:
        0 if the backend does not offer one of the instructions on its qubits. None if the
        provider's compiler used a gate that the target does not list at all, as IQM's does to move
        a state into a resonator.
    """
    target = backend.target
    uses = instruction_counts(circuit)
    if any(name not in target for name, _ in uses):
        return None
    if not all(target.instruction_supported(name, qubits) for name, qubits in uses):
        return 0.0

    factors = []
    for (name, qubits), count in uses.items():
        if name != "measure":
            error = stated_error(target, name, qubits) or 0.0
            factors.append((1.0 - error) ** count)
    return math.prod(factors)


def describe(backend: BackendV2, circuit: QuantumCircuit, options: Options, copies: int) -> Device:
    """Where a compiled circuit runs, how large and how noisy it is, and how long a shot takes.

    Args:
        backend: What it was compiled for.
        circuit: All its copies, side by side.
        options: The run's, for the pause between shots and the kind of backend.
        copies: How many there are. The gates and the fidelity are those of the mean one.

    Raises:
        UsageError: If the device does not allow the run's --rep-delay.
    """
    fidelity = expected_fidelity(backend, circuit)
    if fidelity is not None:
        fidelity = fidelity ** (1 / copies)
    two_qubit_gates = round(circuit.num_nonlocal_gates() / copies)

    pause = timing.pause_seconds(backend, options.rep_delay)
    try:
        circuit_seconds = circuit.estimate_duration(backend.target)
    except QiskitError:  # the backend does not say how long its gates take
        circuit_seconds = two_qubit_gates * timing.CNOT_SECONDS

    made_by_ibm = options.backend.made_by_ibm
    device = Device(
        name=backend.name,
        physical_qubits=used_qubits(circuit),
        depth=circuit.depth(),
        two_qubit_gates=two_qubit_gates,
        readout=_readout(backend, measured_qubits(circuit), made_by_ibm=made_by_ibm),
        shot_seconds=pause + circuit_seconds,
        fidelity=fidelity,
        copies=copies,
    )

    # A checkpoint stores these warnings, so `records.py` must know each option that they name.
    if _is_hopeless(device):
        device.warnings.append(_mostly_noise(device))
    if pause < timing.pause_seconds(backend, rep_delay=None):
        warning = Message(
            Option("rep_delay", options.rep_delay),
            " leaves the qubits less time to relax, which raises an error in preparing each state "
            "that no noise model of qfres has",
        )
        device.warnings.append(warning)
    return device


def _is_hopeless(device: Device) -> bool:
    return device.fidelity is not None and device.fidelity < HOPELESS_FIDELITY


def _mostly_noise(device: Device) -> Message:
    return Message(
        f"with {counted(device.two_qubit_gates, 'two-qubit gate')} on {device.name} the expected "
        f"fidelity is {device.fidelity:.2g}, so the result is mostly noise: use ",
        Option("method", "haar"),
        " or a smaller ",
        Option("patch"),
    )


def recheck(
    backend: BackendV2, circuit: QuantumCircuit, stored: Device, options: Options
) -> list[str]:
    """Check a circuit that an earlier run compiled, before shots are added to it.

    Args:
        backend: The device with today's errors.
        circuit: From the checkpoint.
        stored: What `describe` gave then.
        options: The run's.

    Returns:
        Warnings for the quote and the report.

    Raises:
        QfresError: If one of its gates no longer works.
    """
    numbers = " ".join(map(str, stored.physical_qubits))
    qubits = f"the checkpoint's qubits on {stored.name} ({numbers})"
    if expected_fidelity(backend, circuit) == 0 and stored.fidelity != 0:
        raise QfresError(
            f"today's calibration says that {qubits} do not all work, so no shots were added: "
            "try again after the next calibration, or start afresh with another ",
            Option("checkpoint"),
        )

    today = describe(backend, circuit, options, stored.copies)
    # A circuit that was hopeless has its warning already, with that day's figure.
    warnings = [] if _is_hopeless(stored) else today.warnings
    changes = _drifts(stored, today)
    if changes:
        warning = Message(
            f"{qubits} have drifted since its first shots ({'; '.join(changes)}): another ",
            Option("checkpoint"),
            " would choose qubits afresh",
        )
        warnings.append(warning)
    return warnings


def _drifts(stored: Device, today: Device) -> list[str]:
    """Each large change in the device's errors, in words."""
    changes = []
    if stored.readout is not None and today.readout is not None:
        drift = np.abs(today.readout - stored.readout).max()
        if drift > _READOUT_DRIFT:
            changes.append(f"a readout error has moved by {drift:.1%}, which is not corrected")

    # The square of the fidelity is what twice as many gate errors would give.
    if stored.fidelity and today.fidelity and today.fidelity < stored.fidelity**2:
        changes.append(
            f"the fidelity has fallen from {stored.fidelity:.2g} to {today.fidelity:.2g}"
        )
    return changes
