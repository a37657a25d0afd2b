"""The estimator of --amplify, whose error falls with the runs of the circuit and not their root.

A patch with N outputs has N - 1 parities, one for each set of output qubits. The outputs'
probabilities are the Walsh-Hadamard transform of the parities' means z. After k rounds on a parity
(see `Rounds`), its mean is cos((2k + 1) arccos z).

A chunk's columns go by variant and then by patch. The first variant is the plain circuit, which
measures every parity at once. The others go by depth and then by parity. The columns are the same
for any budget, so that a checkpoint can take more shots, but most of them get none.
"""

from functools import cached_property
from typing import Any

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.encodings.base import Encoded, Frequencies
from qfres_cli.methods.variants import PLAIN, ColumnRounds, Rounds
from qfres_cli.shots import posterior
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimator import Circuits, Estimator
from qfres_cli.shots.expected_noise import ExpectedNoise
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import Budget, Target
from qfres_cli.shots.schedules import Schedules, gain_bins

_CHUNK_AMPLITUDES = 2**20
"""In all columns of a chunk."""


def _has_rounds(counts: Array, patches: int) -> Array:
    """For each patch, whether any of its shots had rounds."""
    return np.asarray(counts[:, patches:].reshape(-1, patches).any(axis=0))


@frozen
class AmplitudeEstimator(Estimator):
    """Amplitude estimation. Patches that need few shots are still measured plainly."""

    depths: tuple[int, ...] = (1,)
    contrasts: tuple[float, ...] = (1.0,)
    """What the device is expected to leave of a mean parity at each depth. It only guides the
    choice of schedules: estimates use what the mitigator has learned."""
    gains: tuple[tuple[float, int], ...] = ()
    """The `gain_bins` of the whole source in rising order, each with its number of patches."""
    amplifies = True
    tops_up = False
    needs_unrounded_shots = True  # a step of a schedule that is rounded away leaves a wrong answer

    @property
    def variants(self) -> tuple[Rounds, ...]:
        """Each is a parity and a number of rounds."""
        parities = range(1, self.program.outputs)
        return (PLAIN, *(Rounds(parity, m // 2) for m in self.depths[1:] for parity in parities))

    @cached_property
    def _signs(self) -> Array:
        """Of shape (parities, outputs): 1 where an output is even, and -1 where it is odd."""
        outputs = np.arange(self.program.outputs)
        return (-1.0) ** np.bitwise_count(outputs[1:, None] & outputs)

    @cached_property
    def _schedules(self) -> Schedules:
        return Schedules.best(np.array(self.depths), np.array(self.contrasts), len(self._signs))

    @cached_property
    def _by_level(self) -> tuple[Array, Array]:
        """The levels of gain, and the schedule of each."""
        (gains, patches), policy = np.reshape(self.gains, (-1, 2)).T, self.policy
        if isinstance(policy, Budget):
            return gains, self._schedules.within(policy.total, gains, patches)
        # The worst case is that all outputs are equally likely.
        worst = gains**2 * len(self._signs) / self.program.outputs**2
        if isinstance(policy, Target):
            return gains, self._schedules.reaching(worst / policy.tolerance)
        # At infinite shots, the depth matters only to a device.
        return gains, np.full(len(gains), -1 if self.contrasts[0] < 1 else 0)

    def _schedule_of(self, encoded: Encoded) -> Array:
        gains, schedules = self._by_level
        return np.append(schedules, 0)[np.searchsorted(gains, gain_bins(encoded.gain))]

    def record(self) -> dict[str, Any]:
        return {"rungs": list(zip(self.depths, self.contrasts, strict=True))}

    def chunk_patches(self, plain: int) -> int:
        """Fewer, as each patch has many columns."""
        each = self.program.amplitudes * len(self.variants)
        return min(plain, max(1, _CHUNK_AMPLITUDES // each))

    def circuits(self, encoded: Encoded) -> Circuits:
        """Every variant for every patch."""
        variants = np.array([rounds.numbers for rounds in self.variants]).T
        states, weight = (np.tile(a, variants.shape[1]) for a in (encoded.states, encoded.gain))
        needed = self.first_shots(encoded) > 0
        return Circuits(
            states, weight, ColumnRounds(variants.repeat(len(encoded.gain), axis=1)), needed
        )

    def first_shots(self, encoded: Encoded) -> Array:
        """All that there will be."""
        rungs = self._schedules.shots[:, self._schedule_of(encoded)] * (encoded.gain > 0)
        return np.append(rungs[0], rungs[1:].repeat(len(self._signs), axis=0))

    def runs(self, shots: Array) -> int:
        """A round runs the circuit backwards and forwards."""
        by_variant = zip(self.variants, shots.reshape(len(self.variants), -1), strict=True)
        return sum((2 * rounds.count + 1) * total(own) for rounds, own in by_variant)

    def shots_under_noise(self, encoded: Encoded, patches: Array, intact: float) -> float:
        """The schedules allow for the noise already."""
        return total(self.first_shots(encoded))

    def limit(self, mitigator: Mitigator, encoded: Encoded, probabilities: Array) -> Array:
        """Without noise the plain circuit tells all. With it, each patch keeps its schedule."""
        plain = np.arange(len(encoded.gain))
        samples = super().limit(mitigator.subset(plain), encoded, probabilities[:, plain])
        if mitigator.every_outcome:
            counts = probabilities * (self.first_shots(encoded) > 0) * float(MAX_SHOTS)
            deep, found, _ = self._from_schedules(mitigator, encoded, counts)
            samples[:, deep] = found
        return samples

    def estimate(
        self, mitigator: Mitigator, encoded: Encoded, counts: Array, shots: Array
    ) -> tuple[Array, Array]:
        """Posterior means and variances, for the patches that have any shot with rounds."""
        plain = np.arange(len(encoded.gain))
        own = mitigator.subset(plain)
        samples, variance = super().estimate(own, encoded, counts[:, plain], shots[plain])
        deep, *found = self._from_schedules(mitigator, encoded, counts)
        samples[:, deep], variance[:, deep] = found
        return samples, variance

    def squared_stderr(
        self, mitigator: Mitigator, encoded: Encoded, counts: Array, samples: Array, variance: Array
    ) -> Array:
        """A posterior's variance already allows for few counts."""
        plain = np.arange(len(encoded.gain))
        own = mitigator.subset(plain)
        squares = super().squared_stderr(own, encoded, counts[:, plain], samples, variance)
        return np.where(_has_rounds(counts, len(plain)), variance, squares)

    def _from_schedules(
        self, mitigator: Mitigator, encoded: Encoded, counts: Array
    ) -> tuple[Array, Array, Array]:
        """The patches that have shots with rounds, their outputs, and the variance of those."""
        signs, outputs, patches = self._signs, self.program.outputs, len(encoded.gain)
        deep = np.flatnonzero(_has_rounds(counts, patches))
        variant = np.arange(1 - len(signs), len(self.variants)).clip(0).reshape(-1, len(signs), 1)
        columns = variant * patches + deep  # of shape (depths, parities, patches)
        even, odd = np.einsum("eso,odsp->edsp", [signs > 0, signs < 0], 1.0 * counts[:, columns])
        offset, contrast, doubt = mitigator.response(signs, columns)
        # Shots count for less once they are so many that the device's response is what is in doubt.
        trust = 1 / (1 + (even + odd) * doubt)
        facts = np.reshape([even * trust, odd * trust, offset, contrast], (4, len(columns), -1))
        moments = posterior.parities(np.array(self.depths), facts)
        means, variances = moments.reshape(2, len(signs), -1)
        shares, encoded = (1 + signs.T @ means) / outputs, encoded.subset(deep)
        variance = variances.sum(axis=0) * (encoded.gain / outputs) ** 2
        return deep, self.encoding.decode(encoded, shares[None]), variance

    def forecast(
        self, encoded: Encoded, patches: Array, noise: ExpectedNoise | None = None
    ) -> tuple[Array, Array, float]:
        """The variances are those of as many plain shots as a schedule is worth.

        The schedules allow for a device's noise already.
        """
        guess = Frequencies(self.encoding.guess_shares(encoded, patches))
        worth = self._schedules.worth[self._schedule_of(encoded)]
        return self.first_shots(encoded), self.encoding.variance(encoded, guess, worth) / worth, 0
