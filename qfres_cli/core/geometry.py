"""By how much each axis of a signal is resampled, and the shapes that follow."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from qfres_cli.core.frozen import frozen

_FARTHEST = 20_000
"""A search for a nearby size ends here, which takes about a second."""


@frozen
class Dimensions:
    """What must be known about an input to choose its geometry."""

    kind: str
    """One of "image", "audio", "array" and "video"."""
    lengths: tuple[int, ...]
    """Of the axes that can be resampled, in array order: (height, width) for an upright image."""
    sample_rate: int | None = None


@frozen
class Geometry:
    """For each axis, in array order, the exact number of output samples for each input sample."""

    ratios: tuple[Fraction, ...]
    reshapes: bool = False
    """Whether a forced size gives a picture another shape, which is then meant in square pixels."""

    def out_shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        """A shape after resampling. Axes beyond the ratios, such as channels, stay as they are."""
        resampled = map(out_length, shape, self.ratios)
        return (*resampled, *shape[len(self.ratios) :])

    def edge_to_edge(self, dimensions: Dimensions) -> "Geometry":
        """The same output, stretched to end where the input does. Time keeps its pace."""
        ratios = tuple(map(Fraction, self.out_shape(dimensions.lengths), dimensions.lengths))
        timed = dimensions.kind in ("audio", "video")
        return replace(self, ratios=(self.ratios[0], *ratios[1:]) if timed else ratios)


Sizing = Callable[[Dimensions], Geometry]
"""Applies the user's --discard, --pad, --size, --rate or --scale to one input."""


def out_length(length: int, ratio: Fraction) -> int:
    """The length of one axis after resampling. A partial sample at the end counts as one."""
    return -(-length * ratio.numerator // ratio.denominator)


def is_power_of_two(number: Fraction | int) -> bool:
    """Whether this is 2^k for a whole k, which may be negative."""
    return (number.numerator * number.denominator).bit_count() == 1


def nearest(size: int, works: Callable[[int], bool], fallback: int) -> int:
    """The positive size closest to `size` that works. `fallback` is one that is known to."""
    distances = range(1, min(abs(fallback - size), _FARTHEST))
    sizes = (size + sign * distance for distance in distances for sign in (-1, 1))
    return next((near for near in sizes if near > 0 and works(near)), fallback)
