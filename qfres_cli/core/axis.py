"""How one axis of a signal is cut into patches."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import out_length

_MOST_PHASES = 4096
"""Beyond so many ways for a filter's patch to lie among the inputs, the worst one is assumed."""
_KAISER_SHAPE = 14
"""Spreads a tone by 4.6 cycles in a fade's length, and leaks less than -105 dB beyond that."""


@frozen
class Axis:
    """How one axis is cut. Patch j covers `side` input samples, starting at j * step - margin.

    `side` and `margin` must both give a whole number of output samples.
    """

    side: int
    ratio: Fraction
    margin: int = 0
    blend: bool = False
    """Whether neighbours fade into each other over one margin. If not, each end's is cropped."""

    @property
    def step(self) -> int:
        """The distance between neighbouring patches, in input samples."""
        return self.side - (1 if self.blend else 2) * self.margin

    @property
    def fade(self) -> int:
        """How many input samples at each end of a patch are added to its neighbour's."""
        return self.margin * self.blend

    @property
    def patch(self) -> int:
        """What --patch says of this axis."""
        return self.side

    @property
    def out_side(self) -> int:
        """A patch's outputs."""
        return self.out(self.side)

    @property
    def out_step(self) -> int:
        """The distance between neighbouring patches, in output samples."""
        return self.out(self.step)

    def out(self, length: int) -> int:
        """A length in input samples as one in output samples."""
        return out_length(length, self.ratio)

    def count(self, length: int) -> int:
        """How many patches cover `length` samples."""
        return -(-(length + self.fade) // self.step)

    def window(self) -> Array:
        """The weight of each sample in a patch. Those of neighbouring patches add up to one."""
        if not self.blend:
            return np.ones(self.side)
        if 2 * self.fade == self.side:
            return np.sin(np.pi * (np.arange(self.side) + 0.5) / self.side) ** 2  # Hann's
        # A shorter fade must be smoother: it is the running sum of a Kaiser window.
        rise = np.cumsum(np.kaiser(self.fade + 1, _KAISER_SHAPE))
        rise = rise[:-1] / rise[-1]
        return np.r_[rise, np.ones(self.side - 2 * self.fade), rise[::-1]]

    def starts(self, patches: range, length: int) -> Array:
        """The first input sample of each patch, in a signal of this length."""
        return np.arange(patches.start, patches.stop, patches.step) * self.step - self.margin

    def span(self, patches: range, length: int) -> tuple[int, int]:
        """The first input sample under some patches, and the one after their last."""
        starts = self.starts(patches[:: max(1, len(patches) - 1)], length)
        return int(starts[0]), int(starts[-1]) + self.side


@frozen
class FilterAxis(Axis):
    """An axis that is cut by its outputs. Patch j has `outputs` of them, from j * outputs on.

    Its `side` inputs are those that they touch, moved inside the signal at its ends. A last patch
    that would pass the end is filled with the outputs before it, which are then cropped.

    Places are counted in ticks, so that they are whole numbers: 2 p to an input, at a ratio of p/q.
    """

    outputs: int = 1
    reach: int = 0
    """An output touches the inputs that are nearer than so many ticks."""
    centred: bool = True
    """Whether the centres of input and output are aligned. If not, their first samples are."""
    lengths: tuple[int, ...] = ()
    """Those of the source's signals."""

    @classmethod
    def of(
        cls, ratio: Fraction, outputs: int, reach: float, centred: bool, lengths: set[int]
    ) -> "FilterAxis":
        """The axis with the least side. Here `reach` is in input samples."""
        ticks = 2 * ratio.numerator
        longest = max(lengths)
        outputs = min(outputs, out_length(longest, ratio))

        # A reach beyond the whole signal touches nothing more, and its ticks could overflow.
        reach = min(reach, longest + ratio.denominator)
        far = math.ceil(reach * ticks - 1e-3)
        has_midway_outputs = ratio.denominator % 2 == 0
        if has_midway_outputs and 2 * far == ticks:
            far += 1  # or those would touch no input
        axis = cls(0, ratio, 0, False, outputs, far, centred, tuple(sorted(lengths)))
        first = np.arange(min(ratio.numerator, _MOST_PHASES))
        last = (axis._tick(first + outputs - 1) + far - 1) // ticks
        side = int(np.max(last - axis._first(first))) + 1 + (ratio.numerator > _MOST_PHASES)
        return replace(axis, side=min(side, longest))

    @property
    def patch(self) -> int:
        """Here --patch counts outputs."""
        return self.outputs

    out_side = out_step = patch

    def _tick(self, outputs: Array) -> Array:
        """Where outputs lie."""
        p, q = self.ratio.numerator, self.ratio.denominator
        return 2 * q * outputs + (q - p if self.centred else 0)

    def _first(self, outputs: Array) -> Array:
        """The first input that each output would touch, in a signal with no ends."""
        return (self._tick(outputs) - self.reach) // (2 * self.ratio.numerator) + 1

    def count(self, length: int) -> int:
        return -(-self.out(length) // self.outputs)

    def starts(self, patches: range, length: int) -> Array:
        first = np.arange(patches.start, patches.stop, patches.step) * self.outputs
        first = self._first(np.minimum(first, self.out(length) - self.outputs))
        return np.maximum(np.minimum(first, length - self.side), 0)

    def variants(self, patches: range, length: int) -> Array:
        """A number for each patch. Patches with the same number have the same weights."""
        numbers, starts = np.arange(patches.start, patches.stop), self.starts(patches, length)
        # Away from the ends, all repeats after `period` patches: a whole number of inputs.
        period = self.ratio.numerator // math.gcd(self.outputs, self.ratio.numerator)
        periods = starts // int(period * self.outputs / self.ratio)
        inside = (starts + self.side < length) & (numbers + 1 < self.count(length))
        earliest = numbers - period * periods * inside
        return earliest * len(self.lengths) + self.lengths.index(length)

    def places(self, variant: int) -> tuple[Array, int]:
        """Where a variant's outputs lie among its inputs, and how many of those the signal has."""
        number, which = divmod(variant, len(self.lengths))
        length, ticks = self.lengths[which], 2 * self.ratio.numerator
        outputs = np.arange(self.outputs) + number * self.outputs
        outputs[outputs >= self.out(length)] -= self.outputs
        start = self.starts(range(number, number + 1), length)
        return (self._tick(outputs) - start * ticks) / ticks, min(self.side, length)
