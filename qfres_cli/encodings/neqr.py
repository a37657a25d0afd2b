"""The novel enhanced quantum representation (Zhang, Lu, Gao and Wang): a qubit for each bit.

With x_j the level of the sample at position j, and n the shots that reached an output:

    state    = sum_j |x_j> |j> / sqrt(N)
    output   = the mean of the values seen at its position
    variance = the variance of those values / n

Each value evolves by itself, so on an ideal simulator only the values that occur in a patch get a
branch. Those are at most the patch's N inputs, however many bits there are.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array, Outputs, Patches, Shares, Shots
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source, extent
from qfres_cli.encodings.base import PLENTY, Encoded, Frequencies, Setting, nonzero_divisor
from qfres_cli.encodings.positional import Positional
from qfres_cli.errors import InputError
from qfres_cli.messages import Option
from qfres_cli.methods.stages import ValueRegister

_MISSED_SHARE = 0.1
"""The share of the tolerance that is allowed for samples which a first pass never sees."""

_SHOTS_PER_SAMPLE = 3
"""An output has enough shots once it has so many for each sample of its block. They miss a given
sample with the chance exp(-3), or 1 in 20."""

_UNSEEN_FAULTS = 1.25
"""On a device, an output's standard error allows for this many faulty shots that have not come.

Two standard errors then allow for 2.5. Where that many are due, none comes in 8% of outputs.
"""

_UNSEEN_DISTANCE = 1 / 16
"""How far a value that no shot saw is taken to lie from those that were seen, as a share of full
scale. More would cover sharper edges, and widen the error bars of smooth regions."""

_UNDER_TWO_SHOTS = 1.5
"""Shots that are worked out from shares are not quite whole, so the test lies between 1 and 2."""


@frozen
class _Levels:
    """The whole numbers that the value register holds. Level v is the sample lowest + v * step."""

    lowest: float
    step: float

    bits: int
    """The qubits that number the levels."""


def _levels_of(source: Source) -> _Levels:
    """The levels of a source's samples. Refuses a source that has none."""
    if source.integer_bits is None:
        raise InputError(
            Option("encoding", "neqr"),
            " takes whole-number samples, and these are floats, lossy audio, or weighted by "
            "transparency or nodata cells",
            ways_out=[{"encoding": "frqi"}, {"encoding": "balanced"}],
            otherwise="convert the input to opaque integers first",
        )

    if source.kind == "array":  # an integer type can be far wider than its values
        least, greatest = extent(source.signals)
        lowest = min(least, 0)
        bits = int(greatest - lowest).bit_length()
        return _Levels(lowest=lowest, step=1, bits=max(1, bits))

    step: float = 1
    if source.kind == "audio":  # its integers are read as fractions of full scale
        step = source.full_scale / 2**source.integer_bits
    return _Levels(lowest=source.low, step=step, bits=source.integer_bits)


class Neqr(Positional):
    """One value qubit for each bit of a sample. The gain is the step between two levels."""

    noise_unknown = True
    reading_formula = "sum(v * p) / sum(p)"  # over the values v

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        levels = _levels_of(source)
        self._levels = levels
        self.scale = [float(levels.lowest), float(levels.step), levels.bits]

        # An output with too few shots may have missed some of its block. Going up, one settles it.
        self._block_size = max(1, self.inputs // self.outputs)
        self._enough_shots = 1
        if self._block_size > 1:
            self._enough_shots = max(PLENTY, _SHOTS_PER_SAMPLE * self._block_size)
        self.reliable_shots = max(PLENTY, self._enough_shots) * self.outputs

    @classmethod
    def value_register(cls, source: Source) -> ValueRegister:
        """One qubit for each bit."""
        return ValueRegister(qubits=_levels_of(source).bits, uniform=True)

    def encode(self, patches: Patches) -> Encoded:
        """The made-up samples that fill a partial block are rounded to whole levels."""
        lowest = self._levels.lowest
        step = self._levels.step
        n_levels = 2**self._levels.bits
        n_patches = patches.shape[1]
        levels = np.rint((patches - lowest) / step)

        # A device's noise can give any value, so there each value needs a branch.
        if self.setting.on_device or n_levels <= self.inputs:
            branches = levels.astype(int)
            every_value = np.arange(n_levels, dtype=float)[:, None]
            values = np.broadcast_to(every_value, (n_levels, n_patches))
        else:
            branches, values = _branches_by_rank(levels)

        states = np.zeros((len(values), self.inputs, n_patches))
        np.put_along_axis(states, branches[None], 1 / math.sqrt(self.inputs), axis=0)
        return self.on_one_scale(states, gain=step, offset=lowest, values=values)

    def read(self, encoded: Encoded, shares: Shares) -> Outputs:
        assert encoded.values is not None
        return encoded.offset + encoded.gain * _mean_value(encoded.values, shares)

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Shots) -> Outputs:
        """The spread of the values about their mean, over the share of shots that saw them."""
        assert encoded.values is not None
        shares = frequencies.shares
        unreached = self.unreached(shares)
        position_share = np.where(unreached, 1, shares.sum(axis=0))  # n / M

        # Counted from the patch's own mean, the squares of large values lose no digits.
        patch_mean = _mean_value(encoded.values, shares.sum(axis=1)[:, None])
        values = encoded.values - patch_mean
        mean = _mean_value(values, shares)

        # This is the mean over single shots of (value - mean)^2, multiplied out.
        ones = np.ones_like(values)
        spread = (
            frequencies.product(values, values)
            - 2 * mean * frequencies.product(values, ones)
            + mean**2 * frequencies.product(ones, ones)
        )
        variance = np.maximum(spread, 0) * (encoded.gain / position_share) ** 2

        # Bessel's correction, as the mean comes from the same shots.
        output_shots = position_share * shots
        variance *= output_shots / np.maximum(output_shots - 1, 1)

        # One shot shows no spread. Going up there is none, and going down it is unknown.
        unknown = unreached
        if self.inputs > self.outputs:
            unknown = unreached | (output_shots < _UNDER_TWO_SHOTS)
        if unknown.any():
            guessed = shots * self.guessing_variance(encoded, shares)
            return np.where(unknown, guessed, variance)
        return variance

    def first_shots(self, encoded: Encoded, tolerance: float) -> Shots:
        """Enough to see every sample of a block, as the counts cannot show what they missed.

        n shots miss one of B samples with the chance exp(-n / B), which costs a squared error of
        at most (full scale / B)^2.
        """
        cost_of_a_miss = (self.full_scale / self._block_size) ** 2
        allowed_cost = tolerance * _MISSED_SHARE
        shots_per_sample = max(math.log(cost_of_a_miss / allowed_cost), 1)
        shots = math.ceil(self.outputs * self._block_size * shots_per_sample)
        return np.full(len(encoded.gain), shots)

    def squared_stderr(self, encoded: Encoded, counts: Array, variance: Outputs) -> Outputs:
        """A few shots may all have seen like values. So one more is imagined, which saw another.

        Imagining one for every outcome would bring in values that the patch does not hold.
        """
        output_shots = counts.sum(axis=0)
        distance: Outputs | float
        if self.setting.on_device:
            # A fault can give any value of the register, and may be too rare to have come yet.
            top_level = 2**self._levels.bits - 1
            distance = _UNSEEN_FAULTS * self._levels.step * top_level
        else:
            has_few = output_shots < self._enough_shots
            distance = np.where(has_few, _UNSEEN_DISTANCE * self.full_scale, 0)
        return variance + (distance / (output_shots + 1)) ** 2

    def least_squared_stderr(self, encoded: Encoded, counts: Array, variance: Outputs) -> Outputs:
        """Where few shots all saw one value, the block may vary as much as its patch."""
        assert encoded.values is not None
        counts_by_value = counts.sum(axis=1, keepdims=True)  # (branches, 1, patches)
        patch_mean = _mean_value(encoded.values, counts_by_value)
        patch_variance = _mean_value((encoded.values - patch_mean) ** 2, counts_by_value)

        output_shots = counts.sum(axis=0)
        has_few = output_shots < self._enough_shots
        saw_one_value = counts.max(axis=0) == output_shots
        bound = patch_variance * encoded.gain**2 / (output_shots + 1)
        return np.where(has_few & saw_one_value, bound, 0)


def _branches_by_rank(levels: Patches) -> tuple[Array, Array]:
    """Give each of a patch's distinct levels one branch, in rising order.

    Returns:
        Each sample's branch as (inputs, patches), and each branch's level in the same shape.
        Branches that a patch does not need have the level 0.
    """
    order = levels.argsort(axis=0)
    sorted_levels = np.take_along_axis(levels, order, axis=0)
    is_new_level = np.diff(sorted_levels, axis=0, prepend=sorted_levels[:1]) > 0
    ranks = np.cumsum(is_new_level, axis=0, dtype=int)

    branches = np.empty_like(ranks)
    np.put_along_axis(branches, order, ranks, axis=0)
    values = np.zeros_like(levels)
    np.put_along_axis(values, ranks, sorted_levels, axis=0)
    return branches, values


def _mean_value(values: Array, weights: Array) -> Outputs:
    """The mean of (branches, patches) values, under (branches, outputs, patches) weights."""
    total_weight = weights.sum(axis=0)
    return np.einsum("bp,bop->op", values, weights) / nonzero_divisor(total_weight)
