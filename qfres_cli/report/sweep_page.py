"""A sweep as one offline page: its plot, and each output as a picture, a curve or a player."""

from collections.abc import Sequence

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.report import page, panels, sweep_plot
from qfres_cli.report.contact_sheet import Crops
from qfres_cli.report.sweep_table import Point


def _output(row: Crops, title: str, crop: Array, note: str) -> str:
    """A picture, or a curve over the reference. Hundreds of curves are too slow for matplotlib."""
    if crop.ndim > 1:
        return panels.panel(panels.image(crop, row.box, title), title, note)
    low, high = row.limits
    lines = ""
    for look, curve in (("reference", row.reference[row.drawn]), ("output", crop[row.drawn])):
        places = zip(np.linspace(0, 200, len(curve)), (high - curve) / (high - low), strict=True)
        points = " ".join(f"{x:.1f},{100 * y:.1f}" for x, y in places)
        lines += f'<polyline class="{look}" points="{points}"/>'
    player = panels.player(crop, row.rate) if row.rate else ""
    return panels.panel(f'<svg viewBox="0 0 200 100">{lines}</svg>{player}', title, note)


def render(title: str, points: Sequence[Point], notes: list[str], rows: Sequence[Crops]) -> str:
    """The page."""
    plot = panels.plot(sweep_plot.plot(points, title), "Total error", f"at seed {points[0].seed}")
    body = f"<h1>Sweep of {page.as_text(title)}</h1>{page.warning_list(notes)}{plot}"
    if rows and rows[0].rate:
        body += "<p>Turn the volume down first: an output with few shots can be loud.</p>"
    for row in rows:
        body += f"<h2>{page.as_text(', '.join(row.first.curve) + row.caption)}</h2>"
        body += panels.grid([_output(row, *cell) for cell in row.cells()], wide=bool(row.rate))
    return page.whole(f"{title}: qfres sweep", body)
