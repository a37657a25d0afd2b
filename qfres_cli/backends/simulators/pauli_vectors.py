"""Simulate a noisy, parameterised circuit for many patches at once.

A mixed state rho of n qubits is held as its 4^n real numbers Tr(P rho), one for each product P of
the Paulis I, X, Y and Z. A gate with its noise is then a real matrix, its Pauli transfer matrix.
That of a rotation by t is A + B cos t + C sin t. So a *step*, which is a run of gates on the same
one or two qubits, is a weighted sum of fixed matrices, its *terms*. Only the weights differ between
patches, and the terms are multiplied out once for all of them.

Each qubit is an axis of the state. Its length is 1 until the qubit's first step, and 4 during its
steps. After the last it is 2 if the qubit is measured, and otherwise 1 again.

`fake` hands over the compiled circuit. Its errors come from `gate_noise` or `own_noise`.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate, ParameterExpression
from qiskit.circuit.library import RXGate, RYGate, RZGate
from qiskit.quantum_info import PTM

from qfres_cli.core.arrays import Array, Probabilities
from qfres_cli.core.frozen import frozen

Noise = Callable[[str, tuple[int, ...]], Array | None]
"""The Pauli transfer matrix of any error of an instruction, given its name and qubits. The error
follows a gate, and comes before a measurement."""

_N_PAULIS = 4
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

_SLAB_NUMBERS = 2**15
"""So many numbers go through the steps together, which keeps them in the processor's cache."""


class NoisyCircuit:
    """A circuit that starts from |0...0>, and whose every gate is followed by its error.

    Args:
        circuit: Gates on one or two qubits, and no measurements. Its parameters belong to one
            `ParameterVector`, and only the gates that `_as_rotations` knows may use them.
        noise: The errors of its gates and measurements.
        measured: The qubit that gives each bit of an outcome, from the lowest.

    Attributes:
        slab_patches: How many patches go through the steps together.
    """

    def __init__(self, circuit: QuantumCircuit, noise: Noise, measured: list[int]) -> None:
        self._n_qubits = circuit.num_qubits
        self._measured = measured
        self.slab_patches = max(1, _SLAB_NUMBERS // _N_PAULIS**self._n_qubits)
        steps = _joined(_single_steps(circuit, noise, measured))
        self._steps = _with_late_starts(steps, self._n_qubits)

    def probabilities(self, parameters: Array) -> Probabilities:
        """The outcomes' probabilities, for values of shape (patches, parameters)."""
        boundaries = range(self.slab_patches, len(parameters), self.slab_patches)
        slabs = np.split(parameters, boundaries)
        by_patch = np.vstack([self._evolve(slab) for slab in slabs])
        return np.maximum(by_patch.T, 0)  # rounding can make one negative

    def _evolve(self, parameters: Array) -> Array:
        """Take a slab through all steps, and give its probabilities as (patches, outcomes)."""
        n_patches = len(parameters)
        order = list(range(self._n_qubits))  # the qubit on each axis after the patches
        state = np.ones([n_patches] + [1] * self._n_qubits)

        for step in self._steps:
            # The step's qubits stay at the front afterwards, as they are soon needed again.
            state, order = _to_front(state, order, step.qubits)
            other_lengths = state.shape[1 + len(step.qubits) :]
            state = state.reshape(n_patches, step.n_inputs, -1)
            state = step.matrices(parameters) @ state
            state = state.reshape(n_patches, *step.output_shape, *other_lengths)

        highest_bit_first = self._measured[::-1]
        state, _ = _to_front(state, order, highest_bit_first)
        return state.reshape(n_patches, -1)


def transfer_matrix(channel: object) -> Array:
    """The Pauli transfer matrix of a gate, a circuit or a channel on n qubits, as (4^n, 4^n)."""
    return np.ascontiguousarray(PTM(channel).data.real)


def _to_front(state: Array, order: list[int], qubits: Sequence[int]) -> tuple[Array, list[int]]:
    """Move these qubits' axes to just after the patches, and give the new order of qubits too."""
    others = [qubit for qubit in order if qubit not in qubits]
    new_order = [*qubits, *others]
    axes = [1 + order.index(qubit) for qubit in new_order]
    return state.transpose(0, *axes), new_order


@frozen
class _Angle:
    """A rotation's angle t, as a constant plus multiples of the circuit's parameters."""

    constant: float
    """The angle when all parameters are 0."""

    indices: list[int]
    """Those of the parameters that it depends on."""

    slopes: list[float]
    """The multiple of each."""

    @classmethod
    def of(cls, expression: ParameterExpression) -> "_Angle":
        """Read an expression, which must be linear."""
        parameters = sorted(expression.parameters, key=lambda parameter: parameter.index)
        all_zero = dict.fromkeys(parameters, 0)
        return cls(
            constant=float(expression.bind(all_zero)),
            indices=[parameter.index for parameter in parameters],
            slopes=[float(expression.gradient(parameter)) for parameter in parameters],
        )

    def weights(self, parameters: Array) -> Array:
        """1, cos t and sin t as (patches, 3), from values of shape (patches, parameters)."""
        angle = self.constant + parameters[:, self.indices] @ self.slopes
        return np.stack([np.ones_like(angle), np.cos(angle), np.sin(angle)], axis=1)


@dataclass
class _Step:
    """Consecutive gates and errors on one or two qubits."""

    qubits: tuple[int, ...]
    """In the order of the axes of `terms`."""

    terms: Array
    """Of shape (3^angles, an output axis for each qubit, all inputs)."""

    angles: tuple[_Angle, ...] = ()
    """In the order of time. A term's weight is a product of one weight from each angle."""

    @classmethod
    def fixed(cls, qubits: Sequence[int], matrix: Array) -> "_Step":
        """A step that is the same for all patches, from a matrix in Qiskit's order of qubits."""
        output_shape = [_N_PAULIS] * len(qubits)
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

    def can_absorb(self, later: "_Step") -> bool:
        """Whether a later step needs no other qubit, and would not make too many terms."""
        n_rotations = len(self.angles) + len(later.angles)
        return set(later.qubits) <= set(self.qubits) and n_rotations <= _MOST_ROTATIONS

    def absorb(self, later: "_Step") -> None:
        """Add a step that follows this one, by multiplying each of its terms with each of these."""
        shared_axes = [1 + self.qubits.index(qubit) for qubit in later.qubits]
        front_axes = range(1, 1 + len(shared_axes))
        terms = np.moveaxis(self.terms, shared_axes, front_axes)
        other_lengths = terms.shape[front_axes.stop :]

        earlier_matrices = terms.reshape(len(terms), 1, later.n_inputs, -1)
        later_matrices = later.terms.reshape(len(later.terms), -1, later.n_inputs)
        products = later_matrices @ earlier_matrices  # (earlier terms, later terms, ...)
        products = products.reshape(-1, *later.output_shape, *other_lengths)

        self.terms = np.ascontiguousarray(np.moveaxis(products, front_axes, shared_axes))
        self.angles += later.angles

    def matrices(self, parameters: Array) -> Array:
        """The step as (patches, outputs, inputs), or (1, outputs, inputs) if it has no angle."""
        weights = np.ones((1, 1))  # (patches, terms)
        for angle in self.angles:
            products = weights[:, :, None] * angle.weights(parameters)[:, None, :]
            weights = products.reshape(len(parameters), -1)

        summed = weights @ self.terms.reshape(len(self.terms), -1)
        return summed.reshape(len(weights), -1, self.n_inputs)


@cache
def _rotation_terms(axis: str) -> Array:
    """A, B and C of a rotation about "x", "y" or "z", from its matrices at three angles."""
    gate = {"x": RXGate, "y": RYGate, "z": RZGate}[axis]
    no_turn = transfer_matrix(gate(0))  # A + B
    quarter_turn = transfer_matrix(gate(math.pi / 2))  # A + C
    half_turn = transfer_matrix(gate(math.pi))  # A - B
    constant = (no_turn + half_turn) / 2
    return np.stack([constant, no_turn - constant, quarter_turn - constant])


def _as_rotations(gate: Gate) -> list[tuple[str, float | ParameterExpression]]:
    """The axis and angle of a gate's rotations, in the order of time.

    It knows each gate that a device may use for a patch's angle, and is empty for any other.
    """
    match gate.name, gate.params:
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


def _rotation_step(axis: str, angle: float | ParameterExpression, qubit: int) -> _Step:
    terms = _rotation_terms(axis)
    if isinstance(angle, ParameterExpression):
        return _Step((qubit,), terms, angles=(_Angle.of(angle),))
    weights = np.array([1, math.cos(angle), math.sin(angle)])
    return _Step.fixed([qubit], np.einsum("t,tij->ij", weights, terms))


def _single_steps(circuit: QuantumCircuit, noise: Noise, measured: list[int]) -> Iterator[_Step]:
    """A step for each qubit's start, each gate, each error and each qubit's end."""
    for qubit in range(circuit.num_qubits):
        yield _Step.fixed([qubit], _START)

    gate_matrices: dict[tuple[object, ...], Array] = {}  # Qiskit is slow to make them
    for instruction in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in instruction.qubits)
        rotations = _as_rotations(instruction.operation)
        if rotations:
            for axis, angle in rotations:
                yield _rotation_step(axis, angle, qubits[0])
        else:
            key = (instruction.name, *instruction.params)
            if key not in gate_matrices:
                gate_matrices[key] = transfer_matrix(instruction.operation)
            yield _Step.fixed(qubits, gate_matrices[key])

        error = noise(instruction.name, qubits)
        if error is not None:
            yield _Step.fixed(qubits, error)

    for qubit in range(circuit.num_qubits):
        error = noise("measure", (qubit,))
        if error is not None:
            yield _Step.fixed([qubit], error)
        yield _Step.fixed([qubit], _MEASURE if qubit in measured else _DISCARD)


def _joined(single_steps: Iterator[_Step]) -> list[_Step]:
    """Join each step to an earlier one that was the last to touch all of its qubits."""
    steps: list[_Step] = []
    latest_on: dict[int, _Step] = {}
    for step in single_steps:
        earlier = latest_on.get(step.qubits[0])
        is_last_on_both = earlier is latest_on.get(step.qubits[-1])
        if earlier is not None and is_last_on_both and earlier.can_absorb(step):
            earlier.absorb(step)
        else:
            steps.append(step)
            for qubit in step.qubits:
                latest_on[qubit] = step
    return steps


def _with_late_starts(steps: list[_Step], n_qubits: int) -> list[_Step]:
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
