"""Search each axis's coarse size and upsampler, for the best fidelity at every number of CNOTs.

Nothing is built or simulated. `subspaces` gives the fidelities, and the CNOTs are those of the
coarse state's tree and of each axis's stages.

The *original* is the amplitudes to load, as (channels, *axes), neither padded nor normalised.
Its axes are dealt with in turn: axis 1 moves to the end and is worked on there, so that after the
last one they are in their old order.
"""

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from qfres_cli.circuits.preparation import tree_cnots
from qfres_cli.circuits.subspaces import TRANSFORMS, padded
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import qubits_for
from qfres_cli.methods import METHODS
from qfres_cli.methods.stages import FanOut, Fourier, Register

_MOST_MIXED_AXES = 4
"""Up to this many axes each get their own method. Each further one would triple the search, so
beyond it all share one method."""

_SAMPLES_AT_ONCE = 2**22
"""Channels are transformed together up to this many samples, which bounds the memory."""

_FIDELITY_DECIMALS = 12
"""Coarser than rounding errors, so that equal states tie and a perfect one has a fidelity of 1."""

Mix = tuple[str, ...]
"""A method's name for each axis."""


@frozen
class Choice:
    """One way to load an original."""

    methods: Mix

    coarse_qubits: tuple[int, ...]
    """Those of each axis before it is upsampled."""

    cnots: int
    """In the whole circuit."""

    fidelity: float


def upsampler(method: str, coarse_qubits: int, qubits: int) -> Register:
    """The register that takes one axis from its coarse size to its full size."""
    if coarse_qubits == qubits:
        return Register(qubits, stages=())
    stages_for = METHODS[_method_used(method, coarse_qubits)].up
    assert stages_for is not None
    return Register(coarse_qubits, tuple(stages_for(coarse_qubits, qubits - coarse_qubits)))


def _method_used(method: str, coarse_qubits: int) -> str:
    """Every method makes a constant of a single amplitude, and `haar` takes no CNOT for that."""
    return "haar" if coarse_qubits == 0 else method


def _upsampler_cnots(register: Register) -> int:
    """A QFT has a controlled phase of two CNOTs for each pair of qubits. Its swaps are free."""
    n_cnots = 0
    for stage in register.stages:
        if isinstance(stage, Fourier):
            n_cnots += stage.count * (stage.count - 1)
        elif isinstance(stage, FanOut):
            n_cnots += stage.count
    return n_cnots


def best_choices(original: Array, methods: Sequence[str]) -> list[Choice]:
    """Every choice that is better than all cheaper ones.

    Args:
        original: As (channels, *axes). It must not be all zeros.
        methods: The upsamplers to choose from. Of two that tie, the earlier one wins.

    Returns:
        The choices from the cheapest. The last has a fidelity of 1.
    """
    channel_qubits, *qubits = map(qubits_for, original.shape)
    fidelities_by_mix = _fidelities(original, methods)
    mixes = list(fidelities_by_mix)

    # Both tables have the shape (mixes, *coarse qubits of each axis).
    fidelities = np.stack(list(fidelities_by_mix.values()))
    cnots = np.stack([_cnots(mix, qubits, channel_qubits) for mix in mixes])

    by_cost = np.lexsort((-fidelities.ravel(), cnots.ravel()))
    best_so_far = np.maximum.accumulate(fidelities.ravel()[by_cost])
    improves = np.diff(best_so_far, prepend=-1) > 0

    choices = []
    for entry in by_cost[improves]:
        mix_number, *coarse_qubits = map(int, np.unravel_index(entry, cnots.shape))
        choice = Choice(
            methods=tuple(map(_method_used, mixes[mix_number], coarse_qubits)),
            coarse_qubits=tuple(coarse_qubits),
            cnots=int(cnots.flat[entry]),
            fidelity=float(fidelities.flat[entry]),
        )
        choices.append(choice)
    return choices


def _cnots(mix: Mix, qubits: Sequence[int], channel_qubits: int) -> Array:
    """The CNOTs of the whole circuit, indexed by the coarse qubits of each axis."""
    in_tree = np.array(channel_qubits)
    upsampling = np.array(0)
    for method, n_qubits in zip(mix, qubits, strict=True):
        sizes = range(n_qubits + 1)
        costs = [_upsampler_cnots(upsampler(method, size, n_qubits)) for size in sizes]
        in_tree = np.add.outer(in_tree, sizes)
        upsampling = np.add.outer(upsampling, costs)
    return tree_cnots(in_tree) + upsampling


def _fidelities(original: Array, methods: Sequence[str]) -> dict[Mix, Array]:
    """For each mix, the fidelities indexed by the coarse qubits of each axis."""
    n_at_once = max(1, _SAMPLES_AT_ONCE // math.prod(original.shape[1:]))
    kept: dict[Mix, Array] = {}
    for start in range(0, len(original), n_at_once):
        channels = original[start : start + n_at_once]
        for methods_by_axis in _searches(original.shape[1:], methods):
            for mix, terms in _transformed(channels, methods_by_axis):
                kept[mix] = kept.get(mix, 0) + _kept_squares(terms, mix)

    # The last entry keeps every term, so it is the original's squared length.
    return {mix: (sums / sums.flat[-1]).round(_FIDELITY_DECIMALS) for mix, sums in kept.items()}


def _searches(lengths: Sequence[int], methods: Sequence[str]) -> Iterator[list[Sequence[str]]]:
    """Lists of the methods that each axis may take. Every mix of each list is to be tried."""
    # An axis of two samples is either whole or constant, whatever its method.
    has_choice = [length > 2 for length in lengths]
    groups = [methods]
    if has_choice.count(True) > _MOST_MIXED_AXES:
        groups = [[method] for method in methods]
    for group in groups:
        yield [group if is_free else ["haar"] for is_free in has_choice]


def _transformed(
    original: Array, methods_by_axis: Sequence[Sequence[str]]
) -> Iterator[tuple[Mix, Array]]:
    """Each mix with its terms. Mixes that begin alike share the work on those axes."""
    if not methods_by_axis:
        yield (), original
        return

    amplitudes = _next_axis(original)
    for method in methods_by_axis[0]:
        partly_done = TRANSFORMS[method].forward(amplitudes)
        for later_methods, terms in _transformed(partly_done, methods_by_axis[1:]):
            yield (method, *later_methods), terms


def _next_axis(values: Array) -> Array:
    """A copy with axis 1 at the end, padded to a power of two."""
    length = 2 ** qubits_for(values.shape[1])
    return padded(np.moveaxis(values, 1, -1), length)


def _kept_squares(terms: Array, mix: Mix) -> Array:
    """The sum of the squared terms that a coarse state keeps, by the coarse qubits of each axis."""
    sums = np.einsum("c...,c...->...", terms, terms)
    for method in mix:
        length = len(sums)
        coarse_lengths = [2**size for size in range(qubits_for(length) + 1)]
        ends = [TRANSFORMS[method].n_terms(coarse, length) for coarse in coarse_lengths]
        # What each coarse size keeps beyond the one before it.
        added = [sums[start:end].sum(axis=0) for start, end in itertools.pairwise([0, *ends])]
        sums = np.stack(added, axis=-1).cumsum(axis=-1)
    return sums


def coarsened(original: Array, choice: Choice) -> Array:
    """The best coarse amplitudes V^T x, as (channels, *coarse axes). They are not normalised."""
    amplitudes = original
    for method, n_qubits in zip(choice.methods, choice.coarse_qubits, strict=True):
        amplitudes = TRANSFORMS[method].resized(_next_axis(amplitudes), 2**n_qubits)
    return amplitudes


def upsampled(coarse: Array, choice: Choice, lengths: Sequence[int]) -> Array:
    """What the upsamplers make of coarse amplitudes, without the padding: (channels, *lengths)."""
    amplitudes = coarse
    for method, length in zip(choice.methods, lengths, strict=True):
        full = TRANSFORMS[method].resized(_next_axis(amplitudes), 2 ** qubits_for(length))
        amplitudes = full[..., :length]
    return amplitudes
