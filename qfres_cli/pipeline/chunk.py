"""One chunk's way from samples to estimates. This is all that a worker runs."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from qfres_cli.backends.protocol import Simulator
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.stitching import Layers
from qfres_cli.core.tiling import Box
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline import raw_counts
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.totals import Band, Spent, Totals
from qfres_cli.shots.counts import total
from qfres_cli.shots.estimator import Circuits, Outcomes
from qfres_cli.shots.mitigation import Mitigator
from qfres_cli.shots.sites import Sites, by_group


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


@frozen
class Resampled:
    """A chunk's output, as layers that are named after the fields of a `Band`."""

    signal: int
    number: int
    box: Box
    layers: Layers
    totals: Totals
    """Its shots, and the errors that were counted here because their layers are not handed on."""
    to_keep: Outcomes | None
    """The outcomes, if a checkpoint wants them and does not have them yet."""


@frozen
class Worker:
    """All that resamples a chunk. It is sent to the machines of a cluster."""

    plan: Plan
    sites: Sites
    simulators: Sequence[Simulator]
    """One for each site. Hardware has none, as its chunks come with their counts."""
    mitigators: Sequence[Mitigator]
    """One for each site."""
    exact_mitigators: Sequence[Mitigator]
    """What learned mitigators would be at infinite shots, where a simulator can tell."""
    keeping: bool
    extra_layers: Collection[str]
    """The fields of a `Band` that the output needs, besides the estimate and the reference.
    With "counts" among them, the totals keep the raw counts."""

    def __call__(self, chunk: Chunk) -> Resampled:
        """Joining patches is slow, so errors are counted before it where possible."""
        tiling, totals = self.plan.tiling, Totals()
        columns, found = self._resampled(chunk, totals)
        if "without_shots" not in self.extra_layers and not tiling.blends:
            patches = {name: tiling.by_patch(values, chunk.box) for name, values in columns.items()}
            for part in tiling.real_parts(chunk.box, chunk.signal_shape):
                totals.add_sources(Band(**{name: v[part] for name, v in patches.items()}))
            wanted = ("estimate", "reference", *self.extra_layers)
            columns = {name: columns[name] for name in columns if name in wanted}
        layers = {name: tiling.join(values, chunk.box) for name, values in columns.items()}
        new = totals.spent.shots > found.reused or chunk.stored.probabilities is None
        to_keep = found if self.keeping and new else None
        return Resampled(chunk.signal, chunk.number, chunk.box, layers, totals, to_keep)

    def _resampled(self, chunk: Chunk, totals: Totals) -> tuple[Layers, Outcomes]:
        """Encode, run, measure and decode. Each layer has the shape (outputs, patches)."""
        plan, estimator = self.plan, self.plan.estimator
        patches, encoded = plan.encode(chunk.region, chunk.box, chunk.signal_shape)
        columns = {"reference": plan.encoding.setting.reference(patches, encoded.variants)}
        del patches
        circuits = estimator.circuits(encoded)
        mitigator = self.sites.mitigator(self.mitigators, circuits)
        found = chunk.stored
        if self.simulators:
            found = replace(found, probabilities=self._simulated(circuits, found.probabilities))
        if self.simulators and estimator.policy:
            reused = 0 if found.counts is None else total(found.counts)
            # Each chunk has a random stream of its own, and so have shots added to a checkpoint.
            draws = partial(plan.draws, (chunk.signal, chunk.number, reused))
            found = estimator.measure(mitigator, encoded, replace(found, reused=reused), draws)
        if "counts" in self.extra_layers and found.counts is not None:
            totals.counts.append(raw_counts.labelled(found.counts, chunk.box, encoded, circuits))
        on_device = plan.options.backend.is_device
        if on_device:
            if (ideal := found.ideal) is None:
                ideal = NumpyBackend(plan.program).probabilities(circuits.states, circuits.variants)
                found = replace(found, ideal=ideal)
            columns["ideal"] = estimator.limit(Mitigator(plan.program), encoded, ideal)
        if found.probabilities is not None:
            exact = self.sites.mitigator(self.exact_mitigators or self.mitigators, circuits)
            limit = estimator.limit(exact, encoded, found.probabilities)
            columns["estimate"] = columns["noisy" if on_device else "ideal"] = limit
        if estimator.policy is None:
            assert found.probabilities is not None
            accepted = mitigator.accepted(found.probabilities).sum(dtype=float)
            totals.spent = Spent(trials=found.probabilities.sum(dtype=float), accepted=accepted)
        else:
            totals.spent = self._estimate(columns, mitigator, encoded, circuits, found)
        flat = plan.encoding.without_shots(encoded)
        columns["without_shots"] = np.broadcast_to(flat, columns["reference"].shape)
        if columns["ideal"] is columns["estimate"]:  # with no noise and no shots
            del columns["ideal"]
        return columns, found

    def _simulated(self, circuits: Circuits, stored: Array | None) -> Array:
        """The columns' probabilities. Only those that are needed and not stored are worked out."""
        simulators = self.simulators

        def simulate(which: Array | slice) -> Array:
            states = circuits.states[:, which]
            if len(simulators) == 1:
                variants = None if circuits.variants is None else circuits.variants.subset(which)
                return simulators[0].probabilities(states, variants)
            return by_group(
                self.sites.of(circuits)[which],
                lambda site, own: simulators[site].probabilities(states[:, own]),
            )

        if circuits.needed is None:
            return simulate(slice(None)) if stored is None else stored
        if stored is None:
            stored = np.zeros((2**self.plan.program.measured_qubits, len(circuits.needed)))
        if (missing := circuits.needed & ~stored.any(axis=0)).any():
            stored[:, missing] = simulate(missing)
        return stored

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
        estimate = plan.estimator.estimate(mitigator, encoded, found.counts, each)
        columns["estimate"], columns["variance"] = estimate
        if "squared_stderr" in self.extra_layers:
            squares = plan.estimator.squared_stderr(mitigator, encoded, found.counts, *estimate)
            columns["squared_stderr"] = squares
        accepted, shots = mitigator.accepted(found.counts), total(each)
        unreached = plan.encoding.unreached(accepted)
        if unreached is not None and unreached.any():
            columns["unreached"] = unreached
        unreliable, variance = plan.estimator.unreliable_variance(each, columns["variance"])
        return Spent(
            shots,
            found.reused,
            trials=shots,
            accepted=total(accepted) if plan.program.rejects else shots,
            most=int(each.max()),
            spread=found.total_spread,
            by_site=self.sites.shots(circuits, each),
            runs=plan.estimator.runs(each),
            variance=variance,
            unreliable_variance=unreliable,
        )
