"""A device's noise or the user's own, simulated on just the qubits that the circuit uses."""

import time
from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.providers import BackendV2

from qfres_cli.backends.devices import compiling, placement
from qfres_cli.backends.protocol import Copies, Device
from qfres_cli.backends.simulators.gate_noise import gate_noise
from qfres_cli.backends.simulators.own_noise import OwnNoise
from qfres_cli.backends.simulators.pauli_vectors import NoisyCircuit
from qfres_cli.circuits.preparation import angles, experiment
from qfres_cli.core.arrays import Array
from qfres_cli.core.limits import MAX_NOISY_QUBITS
from qfres_cli.core.matrices import per_bit
from qfres_cli.errors import QfresError
from qfres_cli.methods.stages import Program
from qfres_cli.methods.variants import ColumnVariants
from qfres_cli.options import Options

_TIMED_GATES = 300


def seconds_a_patch(program: Program) -> float:
    """The time to simulate a patch before routing, from timing a sample of its gates.

    The real circuit would tell more exactly, but a wide one takes a quarter of the wait to make.
    """
    whole = transpile(experiment(program), basis_gates=["u", "cx"], optimization_level=0)
    gates = [item for item in whole.data if item.name in ("u", "cx")]
    count = min(len(gates), _TIMED_GATES)
    drawn = np.random.default_rng(0).choice(len(gates), count, replace=False)
    # A qubit is part of the state from its first CNOT to its last, so those are always taken.
    uses = [(q, number) for number, g in enumerate(gates) if g.name == "cx" for q in g.qubits]
    taken = sorted({*drawn, *dict(uses).values(), *dict(reversed(uses)).values()})
    sample = QuantumCircuit.from_instructions([gates[n] for n in taken], qubits=whole.qubits)
    circuit = NoisyCircuit(sample, lambda name, qubits: None, compiling.measured_qubits(whole))
    begun = time.perf_counter()
    circuit.probabilities(np.ones((circuit.slab, whole.num_parameters)))
    return (time.perf_counter() - begun) / circuit.slab * len(gates) / len(taken)


def open_fake(
    model: BackendV2 | OwnNoise, programs: Sequence[Program], copies: Copies, options: Options
) -> tuple[list["FakeBackend"], list[Device]]:
    """A simulator for each copy of each program, and each program's place."""
    if isinstance(model, OwnNoise):
        placed = model.placed_all(programs, copies, options)
    else:
        placed = placement.placed_all(model, programs, copies, options)
    simulators = [
        FakeBackend(model, program, compiled, place.device.readout_of(copy))
        for program, place in zip(programs, placed, strict=True)
        for copy, compiled in enumerate(place.each)
    ]
    return simulators, [place.device for place in placed]


class FakeBackend:
    """The gates' errors, then the readout's, which Aer would make symmetric for a device.

    Copies side by side do not disturb each other here.
    """

    def __init__(
        self,
        model: BackendV2 | OwnNoise,
        program: Program,
        compiled: QuantumCircuit,
        readout: Array | None,
    ) -> None:
        used, measured = compiling.used_qubits(compiled), compiling.measured_qubits(compiled)
        if len(used) > MAX_NOISY_QUBITS:
            raise QfresError(
                f"routing on {model.name} spreads the circuit over {len(used)} qubits, and at "
                f"most {MAX_NOISY_QUBITS} can be simulated with noise: halve --patch"
            )
        self._program, self._readout = program, readout
        circuit = compiling.on_used_qubits(compiled)
        circuit.remove_final_measurements()
        if isinstance(model, OwnNoise):
            noise = model.errors_on(used)
        else:
            noise = gate_noise(model.target, circuit, used)
        self._circuit = NoisyCircuit(circuit, noise, [used.index(qubit) for qubit in measured])
        self._outcomes = 2 ** len(measured)
        # Larger chunks would be quicker, but would change what a seed gives.
        self.chunk_patches = min(128, max(1, 2**21 >> 3 * program.width))

    def probabilities(self, states: Array, variants: ColumnVariants | None = None) -> Array:
        """What the device would read, post-selected bits included, for each column."""
        live = states.any(axis=0)
        found = np.zeros((self._outcomes, states.shape[1]))
        if live.any():
            found[:, live] = self._circuit.probabilities(angles(self._program, states[:, live]))
        return found if self._readout is None else per_bit(self._readout, found)
