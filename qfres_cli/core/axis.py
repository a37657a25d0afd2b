r"""How one axis of a signal is cut into patches. `core.tiling` combines the axes.

An `Axis` has patches at even steps. Their margins are either cropped, or faded into each other:

    cropped    --####--            blended    //####\\
                   --####--                         //####\\

A `FilterAxis` has no margins. Its patches divide the outputs evenly, and each takes the inputs that
the filter's kernel reaches from there.

A `length` is always the number of input samples along this axis of a signal, and `patches` is a
range of patch numbers.
"""

import math
from dataclasses import replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import divide_up, out_length

_MOST_PHASES = 4096
"""Beyond so many ways for a filter's patch to lie among the inputs, the worst one is assumed.

Trying more would take longer, and could save at most one input of a patch.
"""

_TICK_TOLERANCE = 1e-3
"""Keeps rounding error from adding a tick to a reach that is a whole number of them."""

_KAISER_SHAPE = 14
"""Spreads a tone by 4.6 cycles in a fade's length, and leaks less than -105 dB beyond that."""


@frozen
class Axis:
    """How one axis is cut. Patch j covers `side` input samples, starting at j * step - margin."""

    side: int
    """A patch's input samples. They must give a whole number of output samples."""

    ratio: Fraction
    """The outputs for each input."""

    margin: int = 0
    """The shared input samples at each end of a patch. They must give whole outputs too."""

    blend: bool = False
    """Whether neighbours fade into each other over one margin. If not, each end's is cropped."""

    @property
    def step(self) -> int:
        """The distance between neighbouring patches, in input samples."""
        if self.blend:
            return self.side - self.margin
        return self.side - 2 * self.margin

    @property
    def fade(self) -> int:
        """How many input samples at each end of a patch are added to its neighbour's."""
        return self.margin if self.blend else 0

    @property
    def patch(self) -> int:
        """What --patch says of this axis."""
        return self.side

    @cached_property
    def out_side(self) -> int:
        """A patch's outputs."""
        return self.out(self.side)

    @cached_property
    def out_step(self) -> int:
        """The distance between neighbouring patches, in output samples."""
        return self.out(self.step)

    def out(self, length: int) -> int:
        """A length in input samples as one in output samples, rounded up."""
        return out_length(length, self.ratio)

    def count(self, length: int) -> int:
        """How many patches cover `length` samples."""
        return divide_up(length + self.fade, self.step)

    def window(self) -> Array:
        """The weight of each input, as (side,). Those of neighbouring patches add up to one."""
        if not self.blend:
            return np.ones(self.side)

        if 2 * self.fade == self.side:
            centres = np.arange(self.side) + 0.5
            return np.sin(np.pi * centres / self.side) ** 2  # Hann's window

        # A shorter fade must be smoother: it is the running sum of a Kaiser window.
        running_sum = np.cumsum(np.kaiser(self.fade + 1, _KAISER_SHAPE))
        rise = running_sum[:-1] / running_sum[-1]
        plateau = np.ones(self.side - 2 * self.fade)
        return np.concatenate([rise, plateau, rise[::-1]])

    def starts(self, patches: range, length: int) -> Array:
        """The first input sample of each patch. It is negative where a margin passes the start."""
        numbers = np.arange(patches.start, patches.stop, patches.step)
        return numbers * self.step - self.margin

    def span(self, patches: range, length: int) -> tuple[int, int]:
        """The first input sample under some patches, and the one after their last."""
        first_to_last = max(1, len(patches) - 1)
        starts = self.starts(patches[::first_to_last], length)
        return int(starts[0]), int(starts[-1]) + self.side


@frozen
class FilterAxis(Axis):
    """An axis that is cut by its outputs. Patch j has `outputs` of them, from j * outputs on.

    Its `side` inputs are those that they touch, moved inside the signal at its ends. A last patch
    that would pass the end is filled with the outputs before it, which are then cropped.

    Places are counted in ticks, so that they are whole numbers. At a ratio of p/q, input i lies at
    2 p i ticks, and output k at 2 q k. If the axis is centred, the outputs lie q - p ticks later.
    """

    outputs: int = 1
    """A patch's outputs."""

    reach: int = 0
    """An output touches the inputs that are nearer than so many ticks."""

    centred: bool = True
    """Whether the centres of input and output are aligned. If not, their first samples are."""

    lengths: tuple[int, ...] = ()
    """The distinct lengths of the source's signals along this axis, in rising order."""

    @classmethod
    def of(
        cls, ratio: Fraction, outputs: int, reach: float, centred: bool, lengths: set[int]
    ) -> "FilterAxis":
        """The axis with the least side that holds all inputs of any patch.

        Args:
            ratio: The outputs for each input.
            outputs: Those of a patch. They are cut down to what the longest signal has.
            reach: The distance up to which the kernel has weight, in input samples.
            centred: Whether the centres of input and output are aligned.
            lengths: Those of the source's signals along this axis.
        """
        ticks_per_input = 2 * ratio.numerator
        longest = max(lengths)

        # A reach beyond the whole signal touches nothing more, and its ticks could overflow.
        reach = min(reach, longest + ratio.denominator)
        reach_in_ticks = math.ceil(reach * ticks_per_input - _TICK_TOLERANCE)
        has_midway_outputs = ratio.denominator % 2 == 0
        if has_midway_outputs and 2 * reach_in_ticks == ticks_per_input:
            reach_in_ticks += 1  # or those would touch no input

        without_side = cls(
            side=0,
            ratio=ratio,
            outputs=min(outputs, out_length(longest, ratio)),
            reach=reach_in_ticks,
            centred=centred,
            lengths=tuple(sorted(lengths)),
        )
        return replace(without_side, side=min(without_side._most_inputs(), longest))

    @property
    def patch(self) -> int:
        """Here --patch counts outputs."""
        return self.outputs

    @property
    def out_side(self) -> int:
        return self.outputs

    @property
    def out_step(self) -> int:
        return self.outputs

    @property
    def _ticks_per_input(self) -> int:
        return 2 * self.ratio.numerator

    def _ticks_of(self, outputs: Array) -> Array:
        """Where the outputs with these numbers lie."""
        p = self.ratio.numerator
        q = self.ratio.denominator
        shift = q - p if self.centred else 0
        return 2 * q * outputs + shift

    def _first_inputs(self, outputs: Array) -> Array:
        """The first input that each output would touch, in a signal with no ends."""
        return (self._ticks_of(outputs) - self.reach) // self._ticks_per_input + 1

    def _last_inputs(self, outputs: Array) -> Array:
        """The last input that each output would touch, in a signal with no ends."""
        return (self._ticks_of(outputs) + self.reach - 1) // self._ticks_per_input

    def _most_inputs(self) -> int:
        """The most inputs that a patch touches, wherever it lies."""
        # The outputs of one period each lie differently among the inputs, and then all repeats.
        n_phases = self.ratio.numerator
        first_outputs = np.arange(min(n_phases, _MOST_PHASES))
        last_outputs = first_outputs + self.outputs - 1
        n_inputs = self._last_inputs(last_outputs) - self._first_inputs(first_outputs) + 1

        most = int(n_inputs.max())
        if n_phases > _MOST_PHASES:
            most += 1  # no two phases differ by more than one input
        return most

    def count(self, length: int) -> int:
        return divide_up(self.out(length), self.outputs)

    def starts(self, patches: range, length: int) -> Array:
        numbers = np.arange(patches.start, patches.stop, patches.step)
        first_outputs = np.minimum(numbers * self.outputs, self.out(length) - self.outputs)
        starts = np.minimum(self._first_inputs(first_outputs), length - self.side)
        return np.maximum(starts, 0)

    def variants(self, patches: range, length: int) -> Array:
        """A number for each patch. Patches with the same number have the same weights.

        The number holds two things, which `places` takes apart again: the earliest patch with these
        weights, and which of `lengths` the signal has.
        """
        numbers = np.arange(patches.start, patches.stop)
        starts = self.starts(patches, length)

        # Away from the ends, the weights repeat after a cycle of patches that spans whole inputs.
        patches_per_cycle = self.ratio.numerator // math.gcd(self.outputs, self.ratio.numerator)
        inputs_per_cycle = int(patches_per_cycle * self.outputs / self.ratio)
        cycles_before = starts // inputs_per_cycle

        is_clear_of_end = (starts + self.side < length) & (numbers + 1 < self.count(length))
        earliest = np.where(is_clear_of_end, numbers - patches_per_cycle * cycles_before, numbers)
        return earliest * len(self.lengths) + self.lengths.index(length)

    def places(self, variant: int) -> tuple[Array, int]:
        """What a kernel needs to compute the weights of one of `variants`.

        Returns:
            Where the outputs lie, as (outputs,), in input samples from the patch's first. Then how
            many of the patch's inputs are real, which is less than `side` only in a short signal.
        """
        patch, length_index = divmod(variant, len(self.lengths))
        length = self.lengths[length_index]

        outputs = np.arange(self.outputs) + patch * self.outputs
        is_past_end = outputs >= self.out(length)
        outputs[is_past_end] -= self.outputs

        start = self.starts(range(patch, patch + 1), length)
        ticks_from_start = self._ticks_of(outputs) - start * self._ticks_per_input
        return ticks_from_start / self._ticks_per_input, min(self.side, length)
