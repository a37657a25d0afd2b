"""Deal patches out to the copies of a circuit, and correct each by its own copy's errors."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.encodings.base import Frequencies
from qfres_cli.shots.mitigation import Mitigator


def deal(gain: Array, copies: int) -> Array:
    """The copy that measures each patch of a chunk. Checkpoints rely on this rule.

    The busiest copy sets the device time. So patches are dealt by falling gain, to the copies
    0, 1, ..., n, n, ..., 1, 0, 0, 1, ..., which evens out equal shots and a budget's shares alike.
    """
    # In single precision, gains that differ only by another machine's rounding are still equal.
    order = np.argsort(-(gain / (gain.max() or 1)).astype(np.float32), kind="stable")
    turn = np.argsort(order) % (2 * copies)
    return np.minimum(turn, 2 * copies - 1 - turn)


def shots_by_copy(gain: Array, shots: Array, copies: int) -> Array:
    """The shots that each copy takes of a chunk, as floats."""
    if copies == 1:
        return shots.sum(dtype=float, keepdims=True)
    return np.bincount(deal(gain, copies), shots, copies)


def for_chunk(mitigators: Sequence[Mitigator], gain: Array) -> Mitigator:
    """One mitigator for a chunk's patches, given one for each copy."""
    if len(mitigators) == 1:
        return mitigators[0]
    return _ByCopy(mitigators, deal(gain, len(mitigators)))


class _ByCopy(Mitigator):
    def __init__(self, mitigators: Sequence[Mitigator], copy_of: Array) -> None:
        super().__init__(mitigators[0].program, every_outcome=True)
        self._mitigators, self._copy_of = mitigators, copy_of

    def subset(self, patches: Array) -> Mitigator:
        return _ByCopy(self._mitigators, self._copy_of[patches])

    def correct(self, frequencies: Array, shots: Array | None = None) -> Frequencies:
        def parts() -> Iterator[tuple[Array, Frequencies]]:
            for copy in np.unique(self._copy_of):
                own = np.flatnonzero(self._copy_of == copy)
                own_shots = None if shots is None else shots[own]
                yield own, self._mitigators[copy].correct(frequencies[:, own], own_shots)

        return _Merged(list(parts()))


@frozen
class _Merged:
    parts: list[tuple[Array, Frequencies]]
    """Each copy's patches, and their frequencies."""

    @property
    def corrected(self) -> bool:
        return self.parts[0][1].corrected

    def _in_order(self, by_copy: list[Array]) -> Array:
        patches = np.concatenate([own for own, _ in self.parts])
        return np.concatenate(by_copy, axis=-1)[..., np.argsort(patches)]

    @cached_property
    def shares(self) -> Array:
        return self._in_order([part.shares for _, part in self.parts])

    def product(self, first: Array, second: Array) -> Array:
        def of(own: Array) -> Iterator[Array]:
            return (w if w.shape[1] == 1 else w[:, own] for w in (first, second))

        return self._in_order([part.product(*of(own)) for own, part in self.parts])
