"""How a chunk's patches are measured: their circuits, their shots, and the estimate from those."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.encodings.base import Encoded, Encoding
from qfres_cli.methods.stages import Program
from qfres_cli.shots.counts import as_counts, total
from qfres_cli.shots.estimation import Estimator
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import Draw, Policy, Target, fill, total_spread


@frozen
class Circuits:
    """The circuits that measure a chunk. Each is one column of its counts."""

    states: Array
    """What each prepares, as (amplitudes, columns)."""
    weight: Array
    """In proportion to each one's shots, roughly. It decides which copy runs it."""
    variants: Array | None = None
    """Which variant of the program each runs, as (numbers, columns). None if it has only one."""
    needed: Array | None = None
    """Which of them get shots, if so many get none that a simulator should leave those out."""


@frozen
class Shots:
    """A simulator's shots for a chunk. No policy gets to see the probabilities."""

    probabilities: Array
    """Of shape (outcomes, columns)."""
    draws: Callable[[Array, tuple[int, ...]], Draw]
    """Draws from such probabilities. Other numbers give another random stream."""


def _expected(probabilities: Array, stream: tuple[int, ...]) -> Draw:
    """The mean counts, in place of random ones."""
    shares = probabilities / np.maximum(probabilities.sum(axis=0), np.finfo(float).tiny)
    return lambda which, shots: shares[:, which] * shots


@frozen
class Measured:
    """What a chunk's shots gave."""

    counts: Array | None = None
    """Of shape (outcomes, columns)."""
    spread: Array | None = None
    """What a pilot round found for each patch. A resumed run shares out its budget alike."""


@frozen
class Estimate:
    """A chunk's outputs, each array of shape (outputs, patches)."""

    samples: Array
    variance: Array
    """Right on average, so that its sum predicts the run's error."""
    squared_stderr: Callable[[], Array]
    """Works out how far each single output may be off, which few runs need."""


@frozen
class Readout:
    """The plain readout: a patch runs one circuit, and its counts are decoded as frequencies.

    Every `mitigator` below is that of the chunk's columns.
    """

    program: Program
    encoding: Encoding
    policy: Policy | None = None
    """None for the infinite-shot limit."""

    @property
    def variants(self) -> tuple[tuple[int, ...], ...]:
        """The program's variants that the readout itself needs."""
        return ((),)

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

    def shots_on_device(self, encoded: Encoded, plain: Callable[[], float]) -> float:
        """Roughly the shots that meet the target under noise. `plain` works out this readout's."""
        return plain()

    def measure(
        self, mitigator: Mitigator, encoded: Encoded, earlier: Measured, shots: Shots
    ) -> Measured:
        """Add to an earlier run's counts what the policy asks for, in all its rounds."""
        assert self.policy is not None
        ideal_filter = encoded.passing is not None and not mitigator.every_outcome
        if ideal_filter and isinstance(self.policy, Target):
            return Measured(self._until_enough_pass(self.policy, encoded, earlier.counts, shots))
        draw = shots.draws(shots.probabilities, ())
        counts = fill(earlier.counts, self.first_shots(encoded), draw)
        estimator = Estimator(self.encoding, mitigator)
        return Measured(counts, self.policy.go_on(estimator, encoded, counts, draw, earlier.spread))

    def _until_enough_pass(
        self, target: Target, encoded: Encoded, earlier: Array | None, shots: Shots
    ) -> Array:
        """The rounds of an ideal filter, whose noise depends only on how many shots it accepts.

        So they draw only that. Which outcomes those shots gave is drawn once, at the end.
        """
        accepted, rejected = shots.probabilities[:-1], shots.probabilities[-1]
        draw = shots.draws(np.stack([accepted.sum(axis=0, dtype=float), rejected]), (1,))
        before = None if earlier is None else np.stack([earlier[:-1].sum(axis=0), earlier[-1]])
        tally = fill(before, self.first_shots(encoded), draw)
        target.until_enough_pass(self.encoding.sure_shots(encoded, target.tolerance), tally, draw)
        new = tally if before is None else tally - before
        counts = np.vstack([shots.draws(accepted, ())(slice(None), new[0]), new[1]])
        return counts if earlier is None else counts + earlier

    def after_pilot(self, spreads: Callable[[], float]) -> "Readout":
        """The readout to run. A policy with a pilot first gets the sum of all patches' spreads."""
        return replace(self, policy=self.policy and self.policy.after_pilot(spreads))

    def limit(self, mitigator: Mitigator, encoded: Encoded, probabilities: Array) -> Array:
        """The outputs at infinite shots."""
        return Estimator(self.encoding, mitigator).samples(encoded, probabilities)

    def estimate(
        self, mitigator: Mitigator, encoded: Encoded, counts: Array, shots: Array
    ) -> Estimate:
        """The outputs that counts stand for. `shots` is the sum of each column."""
        estimator = Estimator(self.encoding, mitigator)
        samples, variance = estimator.estimate(encoded, counts, shots)
        return Estimate(
            samples, variance, lambda: estimator.squared_stderr(encoded, counts, samples, variance)
        )

    def forecast(self, encoded: Encoded, patches: Array) -> tuple[Array, Array, float]:
        """Each circuit's shots, the outputs' variances and the sum of any pilot's spreads.

        No circuit runs: it is `measure` on the counts that the classical filter makes one expect.
        """
        guess = self.encoding.guess_shares(encoded, patches).reshape(-1, len(encoded.gain))
        if self.program.rejects:
            guess = np.vstack([guess, np.maximum(1 - guess.sum(axis=0), 0)])
        guess = guess / np.maximum(guess.sum(axis=0, dtype=float), np.finfo(float).tiny)
        ideal = Mitigator(self.program)
        found = self.measure(ideal, encoded, Measured(), Shots(guess, _expected))
        assert found.counts is not None
        shots = as_counts(np.rint(found.counts.sum(axis=0)))
        at_one_shot = Estimator(self.encoding, ideal).variance(encoded, guess, shots)
        return shots, at_one_shot / np.maximum(shots, 1), total_spread(found.spread)
