"""What every encoding offers the pipeline.

A state has position registers, which a method's circuit resamples, and may have a value register,
which it leaves alone. The part of a state in which the value register holds one value is a branch.
In the formulas, N is the inputs of a patch, r the outputs for each input, M the patch's shots, and
f the share of all M shots, rejected ones too, that gave an outcome.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from typing import ClassVar

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source
from qfres_cli.methods.classical import Reference
from qfres_cli.methods.filters import ColumnFilters
from qfres_cli.methods.stages import ValueRegister

PLENTY = 10
"""From this many counts on, an outcome or an output shows its own spread well enough."""


@frozen
class Encoded:
    """A chunk's states, and the numbers that stay outside the circuit, one for each patch."""

    states: Array
    """Of shape (branches * inputs, patches). A flat patch may have no state: a column of zeros."""
    gain: Array
    """What a frequency is multiplied by. Shot noise is in proportion to it; 0 means no state."""
    offset: Array
    """What was subtracted from the samples."""
    centre: Array
    """The level that a window fades the patch to."""
    values: Array | None = None
    """For `neqr`, what the value register holds in each branch, as (branches, patches)."""
    largest: Array | None = None
    """For --rescale peak, the largest level that the classical reference expects."""
    variants: ColumnFilters | None = None
    """Under a filter, each patch's variant."""
    passing: Array | None = None
    """Under a filter, the share of a constant's shots that are accepted. It is in the gain."""

    def subset(self, patches: Array) -> "Encoded":
        """The numbers of some patches, without their states."""
        numbers = {field.name: getattr(self, field.name) for field in fields(self)[1:]}
        picked = {
            name: array[..., patches]
            for name, array in numbers.items()
            if isinstance(array, np.ndarray)
        }
        variants = None if self.variants is None else self.variants.subset(patches)
        return replace(self, states=np.empty(0), variants=variants, **picked)


@frozen
class Frequencies:
    """Measured frequencies, after any correction of a device's errors."""

    shares: Array
    """The accepted outcomes' f, as (branches, outputs, patches). Corrected ones may be < 0."""
    corrected: Callable[[Array, Array], Array] | None = None
    """If a correction was applied, which adds to the noise, this works out `product`."""

    def product(self, first: Array, second: Array) -> Array:
        """The mean over single shots of (first . shares) * (second . shares), for each output.

        The weights have shape (branches, 1) or (branches, patches). A weighted sum s of the shares
        has the variance (product(weights, weights) - s^2) / M.
        """
        if self.corrected:
            return self.corrected(first, second)
        if len(self.shares) == 1:
            return self.shares[0]  # a single branch always has the weight 1
        # A shot falls into one branch only, so no two branches multiply.
        return np.einsum("bp,bop->op", first * second, self.shares)


@frozen
class Setting:
    """What an encoding is told about its run."""

    reference: Reference
    """The classical filter, which knows the patches' sizes and window. No output is made of it."""
    extremes: tuple[float, float] | None = None
    """The signal's least and greatest sample with --offset global, and otherwise None."""
    on_device: bool = False
    """Whether noise can produce outcomes that the ideal circuit never gives."""


class Encoding(ABC):
    """One way to carry samples through a circuit. Arrays have a column for each patch."""

    linear: ClassVar[bool] = False
    """Whether an output is a weighted sum of frequencies, and so unbiased at any M."""
    block_methods_only: ClassVar[bool] = False
    noise_unknown: ClassVar[bool] = False
    """Whether only shots can tell how noisy a patch is, so that a budget needs a pilot round."""
    imagined_counts: ClassVar[int] = 1
    """Added to each outcome while deciding on more shots, so that luck cannot end the rounds."""
    prior_counts: ClassVar[float] = 0.5
    """Added to each outcome for the standard errors, where counts are few."""

    classical_values: int
    """How many numbers stay outside the circuit for each patch."""
    level_formula: str
    """What the gain multiplies, for people, in terms of an output's probabilities p."""
    reliable_shots: int = 0
    """The shots of a patch below which `variance` can be far from right on average."""
    headroom: float = 1.0
    """By what factor a patch's range is widened, to keep every amplitude above zero."""
    scale: list[float] | None = None
    """The numbers besides the samples and the options that decide a state, if there are any."""

    def __init__(self, setting: Setting, source: Source) -> None:
        self.setting = setting
        self.inputs, self.outputs = setting.reference.inputs, setting.reference.outputs
        self.low, self.high, self.full_scale = source.low, source.high, source.full_scale

    @classmethod
    def value_register(cls, source: Source) -> ValueRegister:
        """The qubits beside the position registers. Raises if the source cannot be encoded."""
        return ValueRegister()

    @abstractmethod
    def encode(self, patches: Array) -> Encoded:
        """Turn samples of shape (inputs, patches) into states."""

    @abstractmethod
    def decode(self, encoded: Encoded, shares: Array) -> Array:
        """The (outputs, patches) samples that `Frequencies.shares` stand for."""

    @abstractmethod
    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Array) -> Array:
        """M times each output's mean squared error, if these frequencies are the true ones."""

    @abstractmethod
    def first_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """Each patch's first round, on the way to a mean variance of `tolerance`."""

    @abstractmethod
    def guess_shares(self, encoded: Encoded, patches: Array) -> Array:
        """The shares that the classical filter suggests. A dry run uses them."""

    def without_shots(self, encoded: Encoded) -> Array:
        """What the classical numbers give alone. It broadcasts to (outputs, patches)."""
        return self.baseline(encoded)

    def reference_levels(self, encoded: Encoded, patches: Array) -> Array:
        """What the gain would have to multiply to give the classical reference."""
        lifted = self.setting.reference(patches, encoded.variants) - self.baseline(encoded)
        return lifted / np.where(encoded.gain > 0, encoded.gain, 1)

    def sure_shots(self, encoded: Encoded, tolerance: float) -> Array | float:
        """The shots that meet `tolerance` whatever they show, as long as no error is corrected."""
        return np.inf

    def squared_stderr(self, encoded: Encoded, counts: Array, variance: Array) -> Array | None:
        """The variances, widened where counts are few. None leaves that to the readout's rule.

        `counts` are those of the accepted outcomes, as (branches, outputs, patches).
        """
        return None

    def least_squared_stderr(
        self, encoded: Encoded, counts: Array, variance: Array
    ) -> Array | float:
        """A floor under the squared standard errors, for outputs whose counts can hide an error."""
        return 0.0

    def corrected_stderr(
        self, encoded: Encoded, frequencies: Frequencies, shots: Array
    ) -> Array | float:
        """A floor under the standard errors, for frequencies that a mitigator has corrected.

        Only an encoding that takes a root needs one. Noise can take a corrected share to zero or
        below, where the root's slope says nothing about its error.
        """
        return 0.0

    def unreached(self, shares: Array) -> Array | None:
        """Which outputs had no shot to be read from, if that can happen."""
        return None

    def formula(self, encoded: Encoded) -> str:
        """`decode` for people, for the first patch. w is an output's window."""
        offset, centre = encoded.offset[0], encoded.centre[0]
        if self.setting.reference.window is None:
            terms = [f"{offset:.9g}"]
        else:
            terms = [f"{offset - centre:.9g}"] if offset != centre else []
            terms.append(f"{centre:.9g} * w")
        return " + ".join([*terms, f"{encoded.gain[0]:.9g} * {self.level_formula}"])

    def baseline(self, encoded: Encoded) -> Array:
        """What is added back after the circuit: the offset, and the known shape of a window."""
        window = self.setting.reference.out_window
        if window is None:
            return encoded.offset
        return encoded.centre * window + (encoded.offset - encoded.centre)


def pooled_variance(counts: Array, variance: Array) -> Array:
    """The mean variance of its patch for each output with few counts, and 0 for the others.

    An output that got too few shots by chance also shows too little spread. So it is held to be no
    surer than its patch's mean output. `counts` has the shape (branches, outputs, patches).
    """
    has_few = counts.sum(axis=0) < PLENTY
    return np.where(has_few, variance.mean(axis=0), 0)
