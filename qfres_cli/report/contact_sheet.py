"""A sweep's outputs side by side: a row for each combination, and a column for each budget."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qfres_cli.core.signals import Array, Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.core.wording import printable, shape_text
from qfres_cli.report import figures
from qfres_cli.report.excerpts import Excerpt, loudest_moment
from qfres_cli.report.pixels import as_pixels
from qfres_cli.report.sweep_table import Combination, Point, described, short_count, varying

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CROP_SIDE = 256
"""A larger picture is cropped. Averaging it down would hide the noise that is to be seen."""
_CROP_SAMPLES = 96
_PLAYED_SECONDS, _PLAYED_SAMPLES = 3, 100_000
"""A player has at most so much, which adds 270 kB to a page."""
_CELL_INCHES = 1.9
_DEFAULT_COLUMNS = 5
"""Five powers of ten take shot noise down by 40 dB. The eye sees no change beyond that."""


@dataclass
class Row:
    """The crops of one combination's outputs: the samples of curves, or 8-bit pixels."""

    without_shots: Array
    reference: Array
    rate: float | None
    """The output's sample rate, if it is a sound."""
    drawn: slice
    """The part of a curve that is drawn. All of it is played."""
    caption: str
    """What part of an output is drawn, if not all."""
    outputs: dict[Point, Array] = field(default_factory=dict)

    @property
    def first(self) -> Point:
        """The point with the lowest budget."""
        return next(iter(self.outputs))

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and highest value in the drawing of a curve."""
        reference = self.reference[self.drawn]
        margin = np.ptp(reference) / 3 or abs(reference[0]) or 1
        return reference.min() - margin, reference.max() + margin


def _around(centre: int, side: int, length: int) -> range:
    start = max(0, min(centre - side // 2, length - side))
    return range(start, min(length, start + side))


class Cropper:
    """Picks a part of the first frame or page: a curve's loudest moment, or a picture's centre."""

    def __init__(self, source: Source, tiling: Tiling) -> None:
        self._shown = source.shown or (lambda plane: as_pixels(plane, source.low, source.high))
        *lengths, channels = tiling.geometry.out_shape(source.signals[0].shape)
        self._rate, self._drawn, self._caption = None, slice(None), ""
        if len(lengths) == 1:
            loudest, ratio = loudest_moment(source.signals[0]), tiling.axes[0].ratio
            self._rate = float(source.sample_rate * ratio) if source.sample_rate else None
            played = min(int(_PLAYED_SECONDS * (self._rate or 0)), _PLAYED_SAMPLES)
            centre = int(loudest.sample * ratio)
            self._box = [span := _around(centre, max(played, _CROP_SAMPLES), lengths[0])]
            self._channels = range(loudest.channel, loudest.channel + 1)
            near = _around(centre - span.start, _CROP_SAMPLES, len(span))
            self._drawn = slice(near.start, near.stop)
            if len(near) < lengths[0]:
                self._caption = f": {len(near)} samples at the loudest moment"
        else:
            sides = [1] * (len(lengths) - 2) + [_CROP_SIDE] * 2
            self._box = [_around(n // 2, side, n) for n, side in zip(lengths, sides, strict=True)]
            self._channels = range(channels)
            if list(map(len, self._box)) != lengths:
                self._caption = f": the central {shape_text(map(len, self._box[:-3:-1]))} pixels"

    def empty(self) -> Excerpt:
        """An excerpt to fill with one output."""
        return Excerpt(self._box, list(map(len, self._box)), self._channels)

    def cell(self, crop: Excerpt) -> Array:
        """A filled excerpt as a `Row` keeps it."""
        return crop.samples[:, 0] if len(self._box) == 1 else self._shown(crop.plane)

    def row(self, without_shots: Excerpt, reference: Excerpt) -> Row:
        """A row with no outputs yet."""
        fixed = self.cell(without_shots), self.cell(reference)
        return Row(*fixed, self._rate, self._drawn, self._caption)


def _draw(axes: "Axes", cell: Array, row: Row) -> None:
    if cell.ndim == 1:
        axes.plot(row.reference[row.drawn], color="0.75", lw=2)
        axes.plot(cell[row.drawn], color="#0072b2", lw=0.8)
        axes.set_ylim(*row.limits)
    else:
        # Matplotlib takes RGB and RGBA, so grey is repeated.
        colours = cell if cell.shape[2] > 2 else cell[..., [0, 0, 0, 1][: cell.shape[2] + 2]]
        axes.imshow(colours, interpolation="none")


def figure_of(rows: list[Row], title: str, chosen_budgets: bool) -> "Figure":
    """The sheet, with all budgets if the user chose them, and otherwise the lowest few."""
    budgets = sorted({point.budget for row in rows for point in row.outputs})
    if not chosen_budgets:
        budgets = [b for b in budgets if all(b >= r.first.budget for r in rows)][:_DEFAULT_COLUMNS]
    heads = ["no shots", *(f"{short_count(budget)} shots" for budget in budgets), "reference"]
    shape = rows[0].reference.shape
    height = _CELL_INCHES * (0.6 if len(shape) == 1 else np.clip(shape[0] / shape[1], 0.55, 2))
    figure = figures.new(_CELL_INCHES * len(heads) + 1, (height + 0.3) * len(rows) + 0.6)
    grid = figure.subplots(len(rows), len(heads), squeeze=False)
    differing = ["method", "patch", *varying(row.first.combination for row in rows)]
    names = [name for name in Combination._fields if name in differing]
    for row, cells in zip(rows, grid, strict=True):
        drawn = {0: (row.without_shots, row.first.without_shots_rmse)} | {
            point.budget: (cell, point.total_rmse) for point, cell in row.outputs.items()
        }
        for budget, axes in zip([0, *budgets], cells, strict=False):
            if budget in drawn:
                _draw(axes, drawn[budget][0], row)
                axes.set_xlabel(f"RMSE {drawn[budget][1]:.3g}", fontsize="small")
            else:
                axes.set(frame_on=False)
                axes.text(0.5, 0.5, "not run", color="0.5", ha="center", va="center")
        _draw(cells[-1], row.reference, row)
        label = "\n".join(described(row.first.combination, names))
        cells[0].set_ylabel(label, parse_math=False, rotation=0, ha="right", va="center")
    for axes in grid.flat:
        axes.set(xticks=[], yticks=[])
    for axes, head in zip(grid[0], heads, strict=True):
        axes.set_title(head, fontsize="medium")
    figure.suptitle(printable(title) + rows[0].caption, parse_math=False)
    return figure
