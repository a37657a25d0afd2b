"""Choose a few colours for many pixels, as a GIF needs.

All colours start in one group. The widest group is then split at its mean, along its widest
channel, until there are enough groups. Each group's mean becomes one colour of the palette.

For a channel's values v, each held by n pixels, and their mean m, a group's width is

    sum of sqrt(n) (v - m)^4

The root plays down large areas and the fourth power plays up far colours, so a small area keeps a
colour of its own. Pillow's median cut splits the group with the most pixels, and leaves it none.
"""

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.media.images.frame import EIGHT_BIT

_PLACE_VALUES = np.array([256**2, 256, 1], np.uint32)
"""A colour as one number of three digits in base 256, which sorts far faster than rows do."""


def quantise(pixels: Array, max_colours: int) -> tuple[Array, Array]:
    """Find a palette, and each pixel's colour in it. There is no dithering.

    Args:
        pixels: 8-bit RGB of shape (pixels, 3).
        max_colours: The room in the palette, up to 256. Pixels with no more colours than that keep
            them exactly.

    Returns:
        The 8-bit palette, of shape (max_colours, 3) and black where it is not used, and each
        pixel's index in it, of shape (pixels,).
    """
    codes, colour_of_pixel, pixel_counts = np.unique(
        pixels @ _PLACE_VALUES, return_inverse=True, return_counts=True
    )
    colours = codes[:, None] // _PLACE_VALUES % 256  # (distinct colours, 3)
    n_colours = len(colours)

    group_of_colour = np.zeros(n_colours, np.uint8)
    means = np.zeros((max_colours, 3))
    widths = np.zeros((max_colours, 3))

    def form_group(group: int, members: Array) -> None:
        group_of_colour[members] = group
        values = colours[members]
        counts = pixel_counts[members]
        n_pixels = max(1, int(counts.sum()))  # a frame may have no pixel to draw
        means[group] = counts @ values / n_pixels
        squares = np.square(values - means[group])
        widths[group] = np.sqrt(counts) @ np.square(squares)

    form_group(0, np.arange(n_colours))
    for new_group in range(1, min(max_colours, n_colours)):
        widest_group, channel = divmod(int(widths.argmax()), 3)
        members = np.flatnonzero(group_of_colour == widest_group)
        is_above = colours[members, channel] > means[widest_group, channel]
        form_group(new_group, members[is_above])
        form_group(widest_group, members[~is_above])
    return EIGHT_BIT.cast(means), group_of_colour[colour_of_pixel]
