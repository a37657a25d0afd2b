"""A sweep's outputs side by side: a row for each combination, and a cell for each budget.

A sweep keeps the same small crop of every output in `Crops`. `figure_of` lays those out as one
figure, and `sweep_page.py` as a page. Each row begins with the output without shots, and ends with
the reference. A row that is too long for a page goes on in further lines.
"""

import math
import textwrap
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
from qfres_cli.report.sweep_sheet_layout import Layout
from qfres_cli.report.sweep_table import Point, names_of, rmse_text, short_count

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

_DEFAULT_BUDGETS = 6
"""The most that a sheet shows unasked. With the first and the last cell, they fill whole lines."""

ERROR_COLOUR = "#d55e00"
"""That of the error under a curve: Okabe and Ito's vermilion, which the notes call orange."""

_ROOM_PER_RANGE = 0.4
"""A curve's drawing has this share of the reference's range as room above it and below it."""

_MOST_MAGNIFICATION = 1e4
"""An error that needs more may be only rounding, and is left as a flat line."""

_CURVE_PROPORTION = 0.7
"""Height over width, for a curve's cell."""

_PICTURE_PROPORTIONS = (0.55, 2)
"""The least and the most height over width for a picture's cell, which follows the picture."""

_FONT_SIZE = 9
"""In points, for titles. Notes are a little smaller."""

_HEADING_CHARACTERS = 90
"""About so many fit across the page."""


@frozen
class Cell:
    """One output of a row, with its words."""

    title: str
    """It stands above the crop, such as "1e6 shots"."""

    crop: Array
    """As `Crops` describes it."""

    note: str
    """It stands below, and gives the error."""

    budget: float
    """It orders the cells: 0 without shots, and infinity for the reference."""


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
        room = np.ptp(reference) * _ROOM_PER_RANGE
        if room == 0:  # a constant
            room = abs(reference[0])
        if room == 0:  # silence
            room = 1
        return reference.min() - room, reference.max() + room

    @property
    def _error_room(self) -> float:
        """How far a curve's error can swing each way, in the room below the reference."""
        low, _ = self.limits
        return (self.reference[self.drawn].min() - low) / 2

    @property
    def _magnification(self) -> int:
        """The factor at which the row's largest error fills its room. No error is shrunk."""
        crops = np.array([self.without_shots, *self.outputs.values()])
        largest_error = np.abs(crops - self.reference)[:, self.drawn].max()
        if largest_error <= self._error_room / _MOST_MAGNIFICATION:
            return 1
        return max(1, int(self._error_room / largest_error))

    def error_line(self, crop: Array) -> Array:
        """The drawn part of a curve's error, moved below the reference and magnified to be seen."""
        low, _ = self.limits
        error = (crop - self.reference)[self.drawn]
        return low + self._error_room + self._magnification * error

    def cells(self, budgets: Container[int] | None = None) -> list[Cell]:
        """The row from left to right, with the outputs for these budgets, or for all."""
        flat_rmse = self.first_point.without_shots_rmse
        cells = [Cell("no shots", self.without_shots, f"RMSE {rmse_text(flat_rmse)}", budget=0)]
        for point, crop in self.outputs.items():
            if budgets is not None and point.budget not in budgets:
                continue
            note = f"RMSE {rmse_text(point.total_rmse)}"
            if point.circuit_runs > point.shots:
                note += f"\n{short_count(point.circuit_runs)} runs"
            cells.append(Cell(f"{short_count(point.budget)} shots", crop, note, point.budget))

        key = f"orange: error x{self._magnification}" if self.reference.ndim == 1 else ""
        cells.append(Cell("reference", self.reference, key, budget=math.inf))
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
    shared_words, names = names_of([row.first_point.curve for row in rows])
    full_title = printable(title)
    if any(shared_words):
        full_title += f" ({shared_words})"
    title_lines = textwrap.wrap(full_title + rows[0].caption, _HEADING_CHARACTERS)

    is_amplified = any(row.first_point.amplify != "off" for row in rows)
    layout = Layout.to_fit_a_page(
        n_rows=len(rows),
        n_cells=len(budgets) + 2,  # with "no shots" and the reference
        proportion=_cell_proportion(rows[0].reference),
        n_title_lines=len(title_lines),
        n_note_lines=2 if is_amplified else 1,
    )
    figure = figures.new(figures.PAGE_WIDTH, layout.height, layout=None)
    figure.suptitle(
        "\n".join(title_lines), y=layout.title_top, fontsize=_FONT_SIZE, parse_math=False
    )

    # A budget that a row lacks leaves a gap, so that the others stay above one another.
    places = {budget: place for place, budget in enumerate([0, *budgets, math.inf])}
    for row_number, row in enumerate(rows):
        if len(rows) > 1:
            x, y = layout.heading_corner(row_number)
            heading = textwrap.shorten(names[row_number], _HEADING_CHARACTERS)
            figure.text(x, y, heading, va="top", size=_FONT_SIZE, weight="bold", parse_math=False)
        for cell in row.cells(budgets):
            axes = figure.add_axes(layout.cell_box(row_number, places[cell.budget]))
            _draw_cell(axes, row, cell)
    return figure


def _budgets_to_show(rows: list[Crops], chosen_budgets: bool) -> list[int]:
    budgets: set[int] = set()
    for row in rows:
        budgets.update(point.budget for point in row.outputs)
    if chosen_budgets:
        return sorted(budgets)

    lowest_common = max(row.first_point.budget for row in rows)
    common = sorted(budget for budget in budgets if budget >= lowest_common)
    return common[:_DEFAULT_BUDGETS]


def _cell_proportion(crop: Array) -> float:
    """The height over the width of a cell for this crop."""
    if crop.ndim == 1:
        return _CURVE_PROPORTION
    n_rows, n_columns = crop.shape[:2]
    least, most = _PICTURE_PROPORTIONS
    return np.clip(n_rows / n_columns, least, most)


def _draw_cell(axes: "Axes", row: Crops, cell: Cell) -> None:
    """A picture, or a thin blue curve over the reference in grey, with its error below."""
    axes.set(xticks=[], yticks=[])
    axes.set_title(cell.title, fontsize=_FONT_SIZE, pad=3)
    axes.set_xlabel(cell.note, fontsize=_FONT_SIZE - 1, color="0.35", labelpad=2)
    axes.spines[:].set(color="0.75", linewidth=0.5)
    if cell.crop.ndim > 1:
        axes.imshow(_in_colour(cell.crop), interpolation="none")
        return
    axes.plot(row.reference[row.drawn], color="0.75", linewidth=2)
    axes.plot(cell.crop[row.drawn], color="#0072b2", linewidth=0.8)
    axes.plot(row.error_line(cell.crop), color=ERROR_COLOUR, linewidth=0.6)
    axes.set_ylim(row.limits)


def _in_colour(pixels: Array) -> Array:
    """Pixels as RGB or RGBA, which are all that matplotlib shows as they are."""
    n_channels = pixels.shape[2]
    if n_channels == 1:  # grey
        return pixels[..., [0, 0, 0]]
    if n_channels == 2:  # grey and alpha
        return pixels[..., [0, 0, 0, 1]]
    return pixels
