"""By how much each axis of a signal is resampled, and the shapes that follow."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction


@dataclass(frozen=True)
class Dimensions:
    """What must be known about an input to choose its geometry."""

    kind: str
    """One of "image", "audio", "array" and "video"."""
    lengths: tuple[int, ...]
    """Of the axes that can be resampled, in array order: (height, width) for an upright image."""
    sample_rate: int | None = None


@dataclass(frozen=True)
class Geometry:
    """For each axis, in array order, the exact number of output samples for each input sample."""

    ratios: tuple[Fraction, ...]

    def out_shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        """A shape after resampling. Axes beyond the ratios, such as channels, stay as they are."""
        resampled = map(out_length, shape, self.ratios)
        return (*resampled, *shape[len(self.ratios) :])


Sizing = Callable[[Dimensions], Geometry]
"""Applies the user's --discard, --pad, --size, --rate or --scale to one input."""


def out_length(length: int, ratio: Fraction) -> int:
    """The length of one axis after resampling. A partial sample at the end counts as one."""
    return math.ceil(length * ratio)
