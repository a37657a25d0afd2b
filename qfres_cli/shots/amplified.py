"""The estimator of --amplify, whose error falls as 1 / n with n circuit runs, not 1 / sqrt(n).

A patch with N outputs has N - 1 parities, one for each non-empty set s of output qubits. Let
sign(s, o) be 1 if outcome o has an even number of ones on those qubits, and -1 if not. The mean of
parity s is z_s = sum_o sign(s, o) p_o, where p_o is the outcome's probability. The Walsh-Hadamard
transform gives those back:

    p_o = (1 + sum_s sign(s, o) z_s) / N

After k Grover rounds on a parity (see `Rounds`), its mean is cos((2k + 1) arccos z_s). That is
amplitude amplification (Brassard et al., quant-ph/0005055). `schedules.py` says how many shots to
take at each k, and `posterior.py` turns their counts into z_s.

A chunk's columns go by variant and then by patch. The first variant is the plain circuit, which is
the first step of every schedule and measures all parities at once. The others go by step and then
by parity. The columns are the same for any budget, so that a checkpoint can take more shots, but
most of them get none.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qfres_cli.core.arrays import Array, Counts, Outputs, Patches, PerPatch, Probabilities, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.encodings.base import Encoded, Frequencies
from qfres_cli.methods.variants import PLAIN, ColumnRounds, Rounds
from qfres_cli.shots import posterior
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimator import ChunkForecast, Circuits, Estimator
from qfres_cli.shots.expected_noise import ExpectedNoise
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import Budget, Target
from qfres_cli.shots.schedules import Schedules, gain_bins

_CHUNK_AMPLITUDES = 2**20
"""The amplitudes in all columns of a chunk, which are 8 MiB of doubles. Larger chunks take more
memory, and smaller ones more overhead. Each chunk has its own random stream, so a change here
changes the samples of a seed."""

_CHEAPEST_SCHEDULE = 0
"""The first of `Schedules`, which is one plain shot."""

_BEST_SCHEDULE = -1
"""The last of `Schedules`, which is the most precise."""


class _AmplifiedPatches(NamedTuple):
    """The estimates of those patches of a chunk that had shots with rounds."""

    numbers: Array
    """Which patches they are."""

    samples: Outputs

    variance: PerPatch
    """All outputs of a patch have the same."""


@frozen
class AmplitudeEstimator(Estimator):
    """Amplitude estimation. Patches that need few shots are still measured plainly."""

    runs_per_shot: tuple[int, ...] = (1,)
    """The circuit runs in a shot, 2k + 1 for k rounds, at each step that a schedule may have."""

    contrasts: tuple[float, ...] = (1.0,)
    """What the device is expected to leave of a mean parity at each step. It only guides the
    choice of schedules: estimates use what the mitigator has learned."""

    gain_counts: tuple[tuple[float, int], ...] = ()
    """The `gain_bins` of the whole source in rising order, each with its number of patches."""

    amplifies = True
    tops_up = False
    needs_unrounded_shots = True  # a step of a schedule that is rounded away leaves a wrong answer

    @property
    def variants(self) -> tuple[Rounds, ...]:
        """The plain circuit, and then one circuit for each further step and parity."""
        variants = [PLAIN]
        for runs in self.runs_per_shot[1:]:
            for parity in range(1, self.program.outputs):
                variants.append(Rounds(parity, count=runs // 2))
        return tuple(variants)

    def record(self) -> dict[str, Any]:
        """The steps, under the key that stored checkpoints have."""
        return {"rungs": list(zip(self.runs_per_shot, self.contrasts, strict=True))}

    def chunk_patches(self, plain: int) -> int:
        """Fewer than plain, as each patch has many columns."""
        amplitudes_per_patch = self.program.amplitudes * len(self.variants)
        fitting = max(1, _CHUNK_AMPLITUDES // amplitudes_per_patch)
        return min(plain, fitting)

    def circuits(self, encoded: Encoded) -> Circuits:
        """Every variant for every patch."""
        n_patches = len(encoded.gain)
        numbers = np.array([rounds.numbers for rounds in self.variants]).T  # (2, variants)
        n_variants = numbers.shape[1]
        return Circuits(
            states=np.tile(encoded.states, n_variants),
            weight=np.tile(encoded.gain, n_variants),
            variants=ColumnRounds(numbers.repeat(n_patches, axis=1)),
            needed=self.first_shots(encoded) > 0,
        )

    def first_shots(self, encoded: Encoded) -> Shots:
        """Each patch's whole schedule, as no further pass follows. A flat patch gets none."""
        by_step = self._schedules.shots[:, self._schedule_of(encoded)]  # (steps, patches)
        by_step = by_step * (encoded.gain > 0)
        with_rounds = by_step[1:].repeat(self._n_parities, axis=0)
        return np.append(by_step[0], with_rounds)

    def runs(self, shots: Shots) -> int:
        """Each round runs the circuit twice more: backwards and forwards."""
        variants = self.variants
        by_variant = shots.reshape(len(variants), -1)
        n_runs = 0
        for rounds, variant_shots in zip(variants, by_variant, strict=True):
            n_runs += (2 * rounds.count + 1) * total(variant_shots)
        return n_runs

    def shots_under_noise(self, encoded: Encoded, patches: Patches, intact: float) -> float:
        """The schedules allow for the noise already."""
        return total(self.first_shots(encoded))

    def limit(
        self, mitigator: Mitigator, encoded: Encoded, probabilities: Probabilities
    ) -> Outputs:
        """Without noise the plain circuit is exact. With it, each patch keeps its schedule's steps.

        The posterior needs counts, so the most shots that there can be stand in for infinity.
        """
        plain = _plain_columns(encoded)
        samples = super().limit(mitigator.subset(plain), encoded, probabilities[:, plain])

        is_device = mitigator.every_outcome
        if is_device:
            has_shots = self.first_shots(encoded) > 0
            counts = probabilities * has_shots * float(MAX_SHOTS)
            amplified = self._from_schedules(mitigator, encoded, counts)
            samples[:, amplified.numbers] = amplified.samples
        return samples

    def estimate(
        self, mitigator: Mitigator, encoded: Encoded, counts: Counts, shots: Shots
    ) -> tuple[Outputs, Outputs]:
        """The plain estimates, replaced by the posterior's for the patches that had rounds."""
        plain = _plain_columns(encoded)
        samples, variance = super().estimate(
            mitigator.subset(plain), encoded, counts[:, plain], shots[plain]
        )

        amplified = self._from_schedules(mitigator, encoded, counts)
        samples[:, amplified.numbers] = amplified.samples
        variance[:, amplified.numbers] = amplified.variance
        return samples, variance

    def squared_stderr(
        self,
        mitigator: Mitigator,
        encoded: Encoded,
        counts: Counts,
        samples: Outputs,
        variance: Outputs,
    ) -> Outputs:
        """Only plain variances are widened, as a posterior's already allows for few counts."""
        plain = _plain_columns(encoded)
        widened = super().squared_stderr(
            mitigator.subset(plain), encoded, counts[:, plain], samples, variance
        )
        return np.where(_had_rounds(counts, len(plain)), variance, widened)

    def forecast(
        self, encoded: Encoded, patches: Patches, noise: ExpectedNoise | None = None
    ) -> ChunkForecast:
        """The variances are those of each schedule's equivalent shots, which allow for noise."""
        expected = Frequencies(self.encoding.guess_shares(encoded, patches))
        equivalent_shots = self._schedules.equivalent_shots[self._schedule_of(encoded)]
        at_one_shot = self.encoding.variance(encoded, expected, equivalent_shots)
        variance = at_one_shot / equivalent_shots
        return ChunkForecast(self.first_shots(encoded), variance, total_spread=0)

    @property
    def _n_parities(self) -> int:
        return self.program.outputs - 1

    @cached_property
    def _signs(self) -> Array:
        """sign(s, o), of shape (parities, outputs). The bits of s = 1, 2, ... are its qubits."""
        outcomes = np.arange(self.program.outputs)
        parities = outcomes[1:, None]
        return (-1.0) ** np.bitwise_count(parities & outcomes)

    @cached_property
    def _schedules(self) -> Schedules:
        runs_per_shot = np.array(self.runs_per_shot)
        return Schedules.best(runs_per_shot, np.array(self.contrasts), self._n_parities)

    @cached_property
    def _schedules_by_gain(self) -> tuple[Array, Array]:
        """The source's bins of gain, and the number of the schedule that the policy gives each."""
        gains, n_patches = np.reshape(self.gain_counts, (-1, 2)).T
        policy = self.policy
        if isinstance(policy, Budget):
            return gains, self._schedules.within(policy.total, gains, n_patches)

        if isinstance(policy, Target):
            # An output's variance at one shot is gain^2 p (1 - p). Its mean over the outputs is
            # greatest where all have p = 1 / N, and the target is met even then.
            worst_variance = gains**2 * self._n_parities / self.program.outputs**2
            return gains, self._schedules.reaching(worst_variance / policy.tolerance)

        # At infinitely many shots, rounds change the result only on a device.
        is_device = self.contrasts[0] < 1
        schedule = _BEST_SCHEDULE if is_device else _CHEAPEST_SCHEDULE
        return gains, np.full(len(gains), schedule)

    def _schedule_of(self, encoded: Encoded) -> PerPatch:
        """The number of each patch's schedule."""
        gains, schedules = self._schedules_by_gain
        bins = np.searchsorted(gains, gain_bins(encoded.gain))
        # A source of flat patches has no bins, so one more entry stands behind the last.
        return np.append(schedules, _CHEAPEST_SCHEDULE)[bins]

    def _from_schedules(
        self, mitigator: Mitigator, encoded: Encoded, counts: Counts
    ) -> _AmplifiedPatches:
        """Estimate the patches that had rounds, from the counts of all their steps."""
        n_outputs = self.program.outputs
        n_patches = len(encoded.gain)
        amplified = np.flatnonzero(_had_rounds(counts, n_patches))
        columns = self._variant_numbers()[:, :, None] * n_patches + amplified

        observed = self._observations(mitigator, counts, columns)
        means, variances = posterior.mean_parities(np.array(self.runs_per_shot), observed)
        means = means.reshape(self._n_parities, -1)
        variances = variances.reshape(self._n_parities, -1)

        shares = (1 + self._signs.T @ means) / n_outputs  # the Walsh-Hadamard transform
        subset = encoded.subset(amplified)
        samples = self.encoding.decode(subset, shares[None])

        # Every parity enters every output with the weight gain / N, or its negative.
        variance = variances.sum(axis=0) * (subset.gain / n_outputs) ** 2
        return _AmplifiedPatches(amplified, samples, variance)

    def _variant_numbers(self) -> Array:
        """The place in `variants` of the circuit for each step and parity, as (steps, parities)."""
        n_steps = len(self.runs_per_shot)
        numbers = np.zeros((n_steps, self._n_parities), int)  # the plain one serves the first step
        n_with_rounds = (n_steps - 1) * self._n_parities
        numbers[1:] = 1 + np.arange(n_with_rounds).reshape(-1, self._n_parities)
        return numbers

    def _observations(
        self, mitigator: Mitigator, counts: Counts, columns: Array
    ) -> posterior.Observations:
        """Count the even and odd shots of some columns, and add the device's response there.

        `columns` holds their numbers, as (steps, parities, patches). The result has the shape
        (steps, parities * patches).
        """
        is_even_or_odd = [self._signs > 0, self._signs < 0]  # (2, parities, outputs)
        # Integers become doubles, and floats keep their precision.
        column_counts = 1.0 * counts[:, columns]  # (outputs, steps, parities, patches)
        even, odd = np.einsum("eso,otsp->etsp", is_even_or_odd, column_counts)

        # The mean of n shots has a variance of about 1 / n. The device's response is known only to
        # a variance v, which adds to that. So the shots count as 1 / (1 / n + v) = n / (1 + n v).
        response = mitigator.response(self._signs, columns)
        weight = 1 / (1 + (even + odd) * response.variance)

        shape = (len(columns), -1)
        return posterior.Observations(
            even=(even * weight).reshape(shape),
            odd=(odd * weight).reshape(shape),
            offset=response.offset.reshape(shape),
            contrast=response.contrast.reshape(shape),
        )


def _plain_columns(encoded: Encoded) -> Array:
    """The columns of the plain circuit, which come first."""
    return np.arange(len(encoded.gain))


def _had_rounds(counts: Counts, n_patches: int) -> PerPatch:
    """For each patch, whether any of its shots had rounds."""
    with_rounds = counts[:, n_patches:].reshape(-1, n_patches)
    return np.asarray(with_rounds.any(axis=0))
