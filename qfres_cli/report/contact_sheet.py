"""A sweep's outputs side by side: a row for each combination, and a column for each budget."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from qfres_cli.core.signals import Array, Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.core.wording import counted, printable, shape_text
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
_CELL_INCHES = 1.9
_DEFAULT_COLUMNS = 5
"""Five powers of ten take shot noise down by 40 dB. The eye sees no change beyond that."""


@dataclass
class Row:
    """The cropped outputs of one combination, each as `ContactSheet.cell` gives it."""

    without_shots: Array
    reference: Array
    outputs: dict[Point, Array] = field(default_factory=dict)


class ContactSheet:
    """Collects a crop of each output's first frame or page, and draws them all."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self._shown = source.shown or (lambda plane: as_pixels(plane, source.low, source.high))
        signal = source.signals[0]
        self._loudest = loudest_moment(signal) if len(signal.shape) == 2 else None
        self._caption = ""
        self.rows: list[Row] = []

    def crop(self, tiling: Tiling) -> Excerpt:
        """An empty excerpt of the output: a curve's loudest moment, or a picture's centre."""
        *lengths, channels = tiling.geometry.out_shape(self._source.signals[0].shape)
        if self._loudest:
            sides, centres = [_CROP_SAMPLES], [int(self._loudest.sample * tiling.axes[0].ratio)]
            kept = range(self._loudest.channel, self._loudest.channel + 1)
        else:
            sides = [1] * (len(lengths) - 2) + [_CROP_SIDE] * 2
            centres, kept = [length // 2 for length in lengths], range(channels)
        box = []
        for length, side, centre in zip(lengths, sides, centres, strict=True):
            start = max(0, min(centre - side // 2, length - side))
            box.append(range(start, min(length, start + side)))
        if list(map(len, box)) != lengths:
            self._caption = (
                f": {counted(len(box[0]), 'sample')} at the loudest moment"
                if self._loudest
                else f": the central {shape_text(map(len, box[:-3:-1]))} pixels"
            )
        return Excerpt(box, sides, kept)

    def cell(self, crop: Excerpt) -> Array:
        """A filled crop as it is drawn: the samples of a curve, or 8-bit pixels."""
        return crop.samples[:, 0] if self._loudest else self._shown(crop.plane)

    def _draw(self, axes: "Axes", cell: Array, reference: Array) -> None:
        if self._loudest:
            margin = np.ptp(reference) / 3 or self._source.full_scale / 2
            axes.plot(reference, color="0.75", lw=2)
            axes.plot(cell, color="#0072b2", lw=0.8)
            axes.set_ylim(reference.min() - margin, reference.max() + margin)
        else:
            # Matplotlib takes RGB and RGBA, so grey is repeated.
            colours = cell if cell.shape[2] > 2 else cell[..., [0, 0, 0, 1][: cell.shape[2] + 2]]
            axes.imshow(colours, interpolation="none")

    def _budgets(self, chosen: bool) -> list[int]:
        each_row = [{point.budget for point in row.outputs} for row in self.rows]
        every, first = sorted(set.union(*each_row)), max(map(min, each_row))
        return every if chosen else [b for b in every if b >= first][:_DEFAULT_COLUMNS]

    def figure(self, title: str, chosen_budgets: bool) -> "Figure":
        """The sheet, with all budgets if the user chose them, and otherwise the lowest few."""
        budgets = self._budgets(chosen_budgets)
        heads = ["no shots", *(f"{short_count(budget)} shots" for budget in budgets), "reference"]
        shape = self.rows[0].reference.shape
        height = _CELL_INCHES * (0.6 if self._loudest else np.clip(shape[0] / shape[1], 0.55, 2))
        figure = figures.new(_CELL_INCHES * len(heads) + 1, (height + 0.3) * len(self.rows) + 0.6)
        grid = figure.subplots(len(self.rows), len(heads), squeeze=False)
        firsts = [next(iter(row.outputs)) for row in self.rows]
        differing = ["method", "patch", *varying(point.combination for point in firsts)]
        names = [name for name in Combination._fields if name in differing]
        for row, first, cells in zip(self.rows, firsts, grid, strict=True):
            drawn = {0: (row.without_shots, first.without_shots_rmse)} | {
                point.budget: (cell, point.total_rmse) for point, cell in row.outputs.items()
            }
            for budget, axes in zip([0, *budgets], cells, strict=False):
                if budget in drawn:
                    self._draw(axes, drawn[budget][0], row.reference)
                    axes.set_xlabel(f"RMSE {drawn[budget][1]:.3g}", fontsize="small")
                else:
                    axes.set(frame_on=False)
                    axes.text(0.5, 0.5, "not run", color="0.5", ha="center", va="center")
            self._draw(cells[-1], row.reference, row.reference)
            label = "\n".join(described(first.combination, names))
            cells[0].set_ylabel(label, rotation=0, ha="right", va="center")
        for axes in grid.flat:
            axes.set(xticks=[], yticks=[])
        for axes, head in zip(grid[0], heads, strict=True):
            axes.set_title(head, fontsize="medium")
        figure.suptitle(printable(title) + self._caption, parse_math=False)
        return figure
