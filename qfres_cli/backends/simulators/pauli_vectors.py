"""Simulate a noisy, parameterised circuit for many patches at once.

A mixed state of n qubits is held as its 4^n real numbers Tr(P rho), one for each product P of the
Paulis I, X, Y and Z. A gate with its noise is then a real matrix, its Pauli transfer matrix. That
of a rotation by t is A + B cos t + C sin t, so a run of gates on the same two qubits is a sum of
fixed matrices, and only the weights of that sum differ between patches.

Each qubit is an axis of the state. Its length is 1 until the qubit's first step, and 4 during its
steps. After the last it is 2 if the qubit is measured, and otherwise 1 again.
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

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen

Noise = Callable[[str, tuple[int, ...]], Array | None]
"""The Pauli transfer matrix of any error of an instruction, given its name and qubits. It follows a
gate, and comes before a measurement."""

_START = np.array([[1.0], [0], [0], [1]])
_MEASURE = np.array([[0.5, 0, 0, 0.5], [0.5, 0, 0, -0.5]])
_DISCARD = np.array([[1.0, 0, 0, 0]])
_MOST_ROTATIONS = 3
"""In one step. Each one triples the step's terms."""
_SLAB_NUMBERS = 2**15
"""So many numbers go through the steps together, which keeps them in the processor's cache."""


@frozen
class _Angle:
    """A constant plus multiples of the circuit's parameters."""

    constant: float
    parameters: list[int]
    slopes: list[float]

    @classmethod
    def of(cls, expression: ParameterExpression) -> "_Angle":
        names = sorted(expression.parameters, key=lambda name: name.index)
        constant = float(expression.bind(dict.fromkeys(names, 0)))
        slopes = [float(expression.gradient(name)) for name in names]
        return cls(constant, [name.index for name in names], slopes)

    def weights(self, values: Array) -> Array:
        """1, cos t and sin t as (patches, 3), from values of shape (patches, parameters)."""
        angle = self.constant + values[:, self.parameters] @ self.slopes
        return np.stack([np.ones_like(angle), np.cos(angle), np.sin(angle)], axis=1)


@dataclass
class _Step:
    """Consecutive gates on one or two qubits."""

    qubits: tuple[int, ...]
    terms: Array
    """Of shape (3^angles, an output axis for each qubit, all inputs)."""
    angles: tuple[_Angle, ...] = ()

    @classmethod
    def fixed(cls, qubits: Sequence[int], matrix: Array) -> "_Step":
        # Qiskit's matrices have their first qubit as the last axis.
        outputs = (4,) * len(qubits) if len(qubits) > 1 else (len(matrix),)
        return cls(tuple(qubits)[::-1], matrix.reshape(1, *outputs, -1))

    def can_take(self, later: "_Step") -> bool:
        rotations = len(self.angles) + len(later.angles)
        return set(later.qubits) <= set(self.qubits) and rotations <= _MOST_ROTATIONS

    def take(self, later: "_Step") -> None:
        """Add a step that follows this one, on some or all of its qubits."""
        axes = [1 + self.qubits.index(qubit) for qubit in later.qubits]
        front = range(1, 1 + len(axes))
        mine = np.moveaxis(self.terms, axes, front)
        inputs = later.terms.shape[-1]
        matrices = later.terms.reshape(len(later.terms), -1, inputs)
        product = matrices @ mine.reshape(len(mine), 1, inputs, -1)
        product = product.reshape(-1, *later.terms.shape[1:-1], *mine.shape[front.stop :])
        self.terms = np.ascontiguousarray(np.moveaxis(product, front, axes))
        self.angles += later.angles

    def matrices(self, values: Array) -> Array:
        """The step as (patches, outputs, inputs), or (1, outputs, inputs) if it has no angle."""
        weights = np.ones((1, 1))
        for angle in self.angles:
            weights = (weights[:, :, None] * angle.weights(values)[:, None]).reshape(
                len(values), -1
            )
        summed = weights @ self.terms.reshape(len(self.terms), -1)
        return summed.reshape(len(weights), -1, self.terms.shape[-1])


def transfer_matrix(channel: object) -> Array:
    """The Pauli transfer matrix of a gate, or of one of Aer's errors."""
    return np.ascontiguousarray(PTM(channel).data.real)


@cache
def _rotation_terms(axis: str) -> Array:
    """A, B and C of a rotation about "x", "y" or "z", from its matrices at three angles."""
    gate = {"x": RXGate, "y": RYGate, "z": RZGate}[axis]
    none, quarter, half = (transfer_matrix(gate(angle)) for angle in (0, math.pi / 2, math.pi))
    constant = (none + half) / 2
    return np.stack([constant, none - constant, quarter - constant])


def _rotations(gate: Gate) -> list[tuple[str, float | ParameterExpression]]:
    """The gate as rotations in the order of time, if a device may use it for a patch's angle."""
    match gate.name, gate.params:
        case "rz" | "u1" | "p", [angle]:
            return [("z", angle)]
        case "rx" | "ry", [angle]:
            return [(gate.name[1], angle)]
        case "r", [angle, axis]:
            return [("z", -axis), ("x", angle), ("z", axis)]
        case "u2", [last, first]:
            return [("z", first), ("y", math.pi / 2), ("z", last)]
        case "u3" | "u", [middle, last, first]:
            return [("z", first), ("y", middle), ("z", last)]
    return []


def _rotation(axis: str, angle: float | ParameterExpression, qubit: int) -> _Step:
    if isinstance(angle, ParameterExpression):
        return _Step((qubit,), _rotation_terms(axis), (_Angle.of(angle),))
    weights = np.array([1, math.cos(angle), math.sin(angle)])
    return _Step.fixed([qubit], np.einsum("t,tij->ij", weights, _rotation_terms(axis)))


def _single_steps(circuit: QuantumCircuit, noise: Noise, measured: list[int]) -> Iterator[_Step]:
    """A step for each qubit's start, each gate, each error and each qubit's end."""
    known: dict[tuple[object, ...], Array] = {}
    for qubit in range(circuit.num_qubits):
        yield _Step.fixed([qubit], _START)
    for item in circuit.data:
        qubits = tuple(circuit.find_bit(qubit).index for qubit in item.qubits)
        if rotations := _rotations(item.operation):
            yield from (_rotation(axis, angle, *qubits) for axis, angle in rotations)
        else:
            if (gate := (item.name, *item.params)) not in known:
                known[gate] = transfer_matrix(item.operation)
            yield _Step.fixed(qubits, known[gate])
        if (error := noise(item.name, qubits)) is not None:
            yield _Step.fixed(qubits, error)
    for qubit in range(circuit.num_qubits):
        if (error := noise("measure", (qubit,))) is not None:
            yield _Step.fixed([qubit], error)
        yield _Step.fixed([qubit], _MEASURE if qubit in measured else _DISCARD)


def _fused(singles: Iterator[_Step]) -> list[_Step]:
    """Join each step to the one before it, if no other has touched its qubits since."""
    steps: list[_Step] = []
    latest: dict[int, _Step] = {}
    for step in singles:
        before = [latest.get(qubit) for qubit in step.qubits]
        if before[0] and before[0] is before[-1] and before[0].can_take(step):
            before[0].take(step)
        else:
            steps.append(step)
            latest |= dict.fromkeys(step.qubits, step)
    return steps


class NoisyCircuit:
    """A circuit of one- and two-qubit gates from |0...0>, each followed by its error."""

    def __init__(self, circuit: QuantumCircuit, noise: Noise, measured: list[int]) -> None:
        self._qubits, self._measured = circuit.num_qubits, measured
        self.slab = max(1, _SLAB_NUMBERS // 4**self._qubits)
        """How many patches go through the steps together."""
        steps = _fused(_single_steps(circuit, noise, measured))
        # A qubit joins the state as late as it can, since it makes the state four times as large.
        waiting = {step.qubits[0]: step for step in steps[: self._qubits]}
        self._steps: list[_Step] = []
        for step in steps[self._qubits :]:
            self._steps += [waiting.pop(qubit) for qubit in step.qubits if qubit in waiting]
            self._steps.append(step)
        self._steps += waiting.values()

    def probabilities(self, values: Array) -> Array:
        """Map (patches, parameters) to (outcomes, patches). Bit b is the b-th measured qubit."""
        slabs = np.split(values, range(self.slab, len(values), self.slab))
        return np.maximum(np.vstack([self._evolve(slab) for slab in slabs]).T, 0)

    def _evolve(self, values: Array) -> Array:
        patches, order = len(values), list(range(self._qubits))
        state = np.ones((patches, *[1] * self._qubits))
        for step in self._steps:
            # The step's qubits move to the front and stay there, as they are soon needed again.
            wanted = [*step.qubits, *(qubit for qubit in order if qubit not in step.qubits)]
            state, order = state.transpose(0, *(1 + order.index(q) for q in wanted)), wanted
            others = state.shape[1 + len(step.qubits) :]
            state = state.reshape(patches, step.terms.shape[-1], -1)
            state = step.matrices(values) @ state
            state = state.reshape(patches, *step.terms.shape[1:-1], *others)
        wanted = [*self._measured[::-1], *(q for q in order if q not in self._measured)]
        return state.transpose(0, *(1 + order.index(q) for q in wanted)).reshape(patches, -1)
