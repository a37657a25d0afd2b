"""The novel enhanced quantum representation (Zhang, Lu, Gao and Wang): a qubit for each bit.

    state = sum_j |x_j> |j> / sqrt(N)
    output = the mean of the values seen at its position,    variance = their variance / n

n is the shots that reached the output. Each value evolves by itself, so on an ideal simulator only
the values that occur in a patch get a branch: at most N, however many bits there are.
"""

import math

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source, extent
from qfres_cli.encodings.base import PLENTY, Encoded, Frequencies, Setting
from qfres_cli.encodings.positional import Positional
from qfres_cli.errors import InputError
from qfres_cli.methods.stages import ValueRegister

_MISSED_SHARE = 0.1
"""Of the tolerance, for the error from samples that a first round never sees."""
_LOOKS = 3
"""Shots for each sample of a block. So many miss a given sample one time in twenty."""
_UNSEEN_FAULTS = 1.25
"""Two standard errors allow for twice as many faulty shots. Where 2.5 are due, none comes in 8%."""
_UNSEEN_DISTANCE = 1 / 16
"""Of full scale: how far a value that no shot saw is taken to lie from those that were seen."""


def _levels(source: Source) -> tuple[float, float, int]:
    """The lowest level, the step between levels, and the bits that number them."""
    if source.integer_bits is None:
        raise InputError(
            "--encoding neqr takes whole-number samples, and these are floats, lossy audio, or "
            "weighted by transparency or nodata cells: use --encoding frqi or balanced, or convert "
            "the input to opaque integers first"
        )
    if source.kind == "array":  # an integer type can be far wider than its values
        low, high = extent(source.signals)
        return min(low, 0), 1, max(1, int(high - min(low, 0)).bit_length())
    step = source.full_scale / 2**source.integer_bits if source.kind == "audio" else 1
    return source.low, step, source.integer_bits


class Neqr(Positional):
    """The gain is the step between two levels."""

    noise_unknown = True
    level_formula = "sum(v * p) / sum(p)"  # over the values v

    def __init__(self, setting: Setting, source: Source) -> None:
        super().__init__(setting, source)
        self._low, self._step, self._bits = _levels(source)
        self.scale = [float(self._low), float(self._step), self._bits]
        self._block = max(1, self.inputs // self.outputs)
        # An output with fewer shots may have missed some of its block. Going up, one settles it.
        self._plenty = max(PLENTY, _LOOKS * self._block) if self._block > 1 else 1
        self.reliable_shots = max(PLENTY, self._plenty) * self.outputs

    @classmethod
    def value_register(cls, source: Source) -> ValueRegister:
        """One qubit for each bit."""
        return ValueRegister(_levels(source)[2], uniform=True)

    def encode(self, patches: Array) -> Encoded:
        """The made-up samples that fill a partial block are rounded to whole levels."""
        levels, count = np.rint((patches - self._low) / self._step), patches.shape[1]
        if self.setting.on_device or 2**self._bits <= self.inputs:
            branch = levels.astype(int)
            values = np.broadcast_to(np.arange(2.0**self._bits)[:, None], (2**self._bits, count))
        else:  # a value's branch is its rank among the patch's distinct values
            order = levels.argsort(axis=0)
            ordered = np.take_along_axis(levels, order, axis=0)
            ranks = np.cumsum(np.diff(ordered, axis=0, prepend=ordered[:1]) > 0, 0, int)
            branch, values = np.empty_like(ranks), np.zeros_like(levels)
            np.put_along_axis(branch, order, ranks, axis=0)
            np.put_along_axis(values, ranks, ordered, axis=0)
        states = np.zeros((len(values), self.inputs, count))
        np.put_along_axis(states, branch[None], 1 / math.sqrt(self.inputs), axis=0)
        return self.encoded(states, self._step, self._low, values)

    def _mean_value(self, values: Array, shares: Array) -> Array:
        reach = shares.sum(axis=0)
        return np.einsum("bp,bop->op", values, shares) / np.where(reach > 0, reach, 1)

    def read(self, encoded: Encoded, shares: Array) -> Array:
        assert encoded.values is not None
        return encoded.offset + encoded.gain * self._mean_value(encoded.values, shares)

    def variance(self, encoded: Encoded, frequencies: Frequencies, shots: Array) -> Array:
        """The spread of the values about their mean, over the share of shots that saw them."""
        assert encoded.values is not None
        shares, missing = frequencies.shares, self.unreached(frequencies.shares)
        # Counted from the patch's own mean, the squares of large values lose no digits.
        values = encoded.values - self._mean_value(encoded.values, shares.sum(axis=1)[:, None])
        mean, ones = self._mean_value(values, shares), np.ones_like(values)
        product, reach = frequencies.product, np.where(missing, 1, shares.sum(axis=0))
        spread = product(values, values) - 2 * mean * product(values, ones)
        spread = np.maximum(spread + mean**2 * product(ones, ones), 0) * (encoded.gain / reach) ** 2
        seen = reach * shots
        spread *= seen / np.maximum(seen - 1, 1)  # n - 1, as the mean comes from the same shots
        # One shot shows no spread. Going up there is none, and going down it is unknown.
        unknown = missing | (seen < 1.5) & (self.inputs > self.outputs)
        if unknown.any():
            return np.where(unknown, shots * self.guessing_variance(encoded, shares), spread)
        return spread

    def squared_stderr(self, encoded: Encoded, counts: Array, variance: Array) -> Array:
        """A few shots may all have seen like values. So one more is imagined, which saw another.

        Imagining one for every outcome would bring in values that the patch does not hold.
        """
        seen = counts.sum(axis=0)
        if self.setting.on_device:
            # A fault can give any value of the register, and may be too rare to have come yet.
            distance = _UNSEEN_FAULTS * self._step * (2**self._bits - 1)
        else:
            distance = np.where(seen < self._plenty, _UNSEEN_DISTANCE * self.full_scale, 0)
        return variance + (distance / (seen + 1)) ** 2

    def least_squared_stderr(self, encoded: Encoded, counts: Array, variance: Array) -> Array:
        """Where few shots all saw one value, the block may vary as much as its patch."""
        assert encoded.values is not None
        seen = counts.sum(axis=0)
        by_value = counts.sum(axis=1, keepdims=True)  # (branches, 1, patches)
        patch_mean = self._mean_value(encoded.values, by_value)
        patch_variance = self._mean_value((encoded.values - patch_mean) ** 2, by_value)
        unsure = (seen < self._plenty) & (counts.max(axis=0) == seen)
        return np.where(unsure, patch_variance * encoded.gain**2 / (seen + 1), 0)

    def first_shots(self, encoded: Encoded, tolerance: float) -> Array:
        """Enough to see every sample of a block, as the counts cannot show what they missed.

        n shots miss one of B samples with probability exp(-n / B), which costs at most
        (full scale / B)^2.
        """
        block = self._block
        folds = math.log((self.full_scale / block) ** 2 / (tolerance * _MISSED_SHARE))
        return np.full(len(encoded.gain), math.ceil(self.outputs * block * max(folds, 1)))
