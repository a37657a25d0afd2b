"""One chunk's way from samples to estimates. This is all that a worker runs."""

from dataclasses import dataclass

import numpy as np

from qfres_cli.backends.devices.checkpoint import Record
from qfres_cli.backends.protocol import Backend
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.signals import Array
from qfres_cli.core.tiling import Box
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.totals import Spent
from qfres_cli.shots import policies as shots


@dataclass(frozen=True)
class Chunk:
    """The samples under a box of patches, and what earlier runs found out about them."""

    part: int
    number: int
    box: Box
    region: Array
    record: Record | None
    """May hold "probabilities", "ideal" and "counts". None if nothing is to be kept."""


@dataclass(frozen=True)
class Resampled:
    """A chunk's output regions.

    They are named "estimate", "reference" and "ideal", with "variance" if shots were drawn and
    "noisy" (the estimate's limit at infinite shots) under a noise model.
    """

    part: int
    number: int
    box: Box
    regions: dict[str, Array]
    spent: Spent
    record: Record | None
    """What is now known about the chunk, if it is to be kept and is news."""


def resample_chunk(plan: Plan, backend: Backend | None, chunk: Chunk) -> Resampled:
    """Encode, run, measure and decode. Without a backend, the record holds hardware's counts."""
    codec, record = plan.codec, dict(chunk.record or {})
    patches = plan.tiling.split(chunk.region)
    columns = {"reference": plan.reference(patches)}
    encoded = codec.encode(patches)
    del patches
    noisy = backend is None or backend.device is not None
    if noisy:
        if "ideal" not in record:
            record["ideal"] = NumpyBackend(plan.program).probabilities(encoded.states)
        columns["ideal"] = codec.decode(encoded, record["ideal"], measured=False)
    counts = earlier = record.get("counts") if plan.policy else None
    if backend is not None:
        if "probabilities" not in record:
            record["probabilities"] = backend.probabilities(encoded.states)
        probabilities = record["probabilities"]
        limit = columns["noisy" if noisy else "ideal"] = codec.decode(encoded, probabilities)
    reused = 0 if earlier is None else shots.total(earlier)
    if backend is not None and plan.policy is not None:
        # Shots added to a checkpoint come from a stream of their own.
        key = (chunk.part, chunk.number, reused)
        random = np.random.default_rng(np.random.SeedSequence(plan.options.seed, spawn_key=key))

        def draw(which: shots.Patches, number: Array) -> Array:
            return shots.multinomial(random, number, probabilities[:, which])

        counts = record["counts"] = shots.collect(plan.policy, codec, encoded, draw, earlier)
    if counts is None:
        columns["estimate"] = limit
        accepted = probabilities[: codec.outputs].sum(dtype=float)
        spent = Spent(trials=probabilities.sum(dtype=float), accepted=accepted)
    else:
        each = counts.sum(axis=0)
        columns["estimate"], columns["variance"] = shots.estimate(codec, encoded, counts, each)
        total = shots.total(each)
        accepted = total - shots.total(counts[codec.outputs :])
        spent = Spent(total, reused, total, accepted, int(each.max()))
    regions = {name: plan.tiling.join(values, chunk.box) for name, values in columns.items()}
    news = spent.shots > reused or len(record) > len(chunk.record or {})
    keep = news and backend is not None and chunk.record is not None
    return Resampled(chunk.part, chunk.number, chunk.box, regions, spent, record if keep else None)
