"""How many shots each patch gets: a fixed number, a share of a budget, or enough for a target.

A policy's `first` gives the shots of a chunk's first pass, and `Estimator.measure` asks it for any
further passes. A policy sees the patches' gains and the counts so far. It never sees the
probabilities, which a device would not give.

Below, M is a patch's shots. The variance of each of its outputs falls as 1 / M.
"""

from collections.abc import Callable

import numpy as np

from qfres_cli.core.arrays import Array, Counts, Outputs, PerPatch, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.encodings.base import Encoded, Encoding
from qfres_cli.errors import InputError
from qfres_cli.messages import Message, Option
from qfres_cli.shots.counts import TOO_MANY_TO_PICK, as_counts
from qfres_cli.shots.mitigation import Mitigator

Draw = Callable[[Array | slice, Shots], Counts]
"""Takes one pass of shots. It is given some patches, as a slice or by their numbers, and the shots
of each. It returns the new counts of those patches."""

_ALL_PATCHES = slice(None)

_JUST_UNDER_ONE = 1 - 1e-11
"""A margin that is far wider than the rounding of a double, and too small to cost any accuracy."""

_NEARLY_MAX_SHOTS = MAX_SHOTS * _JUST_UNDER_ONE
"""A patch with so many shots has reached the limit, and gets no further pass."""

_PILOT_PARTS = 5
"""A pilot takes a fifth of the budget: less misjudges the spreads, and more is spent blindly."""

_LEAST_PILOT = 4
"""A pilot's fewest shots for each output. With fewer, most outputs would show no spread at all."""

_TOLERANCE_SLACK = 1 + 1e-6
"""It spares a patch that is right at the tolerance a further pass for rounding's sake."""

_OVERSHOOT = 1.01
"""Aiming 1% past the shots that seem to be needed spares most patches a further pass."""


@frozen
class Survey:
    """The patches of a whole input that have a state, and so take shots."""

    patches: int
    """How many there are."""

    gain: float
    """The sum of their gains."""

    squared_gain: float
    """The sum of the gains' squares."""


@frozen
class Fixed:
    """The same shots for every patch that has a state."""

    each: int
    """The shots of one patch."""

    def first(self, encoding: Encoding, encoded: Encoded) -> Shots:
        """The shots of the only pass."""
        return np.where(encoded.gain > 0, np.int64(self.each), 0)


@frozen
class Budget:
    """At most `total` shots: one for each patch, and the rest in proportion to the gains.

    A patch's squared error is proportional to gain^2 / M. For a given sum of all M, the sum of
    these errors is least if M is proportional to the gain (Neyman's allocation). Where the gains
    do not tell the noise, a pilot measures each patch's spread, which takes the gain's place. The
    spread is the root of the summed variance of the patch's outputs at one shot.

    Raises:
        InputError: If there are fewer shots than patches.
    """

    total: int
    """The most shots for all patches of the input together."""

    survey: Survey
    """The patches that share them, which are all but the flat ones."""

    outputs_to_pilot: int | None = None
    """How many outputs a patch has, or None if no pilot is wanted."""

    spreads: float = 0
    """The sum of all patches' spreads. It stays 0 until the pilot has gone over all of them."""

    def __post_init__(self) -> None:
        if self.total < self.survey.patches:
            raise InputError(
                Option("budget", self.total),
                " cannot give one shot to each patch that is not flat, for which the minimum is ",
                f"{self.survey.patches}",
                ways_out=[{"budget": self.survey.patches}],
                otherwise=Message("use a larger ", Option("patch")),
            )

    @property
    def pilot(self) -> int:
        """The pilot's shots for each patch, or 0 if it would be too small to learn from."""
        if not self.outputs_to_pilot:
            return 0
        shots = self.total // (_PILOT_PARTS * self.survey.patches)
        shots = min(shots, MAX_SHOTS)
        if shots < _LEAST_PILOT * self.outputs_to_pilot:
            return 0
        return shots

    def first(self, encoding: Encoding, encoded: Encoded) -> Shots:
        """The shots of the pilot, or else of the only pass."""
        if self.pilot:
            return np.full(len(encoded.gain), self.pilot)
        shots_per_gain = self._rate(spent_on_each=1, summed_weight=self.survey.gain)
        shares = np.floor(encoded.gain.astype(float) * shots_per_gain)
        return as_counts(np.where(encoded.gain > 0, shares + 1, 0))

    def after_pilot(self, spread: PerPatch) -> Shots:
        """Each patch's shots in all: its pilot, and a share of the rest by its spread."""
        shots_per_spread = self._rate(spent_on_each=self.pilot, summed_weight=self.spreads)
        shares = as_counts(spread * shots_per_spread)
        return np.minimum(self.pilot + shares, MAX_SHOTS)

    def _rate(self, *, spent_on_each: int, summed_weight: float) -> float:
        """The shots that are left for each unit of weight, which is a gain or a spread."""
        if not summed_weight:
            return 0
        rest = self.total - spent_on_each * self.survey.patches
        # Rounding must not take the sum of all shares past the budget.
        return rest / summed_weight * _JUST_UNDER_ONE


@frozen
class Target:
    """Passes of shots, until the mean variance of each patch's outputs is down to `tolerance`."""

    tolerance: float
    """The square of the RMSE that is aimed for, in the samples' units."""

    def first(self, encoding: Encoding, encoded: Encoded) -> Shots:
        """The shots of the first pass, which the encoding chooses."""
        return as_counts(encoding.first_shots(encoded, self.tolerance))

    def needed(self, variance: Outputs) -> Shots:
        """The shots that each patch needs in all, as floats, from its variances at one shot."""
        n_outputs = len(variance)
        return variance.sum(axis=0) / (self.tolerance * n_outputs * _TOLERANCE_SLACK)

    def top_up(
        self, encoding: Encoding, mitigator: Mitigator, encoded: Encoded, counts: Counts, draw: Draw
    ) -> None:
        """Take passes until every patch has met the target, or has reached the limit of shots.

        Args:
            encoding: It gives the variances that the counts imply.
            mitigator: That of these patches. Its corrections add to the variances.
            encoded: The patches.
            counts: Those of the passes so far. The new ones are added in place.
            draw: It takes the shots.
        """
        shots = counts.sum(axis=0)
        imagined = encoding.imagined_counts
        if mitigator.every_outcome:
            # A device's noise can give any outcome, also one that the encoding would rule out.
            imagined = max(imagined, 1)
            is_short = np.ones(len(shots), bool)
        else:
            is_short = shots < encoding.sure_shots(encoded, self.tolerance)

        while is_short.mean() >= TOO_MANY_TO_PICK:
            # The imagined counts keep a lucky pass, which shows no spread, from being the last.
            frequencies = (counts + float(imagined)) / (shots + imagined * len(counts))
            variance = encoding.variance(encoded, mitigator.correct(frequencies), shots)
            needed = self.needed(variance)
            is_short = (needed > shots) & (shots > 0) & (shots < _NEARLY_MAX_SHOTS)
            if is_short.mean() < TOO_MANY_TO_PICK:
                break
            counts += draw(_ALL_PATCHES, _next_pass(needed, shots, is_short))
            shots = counts.sum(axis=0)

        if not is_short.any():
            return

        # The few patches that are left go on by themselves.
        few = np.flatnonzero(is_short)

        def draw_among_few(patches: Array | slice, their_shots: Shots) -> Counts:
            return draw(few[patches], their_shots)

        few_counts = counts.take(few, axis=1)
        few_encoded = encoded.subset(few)
        self.top_up(encoding, mitigator.subset(few), few_encoded, few_counts, draw_among_few)
        counts[:, few] = few_counts

    @staticmethod
    def top_up_filter(if_all_accepted: Shots | float, tally: Counts, draw: Draw) -> None:
        """`top_up` for a filter on an ideal simulator.

        Its variance at one shot is in proportion to the share of shots that is accepted.

        Args:
            if_all_accepted: The shots that each patch would need if none were rejected.
            tally: The accepted and the rejected shots, as (2, patches). It is added to in place.
            draw: It takes the shots, and gives such a tally.
        """
        while True:
            shots = tally.sum(axis=0)
            # One more accepted shot is imagined, so that a patch with none yet goes on.
            needed = if_all_accepted * (tally[0] + 1) / (shots + 1)
            is_short = (needed > shots) & (shots < _NEARLY_MAX_SHOTS)
            if not is_short.any():
                return
            tally += draw(_ALL_PATCHES, _next_pass(needed, shots, is_short))


def _next_pass(needed: Shots, taken: Shots, is_short: PerPatch) -> Shots:
    """The shots that bring the patches that are short a little past what they need."""
    wanted = as_counts(needed * _OVERSHOOT + 1)
    return (wanted - taken) * is_short


Policy = Fixed | Budget | Target


def fill(counts: Counts | None, wanted: Shots, draw: Draw) -> Counts:
    """Counts of at least `wanted` shots for each patch. Only what `counts` lacks is drawn."""
    if counts is None:
        return draw(_ALL_PATCHES, wanted)
    missing = np.maximum(wanted - counts.sum(axis=0), 0)
    return counts + draw(_ALL_PATCHES, missing)
