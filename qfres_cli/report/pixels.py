"""Samples as pixels for display."""

import numpy as np

from qfres_cli.core.signals import Array


def as_pixels(plane: Array, low: float, high: float) -> Array:
    """An array's (rows, columns, channels) as 8-bit pixels, from black at `low` to white at `high`.

    Three channels are taken for RGB and four for RGBA. Of any other number, the first is shown.
    """
    channels = plane if plane.shape[2] in (3, 4) else plane[..., :1]
    return np.rint(255 * (channels - low) / (high - low or 1)).clip(0, 255).astype(np.uint8)
