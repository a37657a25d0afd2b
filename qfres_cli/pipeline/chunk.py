"""One chunk's way from samples to estimates. This is all that a worker runs."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.core.stitching import Layers
from qfres_cli.core.tiling import Box
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.totals import Band, Spent, Totals
from qfres_cli.shots.copies import for_chunk, shots_by_copy
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimation import Estimator
from qfres_cli.shots.mitigation import Mitigator

_WRITTEN_LAYERS = ("estimate", "variance", "squared_stderr", "reference")


@frozen
class Outcomes:
    """What is known about a chunk, each as (outcomes, patches). A checkpoint keeps the arrays."""

    probabilities: Array | None = None
    """The backend's own. Hardware has none."""
    ideal: Array | None = None
    """The probabilities without noise, if the backend has noise."""
    counts: Array | None = None
    spread: Array | None = None
    """What a pilot round found for each patch. A resumed run shares out its budget alike."""
    reused: int = 0
    """How many shots an earlier run measured."""


@frozen
class Chunk:
    """The samples under a box of patches."""

    signal: int
    """Which of the source's signals it belongs to."""
    number: int
    """Its place among that signal's chunks."""
    box: Box
    region: Array
    known: Outcomes
    signal_shape: tuple[int, ...]


Measure = Callable[[Plan, Estimator, Chunk, Encoded], Outcomes]
"""Completes what is known about a chunk, up to the counts that the plan's policy asks for."""


@frozen
class Resampled:
    """A chunk's output, as layers that are named after the fields of a `Band`."""

    signal: int
    number: int
    box: Box
    layers: Layers
    sources: Totals
    """The errors that were counted here, because their layers are not handed on."""
    spent: Spent
    to_keep: Outcomes | None
    """What is now known, if a checkpoint wants it and does not have it yet."""


@frozen
class Worker:
    """All that resamples a chunk. It is sent to the machines of a cluster."""

    plan: Plan
    mitigators: Sequence[Mitigator]
    """One for each copy."""
    measure: Measure
    keeping: bool
    exact_mitigators: Sequence[Mitigator] = ()
    """What learned mitigators would be at infinite shots, where a simulator can tell."""
    every_layer: bool = False
    """Whether the output needs more than the estimate, its variance and the reference."""

    def _estimator(self, mitigators: Sequence[Mitigator], encoded: Encoded) -> Estimator:
        return Estimator(self.plan.encoding, for_chunk(mitigators, encoded.gain))

    def __call__(self, chunk: Chunk) -> Resampled:
        """Joining patches is slow, so errors are counted before it where possible."""
        tiling, sources = self.plan.tiling, Totals()
        columns, found, spent = self._resampled(chunk)
        if not (self.every_layer or any(axis.blend for axis in tiling.axes)):
            patches = {name: tiling.by_patch(values, chunk.box) for name, values in columns.items()}
            for part in tiling.real_parts(chunk.box, chunk.signal_shape):
                sources.add_sources(Band(**{name: v[part] for name, v in patches.items()}))
            columns = {name: columns[name] for name in columns if name in _WRITTEN_LAYERS}
        layers = {name: tiling.join(values, chunk.box) for name, values in columns.items()}
        new = spent.shots > spent.reused or chunk.known.probabilities is None
        to_keep = found if self.keeping and new else None
        return Resampled(chunk.signal, chunk.number, chunk.box, layers, sources, spent, to_keep)

    def _resampled(self, chunk: Chunk) -> tuple[Layers, Outcomes, Spent]:
        """Encode, run, measure and decode. Each layer has the shape (outputs, patches)."""
        plan = self.plan
        patches = plan.tiling.split(chunk.region)
        columns = {"reference": plan.encoding.setting.reference(patches)}
        encoded = plan.encoding.encode(patches)
        del patches
        estimator = self._estimator(self.mitigators, encoded)
        found = self.measure(plan, estimator, chunk, encoded)
        noisy = plan.encoding.setting.on_device
        if noisy:
            if found.ideal is None:
                ideal = NumpyBackend(plan.program).probabilities(encoded.states)
                found = replace(found, ideal=ideal)
            assert found.ideal is not None
            noiseless = Estimator(plan.encoding, Mitigator(plan.program))
            columns["ideal"] = noiseless.samples(encoded, found.ideal)
        if found.probabilities is not None:
            exact = self._estimator(self.exact_mitigators or self.mitigators, encoded)
            limit = exact.samples(encoded, found.probabilities)
            columns["estimate"] = columns["noisy" if noisy else "ideal"] = limit
        if plan.policy is None:
            assert found.probabilities is not None
            accepted = estimator.mitigator.accepted(found.probabilities).sum(dtype=float)
            spent = Spent(trials=found.probabilities.sum(dtype=float), accepted=accepted)
        else:
            assert found.counts is not None
            each = found.counts.sum(axis=0)
            columns["estimate"], columns["variance"] = estimator.estimate(
                encoded, found.counts, each
            )
            columns["squared_stderr"] = estimator.squared_stderr(
                encoded, found.counts, columns["estimate"], columns["variance"]
            )
            shots = passed = total(each)
            if plan.program.rejects:
                passed = total(estimator.mitigator.accepted(found.counts))
            spread = 0.0 if found.spread is None else float(found.spread.sum())
            by_copy = shots_by_copy(encoded.gain, each, len(self.mitigators)) if noisy else 0.0
            spent = Spent(
                shots,
                found.reused,
                trials=shots,
                accepted=passed,
                most=int(each.max()),
                spread=spread,
                by_copy=by_copy,
            )
            unreached = plan.encoding.unreached(estimator.mitigator.accepted(found.counts))
            if unreached is not None and unreached.any():
                columns["unreached"] = unreached
        flat = plan.encoding.without_shots(encoded)
        columns["without_shots"] = np.broadcast_to(flat, columns["reference"].shape)
        if columns["ideal"] is columns["estimate"]:  # with no noise and no shots
            del columns["ideal"]
        return columns, found, spent
