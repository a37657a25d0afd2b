"""Simulate a noisy, parameterised circuit for many patches at once.

A mixed state rho of n qubits is held as its 4^n real numbers Tr(P rho), one for each product P of
the Paulis I, X, Y and Z. Each of the steps that `pauli_steps` makes is then one matrix product.

Each qubit is an axis of the state. Its length is 1 until the qubit's first step, and 4 during its
steps. After the last it is 2 if the qubit is measured, and otherwise 1 again.

A chunk may have only a few patches. So all that does not depend on them is worked out beforehand,
which leaves each step a few calls of NumPy.

The order of the products is part of what a seed gives. With symmetric noise a probability can be 0
or 1/2 but for its last bit, and that bit then decides what the `numpy` sampler draws.
"""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qfres_cli.backends.simulators.pauli_steps import N_PAULIS, Angle, Step
from qfres_cli.core.arrays import Array, Probabilities

_SLAB_NUMBERS = 2**15
"""So many numbers go through the steps together, which keeps them in the processor's cache."""


class _Move(NamedTuple):
    """How to bring some qubits' axes to the front of a state, just after the patches."""

    shape: tuple[int, ...]
    """The state's before the move, with -1 for the patches."""

    axes: tuple[int, ...]
    """Their new order."""

    def apply(self, state: Array) -> Array:
        return state.reshape(self.shape).transpose(self.axes)


class NoisyCircuit:
    """A circuit that starts from |0...0>, and whose every gate is followed by its error.

    Args:
        steps: From a `StepMaker`.
        qubits: All that they use.
        measured: The qubit that gives each bit of an outcome, from the lowest.

    Attributes:
        slab_patches: How many patches go through the steps together.
    """

    def __init__(self, steps: list[Step], qubits: Sequence[int], measured: Sequence[int]) -> None:
        self.slab_patches = max(1, _SLAB_NUMBERS // N_PAULIS ** len(qubits))
        self._steps = steps

        # A step's qubits stay at the front afterwards, as they are soon needed again.
        lengths = dict.fromkeys(qubits, 1)  # by qubit, in the order of the axes
        self._moves = []
        for step in steps:
            self._moves.append(_move_to_front(step.qubits, lengths))
            others = {qubit: lengths[qubit] for qubit in lengths if qubit not in step.qubits}
            lengths = dict(zip(step.qubits, step.output_shape, strict=True)) | others
        self._last_move = _move_to_front(measured[::-1], lengths)

        uses = Counter(steps)
        self._recurring = [step for step, count in uses.items() if count > 1]

        numbers: dict[Angle, int] = {}
        self._angle_numbers: dict[Step, list[int]] = {}
        for step in uses:
            self._angle_numbers[step] = [
                numbers.setdefault(angle, len(numbers)) for angle in step.angles
            ]
        self._angles = _Angles(list(numbers))

    def probabilities(self, parameters: Array) -> Probabilities:
        """The outcomes' probabilities, for values of shape (patches, parameters)."""
        starts = range(0, len(parameters), self.slab_patches)
        slabs = [parameters[start : start + self.slab_patches] for start in starts]
        by_patch = np.vstack([self._evolve(slab) for slab in slabs])
        return np.maximum(by_patch.T, 0)  # rounding can make one negative

    def _evolve(self, parameters: Array) -> Array:
        """Take a slab through all steps, and give its probabilities as (patches, outcomes)."""
        n_patches = len(parameters)
        weights = self._angles.weights(parameters)
        kept = {step: self._matrices(step, weights) for step in self._recurring}

        state = np.ones(n_patches)
        for step, move in zip(self._steps, self._moves, strict=True):
            matrices = kept[step] if step in kept else self._matrices(step, weights)
            state = matrices @ move.apply(state).reshape(n_patches, step.n_inputs, -1)
        return self._last_move.apply(state).reshape(n_patches, -1)

    def _matrices(self, step: Step, angle_weights: Array) -> Array:
        """A step as (patches, outputs, inputs), or as (1, outputs, inputs) if it has no angle."""
        if not step.angles:
            return step.terms.reshape(1, -1, step.n_inputs)

        first, *others = self._angle_numbers[step]
        weights = angle_weights[first]  # (patches, terms)
        for angle in others:
            products = weights[:, :, None] * angle_weights[angle][:, None, :]
            weights = products.reshape(len(weights), -1)

        summed = weights @ step.terms.reshape(len(step.terms), -1)
        return summed.reshape(len(weights), -1, step.n_inputs)


def _move_to_front(qubits: Sequence[int], lengths: dict[int, int]) -> _Move:
    """The move for a state whose axes have these lengths, by qubit and in their order."""
    order = list(lengths)
    others = [qubit for qubit in order if qubit not in qubits]
    axes = [1 + order.index(qubit) for qubit in (*qubits, *others)]
    return _Move(shape=(-1, *lengths.values()), axes=(0, *axes))


class _Angles:
    """All angles of a circuit, as one linear map of its parameters."""

    def __init__(self, angles: Sequence[Angle]) -> None:
        self._constants = np.array([angle.constant for angle in angles])

        # An angle that has fewer parameters than others is filled up with slopes of 0.
        most = max((len(angle.indices) for angle in angles), default=0)
        self._indices = np.zeros((len(angles), most), int)
        self._slopes = np.zeros((len(angles), most))
        for number, angle in enumerate(angles):
            self._indices[number, : len(angle.indices)] = angle.indices
            self._slopes[number, : len(angle.slopes)] = angle.slopes

    def weights(self, parameters: Array) -> Array:
        """1, cos t and sin t as (angles, patches, 3), from values as (patches, parameters)."""
        multiples = parameters.T[self._indices] * self._slopes[:, :, None]
        angles = self._constants[:, None] + multiples.sum(axis=1)

        weights = np.ones((*angles.shape, 3))
        weights[..., 1] = np.cos(angles)
        weights[..., 2] = np.sin(angles)
        return weights
