"""How many shots each patch gets.

A policy's `first` gives the shots of a chunk's first round. It sees the classical numbers and the
counts so far. It never sees the probabilities, which a device would not give.
"""

from collections.abc import Callable

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.encodings.base import Encoded, Encoding
from qfres_cli.errors import InputError
from qfres_cli.messages import Message, Option
from qfres_cli.shots.counts import as_counts
from qfres_cli.shots.mitigation import Mitigator

Draw = Callable[[Array | slice, Array], Array]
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


@frozen
class Fixed:
    """The same shots for every patch that has a state."""

    each: int

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        return (encoded.gain > 0) * np.int64(self.each)


@frozen
class Budget:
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
                Option("budget", self.total),
                " cannot give one shot to each patch that is not flat, for which the minimum is ",
                f"{self.live.patches}",
                ways_out=[{"budget": self.live.patches}],
                otherwise=Message("use a larger ", Option("patch")),
            )

    @property
    def pilot(self) -> int:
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
        if self.pilot:
            return np.full(len(encoded.gain), self.pilot)
        shares = np.floor(encoded.gain.astype(float) * self._rate(1, self.live.gain))
        return as_counts(shares + (encoded.gain > 0))

    def after_pilot(self, spread: Array) -> Array:
        """Each patch's shots in all. The rest goes by `spread`, its deviation at one shot."""
        shares = as_counts(spread * self._rate(self.pilot, self.spreads))
        return np.minimum(self.pilot + shares, MAX_SHOTS)


@frozen
class Target:
    """Rounds of shots, until each patch's mean variance is down to `tolerance`."""

    tolerance: float

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        return as_counts(encoding.first_shots(encoded, self.tolerance))

    def needed(self, variance: Array) -> Array:
        """The shots that each patch needs in all, from `Encoding.variance`."""
        # The millionth spares a patch that is right at the tolerance a round for rounding's sake.
        return variance.sum(axis=0) / (self.tolerance * len(variance) * (1 + 1e-6))

    def go_on(
        self, encoding: Encoding, mitigator: Mitigator, encoded: Encoded, counts: Array, draw: Draw
    ) -> None:
        """Add rounds to `counts` until every patch has met the target."""
        noisy = mitigator.every_outcome
        # A device's noise can give any outcome, also one that the encoding would rule out.
        imagined = max(encoding.imagined_counts, int(noisy))
        shots = counts.sum(axis=0)
        short = shots < (np.inf if noisy else encoding.sure_shots(encoded, self.tolerance))
        while short.mean() >= 0.5:
            frequencies = (counts + float(imagined)) / (shots + imagined * len(counts))
            needed = self.needed(encoding.variance(encoded, mitigator.correct(frequencies), shots))
            short = (needed > shots) & (shots > 0) & (shots < MAX_SHOTS * _SHORT_OF_BUDGET)
            if short.mean() < 0.5:
                break
            # Aiming 1% past the estimate spares most patches a further round.
            counts += draw(slice(None), (as_counts(needed * 1.01 + 1) - shots) * short)
            shots = counts.sum(axis=0)
        if short.any():  # the few that are left go on by themselves
            few = np.flatnonzero(short)
            held, among = counts.take(few, axis=1), lambda which, each: draw(few[which], each)
            self.go_on(encoding, mitigator.subset(few), encoded.subset(few), held, among)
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


Policy = Fixed | Budget | Target


def fill(counts: Array | None, wanted: Array, draw: Draw) -> Array:
    """Counts of at least `wanted` shots for each patch. Only what `counts` lacks is drawn."""
    if counts is None:
        return draw(slice(None), wanted)
    return counts + draw(slice(None), np.maximum(wanted - counts.sum(axis=0), 0))
