"""Turn a noisy, parameterised circuit into a few large steps for `pauli_vectors` to apply.

A gate with its noise is a real matrix, its Pauli transfer matrix. That of a rotation by t is
A + B cos t + C sin t. So a *step*, which is a run of gates on the same one or two qubits, is a
weighted sum of fixed matrices, its *terms*. Only the weights differ between patches, and the terms
are multiplied out once for all of them.

Grover rounds repeat the same runs of gates, and so do the circuits of one run. Each distinct step
is therefore made only once, and is the same object wherever it occurs.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache, reduce

import numpy as np
from qiskit.circuit import ParameterExpression
from qiskit.circuit.library import RXGate, RYGate, RZGate, get_standard_gate_name_mapping
from qiskit.quantum_info import PTM

from qfres_cli.backends.devices.compiling import PlacedGate
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen

Noise = Callable[[str, tuple[int, ...]], Array | None]
"""The Pauli transfer matrix of any error of an instruction, given its name and qubits. The error
follows a gate, and comes before a measurement."""

N_PAULIS = 4
"""I, X, Y and Z, in that order along a qubit's axis."""

_START = np.array([[1.0], [0], [0], [1]])
"""Brings a qubit into the state as |0><0|, which is (I + Z) / 2."""

_MEASURE = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
"""Gives the chances of 0 and 1, which are the means of (I + Z) / 2 and (I - Z) / 2."""

_DISCARD = np.array([[1.0, 0, 0, 0]])
"""Traces a qubit out, which keeps only the products that have I there."""

_MOST_ROTATIONS = 3
"""By a patch's own angles, in one step. Each triples the step's terms, and three are enough for any
gate on one qubit."""


def transfer_matrix(channel: object) -> Array:
    """The Pauli transfer matrix of a gate, a circuit or a channel on n qubits, as (4^n, 4^n)."""
    return np.ascontiguousarray(PTM(channel).data.real)


@frozen
class Angle:
    """A rotation's angle t, as a constant plus multiples of the circuit's parameters."""

    constant: float
    """The angle when all parameters are 0."""

    indices: tuple[int, ...]
    """Those of the parameters that it depends on."""

    slopes: tuple[float, ...]
    """The multiple of each."""


@dataclass(frozen=True, eq=False)
class Step:
    """Consecutive gates and errors on one or two qubits. It is equal only to itself."""

    qubits: tuple[int, ...]
    """In the order of the axes of `terms`."""

    terms: Array
    """Of shape (3^angles, an output axis for each qubit, all inputs)."""

    angles: tuple[Angle, ...] = ()
    """In the order of time. A term's weight is a product of 1, cos t or sin t from each angle."""

    @classmethod
    def fixed(cls, qubits: Sequence[int], matrix: Array) -> "Step":
        """A step that is the same for all patches, from a matrix in Qiskit's order of qubits."""
        output_shape = [N_PAULIS] * len(qubits)
        if len(qubits) == 1:
            output_shape = [len(matrix)]  # shorter than 4 where the qubit leaves the state

        # Qiskit's matrices have their first qubit as the last axis.
        return cls(tuple(reversed(qubits)), matrix.reshape(1, *output_shape, -1))

    @property
    def n_inputs(self) -> int:
        """The product of the lengths of its qubits' axes before the step."""
        return self.terms.shape[-1]

    @property
    def output_shape(self) -> tuple[int, ...]:
        """The lengths of its qubits' axes after the step."""
        return self.terms.shape[1:-1]

    def then(self, later: "Step") -> "Step":
        """This step and a later one that needs no other qubit, as the products of their terms."""
        # The later step acts on the first of the output axes, so its qubits are put there.
        is_reversed = later.qubits[0] != self.qubits[0]
        terms = self.terms.swapaxes(1, 2) if is_reversed else self.terms
        other_lengths = terms.shape[1 + len(later.qubits) :]

        earlier_matrices = terms.reshape(len(terms), 1, later.n_inputs, -1)
        later_matrices = later.terms.reshape(len(later.terms), -1, later.n_inputs)
        products = later_matrices @ earlier_matrices  # (earlier terms, later terms, ...)
        products = products.reshape(-1, *later.output_shape, *other_lengths)

        if is_reversed:
            products = np.ascontiguousarray(products.swapaxes(1, 2))
        return Step(self.qubits, products, self.angles + later.angles)


class StepMaker:
    """Makes the steps of any circuits that have the same errors.

    Args:
        noise: The errors of their gates and measurements.
    """

    def __init__(self, noise: Noise) -> None:
        self._noise = noise
        self._by_gate: dict[PlacedGate, list[Step]] = {}
        self._by_run: dict[tuple[Step, ...], Step] = {}
        self._start = cache(lambda qubit: Step.fixed([qubit], _START))

    def steps(
        self, gates: Iterable[PlacedGate], qubits: Sequence[int], measured: Sequence[int]
    ) -> list[Step]:
        """The steps of a circuit that starts from |0...0>.

        Args:
            gates: On one or two qubits each. Their parameters belong to one `ParameterVector`, and
                only the gates that `_as_rotations` knows may use them.
            qubits: All that the circuit uses.
            measured: Those that are measured at the end. The others are traced out.
        """
        runs = _runs(self._single_steps(gates, qubits, measured))
        steps = [self._joined(tuple(run)) for run in runs]
        return _with_late_starts(steps, len(qubits))

    def _single_steps(
        self, gates: Iterable[PlacedGate], qubits: Sequence[int], measured: Sequence[int]
    ) -> Iterator[Step]:
        """A step for each qubit's start, each gate, each error and each qubit's end."""
        for qubit in qubits:
            yield self._start(qubit)

        for gate in gates:
            steps = self._by_gate.get(gate)
            if steps is None:
                steps = _ideal_steps(gate) + self._error_steps(gate.name, gate.qubits)
                self._by_gate[gate] = steps
            yield from steps

        for qubit in qubits:
            yield from self._error_steps("measure", (qubit,))
            yield Step.fixed([qubit], _MEASURE if qubit in measured else _DISCARD)

    def _error_steps(self, name: str, qubits: tuple[int, ...]) -> list[Step]:
        error = self._noise(name, qubits)
        return [] if error is None else [Step.fixed(qubits, error)]

    def _joined(self, run: tuple[Step, ...]) -> Step:
        if run not in self._by_run:
            self._by_run[run] = reduce(Step.then, run)
        return self._by_run[run]


def _ideal_steps(gate: PlacedGate) -> list[Step]:
    """A gate without its error."""
    rotations = _as_rotations(gate)
    if not rotations:
        return [Step.fixed(gate.qubits, _gate_matrix(gate.name, gate.parameters))]
    return [_rotation_step(axis, angle, gate.qubits[0]) for axis, angle in rotations]


@lru_cache(maxsize=256)
def _gate_matrix(name: str, parameters: tuple[float, ...]) -> Array:
    """The transfer matrix of one of Qiskit's standard gates, which is slow to make."""
    gate_class = get_standard_gate_name_mapping()[name].base_class
    return transfer_matrix(gate_class(*parameters))


@cache
def _rotation_terms(axis: str) -> Array:
    """A, B and C of a rotation about "x", "y" or "z", from its matrices at three angles."""
    gate = {"x": RXGate, "y": RYGate, "z": RZGate}[axis]
    no_turn = transfer_matrix(gate(0))  # A + B
    quarter_turn = transfer_matrix(gate(math.pi / 2))  # A + C
    half_turn = transfer_matrix(gate(math.pi))  # A - B
    constant = (no_turn + half_turn) / 2
    return np.stack([constant, no_turn - constant, quarter_turn - constant])


def _as_rotations(gate: PlacedGate) -> list[tuple[str, float | ParameterExpression]]:
    """The axis and angle of a gate's rotations, in the order of time.

    It knows each gate that a device may use for a patch's angle, and is empty for any other.
    """
    match gate.name, gate.parameters:
        case "rz" | "u1" | "p", [angle]:
            return [("z", angle)]
        case "rx", [angle]:
            return [("x", angle)]
        case "ry", [angle]:
            return [("y", angle)]
        case "r", [angle, azimuth]:
            return [("z", -azimuth), ("x", angle), ("z", azimuth)]
        case "u2", [last, first]:
            return [("z", first), ("y", math.pi / 2), ("z", last)]
        case "u3" | "u", [middle, last, first]:
            return [("z", first), ("y", middle), ("z", last)]
    return []


def _rotation_step(axis: str, angle: float | ParameterExpression, qubit: int) -> Step:
    terms = _rotation_terms(axis)
    if isinstance(angle, ParameterExpression):
        return Step((qubit,), terms, angles=(_read_angle(angle),))
    weights = np.array([1, math.cos(angle), math.sin(angle)])
    return Step.fixed([qubit], np.einsum("t,tij->ij", weights, terms))


def _read_angle(expression: ParameterExpression) -> Angle:
    """Take an expression apart. It must be linear."""
    parameters = sorted(expression.parameters, key=lambda parameter: parameter.index)
    all_zero = dict.fromkeys(parameters, 0)
    return Angle(
        constant=float(expression.bind(all_zero)),
        indices=tuple(parameter.index for parameter in parameters),
        slopes=tuple(float(expression.gradient(parameter)) for parameter in parameters),
    )


@dataclass
class _Run:
    """Single steps that are to be joined. The first has all of their qubits."""

    steps: list[Step]
    n_rotations: int


def _runs(single_steps: Iterable[Step]) -> list[list[Step]]:
    """Put each step in the run that last touched all its qubits, or else begin a run with it."""
    runs = []
    latest_on: dict[int, _Run] = {}
    for step in single_steps:
        run = latest_on.get(step.qubits[0])
        is_last_on_both = run is latest_on.get(step.qubits[-1])
        n_rotations = len(step.angles)
        if run and is_last_on_both and run.n_rotations + n_rotations <= _MOST_ROTATIONS:
            run.steps.append(step)
            run.n_rotations += n_rotations
        else:
            run = _Run([step], n_rotations)
            runs.append(run.steps)
            for qubit in step.qubits:
                latest_on[qubit] = run
    return runs


def _with_late_starts(steps: list[Step], n_qubits: int) -> list[Step]:
    """Put off each qubit's start until it is needed, as it makes the state four times as large.

    The first `n_qubits` steps are those starts.
    """
    waiting = {start.qubits[0]: start for start in steps[:n_qubits]}
    reordered = []
    for step in steps[n_qubits:]:
        for qubit in step.qubits:
            if qubit in waiting:
                reordered.append(waiting.pop(qubit))
        reordered.append(step)
    reordered.extend(waiting.values())  # the qubits that have no other step
    return reordered
