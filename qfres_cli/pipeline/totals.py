"""Add up a run's errors and shots as its output rows go by."""

import math
from dataclasses import dataclass, field

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen


def psnr(rmse: float, full_scale: float) -> float | None:
    """Decibels below full scale, or None for no error."""
    return 20 * math.log10(full_scale / rmse) if rmse else None


@frozen
class Band:
    """Consecutive rows of the output, each array of shape (rows, *other axes, channels)."""

    estimate: Array
    reference: Array
    """What the classical filter gives."""
    without_shots: Array | None = None
    """What the classical numbers give alone. None if the workers have counted the sources of
    error, and then `ideal`, `noisy`, `variance` and `unreached` are left out too."""
    ideal: Array | None = None
    """What the circuit gives with no noise at infinite shots, unless that is the estimate."""
    noisy: Array | None = None
    """The same under a noise model."""
    variance: Array | None = None
    """Of the estimate, if shots were measured."""
    squared_stderr: Array | None = None
    """How far each sample may be off, if shots were measured and this layer was asked for."""
    unreached: Array | None = None
    """True for the outputs that had no shot to be read from, if there are any."""


@frozen
class Spent:
    """Shots, and how many passed post-selection. At infinite shots each patch is one trial."""

    shots: int = 0
    reused: int = 0
    trials: float = 0
    accepted: float = 0
    most: int = 0
    """The shots of the patch that took most."""
    spread: float = 0
    """The sum of what a pilot round found."""
    by_site: Array | float = 0.0
    """The patches' shots at each site."""
    calibration: int = 0
    """How many of the shots went to calibration states."""
    runs: int = 0
    """Of the circuit or its inverse, in all shots."""
    variance: float = 0
    """The predicted variances of all patches' outputs, summed before the patches are joined."""
    unreliable_variance: float = 0
    """The part of `variance` from patches with too few shots to predict it well."""

    def __add__(self, other: "Spent") -> "Spent":
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        return Spent(**sums | {"most": max(self.most, other.most)})


@dataclass
class Difference:
    """The size of one kind of error."""

    samples: int = 0
    squares: float = 0.0
    largest: float = 0.0

    @property
    def rmse(self) -> float:
        """The root of the mean squared difference."""
        return math.sqrt(self.squares / self.samples)

    def add(self, first: Array, second: Array) -> None:
        """Count the differences between two arrays."""
        self.samples += first.size
        if first is not second:
            difference = (first - second).ravel("K")
            self.largest = max(self.largest, float(difference.max()), -float(difference.min()))
            self.squares += float(np.square(difference, out=difference).sum())

    def merge(self, other: "Difference") -> None:
        """Count what another has counted."""
        self.samples += other.samples
        self.squares += other.squares
        self.largest = max(self.largest, other.largest)


@dataclass
class Totals:
    """Everything that a report says about the outputs so far."""

    measures_loudness: bool = False
    """Whether `stored_squares` is to sum the squares of the output's samples."""
    stored_squares: float = 0.0
    circuit: Difference = field(default_factory=Difference)
    device: Difference = field(default_factory=Difference)
    """Has no samples without a noise model."""
    shot: Difference = field(default_factory=Difference)
    """On hardware, whose noisy limit is unknown, this holds the device's error too."""
    rounding: Difference = field(default_factory=Difference)
    total: Difference = field(default_factory=Difference)
    without_shots: Difference = field(default_factory=Difference)
    unreached: int = 0
    variance: float = 0.0
    spent: Spent = field(default_factory=Spent)
    counts: list[dict[str, Array]] = field(default_factory=list)
    """Each chunk's labelled counts, if they are to be kept."""

    @property
    def predicted_rmse(self) -> float:
        """The shot noise that the counts themselves show."""
        return math.sqrt(self.variance / self.total.samples)

    def add_sources(self, band: Band) -> None:
        """Count the errors that do not depend on how the output is stored."""
        assert band.without_shots is not None
        ideal = band.estimate if band.ideal is None else band.ideal
        self.circuit.add(ideal, band.reference)
        if band.noisy is not None:
            self.device.add(band.noisy, ideal)
        limit = ideal if band.noisy is None else band.noisy
        self.shot.add(band.estimate, band.estimate if band.variance is None else limit)
        self.without_shots.add(band.without_shots, band.reference)
        if band.unreached is not None:
            self.unreached += int(band.unreached.sum())
        if band.variance is not None:
            self.variance += float(band.variance.sum(dtype=float))

    def merge(self, other: "Totals") -> None:
        """Take over a worker's shots, and what it counted with `add_sources`."""
        for name in ("circuit", "device", "shot", "without_shots"):
            getattr(self, name).merge(getattr(other, name))
        self.unreached += other.unreached
        self.variance += other.variance
        self.spent += other.spent
        self.counts += other.counts

    def add(self, band: Band, stored: Array) -> None:
        """Count a band, and the samples that were stored for it."""
        if band.without_shots is not None:
            self.add_sources(band)
        self.rounding.add(stored, band.estimate)
        self.total.add(stored, band.reference)
        if self.measures_loudness:
            self.stored_squares += float(np.vdot(stored, stored))
