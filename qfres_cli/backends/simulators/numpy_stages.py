"""Apply the stages of one register to NumPy arrays.

`methods.stages` defines each stage, and `circuits.blocks` turns the same stages into gates. Here
each is the quickest array operation that has exactly the effect of those gates: an FFT for the QFT,
a fast Walsh-Hadamard transform for H gates, and a reshape for qubits that come or go. A new kind of
stage needs a case in both places.

In this module a batch of states has the shape (states, amplitudes), so each transform runs along
adjacent memory. Qubit 0 is the lowest bit of an amplitude's index. So a run of `count` qubits from
`start` is the middle axis of the shape (higher qubits, 2^count, 2^start).
"""

import math
from functools import cache, lru_cache, reduce

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.methods import stages as st
from qfres_cli.methods.filters import Filter

_HADAMARDS_AT_ONCE = 5
"""The qubits that get H from one matrix. More would take fewer passes over the state, but each
further qubit doubles the arithmetic of a pass."""


def evolve(register: st.Register, states: Array) -> Array:
    """Take states through all stages of a register, which must have no filter.

    Args:
        register: One axis of a program.
        states: Of shape (states, register.inputs). They hold only the basis states that stand for
            a sample, so none has a digit at or above the radix.

    Returns:
        Amplitudes of shape (states, 2^discarded qubits * register.outputs), indexed by the
        discarded qubits and then by the output. Those that post-selection rejects are left out.
    """
    n_states = len(states)
    radix = register.radix

    # Each value of the digit becomes a state of its own, on which the qubits' stages act as usual.
    digit_first = states.reshape(n_states, -1, radix).swapaxes(1, 2)
    batch = digit_first.reshape(n_states * radix, -1)

    for stage in register.stages:
        size = batch.shape[1]
        match stage:
            case st.Twiddle(angles):
                batch = batch.reshape(n_states, radix, size) * _twiddles(angles, radix)
                batch = batch.reshape(-1, size)
            case st.ChangeRadix():
                batch = _change_radix(stage, batch.reshape(n_states, radix, size))
                batch = batch.reshape(-1, size)
                radix = stage.out_radix
            case st.Reverse(control):
                batch = _reverse_digit(batch.reshape(n_states, radix, size), control)
                batch = batch.reshape(-1, size)
            case _:
                assert not isinstance(stage, Filter)
                batch = _apply_to_qubits(stage, batch)

    digit_last = batch.reshape(n_states, radix, -1).swapaxes(1, 2)
    return digit_last.reshape(n_states, -1)


def _apply_to_qubits(stage: st.QubitStage, states: Array) -> Array:
    """Apply one stage that leaves the digit alone.

    A discard gives more states than it was given: one for each value of the discarded qubits.
    """
    n_states, size = states.shape
    match stage:
        case st.Hadamard(start, count):
            return _walsh_hadamard(states, start, count)

        case st.Fourier(count, inverse):
            # The QFT has a plus in its exponent, where NumPy's forward transform has a minus.
            transform = np.fft.fft if inverse else np.fft.ifft
            transformed = transform(states.reshape(-1, 2**count), norm="ortho")
            return transformed.reshape(n_states, size)

        case st.FanOut(control, start, count):
            index = np.arange(size)
            control_bit = (index >> control) & 1
            target_bits = (2**count - 1) << start
            return states.take(index ^ (control_bit * target_bits), axis=1)

        case st.Phases(angles):
            # A phase gate's diagonal is (1, exp(i angle)). In a Kronecker product the highest
            # qubit comes first.
            gate_diagonals = np.exp(np.outer(angles[::-1], [0, 1j]))
            diagonal = reduce(np.kron, gate_diagonals)
            complex_type = np.result_type(states, np.complex64)
            return states * diagonal.astype(complex_type)

        case st.Gates():
            return _apply_gates(stage, states)

        case st.Insert(start, count):
            grown = np.zeros((n_states, size >> start, 2**count, 2**start), states.dtype)
            grown[:, :, 0] = states.reshape(n_states, -1, 2**start)
            return grown.reshape(n_states, -1)

        case st.Discard(start, count):
            split = states.reshape(n_states, -1, 2**count, 2**start)
            return split.swapaxes(1, 2).reshape(n_states * 2**count, -1)

        case st.PostSelect(start, count):
            split = states.reshape(n_states, -1, 2**count, 2**start)
            return split[:, :, 0].reshape(n_states, -1)


@cache
def _hadamard_matrix(n_qubits: int) -> Array:
    """The matrix of H on each of so many qubits."""
    hadamard = np.array([[1, 1], [1, -1]]) / math.sqrt(2)
    return reduce(np.kron, [hadamard] * n_qubits)


def _walsh_hadamard(states: Array, start: int, count: int) -> Array:
    """Apply H to `count` qubits from `start`, a few at a time."""
    shape = states.shape
    stop = start + count
    for lowest in range(start, stop, _HADAMARDS_AT_ONCE):
        matrix = _hadamard_matrix(min(_HADAMARDS_AT_ONCE, stop - lowest))
        if lowest == 0:
            # The matrix is symmetric, so one large product from the right serves all states.
            states = states.reshape(-1, len(matrix)) @ matrix.astype(states.dtype)
        else:
            # A real matrix acts on real and imaginary parts alike, so they can pass as reals.
            real_type = states.real.dtype
            split = np.ascontiguousarray(states).reshape(-1, len(matrix), 2**lowest)
            product = matrix.astype(real_type) @ split.view(real_type)
            states = product.view(states.dtype)
    return states.reshape(shape)


def _apply_gates(stage: st.Gates, states: Array) -> Array:
    """Apply the user's own circuit, one gate's matrix at a time."""
    n_states, size = states.shape

    # Each qubit gets an axis of length 2. Axis 0 counts the states, and `order` names the qubit
    # on each further axis. It starts from the highest.
    order = stage.starts[::-1]
    tensor = states.reshape(n_states, *[2] * len(order))

    for matrix, qubits in stage.matrices:
        # The gate's qubits move to the end, where they index its matrix, and they stay there.
        highest_first = qubits[::-1]
        axes = [1 + order.index(qubit) for qubit in highest_first]
        tensor = np.moveaxis(tensor, axes, range(-len(qubits), 0))
        tensor = (tensor.reshape(-1, len(matrix)) @ matrix.T).reshape(tensor.shape)
        order = [qubit for qubit in order if qubit not in qubits] + highest_first

    final_axes = [1 + order.index(qubit) for qubit in reversed(stage.ends)]
    return tensor.transpose(0, *final_axes).reshape(n_states, size)


@lru_cache(maxsize=8)
def _twiddles(angles: tuple[float, ...], radix: int) -> Array:
    """The phase factors of a `Twiddle`, as (digits, basis states of the qubits)."""
    n_qubits = len(angles)
    basis_states = np.arange(2**n_qubits)[:, None]
    bits = (basis_states >> np.arange(n_qubits)) & 1  # (basis states, qubits)
    total_angles = bits @ angles
    return np.exp(1j * np.outer(np.arange(radix), total_angles))


def _change_radix(stage: st.ChangeRadix, states: Array) -> Array:
    """Resample the digit, from (states, radix, amplitudes) to (states, out_radix, amplitudes)."""
    n_states, _, size = states.shape
    frequencies = stage.frequencies()  # ascending, so the negative ones come first
    n_negative = len(frequencies) // 2
    n_others = len(frequencies) - n_negative
    phases = np.exp(1j * stage.delay * frequencies)[:, None]

    # An FFT has frequency 0 and the positive ones at its start, and the negative ones at its end.
    spectrum = np.fft.ifft(states, axis=1, norm="ortho")
    resized = np.zeros((n_states, stage.out_radix, size), spectrum.dtype)
    np.multiply(spectrum[:, :n_others], phases[n_negative:], out=resized[:, :n_others])
    if n_negative:
        np.multiply(spectrum[:, -n_negative:], phases[:n_negative], out=resized[:, -n_negative:])
    return np.fft.fft(resized, axis=1, norm="ortho", out=resized)


def _reverse_digit(states: Array, control: int) -> Array:
    """Reverse axis 1 of (states, radix, amplitudes) where the qubit `control` is set."""
    n_states, radix, _ = states.shape
    split = states.reshape(n_states, radix, -1, 2, 2**control)
    where_clear = split[:, :, :, 0]
    where_set = split[:, ::-1, :, 1]
    return np.stack([where_clear, where_set], axis=3)
