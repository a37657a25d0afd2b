"""Send each column of a chunk to its site, and correct it by that site's errors.

A run may have several distinct circuits, and a chip may hold several copies of each. A site is one
copy of one circuit. It has physical qubits of its own, so it has its own noise and its own
mitigator. A column's variant decides its circuit, and `deal` decides its copy.
"""

from collections.abc import Callable, Sequence

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, PerPatch, Probabilities, Shares, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.encodings.base import Frequencies
from qfres_cli.methods.stages import Program
from qfres_cli.methods.variants import PLAIN, Variant
from qfres_cli.shots.estimator import Circuits
from qfres_cli.shots.mitigation import Mitigator, Response


def deal(gain: PerPatch, copies: int) -> PerPatch:
    """The copy that measures each patch of a chunk.

    The busiest copy sets the device time. So patches are dealt by falling gain, to the copies
    0, 1, 2, 2, 1, 0, 0, 1, ... if there are three. That gives all copies about the same shots, both
    under --shots and under a budget.

    A checkpoint does not store the result. If this rule changed, stored counts would be corrected
    by another copy's errors.
    """
    greatest = gain.max()
    relative_gain = gain / greatest if greatest else gain

    # In single precision, gains that differ only by another machine's rounding are still equal.
    by_falling_gain = np.argsort(-relative_gain.astype(np.float32), kind="stable")
    rank = np.argsort(by_falling_gain)

    there_and_back = 2 * copies
    turn = rank % there_and_back
    return np.minimum(turn, there_and_back - 1 - turn)


@frozen
class Sites:
    """A run's sites, numbered by circuit and then by copy."""

    variants: tuple[Variant, ...] = (PLAIN,)
    """The variant of each circuit. An ideal simulator runs all variants at one site."""

    copies: int = 1
    """How many there are of each circuit."""

    @property
    def circuits(self) -> int:
        """How many distinct circuits there are."""
        return len(self.variants)

    @property
    def count(self) -> int:
        """How many sites there are."""
        return self.circuits * self.copies

    def programs(self, program: Program) -> tuple[Program, ...]:
        """The distinct circuits, as variants of the run's program."""
        return tuple(program.variant(variant) for variant in self.variants)

    def of(self, circuits: Circuits) -> Array:
        """The site of each of a chunk's columns. Each circuit's columns are dealt by themselves."""
        if self.circuits == 1:
            return deal(circuits.weight, self.copies)

        assert circuits.variants is not None
        column_variants = circuits.variants.numbers.T
        site_of = np.empty(len(circuits.weight), int)
        for circuit, variant in enumerate(self.variants):
            runs_variant = np.equal(column_variants, variant.numbers).all(axis=1)
            if runs_variant.any():
                copy_of = deal(circuits.weight[runs_variant], self.copies)
                site_of[runs_variant] = circuit * self.copies + copy_of
        return site_of

    def shots(self, circuits: Circuits, shots: Shots) -> Array:
        """The sum of the columns' shots at each site. They are floats, which cannot overflow."""
        if self.count == 1:
            return shots.sum(dtype=float, keepdims=True)
        return np.bincount(self.of(circuits), weights=shots, minlength=self.count)

    def executions(self, shots: Array | float, calibration: int) -> Array:
        """How often the device runs each circuit: as often as its busiest copy needs.

        Args:
            shots: The patches' shots at each site.
            calibration: The calibration states' shots, which all sites share equally.

        Returns:
            Floats of shape (circuits,).
        """
        by_circuit_and_copy = np.reshape(shots, (-1, self.copies))
        return by_circuit_and_copy.max(axis=1) + calibration / self.count

    def mitigator(self, mitigators: Sequence[Mitigator], circuits: Circuits) -> Mitigator:
        """One mitigator for a chunk's columns, given one for each site."""
        if self.count == 1:
            return mitigators[0]
        return _BySite(mitigators, self.of(circuits))


def by_group(group_of: Array, work: Callable[[int, Array], Array]) -> Array:
    """Work on columns group by group.

    Args:
        group_of: The number of each column's group, such as its site.
        work: Takes a group's number and those of its columns. It returns an array whose last axis
            is those columns.

    Returns:
        The groups' results in one array, with the columns back in their order.
    """
    parts = []
    for group in np.unique(group_of):
        columns = np.flatnonzero(group_of == group)
        parts.append(work(group, columns))

    grouped_order = np.argsort(group_of, kind="stable")
    place_of = np.argsort(grouped_order)
    return np.concatenate(parts, axis=-1)[..., place_of]


class _BySite(Mitigator):
    """Hands each column to the mitigator of its site."""

    def __init__(self, mitigators: Sequence[Mitigator], site_of: Array) -> None:
        super().__init__(mitigators[0].program, every_outcome=True)
        self._mitigators = mitigators
        self._site_of = site_of

    def subset(self, patches: Array) -> Mitigator:
        return _BySite(self._mitigators, self._site_of[patches])

    def response(self, signs: Array, columns: Array) -> Response:
        # A site responds alike in all of its columns, so each is asked about one only.
        one_column = np.zeros((1, len(signs), 1), int)
        responses = [mitigator.response(signs, one_column) for mitigator in self._mitigators]
        table: Array = np.concatenate(responses, axis=3)  # (3 fields, 1, parities, sites)

        sites = self._site_of[columns]
        offset, contrast, variance = np.take_along_axis(table, sites[None], axis=3)
        return Response(offset, contrast, variance)

    def correct(self, frequencies: Probabilities, shots: Shots | None = None) -> Frequencies:
        by_site: dict[int, Frequencies] = {}

        def correct_site(site: int, columns: Array) -> Shares:
            site_shots = None if shots is None else shots[columns]
            by_site[site] = self._mitigators[site].correct(frequencies[:, columns], site_shots)
            return by_site[site].shares

        shares = by_group(self._site_of, correct_site)
        if not any(part.corrected for part in by_site.values()):
            return Frequencies(shares)

        def product(first: Array, second: Array) -> Outputs:
            def at_site(site: int, columns: Array) -> Outputs:
                site_first = _weights_of(first, columns)
                site_second = _weights_of(second, columns)
                return by_site[site].product(site_first, site_second)

            return by_group(self._site_of, at_site)

        return Frequencies(shares, product)


def _weights_of(weights: Array, columns: Array) -> Array:
    """The weights of some columns. Those of shape (branches, 1) serve every column."""
    if weights.shape[1] == 1:
        return weights
    return weights[:, columns]
