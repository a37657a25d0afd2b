"""One chunk's way from samples to estimates. This is all that a worker runs."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np

from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Array
from qfres_cli.core.stitching import Layers
from qfres_cli.core.tiling import Box
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline import raw_counts
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.totals import Band, Spent, Totals
from qfres_cli.shots.counts import total
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.policies import total_spread
from qfres_cli.shots.readout import Circuits
from qfres_cli.shots.stations import Stations


@frozen
class Outcomes:
    """What a chunk's circuits gave, each as (outcomes, columns). A checkpoint keeps the arrays."""

    probabilities: Array | None = None
    """The backend's own. Hardware has none."""
    ideal: Array | None = None
    """The probabilities without noise, if the backend has noise."""
    counts: Array | None = None
    spread: Array | None = None
    """As in `Measured`."""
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
    stored: Outcomes
    """What a checkpoint or a device's jobs already hold for it."""
    signal_shape: tuple[int, ...]


Measure = Callable[[Plan, Mitigator, Chunk, Encoded, Circuits], Outcomes]
"""Completes a chunk's outcomes, up to the counts that the plan's policy asks for.

It gets the plan, the mitigator of the chunk's columns, the chunk, its states and their circuits.
"""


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
    """The outcomes, if a checkpoint wants them and does not have them yet."""


@frozen
class Worker:
    """All that resamples a chunk. It is sent to the machines of a cluster."""

    plan: Plan
    stations: Stations
    mitigators: Sequence[Mitigator]
    """One for each station."""
    measure: Measure
    keeping: bool
    exact_mitigators: Sequence[Mitigator] = ()
    """What learned mitigators would be at infinite shots, where a simulator can tell."""
    extra_layers: Collection[str] = ()
    """The fields of a `Band` that the output needs, besides the estimate and the reference.
    With "counts" among them, the totals keep the raw counts."""

    def __call__(self, chunk: Chunk) -> Resampled:
        """Joining patches is slow, so errors are counted before it where possible."""
        tiling, sources = self.plan.tiling, Totals()
        columns, found, spent = self._resampled(chunk, sources)
        if "without_shots" not in self.extra_layers and not tiling.blends:
            patches = {name: tiling.by_patch(values, chunk.box) for name, values in columns.items()}
            for part in tiling.real_parts(chunk.box, chunk.signal_shape):
                sources.add_sources(Band(**{name: v[part] for name, v in patches.items()}))
            wanted = ("estimate", "reference", *self.extra_layers)
            columns = {name: columns[name] for name in columns if name in wanted}
        layers = {name: tiling.join(values, chunk.box) for name, values in columns.items()}
        new = spent.shots > spent.reused or chunk.stored.probabilities is None
        to_keep = found if self.keeping and new else None
        return Resampled(chunk.signal, chunk.number, chunk.box, layers, sources, spent, to_keep)

    def _resampled(self, chunk: Chunk, sources: Totals) -> tuple[Layers, Outcomes, Spent]:
        """Encode, run, measure and decode. Each layer has the shape (outputs, patches)."""
        plan, readout = self.plan, self.plan.readout
        patches, encoded = plan.encode(chunk.region, chunk.box, chunk.signal_shape)
        columns = {"reference": plan.encoding.setting.reference(patches, encoded.variants)}
        del patches
        circuits = readout.circuits(encoded)
        mitigator = self.stations.mitigator(self.mitigators, circuits)
        found = self.measure(plan, mitigator, chunk, encoded, circuits)
        if "counts" in self.extra_layers and found.counts is not None:
            sources.counts.append(raw_counts.labelled(found.counts, chunk.box, encoded, circuits))
        on_device = plan.options.backend.is_device
        if on_device:
            ideal = found.ideal
            if ideal is None:
                ideal = NumpyBackend(plan.program).probabilities(circuits.states, circuits.variants)
                found = replace(found, ideal=ideal)
            columns["ideal"] = readout.limit(Mitigator(plan.program), encoded, ideal)
        if found.probabilities is not None:
            exact = self.stations.mitigator(self.exact_mitigators or self.mitigators, circuits)
            limit = readout.limit(exact, encoded, found.probabilities)
            columns["estimate"] = columns["noisy" if on_device else "ideal"] = limit
        if readout.policy is None:
            assert found.probabilities is not None
            accepted = mitigator.accepted(found.probabilities).sum(dtype=float)
            spent = Spent(trials=found.probabilities.sum(dtype=float), accepted=accepted)
        else:
            spent = self._estimate(columns, mitigator, encoded, circuits, found)
        flat = plan.encoding.without_shots(encoded)
        columns["without_shots"] = np.broadcast_to(flat, columns["reference"].shape)
        if columns["ideal"] is columns["estimate"]:  # with no noise and no shots
            del columns["ideal"]
        return columns, found, spent

    def _estimate(
        self,
        columns: Layers,
        mitigator: Mitigator,
        encoded: Encoded,
        circuits: Circuits,
        found: Outcomes,
    ) -> Spent:
        """Add the layers that come from counts to `columns`, and sum up the shots."""
        assert found.counts is not None
        plan, each = self.plan, found.counts.sum(axis=0)
        estimate = plan.readout.estimate(mitigator, encoded, found.counts, each)
        columns["estimate"], columns["variance"] = estimate.samples, estimate.variance
        if "squared_stderr" in self.extra_layers:
            columns["squared_stderr"] = estimate.squared_stderr()
        accepted, shots = mitigator.accepted(found.counts), total(each)
        unreached = plan.encoding.unreached(accepted)
        if unreached is not None and unreached.any():
            columns["unreached"] = unreached
        return Spent(
            shots,
            found.reused,
            trials=shots,
            accepted=total(accepted) if plan.program.rejects else shots,
            most=int(each.max()),
            spread=total_spread(found.spread),
            by_station=self.stations.shots(circuits, each),
            runs=plan.readout.runs(each),
        )
