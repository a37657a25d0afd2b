"""A sweep's outputs side by side: a row for each combination, and a column for each budget."""

from collections.abc import Container
from typing import TYPE_CHECKING

import numpy as np

from qfres_cli.core import figures
from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.core.wording import printable, shape_text
from qfres_cli.report.excerpts import Focus
from qfres_cli.report.sweep_table import Point, short_count

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CROP_SIDE, _CROP_SAMPLES = 256, 96
"""A larger picture or curve is cropped. Averaging it down would hide the noise."""
_PLAYED_SECONDS, _PLAYED_SAMPLES = 3, 100_000
"""A player has at most so much, which adds 270 kB to a page."""
_CELL_INCHES = 1.9
_DEFAULT_COLUMNS = 5
"""Five powers of ten take shot noise down by 40 dB. The eye sees no change beyond that."""


class Crops:
    """The same `box` of each output of one combination: a curve's samples, or 8-bit pixels."""

    without_shots: Array
    reference: Array

    def __init__(self, source: Source, tiling: Tiling) -> None:
        self.outputs: dict[Point, Array] = {}
        self.rate = float((source.sample_rate or 0) * tiling.axes[0].ratio)
        """The output's sample rate, or 0 if it is no sound."""
        focus = Focus.of(source, tiling)
        side = _CROP_SAMPLES if len(focus.lengths) == 1 else _CROP_SIDE
        played = min(int(_PLAYED_SECONDS * self.rate), _PLAYED_SAMPLES)
        self.box, self.channels, drawn = (
            focus.box(max(side, played)),
            focus.channels,
            focus.box(side),
        )
        self.drawn = np.array(drawn[0]) - self.box[0].start
        """The samples of a curve that are drawn. All of it is played."""
        self.caption = ""
        """What part of an output is drawn, if not all."""
        if len(drawn) == 1 and side < focus.lengths[0]:
            self.caption = f": {side} samples at the loudest moment"
        elif list(map(len, drawn)) != focus.lengths:
            self.caption = f": the central {shape_text(map(len, drawn[:-3:-1]))} pixels"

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

    def cells(self, budgets: Container[int] | None = None) -> list[tuple[str, Array, str]]:
        """Each crop between its title and its error, for all budgets or for these."""
        cells = [("no shots", self.without_shots, f"RMSE {self.first.without_shots_rmse:.3g}")]
        for point, crop in self.outputs.items():
            note = f"RMSE {point.total_rmse:.3g}"
            if point.circuit_runs > point.shots:
                note += f", {short_count(point.circuit_runs)} runs"
            if budgets is None or point.budget in budgets:
                cells.append((f"{short_count(point.budget)} shots", crop, note))
        return [*cells, ("reference", self.reference, "")]


def figure_of(rows: list[Crops], title: str, chosen_budgets: bool) -> "Figure":
    """The sheet, with all budgets if the user chose them, and otherwise the lowest few."""
    budgets = sorted({point.budget for row in rows for point in row.outputs})
    if not chosen_budgets:
        budgets = [b for b in budgets if all(b >= r.first.budget for r in rows)][:_DEFAULT_COLUMNS]
    shape, columns = rows[0].reference.shape, len(budgets) + 2
    height = _CELL_INCHES * (0.6 if len(shape) == 1 else np.clip(shape[0] / shape[1], 0.55, 2))
    figure = figures.new(_CELL_INCHES * columns + 1, (height + 0.5) * len(rows) + 0.4)
    for number, row in enumerate(rows):
        for column, (head, crop, note) in enumerate(row.cells(budgets)):
            axes = figure.add_subplot(len(rows), columns, number * columns + column + 1)
            axes.set(title=head, xlabel=note, xticks=[], yticks=[])
            if crop.ndim == 1:
                axes.plot(row.reference[row.drawn], color="0.75", lw=2)
                axes.plot(crop[row.drawn], color="#0072b2", lw=0.8)
                axes.set_ylim(*row.limits)
            else:  # matplotlib takes RGB and RGBA, so grey is repeated
                colours = (
                    crop if crop.shape[2] > 2 else crop[..., [0, 0, 0, 1][: crop.shape[2] + 2]]
                )
                axes.imshow(colours, interpolation="none")
            if column == 0:
                label = "\n".join(row.first.curve)
                axes.set_ylabel(label, parse_math=False, rotation=0, ha="right", va="center")
    figure.suptitle(printable(title) + rows[0].caption, parse_math=False)
    return figure
