"""What every encoding offers the pipeline.

A state has position registers, which a method's circuit resamples, and may have a value register,
which the circuit leaves alone. Whatever the encoding, an output sample is

    output = baseline + gain * reading

The *reading* is what the measured frequencies say about that output, such as f or sqrt(f). The
gain and the baseline are classical numbers, which stay outside the circuit. The *baseline* is the
patch's offset, together with the known shape of any window.

The formulas of all encodings use these symbols:

    N    the inputs of a patch
    r    the outputs for each input
    M    the patch's shots
    f    the share of all M shots, rejected ones too, that gave an outcome

An encoding gives M times the variance, which is called the *variance at one shot*. That hardly
depends on M, so a policy can divide it by a tolerance to find the shots that a patch needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import fields, replace
from typing import ClassVar

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches, PerPatch, Shares, Shots, States
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source
from qfres_cli.methods.classical import Reference
from qfres_cli.methods.filters import ColumnFilters
from qfres_cli.methods.stages import ValueRegister

PLENTY = 10
"""From this many counts on, an outcome or an output shows its own spread well enough.

It is a rule of thumb. A higher one would widen more error bars than need it.
"""

SPARE_SHOTS = 1.01
"""The factor on a first pass that should be the only one. 1% more shots cost less than the second
pass that a near miss would need."""


@frozen
class Encoded:
    """A chunk's states, and the numbers that stay outside the circuit."""

    states: States
    """A flat patch may have no state. Its column is then all zeros."""

    gain: PerPatch
    """What a reading is multiplied by. It is 0 for a patch with no state."""

    offset: PerPatch
    """What was subtracted from the samples."""

    centre: PerPatch
    """The value that a window fades the patch to."""

    values: Array | None = None
    """For `neqr`, what the value register holds in each branch, as (branches, patches)."""

    largest: PerPatch | None = None
    """For --rescale peak, the size of the largest reading that the reference expects."""

    variants: ColumnFilters | None = None
    """Under a filter, each patch's variant."""

    passing: PerPatch | None = None
    """Under a filter, the share of shots that a constant signal would have accepted. The gain
    already allows for it."""

    def subset(self, patches: Array) -> "Encoded":
        """The numbers of the patches that these indices or this mask pick, without their states."""
        picked = {}
        for field in fields(self):
            numbers = getattr(self, field.name)
            if field.name != "states" and isinstance(numbers, np.ndarray):
                picked[field.name] = numbers[..., patches]

        variants = None if self.variants is None else self.variants.subset(patches)
        return replace(self, states=np.empty(0), variants=variants, **picked)


@frozen
class Frequencies:
    """Measured frequencies, after any correction of a device's errors."""

    shares: Shares
    """The f of each accepted outcome. A corrected one may be negative."""

    corrected: Callable[[Array, Array], Outputs] | None = None
    """The function that works out `product` after a correction, which adds to the noise. It is None
    if nothing was corrected, so it also tells whether anything was."""

    def product(self, first: Array, second: Array) -> Outputs:
        """The mean over single shots of the product of two weighted sums of an output's shares.

        Every variance follows from it. A sum s of an output's shares with the weights w has

            M variance(s) = product(w, w) - s^2

        Args:
            first: The weight of each branch in one sum, as (branches, 1) or (branches, patches).
            second: The same for the other sum.

        Returns:
            The mean for each output. Without a correction, it may be a view of `shares`.
        """
        if self.corrected:
            return self.corrected(first, second)

        # A shot falls into one branch only, so no two branches multiply.
        weights = first * second
        if len(self.shares) == 1 and np.all(weights == 1):
            return self.shares[0]  # which saves a pass where there is no value register
        return np.einsum("bp,bop->op", weights, self.shares)


@frozen
class Setting:
    """What an encoding is told about its run."""

    reference: Reference
    """The classical resampling, which knows the patches' sizes and window. No output is made of
    it."""

    extremes: tuple[float, float] | None = None
    """The signal's least and greatest sample with --offset global, and otherwise None."""

    on_device: bool = False
    """Whether noise can produce outcomes that the ideal circuit never gives."""


class Encoding(ABC):
    """One way to carry samples through a circuit.

    An instance serves all chunks of a run, and keeps nothing about any of them. What `encode`
    learns about a chunk is in its `Encoded`, which the other methods take as `encoded`.

    Args:
        setting: The run's reference, offset and kind of backend.
        source: The input, whose range the samples are measured against.
    """

    linear: ClassVar[bool] = False
    """Whether an output is a weighted sum of frequencies, and so unbiased at any M."""

    block_methods_only: ClassVar[bool] = False
    """Whether smooth methods must be refused."""

    noise_unknown: ClassVar[bool] = False
    """Whether only shots can tell how noisy a patch is, so that a budget needs a pilot."""

    imagined_counts: ClassVar[int] = 1
    """Added to each outcome while deciding on more shots, so that luck cannot end the passes."""

    prior_counts: ClassVar[float] = 0.5
    """Added to each outcome for the standard errors, where counts are few."""

    classical_values: int
    """How many numbers stay outside the circuit for each patch."""

    reading_formula: str
    """The reading as text for people, in terms of an output's probabilities p."""

    reliable_shots: int = 0
    """The shots of a patch below which `variance` can be far from right on average."""

    headroom: float = 1.0
    """By what factor a patch's range is widened, to keep every amplitude above zero."""

    scale: list[float] | None = None
    """Any numbers besides the samples and the options that decide a state. They are a part of a
    checkpoint's key."""

    def __init__(self, setting: Setting, source: Source) -> None:
        self.setting = setting
        self.inputs = setting.reference.inputs
        self.outputs = setting.reference.outputs
        self.low = source.low
        self.high = source.high
        self.full_scale = source.full_scale

    # From samples to states, and back.

    @classmethod
    def value_register(cls, source: Source) -> ValueRegister:
        """The qubits that this source needs beside the position registers.

        Raises:
            InputError: If this encoding cannot hold the source's samples.
        """
        return ValueRegister()

    @abstractmethod
    def encode(self, patches: Patches) -> Encoded:
        """Turn a chunk's samples into states. The samples are left as they are."""

    @abstractmethod
    def decode(self, encoded: Encoded, shares: Shares) -> Outputs:
        """The output samples that these frequencies stand for, in the source's units."""

    def baseline(self, encoded: Encoded) -> Array:
        """What is added back after the circuit. It broadcasts to (outputs, patches)."""
        window = self.setting.reference.out_window
        if window is None:
            return encoded.offset
        return encoded.centre * window + (encoded.offset - encoded.centre)

    def without_shots(self, encoded: Encoded) -> Array:
        """What the classical numbers give alone. It broadcasts to (outputs, patches)."""
        return self.baseline(encoded)

    def unreached(self, shares: Shares) -> Outputs | None:
        """A mask of the outputs that had no shot to be read from, or None if that cannot matter."""
        return None

    def formula(self, encoded: Encoded) -> str:
        """`decode` as text for people, for the first patch. w is an output's window."""
        offset = encoded.offset[0]
        centre = encoded.centre[0]

        terms = []
        if self.setting.reference.window is None:
            terms.append(f"{offset:.9g}")
        else:
            if offset != centre:
                terms.append(f"{offset - centre:.9g}")
            terms.append(f"{centre:.9g} * w")
        terms.append(f"{encoded.gain[0]:.9g} * {self.reading_formula}")
        return " + ".join(terms)

    # How many shots a patch needs.

    @abstractmethod
    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Shots) -> Outputs:
        """M times each output's mean squared error, if these frequencies are the true ones.

        Args:
            encoded: The chunk.
            frequencies: Measured or guessed ones.
            shots: Each patch's M. It matters where counts are too few for the usual formula.

        Returns:
            A new array, in the source's units squared.
        """

    @abstractmethod
    def first_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """The shots of each patch's first pass on the way to a target.

        Args:
            encoded: The chunk.
            tolerance: The mean variance that a patch's outputs may have in the end, in the
                source's units squared.

        Returns:
            Numbers that may be floats. Too few cost a further pass, and too many are wasted.
        """

    def sure_shots(self, encoded: Encoded, tolerance: float) -> Shots | float:
        """The shots that meet `tolerance` whatever they show, as long as no error is corrected."""
        return np.inf

    @abstractmethod
    def guess_shares(self, encoded: Encoded, patches: Patches) -> Shares:
        """The shares that the reference suggests for these samples. A dry run uses them."""

    def reference_readings(self, encoded: Encoded, patches: Patches) -> Outputs:
        """The readings that would decode to the reference of these samples."""
        reference = self.setting.reference(patches, encoded.variants)
        above_baseline = reference - self.baseline(encoded)
        return above_baseline / nonzero_divisor(encoded.gain)

    # Standard errors. `variance` is right on average, but a single output's error bar needs more
    # care where its counts are few.

    def squared_stderr(self, encoded: Encoded, counts: Array, variance: Outputs) -> Outputs | None:
        """The variances, widened where counts are few.

        Args:
            encoded: The chunk.
            counts: Those of the accepted outcomes, as (branches, outputs, patches).
            variance: Each output's, already divided by M.

        Returns:
            The squared standard errors, or None to have the estimator use `prior_counts`.
        """
        return None

    def least_squared_stderr(
        self, encoded: Encoded, counts: Array, variance: Outputs
    ) -> Outputs | float:
        """A lower bound on the squared standard errors, where counts can hide an error.

        The arguments are those of `squared_stderr`.
        """
        return 0.0

    def corrected_stderr(
        self, encoded: Encoded, frequencies: Frequencies, shots: Shots
    ) -> Outputs | float:
        """A lower bound on the standard errors, for frequencies that a mitigator has corrected.

        Only an encoding that takes a root needs one. Noise can take a corrected share to zero or
        below, where the root's slope says nothing about its error. The arguments are those of
        `variance`.
        """
        return 0.0


def nonzero_divisor(divisor: Array) -> Array:
    """The divisor with 1 wherever it is not positive, as for a flat patch, to avoid 0 / 0."""
    return np.where(divisor > 0, divisor, 1)


def pooled_variance(counts: Array, variance: Outputs) -> Outputs:
    """The mean variance of its patch for each output with few counts, and 0 for the others.

    An output that got too few shots by chance also shows too little spread. So it is held to be no
    surer than its patch's mean output. `counts` has the shape (branches, outputs, patches).
    """
    has_few = counts.sum(axis=0) < PLENTY
    return np.where(has_few, variance.mean(axis=0), 0)
