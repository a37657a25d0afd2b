"""How many shots each patch gets.

A policy sees the classical numbers and the counts so far. It never sees the probabilities, which a
device would not give.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.core.signals import Array
from qfres_cli.encodings.base import Encoded, Encoding
from qfres_cli.errors import InputError
from qfres_cli.shots.counts import as_counts
from qfres_cli.shots.estimation import Estimator

Patches = Array | slice
Draw = Callable[[Patches, Array], Array]
"""Measures some patches, each for its number of shots, and returns (outcomes, patches) counts."""

_SHORT_OF_BUDGET = 1 - 1e-11
"""Keeps the rounding of a rate from taking the sum of all shares past the budget."""
_PILOT_PARTS = 5
"""A pilot takes a fifth of the budget: less misjudges the spreads, and more is spent blindly."""
_LEAST_PILOT = 4
"""Shots for each output, below which most outputs would show no spread at all."""


@frozen
class Survey:
    """The patches of a whole input that have a state, and so take shots."""

    patches: int
    gain: float
    """The sum of their gains."""
    squared_gain: float
    """The sum of the gains' squares."""


class Policy(ABC):
    """Gives each patch of a chunk its shots, in one round or several."""

    @abstractmethod
    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        """The shots of the first round."""

    def go_on(
        self,
        estimator: Estimator,
        encoded: Encoded,
        counts: Array,
        draw: Draw,
        spread: Array | None,
    ) -> Array | None:
        """Add any further rounds to `counts`.

        A policy with a pilot returns each patch's `spread`, and is given it again on resuming.
        """
        return spread

    def after_pilot(self, spreads: Callable[[], float]) -> "Policy":
        """The policy to run. `spreads` runs this one on all patches, and sums their spreads."""
        return self


@frozen
class Fixed(Policy):
    """The same shots for every patch that has a state."""

    each: int

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        """The shots of the only round."""
        return (encoded.gain > 0) * np.int64(self.each)


@frozen
class Budget(Policy):
    """At most `total` shots: one for each patch, and the rest in proportion to the gains.

    A patch's squared error is proportional to gain^2 / M, whose sum is least at M ~ gain. Where the
    gains do not tell the noise, a pilot round of equal shots measures it, and takes their place.
    """

    total: int
    live: Survey
    outputs_to_pilot: int | None = None
    """A patch's outputs, if a pilot is wanted."""
    spreads: float = 0
    """What the pilot found, summed. It stays 0 until that has gone over all patches."""

    def __post_init__(self) -> None:
        if self.total < self.live.patches:
            raise InputError(
                f"--budget {self.total} cannot give one shot to each patch that is not flat: the "
                f"minimum is {self.live.patches}; raise it, or use a larger --patch"
            )

    @property
    def _pilot(self) -> int:
        """The pilot's shots for each patch, or 0 if it would be too small to learn from."""
        if not self.outputs_to_pilot:
            return 0
        shots = min(self.total // (_PILOT_PARTS * self.live.patches), MAX_SHOTS)
        return shots if shots >= _LEAST_PILOT * self.outputs_to_pilot else 0

    def _rate(self, spent_on_each: int, among: float) -> float:
        """The shots for each unit of gain or spread, if all patches have `among` such units."""
        rest = self.total - spent_on_each * self.live.patches
        return rest / among * _SHORT_OF_BUDGET if among else 0

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        """The shots of the pilot, or else of the only round."""
        if self._pilot:
            return np.full(len(encoded.gain), self._pilot)
        shares = np.floor(encoded.gain.astype(float) * self._rate(1, self.live.gain))
        return as_counts(shares + (encoded.gain > 0))

    def go_on(
        self,
        estimator: Estimator,
        encoded: Encoded,
        counts: Array,
        draw: Draw,
        spread: Array | None,
    ) -> Array | None:
        """After a pilot, share the rest by each patch's standard deviation at one shot."""
        if not self._pilot:
            return spread
        if spread is None:
            shots = counts.sum(axis=0)
            spread = np.sqrt(estimator.variance(encoded, counts / shots, shots).sum(axis=0))
        shares = as_counts(spread * self._rate(self._pilot, self.spreads))
        counts[:] = fill(counts, np.minimum(self._pilot + shares, MAX_SHOTS), draw)
        return spread

    def after_pilot(self, spreads: Callable[[], float]) -> "Budget":
        """The second pass draws the very same pilot again, so no counts are held in between."""
        return replace(self, spreads=spreads()) if self._pilot else self


@frozen
class Target(Policy):
    """Rounds of shots, until each patch's mean variance is down to `tolerance`."""

    tolerance: float

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        """The shots of the first round."""
        return as_counts(encoding.first_shots(encoded, self.tolerance))

    def needed(self, variance: Array) -> Array:
        """The shots that each patch needs in all, from `Encoding.variance`."""
        # The millionth spares a patch that is right at the tolerance a round for rounding's sake.
        return variance.sum(axis=0) / (self.tolerance * len(variance) * (1 + 1e-6))

    def go_on(
        self,
        estimator: Estimator,
        encoded: Encoded,
        counts: Array,
        draw: Draw,
        spread: Array | None = None,
    ) -> None:
        """Add rounds to `counts` until every patch has met the target."""
        encoding, noisy = estimator.encoding, estimator.mitigator.every_outcome
        # A device's noise can give any outcome, also one that the encoding would rule out.
        imagined = max(encoding.imagined_counts, int(noisy))
        shots = counts.sum(axis=0)
        short = shots < (np.inf if noisy else encoding.sure_shots(encoded, self.tolerance))
        while short.mean() >= 0.5:
            frequencies = (counts + float(imagined)) / (shots + imagined * len(counts))
            needed = self.needed(estimator.variance(encoded, frequencies, shots))
            short = (needed > shots) & (shots > 0) & (shots < MAX_SHOTS * _SHORT_OF_BUDGET)
            if short.mean() < 0.5:
                break
            # Aiming 1% past the estimate spares most patches a further round.
            counts += draw(slice(None), (as_counts(needed * 1.01 + 1) - shots) * short)
            shots = counts.sum(axis=0)
        if short.any():  # the few that are left go on by themselves
            few = np.flatnonzero(short)
            held, among = counts.take(few, axis=1), partial(_draw_among, draw, few)
            self.go_on(estimator.subset(few), encoded.subset(few), held, among)
            counts[:, few] = held

    @staticmethod
    def until_enough_pass(if_all_pass: Array | float, tally: Array, draw: Draw) -> None:
        """Add rounds to the (accepted, rejected) shots, where noise grows with the share accepted.

        `if_all_pass` are the shots that each patch would need if none were rejected.
        """
        while True:
            shots = tally.sum(axis=0)
            needed = if_all_pass * (tally[0] + 1) / (shots + 1)
            if not (short := (needed > shots) & (shots < MAX_SHOTS * _SHORT_OF_BUDGET)).any():
                return
            tally += draw(slice(None), (as_counts(needed * 1.01 + 1) - shots) * short)


def _draw_among(draw: Draw, patches: Array, which: Patches, shots: Array) -> Array:
    return draw(patches[which], shots)


def total_spread(spread: Array | None) -> float:
    """The sum of what `Policy.go_on` gave for a chunk."""
    return 0.0 if spread is None else float(spread.sum())


def fill(counts: Array | None, wanted: Array, draw: Draw) -> Array:
    """Counts of at least `wanted` shots for each patch. Only what `counts` lacks is drawn."""
    if counts is None:
        return draw(slice(None), wanted)
    return counts + draw(slice(None), np.maximum(wanted - counts.sum(axis=0), 0))
