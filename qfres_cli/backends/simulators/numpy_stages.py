"""Each stage on NumPy arrays, by FFT and fast Walsh-Hadamard transform where they apply."""

import math
from functools import cache, lru_cache, reduce

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.methods import stages as st
from qfres_cli.methods.filters import Filter


@cache
def _hadamards(count: int) -> Array:
    return reduce(np.kron, [np.array([[1, 1], [1, -1]]) / math.sqrt(2)] * count)


def _walsh(rows: Array, start: int, count: int) -> Array:
    """H on a run of qubits, five at a time."""
    shape = rows.shape
    for low in range(start, start + count, 5):
        matrix = _hadamards(min(5, start + count - low))
        if low == 0:
            rows = rows.reshape(-1, len(matrix)) @ matrix.astype(rows.dtype)
        else:  # a real matrix acts on real and imaginary parts alike
            parts = np.ascontiguousarray(rows).reshape(-1, len(matrix), 2**low)
            real = rows.real.dtype
            rows = (matrix.astype(real) @ parts.view(real)).view(rows.dtype)
    return rows.reshape(shape)


def _apply(stage: st.QubitStage, rows: Array) -> Array:
    """One stage on states of shape (rows, 2^qubits). A discard multiplies the rows."""
    count, size = rows.shape
    match stage:
        case st.Hadamard(start, qubits):
            return _walsh(rows, start, qubits)
        case st.Fourier(qubits, inverse):
            transform = np.fft.fft if inverse else np.fft.ifft  # NumPy's sign is the opposite
            return transform(rows.reshape(-1, 2**qubits), norm="ortho").reshape(count, size)
        case st.FanOut(control, start, qubits):
            index = np.arange(size)
            return rows.take(index ^ (index >> control & 1) * (2**qubits - 1 << start), axis=1)
        case st.Phases(angles):
            diagonal = reduce(np.kron, np.exp(np.outer(angles[::-1], [0, 1j])))
            return rows * diagonal.astype(np.result_type(rows, np.complex64))
        case st.Gates():
            # After the rows, an array's axes are the qubits from the highest down.
            state, order = rows.reshape(count, *[2] * len(stage.starts)), stage.starts[::-1]
            for matrix, own in stage.matrices:
                axes, last = [1 + order.index(q) for q in own[::-1]], range(-len(own), 0)
                state = np.moveaxis(state, axes, last)
                state = (state.reshape(-1, len(matrix)) @ matrix.T).reshape(state.shape)
                order = [q for q in order if q not in own] + own[::-1]
            final = state.transpose(0, *(1 + order.index(q) for q in stage.ends[::-1]))
            return final.reshape(count, size)
        case st.Insert(start, qubits):
            grown = np.zeros((count, size >> start, 2**qubits, 2**start), rows.dtype)
            grown[:, :, 0] = rows.reshape(count, -1, 2**start)
            return grown.reshape(count, -1)
        case st.Discard(start, qubits):
            split = rows.reshape(count, -1, 2**qubits, 2**start)
            return split.swapaxes(1, 2).reshape(count << qubits, -1)
        case st.PostSelect(start, qubits):
            return rows.reshape(count, -1, 2**qubits, 2**start)[:, :, 0].reshape(count, -1)


@lru_cache(maxsize=8)
def _twiddles(angles: tuple[float, ...], radix: int) -> Array:
    """The phase for each digit and each state of the qubits."""
    bits = np.arange(2 ** len(angles))[:, None] >> np.arange(len(angles)) & 1
    return np.exp(1j * np.outer(np.arange(radix), bits @ angles))


def _change_radix(stage: st.ChangeRadix, states: Array) -> Array:
    kept, spectrum = stage.frequencies(), np.fft.ifft(states, axis=1, norm="ortho")
    moved = np.zeros((len(states), stage.out_radix, states.shape[2]), spectrum.dtype)
    turns, negative = np.exp(1j * stage.delay * kept)[:, None], len(kept) // 2
    positive = len(kept) - negative
    np.multiply(spectrum[:, :positive], turns[negative:], out=moved[:, :positive])
    if negative:
        np.multiply(spectrum[:, -negative:], turns[:negative], out=moved[:, -negative:])
    return np.fft.fft(moved, axis=1, norm="ortho", out=moved)


def evolve(register: st.Register, rows: Array) -> Array:
    """Each row after all stages, indexed by the discarded qubits and then by the output.

    A row holds only the basis states that stand for a sample: no digit at or above its radix.
    """
    count, radix = len(rows), register.radix
    # Each value of the digit gets a row of its own, on which the qubits' stages act as usual.
    rows = rows.reshape(count, -1, radix).swapaxes(1, 2).reshape(count * radix, -1)
    for stage in register.stages:
        size = rows.shape[1]
        match stage:
            case st.Twiddle(angles):
                phases = _twiddles(angles, radix)
                rows = (rows.reshape(count, radix, size) * phases).reshape(-1, size)
            case st.ChangeRadix():
                rows = _change_radix(stage, rows.reshape(count, radix, size)).reshape(-1, size)
                radix = stage.out_radix
            case st.Reverse(control):
                halves = rows.reshape(count, radix, -1, 2, 2**control)
                rows = np.stack([halves[:, :, :, 0], halves[:, ::-1, :, 1]], 3).reshape(-1, size)
            case _:
                assert not isinstance(stage, Filter)
                rows = _apply(stage, rows)
    return rows.reshape(count, radix, -1).swapaxes(1, 2).reshape(count, -1)
