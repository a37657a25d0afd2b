"""Send each column of a chunk to its site, and correct it by that site's errors.

A site is one of a run's distinct circuits at one place on a chip. Each has noise of its own.
"""

from collections.abc import Callable, Sequence

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.encodings.base import Frequencies
from qfres_cli.methods.stages import Program
from qfres_cli.methods.variants import PLAIN, Variant
from qfres_cli.shots.estimator import Circuits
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


@frozen
class Sites:
    """A run's sites, numbered by circuit and then by copy."""

    variants: tuple[Variant, ...] = (PLAIN,)
    """Of the program, one for each circuit. An ideal simulator runs all variants at one site."""
    copies: int = 1

    @property
    def circuits(self) -> int:
        """How many distinct circuits there are."""
        return len(self.variants)

    @property
    def count(self) -> int:
        """How many sites there are."""
        return self.circuits * self.copies

    def programs(self, program: Program) -> tuple[Program, ...]:
        """The distinct circuits."""
        return tuple(map(program.variant, self.variants))

    def of(self, circuits: Circuits) -> Array:
        """The site of each column."""
        if self.circuits == 1:
            return deal(circuits.weight, self.copies)
        assert circuits.variants is not None
        found = np.empty(len(circuits.weight), int)
        for number, variant in enumerate(self.variants):
            if (own := np.equal(circuits.variants.numbers.T, variant.numbers).all(axis=1)).any():
                found[own] = number * self.copies + deal(circuits.weight[own], self.copies)
        return found

    def shots(self, circuits: Circuits, shots: Array) -> Array:
        """The sum of the columns' shots at each site, as floats."""
        if self.count == 1:
            return shots.sum(dtype=float, keepdims=True)
        return np.bincount(self.of(circuits), shots, self.count)

    def executions(self, shots: Array | float, calibration: int) -> Array:
        """How often the device runs each circuit: as often as its busiest copy needs.

        Args:
            shots: The patches' shots at each site.
            calibration: The calibration states' shots, which all sites share equally.
        """
        return np.reshape(shots, (-1, self.copies)).max(axis=1) + calibration / self.count

    def mitigator(self, mitigators: Sequence[Mitigator], circuits: Circuits) -> Mitigator:
        """One mitigator for a chunk's columns, given one for each site."""
        return mitigators[0] if self.count == 1 else _BySite(mitigators, self.of(circuits))


def by_group(group_of: Array, work: Callable[[int, Array], Array]) -> Array:
    """What `work` makes of each group's number and columns, with the columns back in order."""
    parts = [work(number, np.flatnonzero(group_of == number)) for number in np.unique(group_of)]
    return np.concatenate(parts, axis=-1)[..., np.argsort(np.argsort(group_of, kind="stable"))]


class _BySite(Mitigator):
    def __init__(self, mitigators: Sequence[Mitigator], site_of: Array) -> None:
        super().__init__(mitigators[0].program, every_outcome=True)
        self._mitigators, self._site_of = mitigators, site_of

    def subset(self, patches: Array) -> Mitigator:
        return _BySite(self._mitigators, self._site_of[patches])

    def response(self, signs: Array, columns: Array) -> Array:
        one = np.zeros((1, len(signs), 1), int)
        each = np.concatenate([own.response(signs, one) for own in self._mitigators], axis=3)
        return np.take_along_axis(each, self._site_of[columns][None], axis=3)

    def correct(self, frequencies: Array, shots: Array | None = None) -> Frequencies:
        parts: dict[int, Frequencies] = {}

        def shares(site: int, own: Array) -> Array:
            own_shots = None if shots is None else shots[own]
            parts[site] = self._mitigators[site].correct(frequencies[:, own], own_shots)
            return parts[site].shares

        def product(*weights: Array) -> Array:
            def at(site: int, own: Array) -> Array:
                first, second = (w if w.shape[1] == 1 else w[:, own] for w in weights)
                return parts[site].product(first, second)

            return by_group(self._site_of, at)

        merged = by_group(self._site_of, shares)
        return Frequencies(merged, product if any(p.corrected for p in parts.values()) else None)
