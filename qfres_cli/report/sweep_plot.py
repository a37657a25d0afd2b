"""A sweep's total error against its shots or the strength of noise, on logarithmic axes."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qfres_cli.core.wording import printable
from qfres_cli.options.backend import strengths_of
from qfres_cli.report import figures
from qfres_cli.report.sweep_table import (
    Combination,
    Curves,
    Point,
    curves_of,
    described,
    short_count,
    varying,
)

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
_PANELS_A_ROW = 3
_BOUND: dict[str, Any] = {"color": "k", "ls": "--", "lw": 0.9}
_FLOOR: dict[str, Any] = {"ls": ":", "lw": 1.2}
_NO_SHOTS: dict[str, Any] = {"lw": 0.7, "alpha": 0.45}
_OTHERS: dict[str, Any] = {"color": "0.86", "lw": 0.8, "zorder": 1}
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


def _panels(curves: Curves) -> list[Curves]:
    """All curves together if they are few. Otherwise apart by method, then encoding and backend."""
    for names in ((), ("method",), ("method", "encoding"), ("method", "encoding", "backend")):
        groups: dict[tuple[str, ...], list[Combination]] = {}
        for combination in curves:
            groups.setdefault(tuple(described(combination, names)), []).append(combination)
        if max(map(len, groups.values())) <= len(_LOOKS):
            break
    return [
        {combination: curves[combination] for combination in group[first : first + len(_LOOKS)]}
        for group in groups.values()
        for first in range(0, len(group), len(_LOOKS))
    ]


def _as_text(text: str) -> str:
    """Matplotlib reads formulas between dollars, and hides a label that starts with "_"."""
    return printable(text).replace("$", r"\$").replace("_", " _", text.startswith("_"))


def _totals(curve: list[Point]) -> tuple[list[int], list[float]]:
    """An error of zero has no place on a logarithmic axis, and leaves a gap."""
    return [point.shots for point in curve], [point.total_rmse or math.nan for point in curve]


def _draw(axes: Axes, panel: Curves) -> None:
    """Each curve is thinner than the last and has smaller markers, so that none hides another."""
    names = varying(panel) or ["patch"]
    for number, (combination, curve) in enumerate(panel.items()):
        colour, shape, dashes = _LOOKS[number]
        above = len(panel) - 1 - number
        marker: dict[str, Any] = {"color": colour, "marker": shape, "ms": 4.5 + 2.2 * above}
        label = _as_text(", ".join(described(combination, names)) or "plain shots")
        label += " (0 where not drawn)" * any(not point.total_rmse for point in curve)
        axes.plot(*_totals(curve), ls=dashes, lw=1.2 + 0.3 * above, mfc="w", label=label, **marker)
        if len({point.floor_rmse for point in curve}) > 1:
            floors = [point.floor_rmse or math.nan for point in curve]
            axes.plot(_totals(curve)[0], floors, color=colour, **_FLOOR)
        elif curve[0].floor_rmse:
            axes.axhline(curve[0].floor_rmse, color=colour, **_FLOOR)
        if flat := curve[0].without_shots_rmse:
            axes.axhline(flat, color=colour, **_NO_SHOTS)
            left_edge = axes.get_yaxis_transform()
            axes.plot(0, flat, transform=left_edge, clip_on=False, zorder=3, **marker)
    shared = [name for name in Combination._fields if name not in names]
    axes.set_title(_as_text(", ".join(described(next(iter(panel)), shared))), fontsize="medium")


def _guides(points: Sequence[Point], several_panels: bool) -> list[Line2D]:
    """The legend's entries for the lines that are no curve of the panel."""
    noise = "shot noise" if all(point.amplify == "off" for point in points) else "plain shots"
    guides = [Line2D([], [], label=f"the paper's bound on {noise}", **_BOUND)]
    if any(point.floor_rmse for point in points):
        guides.append(Line2D([], [], color="0.3", label="floor at infinite shots", **_FLOOR))
    if any(point.without_shots_rmse for point in points):
        guides.append(Line2D([], [], color="k", marker="o", label="without shots", **_NO_SHOTS))
    if several_panels:
        guides.append(Line2D([], [], label="the other panels", **_OTHERS))
    return guides


def plot(points: Sequence[Point], title: str) -> Figure:
    """Panels on the same scales, with every legend outside them."""
    across, points = _against_noise(points) or ("total shots", points)
    curves = curves_of(points)
    panels = _panels(curves)
    several = len(panels) > 1
    rows = math.ceil(len(panels) / _PANELS_A_ROW)
    columns = math.ceil(len(panels) / rows)
    figure = figures.new(max(8.5, 3.9 * columns), 4.1 * rows + 0.7)
    bound = sorted((point.shots, point.paper_bound_rmse or math.nan) for point in points)
    first = None
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1, sharex=first, sharey=first)
        first = first or axes
        for combination, curve in curves.items():
            if combination not in panel:
                axes.plot(*_totals(curve), **_OTHERS)
        axes.plot(*zip(*bound, strict=True), **_BOUND)
        _draw(axes, panel)
        any_error = any(point.total_rmse or point.paper_bound_rmse for point in points)
        axes.set(xscale="log", yscale="log" if any_error else "linear", xlabel=across)
        if not bound[0][0]:  # a strength of 0 has no place on a logarithmic axis
            axes.set_xscale("symlog", linthresh=next(x for x, _ in bound if x), linscale=0.5)
        if number % columns == 0:
            axes.set_ylabel("RMSE against the classical reference")
        axes.grid(alpha=0.2)
        below = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.2), "fontsize": "small"}
        beside = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "labelspacing": 1}
        short = max(map(len, axes.get_legend_handles_labels()[1])) < len("qft-bare, patch 8x8")
        place: Any = {**below, "ncols": 2 if short else 1} if several else beside
        axes.legend(frameon=False, handlelength=3, **place)
    guides = _guides(points, several)
    figure.legend(handles=guides, loc="outside lower center", ncols=len(guides), frameon=False)
    figure.suptitle(_as_text(title))
    return figure
