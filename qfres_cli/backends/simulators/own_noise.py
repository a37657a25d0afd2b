"""The user's own noise, from `noise:...` or an Aer NoiseModel, as a chip to compile for.

A snapshot comes with gates and couplers, but a noise model has only errors. So a chip is made up to
fit them, and `fake` then simulates it like any other.

Its qubits are all connected and keep the circuit's numbers. But a model that has two-qubit errors
only for certain pairs describes a device with those couplers, and its best qubits are chosen.
"""

import functools
import itertools
from collections.abc import Iterable, Sequence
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
from qfres_cli.backends.simulators.gate_noise import error_matrix, gate_infidelity
from qfres_cli.core.arrays import Array
from qfres_cli.core.pace import doing
from qfres_cli.errors import InputError, UsageError
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.options.backend import BackendChoice, strengths_of

_STANDARD = get_standard_gate_name_mapping()
"""Qiskit's standard instructions, by name."""

_QUBITS_FOR_COPIES = 100
"""The qubits that copies may fill where all are connected: about as many as today's chips have."""

_SELDOM_NEEDED = {"id", "x", "u1", "delay", "reset"}
"""A device's model has errors for these, and it is no surprise if a circuit does without them."""


class _Chip(BackendV2):
    """A target under a name, which is all that compiling needs. It cannot run anything."""

    # `BackendV2` is abstract until these are defined.
    target: Any = None
    max_circuits = None
    run = None

    def __init__(self, name: str, target: Target) -> None:
        super().__init__(name=name)
        self.target = target

    @classmethod
    def _default_options(cls) -> RunOptions:
        return RunOptions()


class OwnNoise:
    """The errors of gates and of readout that a backend of the kind "noise" describes.

    Attributes:
        name: The backend's name.
        chip: The device that the errors describe, or None if all qubits are connected.

    Raises:
        UsageError: If the model has something that cannot be simulated here.
    """

    def __init__(self, backend: BackendChoice) -> None:
        self.name = backend.name
        self._basis = ["u", "cx"]

        # In both tables, the key None stands for all qubits that have no entry of their own.
        self._errors: dict[str, dict[tuple[int, ...] | None, Array]] = {}
        """Pauli transfer matrices, by instruction and qubits."""
        self._readout: dict[int | None, Array] = {None: np.eye(2)}
        """P(read | true), by qubit."""

        if backend.noise:
            self._read_model(backend.noise)
        self._read_strengths(strengths_of(backend.name))

        self.chip: BackendV2 | None = None
        if backend.noise and self._lists_couplers():
            n_qubits = max(backend.noise.noise_qubits) + 1
            self.chip = self._make_chip(n_qubits, only_listed_couplers=True)

    def error(self, name: str, qubits: tuple[int, ...]) -> Array | None:
        """The transfer matrix of an instruction's error on these qubits, if it has one."""
        by_qubits = self._errors.get(name, {})
        return by_qubits.get(qubits, by_qubits.get(None))

    def placed_all(
        self, programs: Sequence[Program], copies: Copies, options: Options
    ) -> list[Placement]:
        """What `placement.placed_all` gives for a snapshot, with this model's readout errors.

        Raises:
            InputError: If more copies are asked for than fit.
        """
        if self.chip:
            placements = placement.placed_all(self.chip, programs, copies, options)
        else:
            n_copies = _copies_that_fit(programs, copies)
            placements = []
            for number, program in enumerate(programs):
                with doing("compiling", number, len(programs)):
                    placements.append(self._place_unrouted(program, n_copies, options))

        for placed in placements:
            measured_qubits = []
            for circuit in placed.each:
                measured_qubits += compiling.measured_qubits(circuit)
            placed.device.readout = np.array([self._readout_of(qubit) for qubit in measured_qubits])
            placed.device.warnings += self._warnings_of_unmet_errors(placed.each[0])
        return placements

    def _read_strengths(self, strengths: dict[str, float]) -> None:
        """Take the errors that a name such as noise:cx=1e-3:readout=0.02 lists."""
        if strengths.get("single"):
            self._errors["u"] = {None: _depolarising(strengths["single"], n_qubits=1)}
        if strengths.get("cx"):
            self._errors["cx"] = {None: _depolarising(strengths["cx"], n_qubits=2)}
        if strengths.get("readout"):
            flip = strengths["readout"]
            self._readout[None] = np.array([[1 - flip, flip], [flip, 1 - flip]])

    def _read_model(self, model: Any) -> None:
        """Take a NoiseModel's errors from its private tables, as `to_dict` omits its passes."""
        self._basis = model.basis_gates

        for noise_pass in model._custom_noise_passes:
            # A device's model has a pass for delays, which no circuit here has.
            affected = [kind.__name__ for kind in getattr(noise_pass, "_ops", ())]
            if affected != ["Delay"]:
                raise self._cannot_model(f"the noise pass {type(noise_pass).__name__}")

        # Aer has the true bit on the first axis, and qfres has it on the second.
        for qubits, error in model._local_readout_errors.items():
            if len(qubits) > 1:
                raise self._cannot_model(f"a readout error that ties the qubits {qubits} together")
            self._readout[qubits[0]] = error.probabilities.T
        if model._default_readout_error:
            self._readout[None] = model._default_readout_error.probabilities.T

        for name, error in model._default_quantum_errors.items():
            self._add_errors(name, {None: error})
        for name, by_qubits in model._local_quantum_errors.items():
            self._add_errors(name, by_qubits)
        self._require_complete_basis()

    def _add_errors(self, name: str, by_qubits: dict[tuple[int, ...] | None, Any]) -> None:
        """Take Aer's errors for one instruction."""
        if name not in _STANDARD:
            raise self._cannot_model(f"an error for {name!r}, a label or a gate of its own")
        for qubits, error in by_qubits.items():
            if error.num_qubits != _STANDARD[name].num_qubits or error.num_qubits > 2:
                raise self._cannot_model(f"a {error.num_qubits}-qubit error for {name}")
            try:
                matrix = error_matrix(error)
            except QiskitError:
                raise self._cannot_model(f"an error for {name} that is no fixed channel") from None
            self._errors.setdefault(name, {})[qubits] = matrix

    def _require_complete_basis(self) -> None:
        """Refuse a basis that cannot express a controlled rotation by an unknown angle."""
        trial = QuantumCircuit(2)
        trial.cu(Parameter("angle"), phi=1, lam=1, gamma=1, control_qubit=0, target_qubit=1)
        try:
            transpile(trial, basis_gates=self._usable_gates(), optimization_level=0)
        except QiskitError:
            raise UsageError(
                f"Qiskit cannot compile a circuit to the basis gates of {self.name}: add u and cx"
            ) from None

    def _cannot_model(self, what: str) -> UsageError:
        return UsageError(
            f"{self.name} has {what}, which the noise simulator cannot model: take that out, or "
            "run every shot on AerSimulator(noise_model=...) as the backend"
        )

    def _readout_of(self, qubit: int) -> Array:
        """One qubit's P(read | true)."""
        return self._readout.get(qubit, self._readout[None])

    def _lists_couplers(self) -> bool:
        """Whether there are two-qubit errors, and all of them are for certain pairs only."""
        noisy_gates = _of_width(self._errors, n_qubits=2)
        if not noisy_gates:
            return False
        return all(None not in self._errors[name] for name in noisy_gates)

    def _usable_gates(self) -> list[str]:
        """The model's basis, less the gates by which a compiler would get round its errors."""
        noisy = set(self._errors)
        names = sorted(noisy.union(self._basis))
        gates = [name for name in names if isinstance(_STANDARD.get(name), Gate)]

        one_qubit = _of_width(gates, n_qubits=1)
        noisy_ones_suffice = "u" in noisy or "u3" in noisy or {"rx", "ry"} <= noisy
        if noisy_ones_suffice:
            one_qubit = [name for name in one_qubit if name in noisy]

        two_qubit = _of_width(gates, n_qubits=2)
        noisy_entangling = [name for name in two_qubit if name in noisy and name != "swap"]
        if noisy_entangling:
            two_qubit = noisy_entangling
        return one_qubit + two_qubit

    def _stated_error(self, name: str, qubits: tuple[int, ...]) -> float:
        """The error rate that a device would state. A measurement's is its chance to misread."""
        if name == "measure":
            return 1 - self._readout_of(qubits[0]).trace() / 2
        matrix = self.error(name, qubits)
        return 0.0 if matrix is None else gate_infidelity(matrix)

    def _make_chip(self, n_qubits: int, *, only_listed_couplers: bool) -> BackendV2:
        """A chip that states the error rate of each instruction at each place."""
        target = Target(num_qubits=n_qubits)
        for name in [*self._usable_gates(), "measure"]:
            instruction = _STANDARD[name]
            places: Iterable[Any]
            if only_listed_couplers and instruction.num_qubits == 2:
                places = [pair for pair in self._errors.get(name, {}) if pair is not None]
            else:
                places = itertools.permutations(range(n_qubits), instruction.num_qubits)

            properties = {}
            for qubits in places:
                properties[qubits] = InstructionProperties(error=self._stated_error(name, qubits))
            target.add_instruction(instruction, properties)
        return _Chip(self.name, target)

    def _place_unrouted(self, program: Program, n_copies: int, options: Options) -> Placement:
        """Compile a program where all qubits are connected. All its copies are alike."""
        # A target that lists no places leaves the qubits as they are.
        bare_target = Target.from_configuration([*self._usable_gates(), "measure"])
        circuit = compiling.compile_for(_Chip(self.name, bare_target), program)

        chip = self._make_chip(circuit.num_qubits, only_listed_couplers=False)
        first_copy = compiling.describe(chip, circuit, options, 1)

        physical_qubits = []
        for copy in range(n_copies):
            shift = copy * circuit.num_qubits
            physical_qubits += [shift + qubit for qubit in first_copy.physical_qubits]
        device = replace(first_copy, copies=n_copies, physical_qubits=physical_qubits)
        return Placement([circuit] * n_copies, circuit, device)

    def _warnings_of_unmet_errors(self, circuit: QuantumCircuit) -> list[str]:
        """One warning if the model has errors that the circuit never meets, or else none."""
        uses = compiling.instruction_counts(circuit)
        met = {name for name, qubits in uses if self.error(name, qubits) is not None}
        unmet = self._errors.keys() - met
        if met:  # otherwise the run has no gate noise at all, which is always worth saying
            unmet -= _SELDOM_NEEDED
        if not unmet:
            return []

        unmet_names = ", ".join(sorted(unmet))
        used_names = ", ".join(sorted({name for name, _ in uses}))
        used_qubits = " ".join(map(str, compiling.used_qubits(circuit)))
        return [
            f"the errors of {self.name} for {unmet_names} have no effect, as the compiled circuit "
            f"has only {used_names} on the qubits {used_qubits}"
        ]


@functools.lru_cache(maxsize=8)
def own_noise(backend: BackendChoice) -> OwnNoise:
    """A backend's noise. A run asks several times, and a device's model takes seconds to read."""
    return OwnNoise(backend)


def _depolarising(strength: float, n_qubits: int) -> Array:
    """The transfer matrix of depolarising noise, which shrinks every Pauli but the identity."""
    diagonal = np.full(4**n_qubits, 1 - strength)
    diagonal[0] = 1
    return np.diag(diagonal)


def _of_width(names: Iterable[str], n_qubits: int) -> list[str]:
    """Those of the standard instructions that act on so many qubits."""
    return [name for name in names if _STANDARD[name].num_qubits == n_qubits]


def _copies_that_fit(programs: Sequence[Program], copies: Copies) -> int:
    """How many copies run where all qubits are connected."""
    widest = max(program.width for program in programs)
    n_fitting = _QUBITS_FOR_COPIES // widest
    if copies.most > n_fitting and not copies.auto:
        raise InputError(
            f"{_QUBITS_FOR_COPIES} qubits hold {n_fitting} copies",
            ways_out=[{"copies": n_fitting}, {"copies": "auto"}],
        )
    return min(copies.most, n_fitting)
