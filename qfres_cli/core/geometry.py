"""By how much each axis of a signal is resampled, and the shapes that follow.

Ratios are exact fractions, so that no length depends on the rounding of a float. The options choose
a `Geometry` from an input's `Dimensions`, and `core.tiling` then cuts the signal to suit it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from fractions import Fraction

from qfres_cli.core.frozen import frozen

_FARTHEST = 20_000
"""A search for a nearby size gives up at this distance, after about a second."""


@frozen
class Dimensions:
    """What must be known about an input to choose its geometry."""

    kind: str
    """One of "image", "audio", "array" and "video"."""

    lengths: tuple[int, ...]
    """Of the axes that can be resampled, in array order: (height, width) for an upright image."""

    sample_rate: int | None = None
    """In hertz, for audio."""


@frozen
class Geometry:
    """How one input is resampled."""

    ratios: tuple[Fraction, ...]
    """For each axis, in array order, the exact number of output samples for each input sample."""

    reshapes: bool = False
    """Whether a forced size changes a picture's proportions. Its new pixels are then square."""

    def out_shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        """A shape after resampling. Axes beyond the ratios, such as channels, stay as they are."""
        resampled = map(out_length, shape, self.ratios)
        unchanged = shape[len(self.ratios) :]
        return (*resampled, *unchanged)

    def edge_to_edge(self, dimensions: Dimensions) -> "Geometry":
        """The same output shape, stretched to end where the input does. Time keeps its pace.

        Halving 5 pixels gives 3, the last of which passes the edge. Here the ratio becomes 3/5.
        """
        out_lengths = self.out_shape(dimensions.lengths)
        ratios = list(map(Fraction, out_lengths, dimensions.lengths))
        if dimensions.kind in ("audio", "video"):
            ratios[0] = self.ratios[0]
        return replace(self, ratios=tuple(ratios))


Sizing = Callable[[Dimensions], Geometry]
"""Applies the user's --discard, --pad, --size, --rate or --scale to one input."""


def out_length(length: int, ratio: Fraction) -> int:
    """The length of one axis after resampling. A partial sample at the end counts as one."""
    return divide_up(length * ratio.numerator, ratio.denominator)


def divide_up(total: int, size: int) -> int:
    """The quotient rounded up, with no float in between."""
    return -(-total // size)


def qubits_for(count: int) -> int:
    """The fewest qubits that have so many basis states, which is ceil(log2(count))."""
    return (count - 1).bit_length()


def is_power_of_two(number: Fraction | int) -> bool:
    """Whether a positive number is 2^k for a whole k, which may be negative."""
    # In lowest terms, one of the two is then 1 and the other has a single bit set.
    return (number.numerator * number.denominator).bit_count() == 1


def nearest(size: int, works: Callable[[int], bool], fallback: int) -> int:
    """Find the positive size closest to a refused one, as advice. Of two, the smaller wins.

    Args:
        size: The one that does not work.
        works: Tells whether another does.
        fallback: One that is known to work. It is returned if the search finds none nearer.
    """
    for distance in range(1, min(abs(fallback - size), _FARTHEST)):
        for candidate in (size - distance, size + distance):
            if candidate > 0 and works(candidate):
                return candidate
    return fallback
