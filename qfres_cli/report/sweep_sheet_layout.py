"""Place the cells of a contact sheet on a page.

Each combination of options is a *row* of cells under a heading. A row may take several *lines*.
Every cell has a title above it and a note below it.
"""

import math
from dataclasses import replace

from qfres_cli.core import figures
from qfres_cli.core.frozen import frozen

_CELLS_ACROSS = (4, 8)
"""The most cells in a line: fewer and larger ones if the page has room, and otherwise more."""

_NARROWEST_CELL = 0.75
"""In inches. Its words would not fit a narrower one, so the sheet then grows longer than a page."""

_GAP = 0.06
"""In inches, between cells and around the sheet."""

_TEXT_LINE = 0.17
"""The height of a line of text, in inches."""


@frozen
class Layout:
    """Where the parts of a sheet stand. Lengths are in inches, and measured from the top left."""

    n_rows: int
    n_cells: int
    """In each row."""

    across: int
    """The cells in each line of a row."""

    cell_width: float
    proportion: float
    """A cell's height over its width."""

    n_title_lines: int
    n_note_lines: int
    """Below each cell."""

    @classmethod
    def to_fit_a_page(
        cls, *, n_rows: int, n_cells: int, proportion: float, n_title_lines: int, n_note_lines: int
    ) -> "Layout":
        """The layout with the widest cells that keeps the sheet on a page, if any does."""
        for most_across in _CELLS_ACROSS:
            n_lines = math.ceil(n_cells / most_across)
            across = math.ceil(n_cells / n_lines)
            layout = cls(
                n_rows=n_rows,
                n_cells=n_cells,
                across=across,
                cell_width=(figures.PAGE_WIDTH - _GAP) / across - _GAP,
                proportion=proportion,
                n_title_lines=n_title_lines,
                n_note_lines=n_note_lines,
            )
            if layout.height <= figures.PAGE_HEIGHT:
                return layout

        excess_per_line = (layout.height - figures.PAGE_HEIGHT) / (n_rows * n_lines)
        fitting_width = layout.cell_width - excess_per_line / layout.proportion
        return replace(layout, cell_width=max(fitting_width, _NARROWEST_CELL))

    @property
    def _heading_height(self) -> float:
        """That of a row's name. The title says all there is to say of a single row."""
        return _TEXT_LINE if self.n_rows > 1 else 0

    @property
    def _line_height(self) -> float:
        """That of a line of cells, with their titles and notes."""
        words = (1 + self.n_note_lines) * _TEXT_LINE
        return self.cell_width * self.proportion + words + _GAP

    def _top_of(self, row_number: int) -> float:
        n_lines = math.ceil(self.n_cells / self.across)
        row_height = self._heading_height + n_lines * self._line_height
        return 2 * _GAP + self.n_title_lines * _TEXT_LINE + row_number * row_height

    def _left_of(self, column: int) -> float:
        line_width = self.across * (self.cell_width + _GAP) - _GAP
        return (figures.PAGE_WIDTH - line_width) / 2 + column * (self.cell_width + _GAP)

    @property
    def height(self) -> float:
        """That of the whole sheet."""
        return self._top_of(self.n_rows)

    @property
    def title_top(self) -> float:
        """The top of the sheet's title, in Matplotlib's shares of the figure."""
        return 1 - _GAP / self.height

    def heading_corner(self, row_number: int) -> tuple[float, float]:
        """The top left of a row's name, in Matplotlib's shares of the figure."""
        return self._left_of(0) / figures.PAGE_WIDTH, 1 - self._top_of(row_number) / self.height

    def cell_box(self, row_number: int, place: int) -> tuple[float, float, float, float]:
        """The left, bottom, width and height of a cell, in Matplotlib's shares of the figure."""
        line, column = divmod(place, self.across)
        line_top = self._top_of(row_number) + self._heading_height + line * self._line_height
        cell_height = self.cell_width * self.proportion
        bottom = line_top + _TEXT_LINE + cell_height
        return (
            self._left_of(column) / figures.PAGE_WIDTH,
            1 - bottom / self.height,
            self.cell_width / figures.PAGE_WIDTH,
            cell_height / self.height,
        )
