"""Where a run's counts come from: draws from a simulator's probabilities, or a device's jobs."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Protocol

import numpy as np

from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Backend, Device
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.signals import Array, Source
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline.chunk import Chunk, Measure, Outcomes, Resampled
from qfres_cli.pipeline.plan import Plan, encoded_chunks
from qfres_cli.shots import policies
from qfres_cli.shots.counts import multinomial, total
from qfres_cli.shots.estimation import Estimator

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware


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

    def known(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """What is known in advance about each chunk of so many patches, in order."""

    def keep(self, result: Resampled) -> None:
        """Store what a worker found."""


class Simulating:
    """Each worker simulates its chunk and draws the shots."""

    def __init__(self, backend: Backend, checkpoint: Checkpoint) -> None:
        self._checkpoint, self.keeping = checkpoint, checkpoint.active
        self.device, self.chunk_patches = backend.device, backend.chunk_patches
        self.measure: Measure = partial(_simulate, backend)

    def known(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """What the checkpoint holds."""
        for index, signal in enumerate(source.signals):
            for number, _ in enumerate(plan.tiling.boxes(signal.shape, patches)):
                yield Outcomes(**self._checkpoint.load(_record_name(index, number)))

    def keep(self, result: Resampled) -> None:
        """Save the arrays."""
        if result.to_keep:
            arrays = {k: v for k, v in vars(result.to_keep).items() if isinstance(v, np.ndarray)}
            self._checkpoint.save(_record_name(result.signal, result.number), arrays)


def _record_name(signal: int, number: int) -> str:
    return f"chunk-{signal:04}-{number:08}"


def _simulate(
    backend: Backend, plan: Plan, estimator: Estimator, chunk: Chunk, encoded: Encoded
) -> Outcomes:
    known, policy = chunk.known, plan.policy
    probabilities = known.probabilities
    if probabilities is None:
        probabilities = backend.probabilities(encoded.states)
    if policy is None:
        return replace(known, probabilities=probabilities)
    reused = 0 if known.counts is None else total(known.counts)
    # Each chunk has a random stream of its own, and so have the shots added to a checkpoint.
    stream = (chunk.signal, chunk.number, reused)
    random = np.random.default_rng(np.random.SeedSequence(plan.options.seed, spawn_key=stream))

    def draw(which: policies.Patches, shots: Array) -> Array:
        return multinomial(random, shots, probabilities[:, which])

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

    @property
    def device(self) -> Device:
        """The hardware's."""
        return self._hardware.device

    def known(self, source: Source, plan: Plan, patches: int) -> Iterator[Outcomes]:
        """Each chunk's counts. The first chunk answers for all shots that were reused."""
        assert plan.policy is not None
        chunks = [encoded for _, encoded in encoded_chunks(source, plan, patches)]
        wanted = np.concatenate([plan.policy.first(plan.encoding, encoded) for encoded in chunks])
        counts, reused = self._hardware.measure(np.hstack([e.states for e in chunks]), wanted)
        ends = np.cumsum([len(encoded.gain) for encoded in chunks])
        parts = enumerate(np.hsplit(counts, ends[:-1]))
        return (Outcomes(counts=part, reused=0 if number else reused) for number, part in parts)

    def keep(self, result: Resampled) -> None:
        """There is nothing more to store."""
