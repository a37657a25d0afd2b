"""A run's counts as they were measured, with labels that tell their rows and columns apart."""

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.tiling import Box
from qfres_cli.encodings.base import Encoded
from qfres_cli.pipeline.plan import Plan
from qfres_cli.shots.estimator import Circuits
from qfres_cli.shots.mitigation import Mitigator

Labels = dict[str, Array]


def labelled(counts: Array, box: Box, encoded: Encoded, circuits: Circuits) -> Labels:
    """A chunk's counts and what each column is. A readout may give a patch several columns."""
    channel, *place = (grid.ravel() for grid in np.meshgrid(box[-1], *box[:-1], indexing="ij"))
    labels = {"place": np.array(place), "channel": channel, "values": encoded.values}
    labels |= {"gain": encoded.gain, "offset": encoded.offset}
    each = counts.shape[1] // len(channel)
    found = {name: np.tile(label, each) for name, label in labels.items() if label is not None}
    variants = {} if circuits.variants is None else {"circuit": circuits.variants.numbers}
    return {"counts": counts, **found, **variants}


def joined(plan: Plan, chunks: list[Labels]) -> tuple[Array, Labels, Labels]:
    """All counts with their patches in C order, the rows' labels, and the columns' labels."""
    columns = {name: np.concatenate([each[name] for each in chunks], -1) for name in chunks[0]}
    order = np.lexsort([columns["channel"], *columns["place"][::-1]])
    columns = {name: label[..., order] for name, label in columns.items()}
    counts = columns.pop("counts")
    rows = np.arange(len(counts))[:, None]
    accepted = Mitigator(plan.program, plan.options.backend.is_device).accepted(rows)[..., 0]
    value, output = np.full((2, len(counts)), -1)
    value[accepted], output[accepted] = np.indices(accepted.shape)
    return counts, {"output": output, "value": value}, columns
