"""The user's own noise, from `noise:...` or an Aer NoiseModel, as a chip to compile for.

Its qubits are all connected and keep the circuit's numbers. But a model that has two-qubit errors
only for certain pairs describes a device with those couplers, and its best qubits are chosen.
"""

import functools
import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import Gate, Parameter
from qiskit.circuit.library import get_standard_gate_name_mapping
from qiskit.exceptions import QiskitError
from qiskit.providers import BackendV2
from qiskit.providers import Options as RunOptions
from qiskit.transpiler import InstructionProperties, Target

from qfres_cli.backends.devices import compiling, placement
from qfres_cli.backends.devices.placement import Placement
from qfres_cli.backends.protocol import Copies
from qfres_cli.backends.simulators.gate_noise import error_matrix
from qfres_cli.backends.simulators.pauli_vectors import Noise
from qfres_cli.core.arrays import Array
from qfres_cli.errors import InputError, UsageError
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.options.backend import BackendChoice, strengths_of

_STANDARD = get_standard_gate_name_mapping()
_ROOM = 100
"""The qubits that copies may fill where all are connected: about as many as today's chips have."""
_SELDOM_NEEDED = {"id", "x", "u1", "delay", "reset"}
"""A device's model has errors for these, and it is no surprise if a circuit does without them."""


class _Chip(BackendV2):
    """A target under a name, which is all that compiling needs."""

    target: Any = None
    max_circuits = run = None

    def __init__(self, name: str, target: Target) -> None:
        super().__init__(name=name)
        self.target = target

    @classmethod
    def _default_options(cls) -> RunOptions:
        return RunOptions()


class OwnNoise:
    """The errors of gates and of readout. In both tables, None stands for all other qubits."""

    def __init__(self, backend: BackendChoice) -> None:
        self.name, self._basis = backend.name, ["u", "cx"]
        self._errors: dict[str, dict[tuple[int, ...] | None, Array]] = {}
        """Pauli transfer matrices, by instruction and qubits."""
        self._readout: dict[int | None, Array] = {None: np.eye(2)}
        """P(read | true), by qubit."""
        strengths = strengths_of(backend.name)
        if backend.noise:
            self._read(backend.noise)
        for name, size, key in (("u", 4, "single"), ("cx", 16, "cx")):
            if strength := strengths.get(key):  # it shrinks every Pauli but the identity
                self._errors[name] = {None: np.diag([1] + [1 - strength] * (size - 1))}
        if flip := strengths.get("readout"):
            self._readout[None] = np.array([[1 - flip, flip], [flip, 1 - flip]])
        pairs = [places for name, places in self._errors.items() if _STANDARD[name].num_qubits == 2]
        self.chip = None
        """The device, unless all qubits are connected."""
        if backend.noise and pairs and not any(None in places for places in pairs):
            self.chip = self._chip(max(backend.noise.noise_qubits) + 1, coupled=True)

    def _refusal(self, what: str) -> UsageError:
        return UsageError(
            f"{self.name} has {what}, which the noise simulator cannot model: take that out, or "
            "run every shot on AerSimulator(noise_model=...) as the backend"
        )

    def _read(self, model: Any) -> None:
        """Aer's public `to_dict` leaves the passes out, so its private tables are read."""
        self._basis = model.basis_gates
        for step in model._custom_noise_passes:  # a device's model has one for delays
            if [kind.__name__ for kind in getattr(step, "_ops", ())] != ["Delay"]:
                raise self._refusal(f"the noise pass {type(step).__name__}")
        for qubits, error in model._local_readout_errors.items():
            if len(qubits) > 1:
                raise self._refusal(f"a readout error that ties the qubits {qubits} together")
            self._readout[qubits[0]] = error.probabilities.T
        if model._default_readout_error:
            self._readout[None] = model._default_readout_error.probabilities.T
        listed = [(name, {None: error}) for name, error in model._default_quantum_errors.items()]
        for name, places in [*listed, *model._local_quantum_errors.items()]:
            if name not in _STANDARD:
                raise self._refusal(f"an error for {name!r}, a label or a gate of its own")
            for qubits, error in places.items():
                if not _STANDARD[name].num_qubits == error.num_qubits <= 2:
                    raise self._refusal(f"a {error.num_qubits}-qubit error for {name}")
                try:
                    self._errors.setdefault(name, {})[qubits] = error_matrix(error)
                except QiskitError:
                    raise self._refusal(f"an error for {name} that is no fixed channel") from None
        trial = QuantumCircuit(2)
        trial.cu(Parameter("angle"), 1, 1, 1, 0, 1)
        try:
            transpile(trial, basis_gates=self._gates(), optimization_level=0)
        except QiskitError:
            raise UsageError(
                f"Qiskit cannot compile a circuit to the basis gates of {self.name}: add u and cx"
            ) from None

    def _error(self, name: str, qubits: tuple[int, ...]) -> Array | None:
        """The transfer matrix of an instruction's error on these qubits, if it has one."""
        places = self._errors.get(name, {})
        return places.get(qubits, places.get(None))

    def errors_on(self, physical: Sequence[int]) -> Noise:
        """The errors of a circuit whose qubit q is the model's `physical[q]`."""
        return lambda name, qubits: self._error(name, tuple(physical[q] for q in qubits))

    def _misread(self, qubit: int) -> Array:
        return self._readout.get(qubit, self._readout[None])

    def _gates(self) -> list[str]:
        """The model's basis, less the gates by which a compiler would get round its errors."""
        noisy = self._errors.keys()
        gates = [g for g in sorted(noisy | self._basis) if isinstance(_STANDARD.get(g), Gate)]
        single, double = ([g for g in gates if _STANDARD[g].num_qubits == n] for n in (1, 2))
        if noisy & {"u", "u3"} or noisy >= {"rx", "ry"}:
            single = [name for name in single if name in noisy]
        return single + ([name for name in double if name in noisy and name != "swap"] or double)

    def _properties(self, name: str, qubits: tuple[int, ...]) -> InstructionProperties:
        """A device states 1 less the mean fidelity of a gate, and the mean chance to misread."""
        if name == "measure":
            return InstructionProperties(error=1 - self._misread(*qubits).trace() / 2)
        matrix, size = self._error(name, qubits), 2 ** len(qubits)
        lost = 0 if matrix is None else max(0, 1 - matrix.trace() / size**2)
        return InstructionProperties(error=lost * size / (size + 1))

    def _chip(self, width: int, coupled: bool = False) -> BackendV2:
        target = Target(num_qubits=width)
        for name in [*self._gates(), "measure"]:
            size = _STANDARD[name].num_qubits
            places: Any = itertools.permutations(range(width), size)
            places = self._errors.get(name, ()) if coupled and size == 2 else places
            target.add_instruction(_STANDARD[name], {q: self._properties(name, q) for q in places})
        return _Chip(self.name, target)

    def _all_connected(self, program: Program, copies: int, options: Options) -> Placement:
        """A target that lists no places leaves the qubits as they are. All copies are alike."""
        bare = _Chip(self.name, Target.from_configuration([*self._gates(), "measure"]))
        circuit = compiling.compile_for(bare, program)
        one = compiling.describe(self._chip(circuit.num_qubits), circuit, options, 1)
        qubits = [c * circuit.num_qubits + q for c in range(copies) for q in one.physical_qubits]
        device = replace(one, copies=copies, physical_qubits=qubits)
        return Placement([circuit] * copies, circuit, device)

    def placed_all(
        self, programs: Sequence[Program], copies: Copies, options: Options
    ) -> list[Placement]:
        """As `placement.placed_all`, with the model's own readout errors."""
        room = _ROOM // max(program.width for program in programs)
        if self.chip:
            found = placement.placed_all(self.chip, programs, copies, options)
        elif copies.auto or copies.most <= room:
            found = [self._all_connected(p, min(copies.most, room), options) for p in programs]
        else:
            raise InputError(f"{_ROOM} qubits hold {room} copies: use --copies {room} or auto")
        for place in found:
            measured = (q for each in place.each for q in compiling.measured_qubits(each))
            place.device.readout = np.array([self._misread(qubit) for qubit in measured])
            place.device.warnings += self._unused(place.each[0])
        return found

    def _unused(self, circuit: QuantumCircuit) -> list[str]:
        """A warning about errors that the circuit never meets."""
        uses = compiling.instruction_counts(circuit)
        met = {name for name, qubits in uses if self._error(name, qubits) is not None}
        if not (unmet := self._errors.keys() - (met and met | _SELDOM_NEEDED)):
            return []
        return [
            f"the errors of {self.name} for {', '.join(sorted(unmet))} have no effect, as the "
            f"compiled circuit has only {', '.join(sorted({name for name, _ in uses}))} on the "
            f"qubits {' '.join(map(str, compiling.used_qubits(circuit)))}"
        ]


own_noise = functools.lru_cache(maxsize=8)(OwnNoise)
"""A run asks for it several times, and a whole device's model takes seconds to read."""
