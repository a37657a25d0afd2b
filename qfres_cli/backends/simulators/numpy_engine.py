"""The default backend, which applies a program to a whole chunk of states with NumPy.

It reads the same stages as `circuits` does, and never the classical reference. It takes three short
cuts. Each is an exact identity, which a test holds to Qiskit running the gates, and any further one
must be so too:

1. The stages of a register are linear. A small register goes through them once, as the columns of
   an identity matrix, and the matrix that comes out is applied to every patch. A large register
   goes through them directly, by the FFTs of `numpy_stages`.
2. Of a filter's unitary, only the corner that leads from the inputs to the outputs is applied. The
   rest acts on amplitudes of zero, or leads to shots that are rejected.
3. Grover rounds turn a state within one plane, so they are applied by the formula in
   `_after_rounds`.

Discarded qubits stay in the state until probabilities are summed. No stage touches the value
register, so each of its branches goes through the stages by itself.

The samples of a seed depend on the size of a chunk, and on the last bit of each probability. So
neither the sizes nor the order of the arithmetic here may change.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, reduce

import numpy as np

from qfres_cli.backends.simulators.numpy_stages import evolve
from qfres_cli.core.arrays import Array, Probabilities, States
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.matrices import along_middle
from qfres_cli.methods import stages as st
from qfres_cli.methods.filters import ColumnFilters
from qfres_cli.methods.variants import ColumnRounds, ColumnVariants

CHUNK_AMPLITUDES = 2**18
"""A chunk of this size stays near the processor's cache. Changing it changes what a seed gives."""

_FILTER_CHUNK_AMPLITUDES = 2**21
"""The same under a filter, and twice this on several axes. A filter's patches have few outputs for
their inputs, and a draw needs many outputs to be quick."""

_LEAST_CHUNK_PATCHES = 16
"""NumPy is slow on shorter runs of memory, so patches of middling size come this many at a time,
even though they overflow the cache."""

_MOST_MATRIX_ENTRIES = 2**13
"""Up to this size, one matrix product is faster than the transforms."""

_MOST_DIGIT_MATRIX_ENTRIES = 2**23
"""The same for a register with a digit, whose FFTs have slow lengths. Such a matrix takes up to
64 MB if it is real."""

_MOST_INPUTS_A_LINE = 4
"""Making that larger matrix costs as much as transforming one line for each input. It is made only
if there are at most so many inputs for each line of a chunk, and later chunks use it again."""

_SLAB_AMPLITUDES = 2**16
"""A slab is the part of a large state that goes through all stages at once. It fits the cache."""

_IMAGINARY_ROUNDING = 1e-14
"""A matrix whose imaginary parts are all below this is real, but for rounding."""

_MATRIX_SCALE = 2.0**40
"""A whole circuit's matrix is made so many times too large. Entries that should be zero hold
rounding errors, whose products would underflow single precision and slow a processor fivefold.
Scaling by a power of two changes no digit."""

_NEGLIGIBLE_ENTRY = 1e-28
"""Smaller entries of that matrix are set to zero, as the scale is not enough to save them."""


class NumpyBackend:
    """An ideal `Simulator`.

    Args:
        program: The circuit of one patch.
        threads: How many work together on a chunk that is one large patch.
    """

    def __init__(self, program: st.Program, threads: int = 1) -> None:
        self._program = program
        self._threads = threads
        self.chunk_patches = chunk_patches(program)

    def probabilities(
        self, states: States, variants: ColumnVariants | None = None
    ) -> Probabilities:
        """See `Simulator.probabilities`."""
        if any(self._program.filters):
            accepted = self._through_filters(states, variants)
        elif _matrix_entries(self._program.registers) <= _MOST_MATRIX_ENTRIES:
            accepted = self._through_one_matrix(states)
        else:
            accepted = self._through_each_register(states)
        before_rounds = with_rejected(self._program, accepted, states)

        if isinstance(variants, ColumnRounds):
            parities, n_rounds = variants.numbers
            return _after_rounds(before_rounds, parities, n_rounds)
        rounds = self._program.rounds
        if rounds.count:
            return _after_rounds(before_rounds, rounds.parity, rounds.count)
        return before_rounds

    def _through_filters(self, states: States, variants: ColumnVariants | None) -> Probabilities:
        """The accepted outcomes' probabilities, from the corner of each filter's unitary."""
        if not isinstance(variants, ColumnFilters):
            # Every column then has the program's own variant.
            filters = self._program.filters
            n_columns = states.shape[1]
            numbers = [[stage.variant] * n_columns for stage in filters if stage]
            variants = ColumnFilters(filters, np.array(numbers))

        sides = [register.inputs for register in self._program.registers]
        amplitudes = variants.apply(states, sides)
        return np.square(amplitudes, out=amplitudes)

    def _through_one_matrix(self, states: States) -> Probabilities:
        """The accepted outcomes' probabilities, from one product with the circuit's matrix."""
        program = self._program
        n_columns = states.shape[1]
        n_branches = len(states) // program.inputs

        matrix = _scaled_circuit_matrix(program.registers, states.dtype)
        scaled = matrix @ states.reshape(n_branches, -1, n_columns)
        return _sum_of_squares(scaled.reshape(n_branches * program.outputs, -1, n_columns))

    def _through_each_register(self, states: States) -> Probabilities:
        """The accepted outcomes' probabilities, from one register's stages after another's."""
        registers = self._program.registers
        n_columns = states.shape[1]
        n_branches = len(states) // self._program.inputs

        # Each register in turn is the middle axis. Before it lie the branches and the finished
        # registers, and after it the other registers and the columns.
        amplitudes = states
        n_before = n_branches
        for register in registers[:-1]:
            amplitudes = amplitudes.reshape(n_before, register.inputs, -1)
            amplitudes = self._transform(register, amplitudes)
            n_before *= amplitudes.shape[1]
        amplitudes = amplitudes.reshape(n_before, registers[-1].inputs, -1)
        probabilities = self._transform(registers[-1], amplitudes, squared=True)
        del amplitudes  # they may fill much of the memory

        # Nobody looks at the discarded qubits, so the probabilities of their values add up.
        n_before = n_branches
        for register in registers:
            if register.count(st.Discard):
                split = (n_before, _discarded_values(register), -1)
                probabilities = probabilities.reshape(split).sum(axis=1)
            n_before *= register.outputs
        return probabilities.reshape(-1, n_columns)

    def _transform(self, register: st.Register, state: Array, *, squared: bool = False) -> Array:
        """Apply one register's stages to the middle axis of a state.

        Args:
            register: The stages.
            state: Of shape (before, register.inputs, after). A line is all of the middle axis at
                one place on the other two.
            squared: Whether to give probabilities. Each slab is then squared while it is still in
                the cache.

        Returns:
            An array of shape (before, values of the discarded qubits * outputs, after).
        """
        finish: Callable[[Array], Array] = _squared_magnitudes if squared else np.asarray
        if not register.stages:
            return finish(state)

        n_before, n_inputs, n_after = state.shape
        real_type = state.real.dtype
        if _matrix_is_quicker(register, n_lines=n_before * n_after):
            matrix = _joint_matrix((register,), real_type)
            return finish(along_middle(matrix, state))

        final_size = _final_size(register)
        result_type = real_type if squared else np.result_type(state, np.complex64)
        result = np.empty((n_before, final_size, n_after), result_type)

        longest_line = max(n_inputs, final_size, _amplitudes_inside_gates(register))
        slab_lines = max(1, _SLAB_AMPLITUDES // longest_line)
        slab_height = max(1, slab_lines // n_after)
        slab_width = min(n_after, slab_lines)

        def transform_slab(corner: tuple[int, int]) -> None:
            top, left = corner
            slab = np.s_[top : top + slab_height, :, left : left + slab_width]
            lines = state[slab].swapaxes(1, 2)
            height, width, _ = lines.shape
            final = evolve(register, np.ascontiguousarray(lines).reshape(-1, n_inputs))
            result[slab] = finish(final).reshape(height, width, -1).swapaxes(1, 2)

        tops = range(0, n_before, slab_height)
        lefts = range(0, n_after, slab_width)
        corners = itertools.product(tops, lefts)
        if self._threads == 1:
            for corner in corners:
                transform_slab(corner)
        else:
            with ThreadPoolExecutor(self._threads) as pool:
                list(pool.map(transform_slab, corners))  # this raises any thread's error
        return result


def chunk_patches(program: st.Program) -> int:
    """How many patches make a chunk. Seeds depend on it, so it never depends on the machine."""
    patch_amplitudes = program.amplitudes
    if any(program.filters):
        chunk_amplitudes = _FILTER_CHUNK_AMPLITUDES
        if len(program.registers) > 1:
            chunk_amplitudes *= 2
        return max(1, chunk_amplitudes // patch_amplitudes)

    n_fitting = CHUNK_AMPLITUDES // patch_amplitudes
    # Without a value register or a digit, stored seeds depend on there being no least number.
    has_digit = not is_power_of_two(program.inputs * program.outputs)
    may_overflow_cache = program.value.qubits > 0 or has_digit
    if may_overflow_cache and n_fitting > 1:
        return max(_LEAST_CHUNK_PATCHES, n_fitting)
    return max(1, n_fitting)


def with_rejected(program: st.Program, accepted: Probabilities, states: States) -> Probabilities:
    """Add one last outcome for all shots that post-selection rejects, if the program has any.

    Args:
        program: The circuit.
        accepted: The probabilities of the accepted outcomes.
        states: What the circuit was applied to. A column of zeros has no rejected shots either.

    Returns:
        Probabilities whose columns add up to the squared lengths of the states.
    """
    if not program.rejects:
        return accepted
    squared_lengths = np.einsum("sp,sp->p", states, states)
    rejected = squared_lengths - accepted.sum(axis=0)
    return np.vstack([accepted, np.maximum(rejected, 0)])  # rounding can make it negative


def _discarded_values(register: st.Register) -> int:
    """How many values the discarded qubits can have."""
    return 2 ** register.count(st.Discard)


def _final_size(register: st.Register) -> int:
    """The amplitudes of a register after its stages, with the discarded qubits still there."""
    return _discarded_values(register) * register.outputs


def _amplitudes_inside_gates(register: st.Register) -> int:
    """The amplitudes inside a circuit of the user's, which may have any number of ancillas."""
    return sum(2 ** len(stage.starts) for stage in register.stages if isinstance(stage, st.Gates))


def _matrix_entries(registers: Sequence[st.Register]) -> int:
    """The size of `_joint_matrix`."""
    return math.prod(register.inputs * _final_size(register) for register in registers)


def _matrix_is_quicker(register: st.Register, n_lines: int) -> bool:
    """Whether so many lines are better multiplied by the register's matrix than transformed."""
    has_digit = register.radix > 1 or register.out_radix > 1
    has_many_lines = n_lines >= register.inputs // _MOST_INPUTS_A_LINE
    if has_digit and has_many_lines:
        return _matrix_entries([register]) <= _MOST_DIGIT_MATRIX_ENTRIES
    return _matrix_entries([register]) <= _MOST_MATRIX_ENTRIES


def _register_matrix(register: st.Register) -> Array:
    """The matrix whose columns are what the stages make of each input's basis state."""
    n_inputs = register.inputs
    longest_line = max(n_inputs, _amplitudes_inside_gates(register))
    slab_lines = max(1, _SLAB_AMPLITUDES // longest_line)

    slabs = []
    for first in range(0, n_inputs, slab_lines):
        n_lines = min(slab_lines, n_inputs - first)
        basis_states = np.eye(n_lines, n_inputs, k=first)
        slabs.append(evolve(register, basis_states))
    return np.vstack(slabs).T


@lru_cache(maxsize=8)
def _joint_matrix(registers: tuple[st.Register, ...], real_type: np.dtype) -> Array:
    """The matrix of these registers together, in this precision. It is real if it can be."""
    matrix = reduce(np.kron, map(_register_matrix, registers))
    if np.abs(matrix.imag).max() < _IMAGINARY_ROUNDING:
        return np.ascontiguousarray(matrix.real, real_type)
    return np.ascontiguousarray(matrix, np.result_type(real_type, np.complex64))


@lru_cache(maxsize=32)
def _scaled_circuit_matrix(registers: tuple[st.Register, ...], real_type: np.dtype) -> Array:
    """The whole circuit as one real matrix, times `_MATRIX_SCALE`.

    An outcome's probability is the sum of the squares of some terms: the real and imaginary parts
    of its amplitude, at each value of the discarded qubits. Each term gets a row of its own.

    Returns:
        An array of shape (outputs * terms, inputs).
    """
    matrix = _joint_matrix(registers, real_type)
    n_inputs = matrix.shape[1]
    parts = np.stack([matrix.real, matrix.imag] if np.iscomplexobj(matrix) else [matrix])

    # The axes become (parts, discarded 1, outputs 1, discarded 2, outputs 2, ..., inputs).
    shape = [len(parts)]
    for register in registers:
        shape += [_discarded_values(register), register.outputs]
    split = parts.reshape(*shape, n_inputs)

    input_axis = len(shape)
    discarded_axes = range(1, input_axis, 2)
    output_axes = range(2, input_axis, 2)
    by_output = split.transpose(*output_axes, 0, *discarded_axes, input_axis)
    terms = by_output.reshape(-1, n_inputs)

    cleaned = np.where(np.abs(terms) < _NEGLIGIBLE_ENTRY, 0, terms)
    return np.ascontiguousarray(cleaned * _MATRIX_SCALE)


def _sum_of_squares(scaled: Array) -> Probabilities:
    """Probabilities from terms of shape (outcomes, terms, columns), times `_MATRIX_SCALE`."""
    probabilities = np.einsum("otc,otc->oc", scaled, scaled)
    probabilities /= _MATRIX_SCALE**2
    if probabilities.dtype != np.float32:
        return probabilities

    # An outcome that underflows to zero takes no random number, so seeds depend on which do.
    # Those at the edge are summed again without the scale, where each square underflows by itself.
    least_normal = np.finfo(probabilities.dtype).tiny
    subnormal = np.flatnonzero((probabilities < least_normal) & (probabilities > 0))
    outcomes, columns = np.divmod(subnormal, probabilities.shape[1])
    terms = scaled[outcomes, :, columns] / _MATRIX_SCALE
    probabilities[outcomes, columns] = np.square(terms).sum(axis=1)
    return probabilities


def _squared_magnitudes(amplitudes: Array) -> Array:
    squares = np.square(amplitudes.real)
    if np.iscomplexobj(amplitudes):
        squares += np.square(amplitudes.imag)
    return squares


def _after_rounds(
    probabilities: Probabilities, parity: Array | int, n_rounds: Array | int
) -> Probabilities:
    """What Grover rounds make of the plain circuit's probabilities.

    Write the state as cos(a) |even> + sin(a) |odd>, by the parity of its outcomes. A round turns it
    by 2a in that plane, so k rounds give cos((2k + 1) a) |even> + sin((2k + 1) a) |odd>. Within
    each part the outcomes keep their proportions. See Brassard, Hoyer, Mosca and Tapp, "Quantum
    amplitude amplification and estimation" (2002), section 2.

    Args:
        probabilities: With no rounds.
        parity: The bits of an outcome that count, for all columns or as (columns,).
        n_rounds: k, likewise.
    """
    outcomes = np.arange(len(probabilities))[:, None]
    is_odd = np.bitwise_count(outcomes & parity) % 2 == 1
    even = (probabilities * ~is_odd).sum(axis=0, dtype=float)
    odd = (probabilities * is_odd).sum(axis=0, dtype=float)

    angle = np.arctan2(np.sqrt(odd), np.sqrt(even))
    final_angle = (2 * n_rounds + 1) * angle
    total = even + odd  # 1, or 0 for a flat patch
    final_even = total * np.square(np.cos(final_angle))
    final_odd = total * np.square(np.sin(final_angle))

    even_growth = final_even / np.where(even > 0, even, 1)
    odd_growth = final_odd / np.where(odd > 0, odd, 1)
    return probabilities * np.where(is_odd, odd_growth, even_growth)
