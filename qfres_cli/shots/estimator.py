"""How a chunk's patches are measured: their circuits, their shots, and the estimate from those.

A worker calls an `Estimator` in this order:

1. `circuits` says which circuits the patches need. Each is one column of the counts.
2. `measure` takes the policy's passes of shots on a simulator. Hardware is sent `first_shots`.
3. `estimate` turns the counts into outputs and variances, and `squared_stderr` widens those.

A dry run calls `forecast` in place of the last two. The estimator joins a policy, which decides the
shots, to an encoding, which has the formulas. `amplified.AmplitudeEstimator` is its one subclass.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from qfres_cli.core.arrays import (
    Array,
    Counts,
    Outputs,
    Patches,
    PerPatch,
    Probabilities,
    Shots,
    States,
)
from qfres_cli.core.frozen import frozen
from qfres_cli.encodings.base import PLENTY, Encoded, Encoding, Frequencies
from qfres_cli.methods.stages import Program
from qfres_cli.methods.variants import PLAIN, ColumnVariants, Rounds
from qfres_cli.shots.counts import TOO_MANY_TO_PICK, as_counts, total
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import Budget, Draw, Policy, Target, fill

if TYPE_CHECKING:
    from qfres_cli.shots.expected_noise import ExpectedNoise

Draws = Callable[[tuple[int, ...], Probabilities], Draw]
"""Makes a simulator's `Draw` from probabilities. The numbers name one of a chunk's streams."""

_OUTCOME_STREAM = ()
"""The random stream of a chunk's outcomes. Seeded results rely on the numbers of both streams."""

_TALLY_STREAM = (1,)
"""The random stream that decides how many shots a filter accepts on an ideal simulator."""

_REFINEMENTS = 3
"""How often a guess of the shots is put back into the variance. The result need only be rough."""


@frozen
class Circuits:
    """The circuits that measure a chunk. Each is one column of its counts."""

    states: States
    """What each prepares."""

    weight: Array
    """Roughly in proportion to each one's shots, as (columns,). It decides which copy runs it."""

    variants: ColumnVariants | None = None
    """Which variant of the program each runs. None if it has only one."""

    needed: Array | None = None
    """A mask of those that get shots, if so many get none that a simulator should skip them."""


@frozen
class Outcomes:
    """What a chunk's circuits gave. A checkpoint keeps the arrays, under these names."""

    probabilities: Probabilities | None = None
    """The backend's own. Hardware has none, and no policy gets to see them."""

    ideal: Probabilities | None = None
    """The probabilities without noise, if the backend has noise."""

    counts: Counts | None = None
    """Those of all passes and of any earlier runs. None before the first shot."""

    spread: PerPatch | None = None
    """What a pilot measured (see `Budget`). It is kept so that a resumed run shares out alike."""

    reused: int = 0
    """How many shots an earlier run measured."""

    @property
    def total_spread(self) -> float:
        """The sum of all patches' spreads, or 0 if there was no pilot."""
        return 0.0 if self.spread is None else float(self.spread.sum())

    def arrays(self) -> dict[str, Array]:
        """What a checkpoint keeps."""
        fields = vars(self)
        return {name: value for name, value in fields.items() if isinstance(value, np.ndarray)}


class ChunkForecast(NamedTuple):
    """What a dry run expects of one chunk."""

    shots: Shots
    """Those of each circuit."""

    variance: Outputs
    """That of the outputs after those shots."""

    total_spread: float
    """The sum of the patches' spreads, or 0 if there is no pilot."""


@frozen
class Estimator:
    """The plain estimator: a patch runs one circuit, and its counts are decoded as frequencies.

    Throughout, `encoded` holds a chunk's patches, and `mitigator` is that of its columns.
    """

    program: Program
    encoding: Encoding

    policy: Policy | None = None
    """None for an exact run."""

    amplifies = False
    """Whether it uses amplitude estimation."""

    tops_up = True
    """Whether the counts of `first_shots` may call for more shots, to meet a target."""

    needs_unrounded_shots = False
    """Whether hardware must give every column just its shots, though that takes more jobs."""

    @property
    def variants(self) -> tuple[Rounds, ...]:
        """The program's variants that the estimator itself needs."""
        return (PLAIN,)

    def record(self) -> dict[str, Any]:
        """What a checkpoint must keep, so that a later run gives its columns the same meaning."""
        return {}

    def chunk_patches(self, plain: int) -> int:
        """How many patches make a chunk, given how many would with one column each."""
        return plain

    def circuits(self, encoded: Encoded) -> Circuits:
        """The circuits that these patches need."""
        return Circuits(encoded.states, encoded.gain, encoded.variants)

    def first_shots(self, encoded: Encoded) -> Shots:
        """Each circuit's shots before any is seen. Hardware gets no further pass."""
        assert self.policy is not None
        return self.policy.first(self.encoding, encoded)

    def runs(self, shots: Shots) -> int:
        """The circuit runs that these shots take. Their columns are ordered as `variants` is."""
        return total(shots)

    def shots_under_noise(self, encoded: Encoded, patches: Patches, intact: float) -> float:
        """Roughly how many shots meet the target, on a device whose noise is undone afterwards.

        Args:
            encoded: The patches' states.
            patches: Their samples, from which the classical filter guesses the outcomes.
            intact: The share of shots that the noise leaves alone. The rest give any outcome.
        """
        assert isinstance(self.policy, Target)
        shares = self.encoding.guess_shares(encoded, patches)
        n_outcomes = 2**self.program.measured_qubits
        noisy = Frequencies(intact * shares + (1 - intact) / n_outcomes)

        def product(first: Array, second: Array) -> Array:
            """Undoing the noise divides the frequencies, and so their errors, by `intact`."""
            return noisy.product(first, second) / intact**2

        corrected = Frequencies(shares, product)
        shots = self.first_shots(encoded)
        for _ in range(_REFINEMENTS):  # the variance of a small share depends on the shots
            variance = self.encoding.variance(encoded, corrected, shots)
            shots = np.maximum(shots, self.policy.needed(variance))
        return shots.sum()

    def measure(
        self, mitigator: Mitigator, encoded: Encoded, outcomes: Outcomes, draws: Draws
    ) -> Outcomes:
        """Take all the passes that the policy asks for, on a simulator.

        Args:
            mitigator: Its corrections add to the noise, and so to the shots of a target.
            encoded: The patches' states.
            outcomes: Their probabilities, and any counts and spreads of an earlier run.
            draws: It makes the function that takes the shots.

        Returns:
            `outcomes` with the new counts added, and with the spreads if there is a pilot.
        """
        assert outcomes.probabilities is not None
        policy = self.policy
        is_ideal_filter = encoded.passing is not None and not mitigator.every_outcome
        if is_ideal_filter and isinstance(policy, Target):
            counts = self._measure_ideal_filter(policy, encoded, outcomes, draws)
            return replace(outcomes, counts=counts)

        draw = draws(_OUTCOME_STREAM, outcomes.probabilities)
        counts = fill(outcomes.counts, self.first_shots(encoded), draw)
        spread = outcomes.spread
        if isinstance(policy, Target) and self.tops_up:
            policy.top_up(self.encoding, mitigator, encoded, counts, draw)
        elif isinstance(policy, Budget) and policy.pilot:
            if spread is None:
                spread = self._spread(mitigator, encoded, counts)
            counts = fill(counts, policy.after_pilot(spread), draw)
        return replace(outcomes, counts=counts, spread=spread)

    def _spread(self, mitigator: Mitigator, encoded: Encoded, counts: Counts) -> PerPatch:
        """The root of each patch's summed variance at one shot, by the counts of a pilot."""
        shots = counts.sum(axis=0)
        frequencies = mitigator.correct(counts / shots)
        variance = self.encoding.variance(encoded, frequencies, shots)
        return np.sqrt(variance.sum(axis=0))

    def _measure_ideal_filter(
        self, target: Target, encoded: Encoded, outcomes: Outcomes, draws: Draws
    ) -> Counts:
        """The counts with which a filter meets a target on an ideal simulator.

        The shot noise then depends only on the share of shots that is accepted. So for speed, the
        passes draw only a tally of accepted and rejected shots. Which outcomes the accepted ones
        gave is drawn once, at the end. The last outcome stands for all rejected ones.
        """
        assert outcomes.probabilities is not None
        accepted = outcomes.probabilities[:-1]
        rejected = outcomes.probabilities[-1]
        tally_probabilities = np.stack([accepted.sum(axis=0, dtype=float), rejected])
        draw_tally = draws(_TALLY_STREAM, tally_probabilities)

        stored = outcomes.counts
        stored_tally = None
        if stored is not None:
            stored_tally = np.stack([stored[:-1].sum(axis=0), stored[-1]])

        tally = fill(stored_tally, self.first_shots(encoded), draw_tally)
        if_all_accepted = self.encoding.sure_shots(encoded, target.tolerance)
        target.top_up_filter(if_all_accepted, tally, draw_tally)
        if stored_tally is not None:
            tally = tally - stored_tally

        newly_accepted, newly_rejected = tally
        draw_outcomes = draws(_OUTCOME_STREAM, accepted)
        counts = np.vstack([draw_outcomes(slice(None), newly_accepted), newly_rejected])
        return counts if stored is None else counts + stored

    def after_pilot(self, spreads: Callable[[], float]) -> "Estimator":
        """The estimator to run, which knows the result of any pilot.

        The run draws the very same pilot again, so no counts are held in between.

        Args:
            spreads: It runs this estimator on all patches, and sums their spreads. It is called
                only if there is a pilot.
        """
        if isinstance(self.policy, Budget) and self.policy.pilot:
            return replace(self, policy=replace(self.policy, spreads=spreads()))
        return self

    def limit(
        self, mitigator: Mitigator, encoded: Encoded, probabilities: Probabilities
    ) -> Outputs:
        """The outputs at infinite shots."""
        return self.encoding.decode(encoded, mitigator.correct(probabilities).shares)

    def estimate(
        self, mitigator: Mitigator, encoded: Encoded, counts: Counts, shots: Shots
    ) -> tuple[Outputs, Outputs]:
        """The outputs and their variances. `shots` is the sum of each column of `counts`.

        The variances are already divided by the shots. They are right on average, so their sum
        predicts a run's error.
        """
        frequencies = np.divide(counts, np.maximum(shots, 1), dtype=encoded.offset.dtype)
        samples = self.encoding.decode(encoded, mitigator.correct(frequencies).shares)

        degrees_of_freedom = shots
        if self.encoding.linear:
            # A variance about the mean of the same M shots is too small by (M - 1) / M.
            degrees_of_freedom = shots - 1
            # One shot shows no variance at all, so assume the most: that of equal frequencies.
            frequencies[:, shots == 1] = 1 / len(counts)

        corrected = mitigator.correct(frequencies, shots)
        variance = self.encoding.variance(encoded, corrected, shots)
        variance /= np.maximum(degrees_of_freedom, 1).astype(variance.dtype)
        return samples, variance

    def squared_stderr(
        self,
        mitigator: Mitigator,
        encoded: Encoded,
        counts: Counts,
        samples: Outputs,
        variance: Outputs,
    ) -> Outputs:
        """How far each single output may be off, squared.

        `samples` and `variance` are what `estimate` made of the counts. A variance that is right on
        average can be far too small for one output, so it is widened where counts can hide errors.
        """
        accepted = mitigator.accepted(counts)
        squares = self.encoding.squared_stderr(encoded, accepted, variance)
        if squares is None:
            squares = self._widened_for_few_counts(mitigator, encoded, counts, samples, variance)
        least = self.encoding.least_squared_stderr(encoded, accepted, variance)
        if np.ndim(least):  # most encodings have no such bound
            squares = np.maximum(squares, least)

        if mitigator.every_outcome:
            shots = np.maximum(counts.sum(axis=0), 1)
            frequencies = mitigator.correct(counts / shots, shots)
            if frequencies.corrected:
                stderr = self.encoding.corrected_stderr(encoded, frequencies, shots)
                squares = np.maximum(squares, stderr**2)
        return squares

    def _widened_for_few_counts(
        self,
        mitigator: Mitigator,
        encoded: Encoded,
        counts: Counts,
        samples: Outputs,
        variance: Outputs,
    ) -> Outputs:
        """The squared standard errors, for an encoding that has no rule of its own for few counts.

        An outcome that never came shows no variance, though its output may be far off. So a patch
        with a small count is judged as if each outcome had come a little more often. The result is
        the variance that this leaves, plus the squared distance by which it would move the output.
        """
        shots = counts.sum(axis=0)
        least_count = mitigator.accepted(counts).min(axis=(0, 1))
        has_few = (least_count < PLENTY) & (shots > 0)
        if not has_few.any():
            return variance

        # Going up, nearly every patch has an output with no count, so picking would only cost time.
        if has_few.mean() > TOO_MANY_TO_PICK:
            widened = self._with_imagined_counts(mitigator, encoded, counts, samples, shots)
            return np.where(has_few, widened.astype(variance.dtype, copy=False), variance)

        few = np.flatnonzero(has_few)
        squares = variance.copy()
        squares[:, few] = self._with_imagined_counts(
            mitigator.subset(few), encoded.subset(few), counts[:, few], samples[:, few], shots[few]
        )
        return squares

    def _with_imagined_counts(
        self, mitigator: Mitigator, encoded: Encoded, counts: Counts, samples: Outputs, shots: Shots
    ) -> Outputs:
        """The squared standard errors if each outcome had come `prior_counts` times more."""
        # For speed, each of the large arrays is changed in place into the next.
        imagined = counts + self.encoding.prior_counts
        imagined_shots = imagined.sum(axis=0)
        imagined /= imagined_shots
        frequencies = mitigator.correct(imagined, np.maximum(shots, 1))

        shift = self.encoding.decode(encoded, frequencies.shares)
        shift -= samples
        squares = self.encoding.variance(encoded, frequencies, imagined_shots)
        squares /= imagined_shots
        squares += np.square(shift, out=shift)
        return squares

    def unreliable_variance(self, shots: Shots, variance: Outputs) -> tuple[float, float]:
        """The summed variance of the patches with too few shots to predict it, and that of all.

        Args:
            shots: Those of each circuit, of which the patches' plain ones come first.
            variance: That of `estimate` or `forecast`.
        """
        by_patch = variance.sum(axis=0)
        has_few = shots[: len(by_patch)] < self.encoding.reliable_shots
        unreliable = float(by_patch[has_few].sum(dtype=float))
        return unreliable, float(by_patch.sum(dtype=float))

    def forecast(
        self, encoded: Encoded, patches: Patches, noise: "ExpectedNoise | None" = None
    ) -> ChunkForecast:
        """What `measure` would take and leave, if every pass gave just the counts that one expects.

        Args:
            encoded: The patches' states. No circuit is applied to them.
            patches: Their samples, from which the classical filter guesses the probabilities.
            noise: The device's errors, if it has any and they are known.
        """
        shares = self.encoding.guess_shares(encoded, patches)
        accepted = shares.reshape(-1, len(encoded.gain))
        probabilities = accepted
        if self.program.rejects:
            rejected = np.maximum(1 - accepted.sum(axis=0), 0)
            probabilities = np.vstack([accepted, rejected])
        probabilities = _normalised(probabilities)

        mitigator = Mitigator(self.program)
        if noise is not None:
            probabilities = noise.probabilities(probabilities[: len(accepted)])
            mitigator = noise.mitigator()

        expected = self.measure(mitigator, encoded, Outcomes(probabilities), _mean_draws)
        assert expected.counts is not None
        shots = as_counts(np.rint(expected.counts.sum(axis=0)))
        at_one_shot = self.encoding.variance(encoded, mitigator.correct(probabilities), shots)
        return ChunkForecast(shots, at_one_shot / np.maximum(shots, 1), expected.total_spread)


def _normalised(probabilities: Probabilities) -> Probabilities:
    """Columns that add up to 1. That of a flat patch stays all zeros."""
    sums = probabilities.sum(axis=0, dtype=float)
    return probabilities / np.maximum(sums, np.finfo(float).tiny)


def _mean_draws(stream: tuple[int, ...], probabilities: Probabilities) -> Draw:
    """A `Draws` that gives the mean counts, as floats, in place of random ones."""
    normalised = _normalised(probabilities)

    def draw(patches: Array | slice, shots: Shots) -> Array:
        return normalised[:, patches] * shots

    return draw
