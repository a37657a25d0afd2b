"""How many shots each patch gets.

A policy sees the classical numbers and the counts so far. It never sees the probabilities, which a
device would not give.
"""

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
class Fixed:
    """The same shots for every patch that has a state."""

    each: int

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        """The shots of the only round."""
        return (encoded.gain > 0) * np.int64(self.each)


@frozen
class Shared:
    """One shot for each patch, and the rest of a budget in proportion to the gains.

    A patch's squared error is proportional to gain^2 / M, whose sum is least at M ~ gain.
    """

    rate: float
    """Shots for each unit of gain."""

    @classmethod
    def of(cls, budget: int, patches: int, gain: float) -> "Shared":
        """Share `budget` among `patches` patches that have a state, whose gains sum to `gain`."""
        if budget < patches:
            raise InputError(
                f"--budget {budget} cannot give one shot to each patch that is not flat: the "
                f"minimum is {patches}; raise it, or use a larger --patch"
            )
        return cls((budget - patches) / gain * _SHORT_OF_BUDGET if patches else 0)

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        """The shots of the only round."""
        return as_counts(np.floor(encoded.gain.astype(float) * self.rate) + (encoded.gain > 0))


@frozen
class Piloted:
    """Equal shots for a pilot round, and the rest in proportion to the noise that it shows."""

    pilot: int
    """The first round's shots for each patch."""
    rest: int
    """The shots of the whole second round."""
    rate: float = 0
    """Shots for each unit of spread. It stays 0 until a pilot has gone over all patches."""

    @classmethod
    def of(cls, budget: int, patches: int, outputs: int) -> "Piloted | None":
        """The policy for a budget, unless its pilot would be too small to learn from."""
        pilot = min(budget // (_PILOT_PARTS * patches), MAX_SHOTS)
        return cls(pilot, budget - pilot * patches) if pilot >= _LEAST_PILOT * outputs else None

    def knowing(self, spread: float) -> "Piloted":
        """The policy once the spreads of all patches are known to add up to this."""
        return replace(self, rate=self.rest / spread * _SHORT_OF_BUDGET if spread else 0)

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        """The shots of the pilot."""
        return np.full(len(encoded.gain), self.pilot)

    @staticmethod
    def spread(variance: Array) -> Array:
        """Each patch's standard deviation at one shot, from `Encoding.variance`."""
        return np.sqrt(variance.sum(axis=0))

    def in_all(self, spread: Array) -> Array:
        """The shots of both rounds."""
        return np.minimum(self.pilot + as_counts(spread * self.rate), MAX_SHOTS)


@frozen
class Target:
    """Rounds of shots, until each patch's mean variance is down to `tolerance`."""

    tolerance: float

    def first(self, encoding: Encoding, encoded: Encoded) -> Array:
        """The shots of the first round."""
        return as_counts(encoding.first_shots(encoded, self.tolerance))

    def needed(self, variance: Array) -> Array:
        """The shots that each patch needs in all, from `Encoding.variance`."""
        # The millionth spares a patch that is right at the tolerance a round for rounding's sake.
        return variance.sum(axis=0) / (self.tolerance * len(variance) * (1 + 1e-6))

    def top_up(self, estimator: Estimator, encoded: Encoded, counts: Array, draw: Draw) -> None:
        """Add rounds to `counts` until every patch has met the target."""
        encoding, noisy = estimator.encoding, estimator.mitigator.every_outcome
        # A device's noise can give any outcome, also one that the encoding would rule out.
        imagined = max(encoding.imagined_counts, int(noisy))
        shots = counts.sum(axis=0)
        short = shots < (np.inf if noisy else encoding.sure_shots(encoded, self.tolerance))
        while short.mean() >= 0.5:
            frequencies = (counts + float(imagined)) / (shots + imagined * len(counts))
            needed = self.needed(estimator.variance(encoded, frequencies, shots))
            short = (needed > shots) & (shots > 0) & (shots < MAX_SHOTS)
            if short.mean() < 0.5:
                break
            # Aiming 1% past the estimate spares most patches a further round.
            counts += draw(slice(None), (as_counts(needed * 1.01 + 1) - shots) * short)
            shots = counts.sum(axis=0)
        if short.any():  # the few that are left go on by themselves
            few = np.flatnonzero(short)
            held, among = counts.take(few, axis=1), partial(_draw_among, draw, few)
            self.top_up(estimator.subset(few), encoded.subset(few), held, among)
            counts[:, few] = held


def _draw_among(draw: Draw, patches: Array, which: Patches, shots: Array) -> Array:
    return draw(patches[which], shots)


Policy = Fixed | Shared | Piloted | Target


def fill(counts: Array | None, wanted: Array, draw: Draw) -> Array:
    """Counts of at least `wanted` shots for each patch. Only what `counts` lacks is drawn."""
    if counts is None:
        return draw(slice(None), wanted)
    return counts + draw(slice(None), np.maximum(wanted - counts.sum(axis=0), 0))
