"""Simulate a device's noise or the user's own, on just the qubits that the circuit uses.

This serves the `fake:` and `noise:` backends. The circuit is compiled and placed as it would be for
hardware, preparation included. `pauli_vectors` then applies its gates with their errors, and the
readout errors follow on the probabilities. Aer's model of a device would make those symmetric,
which a real device's are not.
"""

import time
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.converters import circuit_to_dag, dag_to_circuit
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import compiling, placement
from qfres_cli.backends.devices.compiling import PlacedGate
from qfres_cli.backends.protocol import MOST_ROUTING_QUBITS, Copies, Device
from qfres_cli.backends.simulators.gate_noise import gate_noise
from qfres_cli.backends.simulators.own_noise import OwnNoise
from qfres_cli.backends.simulators.pauli_steps import StepMaker
from qfres_cli.backends.simulators.pauli_vectors import NoisyCircuit
from qfres_cli.circuits.preparation import angles, experiment
from qfres_cli.core.arrays import Array, Probabilities, States
from qfres_cli.core.limits import MAX_NOISY_QUBITS
from qfres_cli.core.matrices import per_bit
from qfres_cli.core.pace import doing
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program
from qfres_cli.methods.variants import ColumnVariants
from qfres_cli.options import Options

_CHUNK_WORK = 2**21
"""The work of a chunk, where a patch of n qubits counts as 8^n: it has about 2^n gates, and each
acts on 4^n numbers. Larger chunks would be quicker, but would change what a seed gives."""

_MOST_CHUNK_PATCHES = 128
"""The limit for narrow circuits. Seeds depend on it too."""

_TIMED_GATES = 300
"""The size of the sample that predicts a simulation's time. More would delay every run."""


class FakeBackend:
    """A `Simulator` of one site. Copies side by side do not disturb each other here.

    Args:
        name: That of the device's snapshot, or of the user's own noise.
        step_maker: It knows their errors.
        program: The one variant that the site runs.
        compiled: Its whole experiment, on the model's qubits and gates.
        readout: P(read | true) for each measured bit, as (bits, 2, 2), if it is known.

    Raises:
        QfresError: If routing has touched more qubits than can be simulated.
    """

    def __init__(
        self,
        name: str,
        step_maker: StepMaker,
        program: Program,
        compiled: QuantumCircuit,
        readout: Array | None,
    ) -> None:
        used_qubits = compiling.used_qubits(compiled)
        measured_qubits = compiling.measured_qubits(compiled)
        if len(used_qubits) > MAX_NOISY_QUBITS:
            raise QfresError(
                f"routing on {name} spreads the circuit over {len(used_qubits)} qubits, and "
                f"at most {MAX_NOISY_QUBITS} can be simulated with noise",
                ways_out=[{"patch": _patch_with_room_to_route(program)}, {"backend": "numpy"}],
            )

        steps = step_maker.steps(_gates_in_order(compiled), used_qubits, measured_qubits)
        self._program = program
        self._readout = readout
        self._circuit = NoisyCircuit(steps, used_qubits, measured_qubits)
        self._n_outcomes = 2 ** len(measured_qubits)
        n_fitting = max(1, _CHUNK_WORK // 8**program.width)
        self.chunk_patches = min(_MOST_CHUNK_PATCHES, n_fitting)

    def probabilities(
        self, states: States, variants: ColumnVariants | None = None
    ) -> Probabilities:
        """The chance of each outcome that the device could read, post-selected bits included."""
        probabilities = np.zeros((self._n_outcomes, states.shape[1]))
        has_state = states.any(axis=0)
        if has_state.any():
            parameters = angles(self._program, states[:, has_state])
            probabilities[:, has_state] = self._circuit.probabilities(parameters)

        if self._readout is None:
            return probabilities
        return per_bit(self._readout, probabilities)


def _gates_in_order(compiled: QuantumCircuit) -> list[PlacedGate]:
    """The gates alone, in Qiskit's topological order. Another order would round differently."""
    graph = circuit_to_dag(compiled, copy_operations=False)
    graph.remove_all_ops_named("barrier")
    graph.remove_all_ops_named("measure")
    return compiling.placed_gates(dag_to_circuit(graph, copy_operations=False))


def _patch_with_room_to_route(program: Program) -> tuple[int, ...]:
    """A smaller patch, whose circuit leaves spare all the qubits that routing may pass through."""
    # A filter's patch is given by its outputs.
    sides = [
        register.outputs if register.filter else register.inputs for register in program.registers
    ]
    excess_qubits = program.width + MOST_ROUTING_QUBITS - MAX_NOISY_QUBITS
    for _ in range(max(1, excess_qubits)):
        longest = sides.index(max(sides))
        sides[longest] = max(1, sides[longest] // 2)  # this saves one qubit
    return tuple(sides)


def open_fake(
    model: BackendV2 | OwnNoise, programs: Sequence[Program], copies: Copies, options: Options
) -> tuple[list[FakeBackend], list[Device]]:
    """What `backends.open_simulators` gives for a snapshot or for the user's own noise."""
    if isinstance(model, OwnNoise):
        placements = model.placed_all(programs, copies, options)
        step_maker = StepMaker(model.error)
    else:
        placements = placement.placed_all(model, programs, copies, options)
        step_maker = StepMaker(gate_noise(model.target))

    simulators = []
    for number, (program, placed) in enumerate(zip(programs, placements, strict=True)):
        with doing("adding noise", number, len(programs)):
            for copy, compiled in enumerate(placed.each):
                readout = placed.device.readout_of(copy)
                simulators.append(FakeBackend(model.name, step_maker, program, compiled, readout))
    return simulators, [placed.device for placed in placements]


def seconds_a_patch(program: Program) -> float:
    """The time to simulate a patch before routing, from timing a sample of its gates.

    The real circuit would tell more exactly, but a wide one takes a quarter of the wait to make.
    """
    whole = transpile(experiment(program), basis_gates=["u", "cx"], optimization_level=0)
    gates = [gate for gate in compiling.placed_gates(whole) if gate.name in ("u", "cx")]
    sampled_gates = _sample_of(gates)

    qubits = range(whole.num_qubits)
    measured = compiling.measured_qubits(whole)
    step_maker = StepMaker(lambda name, qubits: None)  # errors join their gates, and take no time
    sample = NoisyCircuit(step_maker.steps(sampled_gates, qubits, measured), qubits, measured)

    started = time.perf_counter()
    sample.probabilities(np.ones((sample.slab_patches, whole.num_parameters)))
    seconds = time.perf_counter() - started
    return seconds / sample.slab_patches * len(gates) / len(sampled_gates)


def _sample_of(gates: list[PlacedGate]) -> list[PlacedGate]:
    """Some of the gates, in their order, that act on a state as large as the whole circuit's."""
    n_drawn = min(len(gates), _TIMED_GATES)
    drawn = np.random.default_rng(0).choice(len(gates), n_drawn, replace=False)

    # A qubit is part of the state from its first CNOT to its last, so those are always taken.
    first_cnot: dict[int, int] = {}
    last_cnot: dict[int, int] = {}
    for position, gate in enumerate(gates):
        if gate.name == "cx":
            for qubit in gate.qubits:
                first_cnot.setdefault(qubit, position)
                last_cnot[qubit] = position

    positions = {*drawn, *first_cnot.values(), *last_cnot.values()}
    return [gates[position] for position in sorted(positions)]
