"""A run's counts as they were measured, with labels for their outcomes and their columns.

This serves `keep_counts=True`. The labels' names are public.
"""

import numpy as np

from qfres_cli.core.arrays import Array, Counts
from qfres_cli.core.tiling import Box
from qfres_cli.encodings.base import Encoded
from qfres_cli.shots.estimator import Circuits
from qfres_cli.shots.mitigation import Mitigator

Labels = dict[str, Array]
"""Arrays by name. Their last axis goes along the outcomes, or along the columns."""

_REJECTED = -1
"""The label of an outcome that stands for no output."""


def labelled(counts: Counts, box: Box, encoded: Encoded, circuits: Circuits) -> Labels:
    """One chunk's counts under the name "counts", with what each column is."""
    # Within a chunk, the patches go by channel first, and then by place in C order.
    *spans, channels = box
    channel, *place = (grid.ravel() for grid in np.meshgrid(channels, *spans, indexing="ij"))

    by_patch = {"place": np.array(place), "channel": channel}
    if encoded.values is not None:
        by_patch["values"] = encoded.values
    by_patch["gain"] = encoded.gain
    by_patch["offset"] = encoded.offset

    # Amplitude estimation gives each patch a column for every variant.
    columns_per_patch = counts.shape[1] // len(channel)
    labels = {"counts": counts}
    for name, label in by_patch.items():
        labels[name] = np.tile(label, columns_per_patch)
    if circuits.variants is not None:
        labels["circuit"] = circuits.variants.numbers
    return labels


def joined(chunks: list[Labels], mitigator: Mitigator) -> tuple[Counts, Labels, Labels]:
    """Put all chunks together, with the patches in C order and the channels last.

    Args:
        chunks: What `labelled` gave for each.
        mitigator: Any of the run's. It knows which outcome stands for which output.

    Returns:
        The counts, the labels of their outcomes, and the labels of their columns.
    """
    columns = {}
    for name in chunks[0]:
        columns[name] = np.concatenate([chunk[name] for chunk in chunks], axis=-1)
    order = np.lexsort([columns["channel"], *columns["place"][::-1]])  # the last key leads
    columns = {name: label[..., order] for name, label in columns.items()}
    counts = columns.pop("counts")

    n_outcomes = len(counts)
    outcome_numbers = np.arange(n_outcomes)[:, None]
    accepted = mitigator.accepted(outcome_numbers)[..., 0]  # (branches, outputs)
    value = np.full(n_outcomes, _REJECTED)
    output = np.full(n_outcomes, _REJECTED)
    value[accepted], output[accepted] = np.indices(accepted.shape)
    return counts, {"output": output, "value": value}, columns
