"""A sweep's outputs side by side: a row for each combination, and a column for each budget.

A sweep keeps the same small crop of every output in `Crops`. `figure_of` lays those out as one
figure, and `sweep_page.py` as a page. Each row begins with the output without shots, and ends with
the reference.
"""

from collections.abc import Container
from typing import TYPE_CHECKING

import numpy as np

from qfres_cli.core import figures
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.core.wording import printable, shape_text
from qfres_cli.report.excerpts import Focus
from qfres_cli.report.sweep_table import Point, short_count

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PICTURE_SIDE = 256
"""In pixels. A larger picture is cropped, as averaging it down would hide the noise."""

_CURVE_SAMPLES = 96
"""So much of a curve is drawn. More would blur its single samples in a small cell."""

_PLAYED_SECONDS = 3
"""The most of a sound that one player has."""

_PLAYED_SAMPLES = 100_000
"""The same in samples. Such a player adds 270 kB to a page."""

_DEFAULT_COLUMNS = 5
"""Five budgets, each ten times the last, span 40 dB of shot noise. The eye sees no more."""

_CELL_INCHES = 1.9
"""The width of a cell. Wider ones show more, but the sheet is then shrunk further to fit a page."""

_CURVE_PROPORTION = 0.6
"""Height over width, for a curve's cell."""

_PICTURE_PROPORTIONS = (0.55, 2)
"""The least and the most height over width for a picture's cell, which follows the picture."""

_LABEL_INCHES = 1
"""The width for the rows' names, left of the cells."""

_CAPTION_INCHES = 0.5
"""The height for a cell's title and note."""

_TITLE_INCHES = 0.4
"""The height for the sheet's title."""


@frozen
class Cell:
    """One output of a row, with its words."""

    title: str
    """It stands above the crop, such as "1e6 shots"."""

    crop: Array
    """As `Crops` describes it."""

    note: str
    """It stands below, and gives the error."""


class Crops:
    """The same part of each output of one combination of options. The sweep fills it in.

    A crop is a curve's (samples,), or a picture's 8-bit (rows, columns, channels).
    """

    without_shots: Array
    """The crop of what the classical numbers give alone."""

    reference: Array
    """The crop of what classical resampling gives."""

    def __init__(self, source: Source, tiling: Tiling) -> None:
        self.outputs: dict[Point, Array] = {}
        """The crop of each point's output, in the order in which they were measured."""

        self.rate = 0.0
        """The output's sample rate in hertz, or 0 if it is no sound."""
        if source.sample_rate:
            self.rate = float(source.sample_rate * tiling.axes[0].ratio)

        focus = Focus.of(source, tiling)
        drawn_side = _CURVE_SAMPLES if len(focus.lengths) == 1 else _PICTURE_SIDE
        drawn_box = focus.box(drawn_side)
        n_played = min(int(_PLAYED_SECONDS * self.rate), _PLAYED_SAMPLES)

        self.box = focus.box(max(drawn_side, n_played))
        """The indices of the output that a crop holds, along each axis."""

        self.channels = focus.channels
        """The channels that it holds."""

        self.drawn = np.array(drawn_box[0]) - self.box[0].start
        """The indices of a curve's crop that are drawn. All of the crop is played."""

        self.caption = _caption(drawn_box, focus.lengths)
        """The end of a title, which says what part of an output is drawn. It is empty for all."""

    @property
    def first_point(self) -> Point:
        """The point with the lowest budget."""
        return next(iter(self.outputs))

    @property
    def limits(self) -> tuple[float, float]:
        """The lowest and the highest value in a curve's drawing, with room for some noise."""
        reference = self.reference[self.drawn]
        room = np.ptp(reference) / 3
        if room == 0:  # a constant
            room = abs(reference[0])
        if room == 0:  # silence
            room = 1
        return reference.min() - room, reference.max() + room

    def cells(self, budgets: Container[int] | None = None) -> list[Cell]:
        """The row from left to right, with the outputs for these budgets, or for all."""
        flat_rmse = self.first_point.without_shots_rmse
        cells = [Cell("no shots", self.without_shots, f"RMSE {flat_rmse:.3g}")]
        for point, crop in self.outputs.items():
            if budgets is not None and point.budget not in budgets:
                continue
            note = f"RMSE {point.total_rmse:.3g}"
            if point.circuit_runs > point.shots:
                note += f", {short_count(point.circuit_runs)} runs"
            cells.append(Cell(f"{short_count(point.budget)} shots", crop, note))
        cells.append(Cell("reference", self.reference, note=""))
        return cells


def _caption(drawn_box: list[range], output_lengths: list[int]) -> str:
    drawn_lengths = [len(span) for span in drawn_box]
    if drawn_lengths == output_lengths:
        return ""
    if len(drawn_lengths) == 1:
        return f": {drawn_lengths[0]} samples at the loudest moment"
    height, width = drawn_lengths[-2:]
    return f": the central {shape_text((width, height))} pixels"


def figure_of(rows: list[Crops], title: str, chosen_budgets: bool) -> "Figure":
    """The contact sheet.

    Args:
        rows: The combinations to show, each with at least one output.
        title: What was swept, as plain text.
        chosen_budgets: Whether the user named the budgets. Then all are shown, and otherwise only
            the lowest few that every row has.
    """
    budgets = _budgets_to_show(rows, chosen_budgets)
    n_columns = len(budgets) + 2  # with "no shots" and the reference
    cell_height = _CELL_INCHES * _cell_proportion(rows[0].reference)
    width = _CELL_INCHES * n_columns + _LABEL_INCHES
    height = (cell_height + _CAPTION_INCHES) * len(rows) + _TITLE_INCHES
    figure = figures.new(width, height)

    for row_number, row in enumerate(rows):
        for column, cell in enumerate(row.cells(budgets)):
            position = row_number * n_columns + column + 1  # matplotlib counts from 1
            axes = figure.add_subplot(len(rows), n_columns, position)
            _draw_cell(axes, row, cell)
            if column == 0:
                label = "\n".join(row.first_point.curve)
                axes.set_ylabel(label, parse_math=False, rotation=0, ha="right", va="center")
    figure.suptitle(printable(title) + rows[0].caption, parse_math=False)
    return figure


def _budgets_to_show(rows: list[Crops], chosen_budgets: bool) -> list[int]:
    budgets: set[int] = set()
    for row in rows:
        budgets.update(point.budget for point in row.outputs)
    if chosen_budgets:
        return sorted(budgets)

    lowest_common = max(row.first_point.budget for row in rows)
    common = sorted(budget for budget in budgets if budget >= lowest_common)
    return common[:_DEFAULT_COLUMNS]


def _cell_proportion(crop: Array) -> float:
    """The height over the width of a cell for this crop."""
    if crop.ndim == 1:
        return _CURVE_PROPORTION
    n_rows, n_columns = crop.shape[:2]
    least, most = _PICTURE_PROPORTIONS
    return np.clip(n_rows / n_columns, least, most)


def _draw_cell(axes: "Axes", row: Crops, cell: Cell) -> None:
    """A picture, or a thin blue curve over the reference in grey."""
    axes.set(title=cell.title, xlabel=cell.note, xticks=[], yticks=[])
    if cell.crop.ndim > 1:
        axes.imshow(_in_colour(cell.crop), interpolation="none")
        return
    axes.plot(row.reference[row.drawn], color="0.75", linewidth=2)
    axes.plot(cell.crop[row.drawn], color="#0072b2", linewidth=0.8)
    axes.set_ylim(row.limits)


def _in_colour(pixels: Array) -> Array:
    """Pixels as RGB or RGBA, which are all that matplotlib shows as they are."""
    n_channels = pixels.shape[2]
    if n_channels == 1:  # grey
        return pixels[..., [0, 0, 0]]
    if n_channels == 2:  # grey and alpha
        return pixels[..., [0, 0, 0, 1]]
    return pixels
