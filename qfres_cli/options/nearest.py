"""Find a size or a rate near one that cannot be had."""

import math
from collections.abc import Callable
from fractions import Fraction

from qfres_cli.core.geometry import Dimensions, Geometry, nearest
from qfres_cli.core.wording import shape_text
from qfres_cli.messages import Message, Option
from qfres_cli.options.operations import Resize

Works = Callable[[Fraction, int], bool]
"""Whether an axis can be resampled, given its ratio and its length."""


def nearest_that_works(dimensions: Dimensions, wanted: Geometry, works: Works) -> str:
    """A sentence that names the nearest rate, size or shape that works.

    Args:
        dimensions: Those of the input.
        wanted: The ratios that were asked for.
        works: Judges one axis.
    """
    lengths = dimensions.lengths

    def along_one_axis(before: int, ratio: Fraction, length: int) -> int:
        return _closest(before, ratio, lambda after: works(Fraction(after, before), length))

    if dimensions.sample_rate:
        rate = along_one_axis(dimensions.sample_rate, wanted.ratios[0], lengths[0])
        return Message("the nearest rate that works is ", Option("rate", rate))

    if dimensions.kind == "array":
        shape = map(along_one_axis, lengths, wanted.ratios, lengths)
        return f"the nearest shape that works is {shape_text(shape)}"

    def width_works(width: int) -> bool:
        """Whether it works with the height that keeps the picture's proportions."""
        geometry = Resize.read(size=f"{width}x").geometry(dimensions, block_method=False)
        return all(map(works, geometry.ratios, lengths))

    width = _closest(lengths[-1], wanted.ratios[-1], width_works)
    return Message("the nearest size that works is ", Option("size", f"{width}x"))


def _closest(before: int, ratio: Fraction, is_usable: Callable[[int], bool]) -> int:
    """The usable number that is nearest to `before` times `ratio`."""
    after = math.ceil(before * ratio)
    if is_usable(after):
        return after
    return nearest(after, is_usable, before)
