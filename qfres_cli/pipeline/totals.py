"""Add up a run's errors and shots as its output goes by.

Each kind of error is the difference between two versions of the output:

    circuit    ideal - reference
    device     noisy - ideal
    shot       estimate - noisy, or estimate - ideal without a noise model
    rounding   stored - estimate
    total      stored - reference

`Band` describes the versions, and "stored" is what the writer made of the estimate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from qfres_cli.core.arrays import Array, Rows
from qfres_cli.core.frozen import frozen


def psnr(rmse: float, full_scale: float) -> float | None:
    """An RMSE in decibels below full scale, or None for no error."""
    if not rmse:
        return None
    return 20 * math.log10(full_scale / rmse)


@frozen
class Band:
    """Output samples, with the layers that their errors are measured against.

    All layers have one shape. A writer gets `Rows`. Inside a worker they are still `Outputs`.
    """

    estimate: Array

    reference: Array
    """What classical resampling gives."""

    without_shots: Array | None = None
    """What the numbers kept outside the circuit give alone. None if the workers have counted the
    sources of error, and then `ideal`, `noisy`, `variance` and `unreached` are left out too."""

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

    def layers(self) -> dict[str, Array]:
        """The layers that are there, by name."""
        return {name: layer for name, layer in vars(self).items() if layer is not None}

    def map(self, change: Callable[[Array], Array]) -> "Band":
        """The band with the same change made to every layer."""
        return Band(**{name: change(layer) for name, layer in self.layers().items()})


@frozen
class Spent:
    """The shots of a chunk or a run, and what else adds up with them."""

    shots: int = 0

    reused: int = 0
    """How many of the shots an earlier run measured."""

    calibration: int = 0
    """How many of the shots went to calibration states."""

    runs: int = 0
    """The circuit runs in all shots."""

    trials: float = 0
    """The patches' shots. At infinite shots, each patch counts as one."""

    accepted: float = 0
    """How many of the trials passed post-selection."""

    most: int = 0
    """The most shots that any one column took."""

    spread: float = 0
    """The sum of the patches' standard deviations at one shot, as a pilot measured them."""

    by_site: Array | float = 0.0
    """The patches' shots at each site."""

    variance: float = 0
    """The predicted variances of all patches' outputs, summed before the patches are joined."""

    unreliable_variance: float = 0
    """The part of `variance` from patches with too few shots to predict it well."""

    def __add__(self, other: "Spent") -> "Spent":
        sums = {name: value + getattr(other, name) for name, value in vars(self).items()}
        sums["most"] = max(self.most, other.most)
        return Spent(**sums)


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
        """Count the differences between two arrays of one shape."""
        self.samples += first.size
        if first is second:
            return
        difference = (first - second).ravel("K")  # in the order of memory, which makes no copy
        squares = np.square(difference, out=difference)  # every output passes here several times
        self.largest = max(self.largest, float(np.sqrt(squares.max())))
        self.squares += float(squares.sum())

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
    """It has no samples without a noise model."""

    shot: Difference = field(default_factory=Difference)
    """On hardware, whose noisy limit is unknown, this holds the device's error too."""

    rounding: Difference = field(default_factory=Difference)
    total: Difference = field(default_factory=Difference)

    without_shots: Difference = field(default_factory=Difference)
    """The error of `Band.without_shots`, which is what is left with no circuit at all."""

    unreached: int = 0
    """How many outputs had no shot to be read from."""

    variance: float = 0.0
    """The sum of the outputs' predicted variances."""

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
        self.without_shots.add(band.without_shots, band.reference)

        ideal = band.estimate if band.ideal is None else band.ideal
        self.circuit.add(ideal, band.reference)

        at_infinite_shots = ideal
        if band.noisy is not None:
            self.device.add(band.noisy, ideal)
            at_infinite_shots = band.noisy

        if band.variance is None:
            self.shot.add(band.estimate, band.estimate)  # no shots, and so no shot noise
        else:
            self.shot.add(band.estimate, at_infinite_shots)
            self.variance += float(band.variance.sum(dtype=float))

        if band.unreached is not None:
            self.unreached += int(band.unreached.sum())

    def merge(self, other: "Totals") -> None:
        """Take over a worker's shots, and what it counted with `add_sources`."""
        self.circuit.merge(other.circuit)
        self.device.merge(other.device)
        self.shot.merge(other.shot)
        self.without_shots.merge(other.without_shots)
        self.unreached += other.unreached
        self.variance += other.variance
        self.spent += other.spent
        self.counts += other.counts

    def add(self, band: Band, stored: Rows) -> None:
        """Count finished rows, and the samples that the writer stored for them."""
        if band.without_shots is not None:
            self.add_sources(band)
        self.rounding.add(stored, band.estimate)
        self.total.add(stored, band.reference)
        if self.measures_loudness:
            self.stored_squares += float(np.vdot(stored, stored))
