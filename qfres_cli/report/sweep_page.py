"""A sweep as one offline page: its plot, and each output as a picture, a curve or a player."""

from collections.abc import Sequence

import numpy as np

from qfres_cli.core.signals import Array
from qfres_cli.core.wording import printable
from qfres_cli.report import page, panels, sweep_plot
from qfres_cli.report.contact_sheet import Row
from qfres_cli.report.sweep_table import Combination, Point, described, short_count


def _output(row: Row, cell: Array, title: str, rmse: float | None) -> str:
    """A picture, or a curve over the reference. Hundreds of curves are too slow for matplotlib."""
    note = "" if rmse is None else f"RMSE {rmse:.3g}"
    if cell.ndim > 1:
        return panels.panel(panels.image(cell, None, title), title, note)
    low, high = row.limits
    lines = ""
    for look, curve in (("reference", row.reference[row.drawn]), ("output", cell[row.drawn])):
        places = zip(np.linspace(0, 200, len(curve)), (high - curve) / (high - low), strict=True)
        points = " ".join(f"{x:.1f},{100 * y:.1f}" for x, y in places)
        lines += f'<polyline class="{look}" points="{points}"/>'
    player = panels.player(cell, row.rate) if row.rate else ""
    return panels.panel(f'<svg viewBox="0 0 200 100">{lines}</svg>{player}', title, note)


def _section(heading: str, rows: list[Row]) -> str:
    """One combination's budgets side by side, or at one budget its backends."""
    shown = [_output(rows[0], rows[0].without_shots, "No shots", rows[0].first.without_shots_rmse)]
    for row in rows:
        for point, cell in row.outputs.items():
            title = point.backend if len(rows) > 1 else f"{short_count(point.budget)} shots"
            if point.circuit_runs > point.shots:
                title += f", {short_count(point.circuit_runs)} circuit runs"
            shown.append(_output(row, cell, printable(title), point.total_rmse))
    shown.append(_output(rows[0], rows[0].reference, "Classical reference", None))
    return f"<h2>{page.as_text(heading)}</h2>{panels.grid(shown, wide=bool(rows[0].rate))}"


def render(title: str, points: Sequence[Point], notes: list[str], rows: Sequence[Row]) -> str:
    """The page."""
    plot = panels.plot(sweep_plot.plot(points, title), "Total error", f"at seed {points[0].seed}")
    by_backend = len({p.budget for p in points}) == 1 < len({p.backend for p in points})
    names = [name for name in Combination._fields if not (by_backend and name == "backend")]
    groups: dict[str, list[Row]] = {}
    for row in rows:
        heading = ", ".join(described(row.first.combination, names)) + row.caption
        groups.setdefault(heading, []).append(row)
    body = f"<h1>Sweep of {page.as_text(title)}</h1>{page.warning_list(notes)}{plot}"
    if rows and rows[0].rate:
        body += "<p>Turn the volume down first: an output with few shots can be loud.</p>"
    return page.whole(
        f"{title}: qfres sweep", body + "".join(map(_section, groups, groups.values()))
    )
