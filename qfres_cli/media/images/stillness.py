"""Keep the still areas of an animation still.

Each frame has its own shot noise, so a background that never changes would flicker. That shows,
and it also defeats the encoders, which store only what differs from the frame before. So a pixel
keeps its last colour if its new colour is within a *tolerance* of that. The tolerance grows with
the distance to the nearest change of the input, in pixels of the coarser grid:

    distance         tolerance   why
    up to 3          0           every method carries a change this far
    up to about 15   4 levels    `cosine` and `fourier` still ring here, and must leave no trail
    beyond           32 levels   what differs here is noise

The colour that is kept was measured too, in an earlier frame. `Canvas.store` puts it in before it
hands the rows back, so the report's errors are those of the pixels that are written.
"""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.media.images.frame import Frame

_NEAR_TOLERANCE = 4
"""In 8-bit levels. At the default target, two frames' shot noise seldom differs by more."""

_FAR_TOLERANCE = 32
"""Chosen well above the rarest shot noise of the default target, and below a plain feature.

An APNG frame stores one rectangle around all that has changed, so two stray pixels can cost as
much as a whole frame.
"""

_FAR_CELL = 5
"""Changes are also sought on a grid this much coarser, where Lanczos's kernel reaches 15 pixels."""


def _is_unchanged(changed: Array, grid: tuple[int, int], size: tuple[int, int]) -> Array:
    """Which output pixels have no change under Lanczos's kernel, as it lies on `grid`.

    `grid` and the output's `size` are (width, height), as Pillow has them.
    """
    from PIL import Image

    changes = Image.fromarray(changed.astype(np.float32))
    spread = changes.resize(grid, Image.Resampling.LANCZOS)
    return np.asarray(spread.resize(size, Image.Resampling.NEAREST)) == 0


def tolerances(inputs: Iterable[Frame], height: int, width: int, *, lossy: bool) -> list[Array]:
    """Find how far each output pixel may differ from the frame before, and still count as still.

    Args:
        inputs: The input's frames, in order and all of one shape.
        height: The output's rows.
        width: The output's columns.
        lossy: Whether the output's codec is lossy. It then gets the smaller tolerance at any
            distance: stray pixels cost it little, and a released seed must keep its samples.

    Returns:
        8-bit levels of shape (height, width), for each frame after the first.
    """
    size = (width, height)
    per_frame = []
    for before, after in itertools.pairwise(inputs):
        changed = (before.samples != after.samples).any(axis=2)
        is_still = _is_unchanged(changed, size, size)
        tolerance = np.zeros((height, width), np.uint8)
        tolerance[is_still] = _NEAR_TOLERANCE

        if not lossy:
            input_height, input_width = changed.shape
            cells_across = math.ceil(min(width, input_width) / _FAR_CELL)
            cells_down = math.ceil(min(height, input_height) / _FAR_CELL)
            is_far = _is_unchanged(changed, (cells_across, cells_down), size)
            tolerance[is_still & is_far] = _FAR_TOLERANCE
        per_frame.append(tolerance)
    return per_frame


@frozen
class StillArea:
    """What one output frame needs to keep the colours of the frame before."""

    tolerance: Array
    """The frame's entry of `tolerances`."""
    last_samples: Array
    """The finished frame before, of shape (height, width, channels)."""

    def hold(self, pixels: Array, rows: slice) -> None:
        """Give still pixels their last colour, in place.

        Args:
            pixels: A band of rounded pixels as floats, of shape (rows, width, channels).
            rows: Where the band lies in the frame.
        """
        last_pixels = self.last_samples[rows]
        difference = np.abs(pixels - last_pixels).max(axis=2)
        is_still = difference <= self.tolerance[rows]
        np.copyto(pixels, last_pixels, where=is_still[..., None])
