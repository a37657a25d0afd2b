"""A sweep as one offline page: its plot, and each output as a picture, a curve or a player.

The outputs are the crops of `contact_sheet.py`, under a heading for each combination of options.
"""

from collections.abc import Sequence

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.report import page, panels, sound_panels, sweep_plot
from qfres_cli.report.contact_sheet import ERROR_COLOUR, Cell, Crops
from qfres_cli.report.sweep_table import Point

_SVG_WIDTH = 200
"""In the drawing's own units. Only the proportions matter, as the page scales it."""

_SVG_HEIGHT = 100
"""In the same units. With one decimal, a point is placed to a thousandth of the height."""


def render(title: str, points: Sequence[Point], notes: list[str], rows: Sequence[Crops]) -> str:
    """The HTML of the whole page.

    Args:
        title: What was swept, as plain text.
        points: Those of all curves, of which there is at least one.
        notes: The sweep's warnings.
        rows: The outputs of each combination. Without any, the page has only the plot.
    """
    figure = sweep_plot.plot(points, title)
    parts = [
        f"<h1>Sweep of {page.as_text(title)}</h1>",
        page.warning_list(notes),
        panels.plot(figure, "Total error", f"at seed {points[0].seed}"),
    ]
    if rows and rows[0].rate:
        parts.append("<p>Turn the volume down first: an output with few shots can be loud.</p>")

    for row in rows:
        heading = f"{row.first_point.curve}{row.caption}"
        outputs = [_output_panel(row, cell) for cell in row.cells()]
        parts.append(f"<h2>{page.as_text(heading)}</h2>")
        parts.append(panels.grid(outputs, wide=row.rate > 0))
    return page.whole(f"{title}: qfres sweep", "".join(parts))


def _output_panel(row: Crops, cell: Cell) -> str:
    """A picture, or else a curve with the reference and its error. A sound gets a player."""
    if cell.crop.ndim > 1:
        picture = panels.image(cell.crop, row.box, cell.title)
        return panels.panel(picture, cell.title, cell.note)

    # The curves are written as SVG, as matplotlib is too slow for hundreds of them.
    reference = _polyline(row, row.reference[row.drawn], 'class="reference"')
    output = _polyline(row, cell.crop[row.drawn], 'class="output"')
    error = _polyline(row, row.error_line(cell.crop), f'style="stroke:{ERROR_COLOUR}"')
    content = f'<svg viewBox="0 0 {_SVG_WIDTH} {_SVG_HEIGHT}">{reference}{output}{error}</svg>'
    if row.rate:
        content += sound_panels.player(cell.crop, row.rate)
    return panels.panel(content, cell.title, cell.note)


def _polyline(row: Crops, samples: Array, attributes: str) -> str:
    """Samples on the scale of the row's drawings, as an SVG element with these attributes."""
    low, high = row.limits
    share_from_top = (high - samples) / (high - low)  # in SVG, y grows downwards
    xs = np.linspace(0, _SVG_WIDTH, len(samples))
    ys = _SVG_HEIGHT * share_from_top
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))
    return f'<polyline {attributes} points="{points}"/>'
