"""The default backend: apply a circuit's stages to a whole chunk of states with NumPy.

Small registers go through the stages once, as the columns of an identity matrix, and the matrix
that comes out is applied to every patch. Large registers go through them directly, by FFT and fast
Walsh-Hadamard transform. Discarded qubits stay in the state until probabilities are summed.
No stage touches the value register, so each of its branches goes through them by itself.
Of a filter's unitary, only the corner that leads from the inputs to the outputs is applied.
Grover rounds are applied by their formula, `_after_rounds`.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, reduce

import numpy as np

from qfres_cli.backends.simulators.numpy_stages import evolve
from qfres_cli.core.arrays import Array
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.matrices import along_middle
from qfres_cli.methods import stages as st
from qfres_cli.methods.filters import ColumnFilters
from qfres_cli.methods.variants import ColumnRounds, ColumnVariants

CHUNK_AMPLITUDES = 2**18
"""A chunk of this size stays near the processor's cache. Changing it changes what a seed gives."""
_FILTER_AMPLITUDES = 2**21
"""A filter's patches have few outputs for their inputs, and a draw needs many to be quick.
On several axes they have fewer still, and a chunk is twice as large."""
_LONG_ROW = 16
"""NumPy is slow on shorter rows, so middling patches come this many at a time, past the cache."""
_MATRIX_ENTRIES = 2**13
"""Up to this size, one matrix product is faster than the transforms."""
_AWKWARD_ENTRIES = 2**23
"""The same for a register with a digit: such a matrix takes up to 64 MB if it is real."""
_LIFT, _NEGLIGIBLE = 2.0**40, 1e-28
"""Entries that should be zero hold rounding errors, whose products underflow single precision and
slow a processor fivefold. So the least are dropped, and the rest are scaled by a power of two."""
_SLAB_AMPLITUDES = 2**16
"""The stages of a large register go over this many amplitudes at a time, to stay in the cache."""


def _final_shape(register: st.Register) -> tuple[int, int]:
    return 2 ** register.count(st.Discard), register.outputs


def _entries(registers: Sequence[st.Register]) -> int:
    return math.prod(r.inputs * math.prod(_final_shape(r)) for r in registers)


def _own_size(register: st.Register) -> int:
    """The amplitudes inside a circuit of the user's, which may have any number of ancillas."""
    return sum(2 ** len(stage.starts) for stage in register.stages if isinstance(stage, st.Gates))


def _columns(register: st.Register) -> Array:
    """What the stages make of each input's basis state."""
    size = register.inputs
    lines = max(1, _SLAB_AMPLITUDES // max(size, _own_size(register)))
    slabs = (np.eye(min(lines, size - first), size, first) for first in range(0, size, lines))
    return np.vstack([evolve(register, slab) for slab in slabs]).T


@lru_cache(maxsize=8)
def _matrix(registers: tuple[st.Register, ...], precision: np.dtype) -> Array:
    """What the stages do to these registers together, real if it can be."""
    matrix = reduce(np.kron, map(_columns, registers))
    if np.abs(matrix.imag).max() < 1e-14:
        return np.ascontiguousarray(matrix.real, precision)
    return np.ascontiguousarray(matrix, np.result_type(precision, np.complex64))


@lru_cache(maxsize=32)
def _fused(registers: tuple[st.Register, ...], precision: np.dtype) -> Array:
    """The whole circuit as one real matrix, whose rows are grouped by outcome.

    Real and imaginary parts are rows of their own, since only their squares are needed. Entries
    are `_LIFT` times too large.
    """
    matrix = _matrix(registers, precision)
    parts = np.stack([matrix.real, matrix.imag] if np.iscomplexobj(matrix) else [matrix])
    d = len(registers)
    parts = parts.reshape(len(parts), *(n for r in registers for n in _final_shape(r)), -1)
    by_outcome = parts.transpose(*range(2, 2 * d + 1, 2), 0, *range(1, 2 * d + 2, 2))
    rows = by_outcome.reshape(-1, matrix.shape[1])
    return np.ascontiguousarray(np.where(np.abs(rows) < _NEGLIGIBLE, 0, rows) * _LIFT)


def _probabilities(lifted: Array) -> Array:
    """From amplitudes of shape (outcomes, parts, patches) that are `_LIFT` times too large."""
    squares = np.einsum("oep,oep->op", lifted, lifted)
    squares /= _LIFT**2
    if squares.dtype != np.float32:
        return squares
    # An outcome that underflows to zero takes no random number, so seeds depend on how it does.
    faint = np.flatnonzero((squares < np.finfo(squares.dtype).tiny) & (squares > 0))
    outcomes, patches = np.divmod(faint, squares.shape[1])
    squares[outcomes, patches] = np.square(lifted[outcomes, :, patches] / _LIFT).sum(axis=1)
    return squares


def _squares(amplitudes: Array) -> Array:
    squares = np.square(amplitudes.real)
    if np.iscomplexobj(amplitudes):
        squares += np.square(amplitudes.imag)
    return squares


def _after_rounds(probabilities: Array, parity: Array | int, count: Array | int) -> Array:
    """The outcomes after each column's `Rounds`.

    Rounds turn a state in the plane of its even part and its odd part. So an angle a from the even
    part becomes (2 count + 1) a, and within each part the outcomes keep their proportions.
    """
    odd = np.bitwise_count(np.arange(len(probabilities))[:, None] & parity) % 2 == 1
    parts = np.stack([(probabilities * own).sum(axis=0, dtype=float) for own in (~odd, odd)])
    angle = (2 * count + 1) * np.arctan2(*np.sqrt(parts[::-1]))
    after = parts.sum(axis=0) * np.square([np.cos(angle), np.sin(angle)])
    growth = after / np.where(parts > 0, parts, 1)
    return probabilities * np.where(odd, growth[1], growth[0])


class NumpyBackend:
    """An ideal simulator. `threads` work together on a chunk that is one large patch."""

    def __init__(self, program: st.Program, threads: int = 1) -> None:
        self._program = program
        self._threads = threads
        self.chunk_patches = chunk_patches(program)

    def probabilities(self, states: Array, variants: ColumnVariants | None = None) -> Array:
        found, rounds = self._without_rounds(states, variants), self._program.rounds
        if isinstance(variants, ColumnRounds):
            return _after_rounds(found, *variants.numbers)
        return _after_rounds(found, rounds.parity, rounds.count) if rounds.count else found

    def _without_rounds(self, states: Array, variants: ColumnVariants | None) -> Array:
        registers, patches = self._program.registers, states.shape[1]
        if any(filters := self._program.filters):
            if not isinstance(variants, ColumnFilters):
                numbers = np.array([[each.variant] * patches for each in filters if each])
                variants = ColumnFilters(filters, numbers)
            final = variants.apply(states, [r.inputs for r in registers])
            return with_rejected(self._program, np.square(final, out=final), states)
        branches = len(states) // self._program.inputs
        outcomes = branches * self._program.outputs
        if _entries(registers) <= _MATRIX_ENTRIES:
            final = _fused(registers, states.dtype) @ states.reshape(branches, -1, patches)
            final = final.reshape(outcomes, -1, patches)
            return with_rejected(self._program, _probabilities(final), states)
        state, before = states, branches
        for register in registers[:-1]:
            state = self._transform(register, state.reshape(before, register.inputs, -1))
            before *= state.shape[1]
        state = state.reshape(before, registers[-1].inputs, -1)
        squares = self._transform(registers[-1], state, squared=True)
        del state
        for index, register in enumerate(registers):
            done = branches * math.prod(r.outputs for r in registers[:index])
            if register.count(st.Discard):
                squares = squares.reshape(done, _final_shape(register)[0], -1).sum(axis=1)
        return with_rejected(self._program, squares.reshape(outcomes, patches), states)

    def _transform(self, register: st.Register, state: Array, squared: bool = False) -> Array:
        """One register's stages on the middle axis of a state.

        The result can be `squared` into probabilities at once, while each part is in the cache.
        """
        finish: Callable[[Array], Array] = _squares if squared else np.asarray
        if not register.stages:
            return finish(state)
        before, size, after = state.shape
        # Transforms of awkward lengths are slow, so a matrix pays if it serves many lines.
        awkward = register.radix * register.out_radix > 1 and before * after >= size // 4
        if _entries([register]) <= (_AWKWARD_ENTRIES if awkward else _MATRIX_ENTRIES):
            return finish(along_middle(_matrix((register,), state.real.dtype), state))
        final_size = math.prod(_final_shape(register))
        dtype = state.real.dtype if squared else np.result_type(state, np.complex64)
        result = np.empty((before, final_size, after), dtype)
        lines = max(1, _SLAB_AMPLITUDES // max(size, final_size, _own_size(register)))
        wide, tall = min(after, lines), max(1, lines // after)

        def slab(corner: tuple[int, int]) -> None:
            place = np.s_[corner[0] : corner[0] + tall, :, corner[1] : corner[1] + wide]
            rows = state[place].swapaxes(1, 2)
            final = evolve(register, np.ascontiguousarray(rows).reshape(-1, size))
            result[place] = finish(final).reshape(*rows.shape[:2], -1).swapaxes(1, 2)

        corners = [(a, b) for a in range(0, before, tall) for b in range(0, after, wide)]
        if self._threads == 1:
            list(map(slab, corners))
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                list(pool.map(slab, corners))
        return result


def chunk_patches(program: st.Program) -> int:
    """How many patches make a chunk."""
    patch = program.amplitudes
    if any(program.filters):
        return max(1, _FILTER_AMPLITUDES * min(len(program.registers), 2) // patch)
    # Without a value register or a digit, stored seeds depend on the plain rule.
    free = program.value.qubits or not is_power_of_two(program.inputs * program.outputs)
    least = _LONG_ROW if free and patch <= CHUNK_AMPLITUDES // 2 else 1
    return max(least, CHUNK_AMPLITUDES // patch)


def with_rejected(program: st.Program, accepted: Array, states: Array) -> Array:
    """Add one last outcome for all shots that post-selection rejects, if there is any."""
    if not program.rejects:
        return accepted
    rest = np.einsum("sp,sp->p", states, states) - accepted.sum(axis=0)
    return np.vstack([accepted, np.maximum(rest, 0)])
