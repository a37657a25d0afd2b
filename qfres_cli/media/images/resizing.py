"""How a frame changes its size, in the terms that metadata needs.

`exif`, `xmp`, `metadata` and the TIFF codec all rewrite sizes and resolutions from a `Resizing`.
"""

from collections.abc import Sequence
from fractions import Fraction

from qfres_cli.core.frozen import frozen


@frozen
class Resizing:
    """The size of one upright output frame, and the ratios that led to it."""

    width: int
    """The output's pixels across."""
    height: int
    """The output's pixels down."""
    x: Fraction
    """The output's pixels for each input pixel, across."""
    y: Fraction
    """The output's pixels for each input pixel, down."""
    transposed: bool
    """Whether across and down changed places as the input was turned upright."""

    def density(self, stored: Sequence[float]) -> tuple[float, float]:
        """Scale a resolution, so that the image keeps its physical size.

        Args:
            stored: The input's pixels for each unit of length, across and down as the file stores
                them. One number stands for both.

        Returns:
            The output's pixels for the same unit, across and down.
        """
        across = stored[0]
        down = stored[-1]
        if self.transposed:
            across, down = down, across
        return float(across) * self.x, float(down) * self.y
