"""Add up a run's errors and shots as its bands go by."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from qfres_cli.core.signals import Array

Band = dict[str, Array]
"""Consecutive output rows, as the named arrays of `pipeline.chunk.Resampled`."""


@dataclass(frozen=True)
class Spent:
    """Shots, and how many passed post-selection. At infinite shots each patch is one trial."""

    shots: int = 0
    reused: int = 0
    trials: float = 0
    accepted: float = 0
    most: int = 0
    """The shots of the patch that took most."""

    def __add__(self, other: "Spent") -> "Spent":
        return Spent(
            self.shots + other.shots,
            self.reused + other.reused,
            self.trials + other.trials,
            self.accepted + other.accepted,
            max(self.most, other.most),
        )


@dataclass
class Difference:
    """The sum of squares and the largest size of one kind of error."""

    squares: float = 0.0
    largest: float = 0.0

    def add(self, first: Array, second: Array) -> None:
        """Count the differences between two arrays."""
        if first is not second:
            difference = (first - second).ravel("K")
            self.squares += float(np.einsum("i,i", difference, difference, dtype=float))
            self.largest = max(self.largest, float(difference.max()), -float(difference.min()))


@dataclass
class Totals:
    """Everything that a report says about the outputs so far."""

    samples: int = 0
    variance: float = 0.0
    errors: defaultdict[str, Difference] = field(default_factory=lambda: defaultdict(Difference))
    spent: Spent = Spent()

    def add(self, band: Band, stored: Array) -> None:
        """Count a band, and the samples that were stored for it."""
        self.samples += stored.size
        self.errors["circuit"].add(band["ideal"], band["reference"])
        if "noisy" in band:
            self.errors["device"].add(band["noisy"], band["ideal"])
        if "variance" in band:
            self.errors["shot"].add(band["estimate"], band.get("noisy", band["ideal"]))
            self.variance += float(band["variance"].sum(dtype=float))
        self.errors["rounding"].add(stored, band["estimate"])
        self.errors["total"].add(stored, band["reference"])
