"""Gate errors as the Pauli transfer matrices that `pauli_vectors` applies.

A snapshot's errors are those of Aer's noise model, but worked out by their formulas, as Aer takes
far longer to make them. Each gate is followed by depolarising noise, and then each of its qubits
relaxes for the gate's duration t. That shrinks X and Y by exp(-t / T2), and takes the qubit to |0>
with the chance 1 - exp(-t / T1).

The depolarising noise makes up what relaxation lacks of the gate's stated error e. With the chance

    p = d (F - (1 - e)) / (d F - 1)

it leaves the qubits in a random state. Here d is 2^qubits, and F is the relaxation's mean fidelity.

The user's own errors may be any channel, so `error_matrix` reads them from Aer's objects.
"""

import math
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qfres_cli.backends.simulators.pauli_steps import Noise, transfer_matrix
from qfres_cli.core.arrays import Array

_NEGLIGIBLE_PROBABILITY = 1e-10
"""Aer leaves out errors that are no likelier. Doing the same keeps its results to rounding."""

_PAULI_SIGNS = np.array([[1.0, 1, 1, 1], [1, 1, -1, -1], [1, -1, 1, -1], [1, -1, -1, 1]])
"""The diagonals of the transfer matrices of I, X, Y and Z, which have no other entries."""


class _Mixture(NamedTuple):
    """An error that is a random choice among several."""

    probabilities: Array
    """Of shape (choices,)."""

    matrices: Array
    """Their transfer matrices, as (choices, 4^qubits, 4^qubits)."""

    def beside(self, lower: "_Mixture") -> "_Mixture":
        """This error together with an independent one on the qubits below."""
        return _Mixture(
            np.kron(self.probabilities, lower.probabilities),
            np.kron(self.matrices, lower.matrices),
        )


def gate_noise(target: Target) -> Noise:
    """A device's gate errors. Each is worked out when it is first needed."""

    @cache
    def noise(name: str, qubits: tuple[int, ...]) -> Array | None:
        if name == "measure":  # its errors are those of the readout
            return None
        properties = target[name][qubits]
        if properties is None or not (properties.duration or properties.error):
            return None
        return _gate_error(target, qubits, properties.duration or 0, properties.error or 0)

    return noise


def gate_infidelity(error: Array) -> float:
    """1 less the mean fidelity of an error's transfer matrix, which is what a device states.

    That is (1 - F) d / (d + 1), where d is 2^qubits, and the process fidelity F is the matrix's
    trace divided by d^2.
    """
    dimension = math.isqrt(len(error))
    process_infidelity = max(0, 1 - error.trace() / dimension**2)
    return process_infidelity * dimension / (dimension + 1)


def _gate_error(
    target: Target, qubits: tuple[int, ...], seconds: float, stated_error: float
) -> Array:
    """The transfer matrix of all that follows a gate of this duration and stated error."""
    relaxation = _Mixture(np.ones(1), np.ones((1, 1, 1)))  # on no qubit yet
    pauli_signs = np.ones((1, 1))
    for qubit in qubits:
        relaxation = _relaxation(target.qubit_properties[qubit], seconds).beside(relaxation)
        pauli_signs = np.kron(_PAULI_SIGNS, pauli_signs)

    mean_relaxation = np.tensordot(relaxation.probabilities, relaxation.matrices, axes=1)
    pauli_probabilities = _pauli_probabilities(
        stated_error, gate_infidelity(mean_relaxation), dimension=2 ** len(qubits)
    )

    # The chance of each way to relax together with each Pauli error, as (ways, Paulis).
    joint = np.outer(relaxation.probabilities, pauli_probabilities)
    joint[joint <= _NEGLIGIBLE_PROBABILITY] = 0
    return np.einsum("wij,wj->ij", relaxation.matrices, joint @ pauli_signs)


def _pauli_probabilities(stated_error: float, from_relaxation: float, dimension: int) -> Array:
    """The chance that depolarising noise applies each product of Paulis, from the identity on."""
    n_paulis = dimension**2
    strength = 0.0
    if stated_error > from_relaxation:
        # A broken gate states an error of 1, which is more than any channel has.
        error = min(stated_error, dimension / (dimension + 1))
        strength = dimension * (error - from_relaxation) / (dimension * (1 - from_relaxation) - 1)
        strength = min(strength, n_paulis / (n_paulis - 1))

    probabilities = np.full(n_paulis, strength / n_paulis)
    probabilities[0] += 1 - strength
    return probabilities


def _relaxation(qubit: Any, seconds: float) -> _Mixture:
    """What a qubit with these `QubitProperties` suffers in so long, divided up as Aer does."""
    t1 = qubit.t1 or math.inf
    t2 = min(qubit.t2 or math.inf, 2 * t1)  # a longer T2 is an error of measurement
    reset = 1 - math.exp(-seconds / t1)
    coherence = math.exp(-seconds / t2)
    if t2 > t1:  # then it is no choice among simpler errors
        return _Mixture(np.ones(1), np.array([_decay(coherence, reset)]))

    # The qubit stays as it is, has its phase flipped, or is reset.
    phase_flip = (1 - reset - coherence) / 2
    return _Mixture(
        np.array([1 - phase_flip - reset, phase_flip, reset]),
        np.array([_decay(1, reset=0), _decay(-1, reset=0), _decay(0, reset=1)]),
    )


def _decay(coherence: float, reset: float) -> Array:
    """The transfer matrix that multiplies X and Y by `coherence`, and resets with some chance."""
    matrix = np.diag([1.0, coherence, coherence, 1 - reset])
    matrix[3, 0] = reset
    return matrix


def error_matrix(error: Any) -> Array:
    """The Pauli transfer matrix of one of Aer's errors.

    Most errors are a random choice among small circuits, so their matrix is the mean of those
    circuits' matrices. Aer's own `to_quantumchannel` takes ten times as long.

    Args:
        error: An error on n qubits, such as a `QuantumError`.

    Returns:
        An array of shape (4^n, 4^n).
    """
    if not hasattr(error, "circuits"):  # such as a PauliLindbladError
        return transfer_matrix(error.to_quantumchannel())

    size = 4**error.num_qubits
    mean = np.zeros((size, size))
    instruction_matrices: dict[tuple[object, ...], Array] = {}  # the circuits share most of them
    for circuit, probability in zip(error.circuits, error.probabilities, strict=True):
        matrix = np.eye(size)
        for instruction in circuit.data:
            qubits = [circuit.find_bit(qubit).index for qubit in instruction.qubits]
            # A parameter may be an array, which cannot be part of a key.
            parameters = [np.asarray(value).tobytes() for value in instruction.params]
            key = (instruction.name, *qubits, *parameters)
            if key not in instruction_matrices:
                alone = QuantumCircuit(error.num_qubits)
                alone.append(instruction.operation, qubits)
                instruction_matrices[key] = transfer_matrix(alone)
            matrix = instruction_matrices[key] @ matrix
        mean += probability * matrix
    return mean
