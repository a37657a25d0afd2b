"""Suggest a size or a rate near one that cannot be had."""

import math
from collections.abc import Callable
from fractions import Fraction

from qfres_cli.core.geometry import Dimensions, Geometry, nearest
from qfres_cli.core.wording import shape_text
from qfres_cli.options.operations import Resize


def nearest_that_works(
    dimensions: Dimensions, wanted: Geometry, works: Callable[[Fraction, int], bool]
) -> str:
    """The suggestion in words. `works` takes the ratio and the length of one axis."""
    lengths = dimensions.lengths

    def closest(before: int, ratio: Fraction, test: Callable[[int], bool]) -> int:
        after = math.ceil(before * ratio)
        return after if test(after) else nearest(after, test, before)

    def along(before: int, ratio: Fraction, length: int) -> int:
        return closest(before, ratio, lambda after: works(Fraction(after, before), length))

    if dimensions.sample_rate:
        rate = along(dimensions.sample_rate, wanted.ratios[0], lengths[0])
        return f"the nearest rate that works is --rate {rate}"
    if dimensions.kind == "array":
        shape = map(along, lengths, wanted.ratios, lengths)
        return f"the nearest shape that works is {shape_text(shape)}"

    def width_works(width: int) -> bool:
        """With the height that keeps the picture's proportions."""
        ratios = Resize.read(size=f"{width}x").geometry(dimensions, block_method=False).ratios
        return all(map(works, ratios, lengths))

    width = closest(lengths[-1], wanted.ratios[-1], width_works)
    return f"the nearest size that works is --size {width}x"
