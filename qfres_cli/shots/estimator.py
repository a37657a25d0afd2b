"""How a chunk's patches are measured: their circuits, their shots, and the estimate from those."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.encodings.base import PLENTY, Encoded, Encoding, Frequencies
from qfres_cli.methods.stages import Program
from qfres_cli.methods.variants import PLAIN, ColumnVariants, Rounds
from qfres_cli.shots.counts import as_counts, total
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import Budget, Draw, Policy, Target, fill

if TYPE_CHECKING:
    from qfres_cli.shots.expected_noise import ExpectedNoise

Draws = Callable[[tuple[int, ...], Array], Draw]
"""A simulator's shots from (outcomes, columns) probabilities. The numbers name a random stream."""


@frozen
class Circuits:
    """The circuits that measure a chunk. Each is one column of its counts."""

    states: Array
    """What each prepares, as (amplitudes, columns)."""
    weight: Array
    """In proportion to each one's shots, roughly. It decides which copy runs it."""
    variants: ColumnVariants | None = None
    """Which variant of the program each runs. None if it has only one."""
    needed: Array | None = None
    """Which of them get shots, if so many get none that a simulator should leave those out."""


@frozen
class Outcomes:
    """What a chunk's circuits gave, each as (outcomes, columns). A checkpoint keeps the arrays."""

    probabilities: Array | None = None
    """The backend's own. Hardware has none, and no policy gets to see them."""
    ideal: Array | None = None
    """The probabilities without noise, if the backend has noise."""
    counts: Array | None = None
    spread: Array | None = None
    """What a pilot round found for each patch. A resumed run shares out its budget alike."""
    reused: int = 0
    """How many shots an earlier run measured."""

    @property
    def total_spread(self) -> float:
        """Of all patches."""
        return 0.0 if self.spread is None else float(self.spread.sum())

    def arrays(self) -> dict[str, Array]:
        """What a checkpoint keeps."""
        return {name: v for name, v in vars(self).items() if isinstance(v, np.ndarray)}


def _expected(stream: tuple[int, ...], probabilities: Array) -> Draw:
    """The mean counts, in place of random ones."""
    shares = probabilities / np.maximum(probabilities.sum(axis=0), np.finfo(float).tiny)
    return lambda which, shots: shares[:, which] * shots


@frozen
class Estimator:
    """The plain estimator: a patch runs one circuit, and its counts are decoded as frequencies.

    Every `mitigator` below is that of the chunk's columns.
    """

    program: Program
    encoding: Encoding
    policy: Policy | None = None
    """None for the infinite-shot limit."""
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

    def first_shots(self, encoded: Encoded) -> Array:
        """Each circuit's shots before any is seen. Hardware gets no further round."""
        assert self.policy is not None
        return self.policy.first(self.encoding, encoded)

    def runs(self, shots: Array) -> int:
        """How often these shots run the circuit. They are of columns that go by `variants`."""
        return total(shots)

    def shots_under_noise(self, encoded: Encoded, patches: Array, intact: float) -> float:
        """Roughly the shots that meet the target, by what the classical filter gives.

        The noise leaves the share `intact` of shots alone, gives any outcome in the rest, and is
        then undone.
        """
        assert isinstance(self.policy, Target)
        shares = self.encoding.guess_shares(encoded, patches)
        noisy = Frequencies(intact * shares + (1 - intact) / 2**self.program.measured_qubits)
        undone = Frequencies(shares, lambda first, second: noisy.product(first, second) / intact**2)
        each = self.first_shots(encoded)
        for _ in range(3):  # the variance of a small share depends on the shots
            needed = self.policy.needed(self.encoding.variance(encoded, undone, each))
            each = np.maximum(each, needed)
        return each.sum()

    def measure(
        self, mitigator: Mitigator, encoded: Encoded, found: Outcomes, draws: Draws
    ) -> Outcomes:
        """Add to any earlier run's counts what the policy asks for, in all its rounds."""
        assert found.probabilities is not None
        policy, spread = self.policy, found.spread
        ideal_filter = encoded.passing is not None and not mitigator.every_outcome
        if ideal_filter and isinstance(policy, Target):
            return replace(found, counts=self._until_enough_pass(policy, encoded, found, draws))
        draw = draws((), found.probabilities)
        counts = fill(found.counts, self.first_shots(encoded), draw)
        if isinstance(policy, Target) and self.tops_up:
            policy.go_on(self.encoding, mitigator, encoded, counts, draw)
        elif isinstance(policy, Budget) and policy.pilot:
            if spread is None:
                shots = counts.sum(axis=0)
                variance = self.encoding.variance(encoded, mitigator.correct(counts / shots), shots)
                spread = np.sqrt(variance.sum(axis=0))
            counts = fill(counts, policy.after_pilot(spread), draw)
        return replace(found, counts=counts, spread=spread)

    def _until_enough_pass(
        self, target: Target, encoded: Encoded, found: Outcomes, draws: Draws
    ) -> Array:
        """The rounds of an ideal filter, whose noise depends only on how many shots it accepts.

        So they draw only that. Which outcomes those shots gave is drawn once, at the end.
        """
        assert found.probabilities is not None
        accepted, rejected = found.probabilities[:-1], found.probabilities[-1]
        draw = draws((1,), np.stack([accepted.sum(axis=0, dtype=float), rejected]))
        earlier = found.counts
        before = None if earlier is None else np.stack([earlier[:-1].sum(axis=0), earlier[-1]])
        tally = fill(before, self.first_shots(encoded), draw)
        target.until_enough_pass(self.encoding.sure_shots(encoded, target.tolerance), tally, draw)
        new = tally if before is None else tally - before
        counts = np.vstack([draws((), accepted)(slice(None), new[0]), new[1]])
        return counts if earlier is None else counts + earlier

    def after_pilot(self, spreads: Callable[[], float]) -> "Estimator":
        """The estimator to run. `spreads` runs this one on all patches, and sums their spreads.

        The second pass draws the very same pilot again, so no counts are held in between.
        """
        if isinstance(self.policy, Budget) and self.policy.pilot:
            return replace(self, policy=replace(self.policy, spreads=spreads()))
        return self

    def limit(self, mitigator: Mitigator, encoded: Encoded, probabilities: Array) -> Array:
        """The outputs at infinite shots."""
        return self.encoding.decode(encoded, mitigator.correct(probabilities).shares)

    def estimate(
        self, mitigator: Mitigator, encoded: Encoded, counts: Array, shots: Array
    ) -> tuple[Array, Array]:
        """The outputs and their variances. `shots` is the sum of each column of counts.

        The variances are right on average, so their sum predicts a run's error.
        """
        frequencies = np.divide(counts, np.maximum(shots, 1), dtype=encoded.offset.dtype)
        samples = self.encoding.decode(encoded, mitigator.correct(frequencies).shares)
        if self.encoding.linear:
            frequencies[:, shots == 1] = 1 / len(counts)  # one shot shows no spread: assume most
        corrected = mitigator.correct(frequencies, shots)
        variance = self.encoding.variance(encoded, corrected, shots)
        # A spread about the mean of the same M shots is too small by (M - 1) / M.
        variance /= np.maximum(shots - self.encoding.linear, 1).astype(variance.dtype)
        return samples, variance

    def squared_stderr(
        self, mitigator: Mitigator, encoded: Encoded, counts: Array, samples: Array, variance: Array
    ) -> Array:
        """How far each single output of `estimate` may be off, squared."""
        squares = self._widened_for_few_counts(mitigator, encoded, counts, samples, variance)
        least = self.encoding.least_squared_stderr(encoded, mitigator.accepted(counts), variance)
        squares = np.maximum(squares, least)
        if mitigator.every_outcome:
            shots = np.maximum(counts.sum(axis=0), 1)
            frequencies = mitigator.correct(counts / shots, shots)
            if frequencies.corrected:
                stderr = self.encoding.corrected_stderr(encoded, frequencies, shots)
                squares = np.maximum(squares, stderr**2)
        return squares

    def _widened_for_few_counts(
        self, mitigator: Mitigator, encoded: Encoded, counts: Array, samples: Array, variance: Array
    ) -> Array:
        """The variances, by the encoding's own rule for few counts or else by this one.

        An outcome that never came shows no spread, though its output may be far off. So a patch
        with a small count is judged as if each outcome had come a little more often. The error is
        the spread that this leaves, plus the distance by which it would move the output.
        """
        accepted, shots = mitigator.accepted(counts), counts.sum(axis=0)
        own = self.encoding.squared_stderr(encoded, accepted, variance)
        few = np.flatnonzero((accepted.min(axis=(0, 1)) < PLENTY) & (shots > 0))
        if own is not None or not len(few):
            return variance if own is None else own
        encoded, padded = encoded.subset(few), counts[:, few] + self.encoding.prior_counts
        imagined = padded.sum(axis=0)
        corrected = mitigator.subset(few).correct(padded / imagined, shots[few])
        moved = self.encoding.decode(encoded, corrected.shares) - samples[:, few]
        squares = variance.copy()
        squares[:, few] = self.encoding.variance(encoded, corrected, imagined) / imagined + moved**2
        return squares

    def unreliable_variance(self, shots: Array, variance: Array) -> tuple[float, float]:
        """The summed variance of the patches with too few shots to predict it, and that of all.

        Args:
            shots: Those of each circuit, of which the patches' plain ones come first.
            variance: Of shape (outputs, patches).
        """
        by_patch = variance.sum(axis=0)
        has_few = shots[: len(by_patch)] < self.encoding.reliable_shots
        return float(by_patch[has_few].sum(dtype=float)), float(by_patch.sum(dtype=float))

    def forecast(
        self, encoded: Encoded, patches: Array, noise: "ExpectedNoise | None" = None
    ) -> tuple[Array, Array, float]:
        """Each circuit's shots, the outputs' variances and the sum of any pilot's spreads.

        No circuit runs: it is `measure` on the counts that the classical filter makes one expect,
        under any `noise`.
        """
        guess = self.encoding.guess_shares(encoded, patches).reshape(-1, len(encoded.gain))
        n_accepted = len(guess)
        if self.program.rejects:
            guess = np.vstack([guess, np.maximum(1 - guess.sum(axis=0), 0)])
        guess = guess / np.maximum(guess.sum(axis=0, dtype=float), np.finfo(float).tiny)
        mitigator = Mitigator(self.program)
        if noise is not None:
            guess = noise.probabilities(guess[:n_accepted])
            mitigator = noise.mitigator()
        expected = self.measure(mitigator, encoded, Outcomes(guess), _expected)
        assert expected.counts is not None
        shots = as_counts(np.rint(expected.counts.sum(axis=0)))
        at_one_shot = self.encoding.variance(encoded, mitigator.correct(guess), shots)
        return shots, at_one_shot / np.maximum(shots, 1), expected.total_spread
