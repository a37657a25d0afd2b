"""What a frame's metadata must know of a resampling, in order to stay true."""

from collections.abc import Sequence
from fractions import Fraction

from qfres_cli.core.frozen import frozen


@frozen
class Resizing:
    """The output's size, and its pixels for each input pixel, across (x) and down (y)."""

    width: int
    height: int
    x: Fraction
    y: Fraction
    transposed: bool
    """Whether across and down changed places as the input was turned upright."""

    def density(self, stored: Sequence[float]) -> tuple[float, float]:
        """Pixels for each unit of length, such that the image keeps its physical size.

        `stored` is the input's density across and down, or one number for both.
        """
        across, down = (stored[-1], stored[0]) if self.transposed else (stored[0], stored[-1])
        return float(across) * self.x, float(down) * self.y
