"""A sweep's total error against its shots or the strength of noise, on logarithmic axes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qfres_cli.core import figures
from qfres_cli.core.wording import printable
from qfres_cli.options.backend import strengths_of
from qfres_cli.report.sweep_table import Curves, Point, curves_of, names_of, short_count

_LOOKS = (
    ("#0072b2", "o", "-"),
    ("#d55e00", "s", (0, (5, 2))),
    ("#009e73", "D", (0, (2, 2))),
    ("#cc79a7", "^", (0, (6, 2, 1, 2))),
    ("#e69f00", "v", (0, (3, 4))),
    ("#444444", "P", (0, (8, 4))),
)
"""A colour, a marker and dashes for each curve of a panel. The colours are Okabe and Ito's, which
colour-blind people can tell apart."""
_BOUND: dict[str, Any] = {"color": "k", "ls": "--", "lw": 0.9}
_FLOOR: dict[str, Any] = {"ls": ":", "lw": 1.2, "marker": "_"}
_NO_SHOTS: dict[str, Any] = {"lw": 0.7, "alpha": 0.45}
_STRENGTHS = {
    "cx": "depolarising error of each CNOT",
    "single": "depolarising error of each one-qubit gate",
    "readout": "chance of misreading a bit",
}


def _against_noise(points: Sequence[Point]) -> tuple[str, list[Point]] | None:
    """For several strengths of `noise:` at one budget: the axis's label, and the points to plot.

    Those hold the first strength that varies in `shots`, and any others in `backend`. Another
    backend's point stands at every strength, as a level to compare with.
    """
    noises = {p.backend: found for p in points if (found := strengths_of(p.backend))}
    columns = {key: {found.get(key, 0) for found in noises.values()} for key in _STRENGTHS}
    swept = next((key for key, column in columns.items() if len(column) > 1), None)
    if swept is None or len({point.budget for point in points}) > 1:
        return None
    is_grid, moved = len(columns[swept]) < len(noises), list[Point]()
    for point in points:
        backend, places = point.backend, list[Any](columns[swept])
        if own := noises.get(backend):
            others = (k for k in own if k != swept and (is_grid or len(columns[k]) == 1))
            backend = ":".join(["noise", *(f"{key}={own[key]:g}" for key in others)])
            places = [own.get(swept, 0)]
        moved += [replace(point, backend=backend, shots=place) for place in places]
    label = f"{_STRENGTHS[swept]}, at {short_count(points[0].budget)} shots"
    return label, sorted(moved, key=lambda point: point.shots)


def _panels(points: Sequence[Point]) -> list[Curves]:
    """All curves together if they are few, and otherwise apart by method."""
    curves, most = curves_of(points), len(_LOOKS)
    groups: dict[str, list[tuple[str, ...]]] = {}
    for words, curve in curves.items():
        groups.setdefault(curve[0].method if len(curves) > most else "", []).append(words)
    return [
        {words: curves[words] for words in group[first : first + most]}
        for group in groups.values()
        for first in range(0, len(group), most)
    ]


def _as_text(text: str) -> str:
    """Matplotlib reads formulas between dollars, and hides a label that starts with "_"."""
    return printable(text).replace("$", r"\$").replace("_", " _", text.startswith("_"))


def _draw(axes: Axes, panel: Curves) -> None:
    """Each curve is thinner than the last and has smaller markers, so that none hides another."""
    shared, names = names_of(panel)
    for number, (name, curve) in enumerate(zip(names, panel.values(), strict=True)):
        colour, marker, dashes = _LOOKS[number]
        above, places = len(panel) - 1 - number, [point.shots for point in curve]
        look: Any = {"ls": dashes, "lw": 1.2 + 0.3 * above, "ms": 4.5 + 2.2 * above, "mfc": "w"}
        # An error of zero has no place on a logarithmic axis, and leaves a gap.
        totals = [point.total_rmse or math.nan for point in curve]
        label = name if all(p.total_rmse for p in curve) else f"{name} (0 where not drawn)"
        axes.plot(places, totals, color=colour, marker=marker, label=_as_text(label), **look)
        axes.plot(places, [p.floor_rmse or math.nan for p in curve], color=colour, **_FLOOR)
        if flat := curve[0].without_shots_rmse:
            axes.axhline(flat, color=colour, **_NO_SHOTS)
    axes.set_title(_as_text(shared), fontsize="medium")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, labelspacing=1)
    axes.grid(alpha=0.2)


def plot(points: Sequence[Point], title: str) -> Figure:
    """Panels on the same scales, with every legend outside them."""
    across, points = _against_noise(points) or ("total shots", points)
    panels = _panels(points)
    columns, rows = min(2, len(panels)), math.ceil(len(panels) / 2)
    figure = figures.new(4 + 4.5 * columns, 3.6 * rows + 1.2)
    bound = sorted((point.shots, point.paper_bound_rmse or math.nan) for point in points)
    any_error = any(point.total_rmse or point.paper_bound_rmse for point in points)
    axes = None
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1, sharex=axes, sharey=axes)
        axes.plot(*zip(*bound, strict=True), **_BOUND)
        _draw(axes, panel)
        axes.set(xscale="log", yscale="log" if any_error else "linear", xlabel=across)
        axes.set_ylabel("RMSE against the classical reference")
        if not bound[0][0]:  # a strength of 0 has no place on a logarithmic axis
            axes.set_xscale("symlog", linthresh=next(x for x, _ in bound if x), linscale=0.5)
    guides = [
        Line2D([], [], label="the paper's bound on the noise of plain shots", **_BOUND),
        Line2D([], [], color="k", label="any floor at infinite shots", **_FLOOR),
        Line2D([], [], color="k", label="without shots", **_NO_SHOTS),
    ]
    figure.legend(handles=guides, loc="outside lower center", ncols=len(guides), frameon=False)
    figure.suptitle(_as_text(title))
    return figure
