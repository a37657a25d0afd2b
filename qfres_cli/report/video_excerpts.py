"""The frames of a video that its HTML page shows."""

import math

from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.report.excerpts import PICTURE_SIDE, Excerpt, Excerpts, View


def _frame(number: int, shape: tuple[int, ...]) -> Excerpt:
    _, height, width, channels = shape
    box = [range(number, number + 1), range(height), range(width)]
    return Excerpt(box, [1, PICTURE_SIDE, PICTURE_SIDE], range(channels))


class VideoExcerpts(Excerpts):
    """The first, middle and last frame of the output, each with the input frame at its start."""

    def __init__(self, source: Source, tiling: Tiling) -> None:
        super().__init__(source, tiling)
        shape, ratio = tiling.geometry.out_shape(source.shape), tiling.axes[0].ratio
        self.frames = {
            number: View(
                _frame(math.floor(number / ratio), source.shape),
                *(_frame(number, shape) for _ in range(4)),
            )
            for number in (0, shape[0] // 2, shape[0] - 1)
        }
        """By the output frame's number, from 0."""
        self._views = list(self.frames.values())
        self.main = self.frames[shape[0] // 2]
