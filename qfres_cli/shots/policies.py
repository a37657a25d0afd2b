"""How many shots each patch gets, and the draw that stands for them on a simulator.

A policy sees the patches' intensities and the counts so far. It never sees the probabilities,
which a device would not give.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.core.signals import Array
from qfres_cli.encodings.codec import Codec, Encoded
from qfres_cli.errors import InputError

Patches = Array | slice
Draw = Callable[[Patches, Array], Array]
"""Measures some patches, each for its number of shots, and returns (outcomes, patches) counts."""

_PILOT = 1024
"""A patch that needs no more than this gets it at once: a second round could save too little."""


def total(counts: Array) -> int:
    """The sum of counts as a Python integer, which cannot overflow."""
    if int(counts.max(initial=0)) * counts.size < 2**63:
        return int(counts.sum())
    return (int((counts >> 32).sum()) << 32) + int((counts & 0xFFFFFFFF).sum())


def multinomial(random: np.random.Generator, shots: Array, probabilities: Array) -> Array:
    """One multinomial draw for each column, at a cost that does not depend on the shots."""
    weight = probabilities.sum(axis=0, dtype=float)
    weight += weight == 0
    if len(probabilities) == 2:  # the same draw, without turning the arrays round
        first = random.binomial(shots, probabilities[0] / weight)
        return np.stack([first, shots - first])
    rows = np.empty(probabilities.shape[::-1])
    np.divide(probabilities, weight, out=rows.T)
    return np.ascontiguousarray(random.multinomial(shots, rows).T)


def whole(shots: Array) -> Array:
    """Numbers of shots as counts, up to the limit."""
    return np.minimum(shots, MAX_SHOTS).astype(np.int64)


@dataclass(frozen=True)
class Fixed:
    """The same shots for every patch that has a state."""

    each: int

    def first(self, codec: Codec, encoded: Encoded) -> Array:
        """The shots of the only round."""
        return (encoded.gain > 0) * np.int64(self.each)


@dataclass(frozen=True)
class Shared:
    """One shot for each patch, and the rest of a budget in proportion to the gains.

    A patch's squared error is proportional to gain^2 / M, whose sum is least at M ~ gain.
    """

    rate: float

    @classmethod
    def of(cls, budget: int, patches: int, gain: float) -> "Shared":
        """Share `budget` among `patches` patches that have a state, whose gains sum to `gain`."""
        if budget < patches:
            raise InputError(
                f"--budget {budget} cannot give one shot to each patch that is not flat: the "
                f"minimum is {patches}; raise it, or use a larger --patch"
            )
        # Rounding every share down, from a rate just short of the true one, keeps to the budget.
        return cls((budget - patches) / gain * (1 - 1e-11) if patches else 0)

    def first(self, codec: Codec, encoded: Encoded) -> Array:
        """The shots of the only round."""
        return whole(np.floor(encoded.gain.astype(float) * self.rate) + (encoded.gain > 0))


@dataclass(frozen=True)
class Target:
    """Rounds of shots, until each patch's mean variance is down to `tolerance`."""

    tolerance: float

    def first(self, codec: Codec, encoded: Encoded) -> Array:
        """The shots of the first round."""
        enough = np.ceil(codec.worst_variance(encoded) / self.tolerance)
        if codec.amplitude:  # the variance hardly depends on the distribution: no use in a pilot
            return whole(np.ceil(enough * 1.01))
        return whole(np.maximum(np.minimum(enough, _PILOT), enough * (1 / 8)))

    def needed(self, codec: Codec, encoded: Encoded, frequencies: Array, shots: Array) -> Array:
        """The shots that patches with these frequencies need in all."""
        variance = codec.variance(encoded, frequencies, shots).sum(axis=0)
        return variance / (self.tolerance * codec.outputs * (1 + 1e-6))

    def top_up(self, codec: Codec, encoded: Encoded, counts: Array, draw: Draw) -> None:
        """Add rounds to `counts` until every patch has met the target."""
        while True:
            shots = counts.sum(axis=0)
            # One imagined count for each outcome keeps a lucky streak from ending the rounds.
            frequencies = (counts + 1.0) / (shots + len(counts))
            needed = self.needed(codec, encoded, frequencies, shots)
            short = (needed > shots) & (shots > 0) & (shots < MAX_SHOTS)
            if not short.any():
                return
            if short.mean() < 0.5:  # the few that are left go on by themselves
                few = np.flatnonzero(short)
                held = counts.take(few, axis=1)
                self.top_up(codec, encoded.kept(few), held, partial(_draw_among, draw, few))
                counts[:, few] = held
                return
            # Aiming 1% past the estimate spares most patches a further round.
            counts += draw(slice(None), (whole(needed * 1.01 + 1) - shots) * short)


def _draw_among(draw: Draw, patches: Array, which: Patches, shots: Array) -> Array:
    return draw(patches[which], shots)


Policy = Fixed | Shared | Target


def collect(
    policy: Policy, codec: Codec, encoded: Encoded, draw: Draw, counts: Array | None = None
) -> Array:
    """Counts that satisfy the policy. Only the shots that `counts` lacks are drawn."""
    wanted = policy.first(codec, encoded)
    if counts is None:
        counts = draw(slice(None), wanted)
    else:
        counts = counts + draw(slice(None), np.maximum(wanted - counts.sum(axis=0), 0))
    if isinstance(policy, Target):
        policy.top_up(codec, encoded, counts, draw)
    return counts


def estimate(codec: Codec, encoded: Encoded, counts: Array, shots: Array) -> tuple[Array, Array]:
    """The output samples and their variances, from the counts alone."""
    frequencies = np.divide(counts, np.maximum(shots, 1), dtype=encoded.floor.dtype)
    samples = codec.decode(encoded, frequencies)
    if codec.amplitude:
        return samples, codec.variance(encoded, frequencies, shots) / np.maximum(shots, 1)
    frequencies[:, shots == 1] = 1 / len(counts)  # one shot shows no spread: assume the widest
    variance = codec.variance(encoded, frequencies, shots)
    variance /= np.maximum(shots - 1, 1).astype(variance.dtype)
    return samples, variance
