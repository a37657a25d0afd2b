"""One chunk's way from samples to estimates. This is all that a worker runs.

`Worker.__call__` takes five steps:

1. encode: the samples become patches, and the patches states.
2. run: the simulators give each circuit's probabilities. Hardware has run already.
3. measure: the policy's shots are drawn from those, and added to any stored counts.
4. decode: the counts become outputs, and so do the probabilities, for comparison.
5. compare: the errors are summed, and the patches are joined into a piece of the signal.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from qfres_cli.backends.protocol import Simulator
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.arrays import Array, Counts, Outputs, Probabilities, Rows, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.core.tiling import Box
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline import raw_counts
from qfres_cli.pipeline.draft import Encoder
from qfres_cli.pipeline.totals import Band, Spent, Totals
from qfres_cli.shots import samplers
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimator import Circuits, Estimator, Outcomes
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import Draw
from qfres_cli.shots.sites import Sites, by_group


@frozen
class Randomness:
    """What fixes all draws of a run."""

    sampler: str
    seed: int

    def draws(
        self, stream: tuple[int, ...], part: tuple[int, ...], probabilities: Probabilities
    ) -> Draw:
        """Shots from these probabilities, with random numbers that no other draw has.

        Args:
            stream: Numbers that name a chunk, or the calibration.
            part: Further numbers, which tell apart the draws within that.
            probabilities: Of the columns that may be drawn from.
        """
        return samplers.draws(self.sampler, self.seed, stream + part, probabilities)


@frozen
class Extras:
    """What a run is to hand on besides the estimate and the reference. Each costs time."""

    stderr: bool = False
    """Whether bands have `squared_stderr`."""

    all_layers: bool = False
    """Whether bands have the layers of the sources of error, such as `without_shots`."""

    counts: bool = False
    """Whether the totals keep the raw counts."""


@frozen
class Chunk:
    """The samples under a box of patches."""

    signal: int
    """Which of the source's signals it belongs to."""

    number: int
    """Its place among that signal's chunks."""

    box: Box
    region: Rows
    signal_shape: tuple[int, ...]

    stored: Outcomes
    """What a checkpoint or a device's jobs already hold for it."""


def record_name(signal: int, number: int) -> str:
    """The name under which a checkpoint keeps the outcomes of a signal's chunk."""
    return f"chunk-{signal:04}-{number:08}"


@frozen
class Resampled:
    """A chunk's output. `signal`, `number` and `box` are the chunk's."""

    signal: int
    number: int
    box: Box

    band: Band
    """Its patches, joined. Where they overlap other chunks', a `Stitcher` adds them up."""

    totals: Totals
    """Its shots, and the errors that were counted here because their layers are not handed on."""

    to_keep: Outcomes | None
    """The outcomes, if a checkpoint wants them and does not have them yet."""


@frozen
class Worker:
    """All that resamples a chunk. It is pickled for the machines of a cluster."""

    encoder: Encoder
    estimator: Estimator
    randomness: Randomness
    sites: Sites

    simulators: Sequence[Simulator]
    """One for each site. Hardware has none, as its chunks come with their counts."""

    mitigators: Sequence[Mitigator]
    """One for each site."""

    exact_mitigators: Sequence[Mitigator]
    """The same at infinite shots. They differ only where a calibration is fitted to counts."""

    keeps_outcomes: bool
    extras: Extras

    @property
    def _has_noise(self) -> bool:
        """Whether the outcomes are a device's, real or modelled."""
        return self.mitigators[0].every_outcome

    def __call__(self, chunk: Chunk) -> Resampled:
        """Resample one chunk."""
        encoded, reference = self._encode(chunk)
        circuits = self.estimator.circuits(encoded)
        mitigator = self.sites.mitigator(self.mitigators, circuits)

        outcomes = self._run(circuits, chunk.stored)
        outcomes = self._measure(chunk, encoded, mitigator, outcomes)
        outputs, spent = self._decode(encoded, circuits, mitigator, outcomes, reference)
        band, totals = self._compare(chunk, outputs)

        totals.spent = spent
        if self.extras.counts and outcomes.counts is not None:
            totals.counts.append(raw_counts.labelled(outcomes.counts, chunk.box, encoded, circuits))
        is_new = spent.shots > outcomes.reused or chunk.stored.probabilities is None
        to_keep = outcomes if self.keeps_outcomes and is_new else None
        return Resampled(chunk.signal, chunk.number, chunk.box, band, totals, to_keep)

    def _encode(self, chunk: Chunk) -> tuple[Encoded, Outputs]:
        """The patches' states, and their reference. The patches themselves are then freed."""
        patches, encoded = self.encoder.encode(chunk.region, chunk.box, chunk.signal_shape)
        reference = self.encoder.encoding.setting.reference.for_errors(patches, encoded.variants)
        return encoded, reference

    def _run(self, circuits: Circuits, stored: Outcomes) -> Outcomes:
        """The stored outcomes, with the probabilities that they lack."""
        outcomes = stored
        if self.simulators:
            probabilities = self._probabilities(circuits, stored.probabilities)
            outcomes = replace(outcomes, probabilities=probabilities)
        if self._has_noise and outcomes.ideal is None:
            # This only serves the report, which tells the circuit's error from the device's.
            noiseless = NumpyBackend(self.encoder.program)
            ideal = noiseless.probabilities(circuits.states, circuits.variants)
            outcomes = replace(outcomes, ideal=ideal)
        return outcomes

    def _probabilities(self, circuits: Circuits, stored: Probabilities | None) -> Probabilities:
        """The columns' probabilities. Only those that are needed and not stored are worked out."""
        if circuits.needed is None:
            return self._simulate(circuits, slice(None)) if stored is None else stored

        probabilities = stored
        if probabilities is None:
            n_outcomes = 2**self.encoder.program.measured_qubits
            probabilities = np.zeros((n_outcomes, len(circuits.needed)))
        missing = circuits.needed & ~probabilities.any(axis=0)
        if missing.any():
            probabilities[:, missing] = self._simulate(circuits, missing)
        return probabilities

    def _simulate(self, circuits: Circuits, columns: Array | slice) -> Probabilities:
        """The probabilities of some columns, each from the simulator of its site."""
        states = circuits.states[:, columns]
        if len(self.simulators) == 1:
            variants = circuits.variants
            if variants is not None and not isinstance(columns, slice):
                variants = variants.subset(columns)
            return self.simulators[0].probabilities(states, variants)

        def at_site(site: int, its_columns: Array) -> Probabilities:
            return self.simulators[site].probabilities(states[:, its_columns])

        return by_group(self.sites.of(circuits)[columns], at_site)

    def _measure(
        self, chunk: Chunk, encoded: Encoded, mitigator: Mitigator, outcomes: Outcomes
    ) -> Outcomes:
        """The outcomes with all the counts that the policy asks of a simulator."""
        if not self.simulators or self.estimator.policy is None:
            return outcomes
        reused = 0 if outcomes.counts is None else total(outcomes.counts)
        # Each chunk has a random stream of its own, and so have shots added to a checkpoint.
        draws = partial(self.randomness.draws, (chunk.signal, chunk.number, reused))
        return self.estimator.measure(mitigator, encoded, replace(outcomes, reused=reused), draws)

    def _decode(
        self,
        encoded: Encoded,
        circuits: Circuits,
        mitigator: Mitigator,
        outcomes: Outcomes,
        reference: Outputs,
    ) -> tuple[Band, Spent]:
        """Every layer of the output as (outputs, patches), and the shots that it took."""
        estimator = self.estimator
        without_shots = self.encoder.encoding.without_shots(encoded)
        without_shots = np.broadcast_to(without_shots, reference.shape)

        # What the backend would give at infinite shots. Hardware cannot tell.
        limit = None
        if outcomes.probabilities is not None:
            exact_mitigator = self.sites.mitigator(self.exact_mitigators, circuits)
            limit = estimator.limit(exact_mitigator, encoded, outcomes.probabilities)

        ideal = limit
        noisy = None
        if self._has_noise:
            assert outcomes.ideal is not None
            ideal = estimator.limit(Mitigator(self.encoder.program), encoded, outcomes.ideal)
            noisy = limit

        if estimator.policy is None:
            assert limit is not None
            assert outcomes.probabilities is not None
            band = Band(limit, reference, without_shots, None if ideal is limit else ideal, noisy)
            return band, _spent_at_infinite_shots(mitigator, outcomes.probabilities)

        assert outcomes.counts is not None
        shots = outcomes.counts.sum(axis=0)
        estimate, variance = estimator.estimate(mitigator, encoded, outcomes.counts, shots)
        squared_stderr = None
        if self.extras.stderr:
            squared_stderr = estimator.squared_stderr(
                mitigator, encoded, outcomes.counts, estimate, variance
            )
        accepted = mitigator.accepted(outcomes.counts)
        unreached = self.encoder.encoding.unreached(accepted)
        band = Band(
            estimate=estimate,
            reference=reference,
            without_shots=without_shots,
            ideal=ideal,
            noisy=noisy,
            variance=variance,
            squared_stderr=squared_stderr,
            unreached=unreached if unreached is not None and unreached.any() else None,
        )
        return band, self._spent(circuits, outcomes, shots, accepted, variance)

    def _spent(
        self,
        circuits: Circuits,
        outcomes: Outcomes,
        shots: Shots,
        accepted: Counts,
        variance: Outputs,
    ) -> Spent:
        """Sum up the columns' `shots`, of which the counts in `accepted` passed."""
        n_shots = total(shots)
        unreliable_variance, summed_variance = self.estimator.unreliable_variance(shots, variance)
        return Spent(
            shots=n_shots,
            reused=outcomes.reused,
            runs=self.estimator.runs(shots),
            trials=n_shots,
            accepted=total(accepted) if self.encoder.program.rejects else n_shots,
            most=int(shots.max()),
            spread=outcomes.total_spread,
            by_site=self.sites.shots(circuits, shots),
            variance=summed_variance,
            unreliable_variance=unreliable_variance,
        )

    def _compare(self, chunk: Chunk, outputs: Band) -> tuple[Band, Totals]:
        """Join the patches, and count the errors that can be counted here.

        Joining is slow. So unless patches blend, the errors are counted before it, and only the
        layers that the writer needs are joined.
        """
        tiling = self.encoder.tiling
        totals = Totals()
        if not (tiling.blends or self.extras.all_layers):
            by_patch = outputs.map(lambda layer: tiling.by_patch(layer, chunk.box))
            for part in tiling.real_parts(chunk.box, chunk.signal_shape):  # without the padding
                totals.add_sources(by_patch.map(itemgetter(part)))
            outputs = Band(
                outputs.estimate, outputs.reference, squared_stderr=outputs.squared_stderr
            )
        return outputs.map(lambda layer: tiling.join(layer, chunk.box)), totals


def _spent_at_infinite_shots(mitigator: Mitigator, probabilities: Probabilities) -> Spent:
    """No shots, but the share that post-selection would accept."""
    accepted = mitigator.accepted(probabilities).sum(dtype=float)
    return Spent(trials=probabilities.sum(dtype=float), accepted=accepted)
