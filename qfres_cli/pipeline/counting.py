"""Where a run's counts come from: draws from a simulator's probabilities, or a device's jobs."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.timing import run_seconds
from qfres_cli.backends.protocol import Backend, Device
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.signals import Array, Source
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline.chunk import Chunk, Measure, Outcomes, Resampled
from qfres_cli.pipeline.plan import Plan, encoded_chunks
from qfres_cli.pipeline.totals import Spent
from qfres_cli.shots import policies
from qfres_cli.shots.copies import deal
from qfres_cli.shots.counts import multinomial, total
from qfres_cli.shots.estimation import Estimator

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware
    from qfres_cli.pipeline.calibrating import Calibration


class Counting(Protocol):
    """One way to get counts."""

    chunk_patches: int
    """How many patches make a chunk, unless a checkpoint says otherwise."""
    measure: Measure
    """The part that runs in a worker."""
    keeping: bool
    """Whether `keep` wants the workers' outcomes."""

    @property
    def device(self) -> Device | None:
        """The machine, real or modelled, if there is one."""

    def calibrate(
        self, source: Source, plan: Plan, patches: int, calibration: "Calibration"
    ) -> Outcomes:
        """Measure the known states, before `known`. The columns go by copy, and then by state."""

    def known(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """What is known in advance about each chunk of so many patches, in order."""

    def keep(self, result: Resampled) -> None:
        """Store what a worker found."""

    def finish(self, spent: Spent) -> None:
        """Settle the device's time."""


class Simulating:
    """Each worker simulates its chunk and draws the shots."""

    def __init__(self, copies: Sequence[Backend], checkpoint: Checkpoint) -> None:
        self._copies, self._checkpoint, self.keeping = copies, checkpoint, checkpoint.active
        self.device, self.chunk_patches = copies[0].device, copies[0].chunk_patches * len(copies)
        self.measure: Measure = partial(_simulate, copies)

    def calibrate(
        self, source: Source, plan: Plan, patches: int, calibration: "Calibration"
    ) -> Outcomes:
        """Simulate and draw what the checkpoint lacks."""
        stored = Outcomes(**self._checkpoint.load("known-outcomes"))
        probabilities, counts, reused = stored.probabilities, None, 0
        if probabilities is None:
            probabilities = np.hstack([c.probabilities(calibration.states) for c in self._copies])
        if calibration.each:
            reused = 0 if stored.counts is None else total(stored.counts)
            wanted = np.full(probabilities.shape[1], calibration.each)
            counts = policies.fill(stored.counts, wanted, _draws(plan, (reused,), probabilities))
        found = Outcomes(probabilities, counts=counts, reused=reused)
        if stored.probabilities is None or (counts is not None and total(counts) > reused):
            self._checkpoint.save("known-outcomes", _arrays(found))
        return found

    def known(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """What the checkpoint holds."""
        for index, signal in enumerate(source.signals):
            for number, _ in enumerate(plan.tiling.boxes(signal.shape, patches)):
                yield Outcomes(**self._checkpoint.load(_record_name(index, number)))

    def keep(self, result: Resampled) -> None:
        """Save the arrays."""
        if result.to_keep:
            name = _record_name(result.signal, result.number)
            self._checkpoint.save(name, _arrays(result.to_keep))

    def finish(self, spent: Spent) -> None:
        """What a modelled device would have taken. Its busiest copy sets the time."""
        if (device := self.device) and spent.shots:
            parts = float(np.max(spent.by_copy)), spent.calibration / device.copies
            device.seconds = sum(run_seconds(part, device.shot_seconds) for part in parts)


def _arrays(outcomes: Outcomes) -> dict[str, Array]:
    return {name: v for name, v in vars(outcomes).items() if isinstance(v, np.ndarray)}


def _record_name(signal: int, number: int) -> str:
    return f"chunk-{signal:04}-{number:08}"


def _draws(plan: Plan, stream: tuple[int, ...], probabilities: Array) -> policies.Draw:
    """Shots from a random stream of their own."""
    random = np.random.default_rng(np.random.SeedSequence(plan.options.seed, spawn_key=stream))
    return lambda which, shots: multinomial(random, shots, probabilities[:, which])


def _probabilities(copies: Sequence[Backend], encoded: Encoded) -> Array:
    """Each patch's outcomes on its own copy."""
    if len(copies) == 1:
        return copies[0].probabilities(encoded.states)
    copy_of = deal(encoded.gain, len(copies))
    parts = [copies[c].probabilities(encoded.states[:, copy_of == c]) for c in np.unique(copy_of)]
    return np.hstack(parts)[:, np.argsort(np.argsort(copy_of, kind="stable"))]


def _simulate(
    copies: Sequence[Backend], plan: Plan, estimator: Estimator, chunk: Chunk, encoded: Encoded
) -> Outcomes:
    known, policy = chunk.known, plan.policy
    probabilities = known.probabilities
    if probabilities is None:
        probabilities = _probabilities(copies, encoded)
    if policy is None:
        return replace(known, probabilities=probabilities)
    reused = 0 if known.counts is None else total(known.counts)
    # Each chunk has a random stream of its own, and so have the shots added to a checkpoint.
    draw = _draws(plan, (chunk.signal, chunk.number, reused), probabilities)
    counts = policies.fill(known.counts, policy.first(plan.encoding, encoded), draw)
    if isinstance(policy, policies.Target):
        policy.top_up(estimator, encoded, counts, draw)
    spread = known.spread
    if isinstance(policy, policies.Piloted):
        if spread is None:
            shots = counts.sum(axis=0)
            spread = policy.spread(estimator.variance(encoded, counts / shots, shots))
        counts = policies.fill(counts, policy.in_all(spread), draw)
    return Outcomes(probabilities, known.ideal, counts, spread, reused)


class Submitting:
    """All jobs go out together before any worker starts, so that one answer approves them all."""

    keeping = False  # the hardware keeps its own jobs

    def __init__(self, hardware: "Hardware", plan: Plan) -> None:
        self._hardware, self.chunk_patches = hardware, chunk_patches(plan.program)
        self.measure: Measure = lambda plan, estimator, chunk, encoded: chunk.known
        self._chunks: list[Outcomes] | None = None

    @property
    def device(self) -> Device:
        """The hardware's."""
        return self._hardware.device

    def calibrate(
        self, source: Source, plan: Plan, patches: int, calibration: "Calibration"
    ) -> Outcomes:
        """The patches' jobs go out with those of the known states, and are held for `known`."""
        *self._chunks, known = self._buy(source, plan, patches, calibration)
        return known

    def known(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """Each chunk's counts."""
        return iter(self._chunks or self._buy(source, plan, patches))

    def _buy(
        self, source: Source, plan: Plan, patches: int, calibration: "Calibration | None" = None
    ) -> list[Outcomes]:
        """The chunks' counts, then any known states'. The first answers for all reused shots."""
        from qfres_cli.backends.devices.hardware import Demand

        assert plan.policy is not None
        copies, known = self.device.copies, 0
        parts = [
            (encoded.states, plan.policy.first(plan.encoding, encoded), deal(encoded.gain, copies))
            for _, encoded in encoded_chunks(source, plan, patches)
        ]
        if calibration:
            copy_of = np.arange(copies).repeat(calibration.states.shape[1])
            known = len(copy_of)
            wanted = np.full(known, calibration.each)
            parts.append((np.tile(calibration.states, copies), wanted, copy_of))
        states, wanted, copy_of = map(np.hstack, zip(*parts, strict=True))
        counts, reused = self._hardware.measure(Demand(states, wanted, copy_of, known))
        ends = np.cumsum([len(part[1]) for part in parts])
        split = enumerate(np.hsplit(counts, ends[:-1]))
        return [Outcomes(counts=part, reused=0 if number else reused) for number, part in split]

    def keep(self, result: Resampled) -> None:
        """There is nothing more to store."""

    def finish(self, spent: Spent) -> None:
        """The hardware has timed its own jobs."""
