"""A sweep's total error against its shots or the strength of noise, on logarithmic axes.

Each curve has two guides in its own colour: its floor at infinite shots, and its error without
shots. The paper's bound is one black line for all. Many curves are shared among several panels.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from qfres_cli.core import figures
from qfres_cli.core.frozen import frozen
from qfres_cli.core.wording import printable
from qfres_cli.options.backend import strengths_of
from qfres_cli.report.sweep_table import CurveWords, Point, names_of, short_count

_CURVE_STYLES: tuple[dict[str, Any], ...] = (
    {"color": "#0072b2", "marker": "o", "linestyle": "-"},
    {"color": "#d55e00", "marker": "s", "linestyle": (0, (5, 2))},
    {"color": "#009e73", "marker": "D", "linestyle": (0, (2, 2))},
    {"color": "#cc79a7", "marker": "^", "linestyle": (0, (6, 2, 1, 2))},
    {"color": "#e69f00", "marker": "v", "linestyle": (0, (3, 4))},
    {"color": "#444444", "marker": "P", "linestyle": (0, (8, 4))},
)
"""One for each curve of a panel. The colours are Okabe and Ito's, which colour-blind people can
tell apart."""

_BOUND_STYLE: dict[str, Any] = {"color": "k", "linestyle": "--", "linewidth": 0.9}
_FLOOR_STYLE: dict[str, Any] = {"linestyle": ":", "linewidth": 1.2, "marker": "_"}
_NO_SHOTS_STYLE: dict[str, Any] = {"linewidth": 0.7, "alpha": 0.45}

_STRENGTH_LABELS = {
    "cx": "depolarising error of each CNOT",
    "single": "depolarising error of each one-qubit gate",
    "readout": "chance of misreading a bit",
}
"""By the keys of a `noise:` backend. If several vary, the first of them becomes the x axis."""

_PANELS_ACROSS = 2
"""More panels go into further rows, so that the figure still fits a page's width."""


@frozen
class _Mark:
    """A point at its place in the plot."""

    x: float
    """Its shots, or a strength of noise."""

    point: Point


_Panel = dict[CurveWords, list[_Mark]]
"""The curves that share one pair of axes."""


def plot(points: Sequence[Point], title: str) -> Figure:
    """The plot of a sweep, in panels on the same scales, with every legend outside them.

    Args:
        points: Those of all curves. If they have one budget and several strengths of `noise:`, the
            x axis is the strength. Otherwise it is the shots.
        title: What was swept, as plain text.
    """
    swept_key = _swept_strength(points)
    if swept_key is None:
        x_label = "total shots"
        marks = [_Mark(point.shots, point) for point in points]
    else:
        x_label = f"{_STRENGTH_LABELS[swept_key]}, at {short_count(points[0].budget)} shots"
        marks = _marks_by_strength(points, swept_key)

    panels = _in_panels(marks)
    n_columns = min(_PANELS_ACROSS, len(panels))
    n_rows = math.ceil(len(panels) / _PANELS_ACROSS)
    figure = figures.new(width=4 + 4.5 * n_columns, height=3.6 * n_rows + 1.2)

    bound = sorted((mark.x, _gap_at_zero(mark.point.paper_bound_rmse)) for mark in marks)
    xs = [x for x, _ in bound]
    bound_rmses = [rmse for _, rmse in bound]
    has_error = any(point.total_rmse or point.paper_bound_rmse for point in points)

    previous_axes = None
    for position, panel in enumerate(panels, start=1):
        axes = figure.add_subplot(
            n_rows, n_columns, position, sharex=previous_axes, sharey=previous_axes
        )
        axes.plot(xs, bound_rmses, **_BOUND_STYLE)
        _draw_panel(axes, panel)
        axes.set(xscale="log", yscale="log" if has_error else "linear", xlabel=x_label)
        axes.set_ylabel("RMSE against the classical reference")
        if xs[0] == 0:
            # A strength of 0 has no place on a logarithmic axis, so the axis begins linearly.
            least_positive = min(x for x in xs if x > 0)
            axes.set_xscale("symlog", linthresh=least_positive, linscale=0.5)
        previous_axes = axes

    _explain_guides(figure)
    figure.suptitle(_as_text(title))
    return figure


def _noise_strengths(points: Sequence[Point]) -> dict[str, dict[str, float]]:
    """The strengths of each `noise:` backend among the points, by the backend's name."""
    by_backend = {}
    for point in points:
        strengths = strengths_of(point.backend)
        if strengths:
            by_backend[point.backend] = strengths
    return by_backend


def _distinct_values(by_backend: dict[str, dict[str, float]], key: str) -> set[float]:
    """The values that one strength takes. A backend that does not name it has none of it."""
    return {strengths.get(key, 0) for strengths in by_backend.values()}


def _swept_strength(points: Sequence[Point]) -> str | None:
    """The key of the strength for the x axis, or None if the x axis is the shots."""
    budgets = {point.budget for point in points}
    if len(budgets) > 1:
        return None
    by_backend = _noise_strengths(points)
    for key in _STRENGTH_LABELS:
        if len(_distinct_values(by_backend, key)) > 1:
            return key
    return None


def _marks_by_strength(points: Sequence[Point], swept_key: str) -> list[_Mark]:
    """The points from left to right, each at its value of the swept strength.

    That strength is taken out of the backend's name, so that its points make one curve. The point
    of any other kind of backend stands at every strength, as a line to compare with.
    """
    by_backend = _noise_strengths(points)
    swept_values = _distinct_values(by_backend, swept_key)

    # In a grid, each swept value comes with several values of the other strengths, which then tell
    # the curves apart. Otherwise any other strength that varies does so along the curve.
    is_grid = len(swept_values) < len(by_backend)

    marks = []
    for point in points:
        strengths = by_backend.get(point.backend)
        if strengths is None:
            marks += [_Mark(value, point) for value in swept_values]
            continue

        name = "noise"
        for key, value in strengths.items():
            is_constant = len(_distinct_values(by_backend, key)) == 1
            if key != swept_key and (is_grid or is_constant):
                name += f":{key}={value:g}"
        marks.append(_Mark(strengths.get(swept_key, 0), replace(point, backend=name)))
    return sorted(marks, key=lambda mark: mark.x)


def _in_panels(marks: list[_Mark]) -> list[_Panel]:
    """All curves in one panel if each can have its own style, and otherwise apart by method."""
    curves: _Panel = {}
    for mark in marks:
        curves.setdefault(mark.point.curve, []).append(mark)
    most_curves = len(_CURVE_STYLES)
    if len(curves) <= most_curves:
        return [curves]

    by_method: dict[str, list[CurveWords]] = {}
    for words, curve in curves.items():
        by_method.setdefault(curve[0].point.method, []).append(words)

    panels = []
    for group in by_method.values():
        for start in range(0, len(group), most_curves):
            in_panel = group[start : start + most_curves]
            panels.append({words: curves[words] for words in in_panel})
    return panels


def _draw_panel(axes: Axes, panel: _Panel) -> None:
    shared_words, names = names_of(panel)
    for number, curve in enumerate(panel.values()):
        # Each curve is thinner than the one before and has smaller markers, so none hides another.
        n_later_curves = len(panel) - 1 - number
        style = {
            **_CURVE_STYLES[number],
            "linewidth": 1.2 + 0.3 * n_later_curves,
            "markersize": 4.5 + 2.2 * n_later_curves,
            "markerfacecolor": "w",
        }
        _draw_curve(axes, curve, names[number], style)

    axes.set_title(_as_text(shared_words), fontsize="medium")
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, labelspacing=1)
    axes.grid(alpha=0.2)


def _draw_curve(axes: Axes, curve: list[_Mark], name: str, style: dict[str, Any]) -> None:
    """The total errors, with the curve's two guides."""
    xs = [mark.x for mark in curve]
    points = [mark.point for mark in curve]

    totals = [_gap_at_zero(point.total_rmse) for point in points]
    if any(point.total_rmse == 0 for point in points):
        name += " (0 where not drawn)"
    axes.plot(xs, totals, label=_as_text(name), **style)

    floors = [_gap_at_zero(point.floor_rmse) for point in points]
    axes.plot(xs, floors, color=style["color"], **_FLOOR_STYLE)
    if points[0].without_shots_rmse:
        axes.axhline(points[0].without_shots_rmse, color=style["color"], **_NO_SHOTS_STYLE)


def _explain_guides(figure: Figure) -> None:
    """Add one legend below all panels, for the lines that are no curves."""
    guides = [
        Line2D([], [], label="the paper's bound on the noise of plain shots", **_BOUND_STYLE),
        Line2D([], [], color="k", label="any floor at infinite shots", **_FLOOR_STYLE),
        Line2D([], [], color="k", label="without shots", **_NO_SHOTS_STYLE),
    ]
    figure.legend(handles=guides, loc="outside lower center", ncols=len(guides), frameon=False)


def _gap_at_zero(rmse: float) -> float:
    """An error of zero has no place on a logarithmic axis. Matplotlib leaves a gap for NaN."""
    return rmse if rmse else math.nan


def _as_text(text: str) -> str:
    """Text that matplotlib shows as it is."""
    shown = printable(text).replace("$", r"\$")  # it would read a formula between dollars
    if text.startswith("_"):
        return " " + shown  # it would leave such a label out of the legend
    return shown
