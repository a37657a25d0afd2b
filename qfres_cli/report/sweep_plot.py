"""A sweep's total error against its shots, its circuit runs or the strength of noise.

Each curve has two guides in its own colour: its floor at infinite shots, and its error without
shots. The paper's bound is one black line for all. Many curves are shared among several panels.
"""

import itertools
import math
import textwrap
from collections.abc import Sequence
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

_SHOTS_LABEL = "total shots"
_RUNS_LABEL = "total circuit runs"

_PANEL_OPTIONS = ("method", "patch", "encoding", "backend", "amplify")
"""Too many curves for one panel are parted by the first of these, then by the next, and so on."""

_MOST_PAIRS = 3
"""So many pairs of panels, for shots and circuit runs, fit a page. More show only the runs."""

_LINEAR_SPAN = 20
"""Labels that differ by no more than this factor get a linear x axis."""

_FONT_SIZE = 8
"""In points, as in a journal's figures."""

_SINGLE_HEIGHT = 4.2
"""In inches, for a figure of one panel."""

_ROW_HEIGHTS = (2.2, 2.9)
"""The least and the most inches for a row of panels without its legends."""

_FRAME_HEIGHT = 0.6
"""The inches for the figure's title and for the legend of the guides."""

_LEGEND_LINE_HEIGHT = 0.18
"""In inches."""

_NAME_CHARACTERS = 24
"""A name goes on in a new line after so many, which keeps two columns of names within a panel."""

_TITLE_CHARACTERS = 48
"""So many fit above a panel that is half a page wide."""

_MOST_LINES = 4
"""Longer text is cut short, or it would leave no room for the curves."""


@frozen
class _Mark:
    """A point at its place in the plot."""

    x: float
    """Its shots, its circuit runs, or a strength of noise."""

    curve: CurveWords
    """The curve that it is drawn on."""

    point: Point


_Curves = dict[CurveWords, list[_Mark]]


@frozen
class _Panel:
    """The curves that share one pair of axes."""

    curves: _Curves
    x_label: str

    @property
    def marks(self) -> list[_Mark]:
        """Those of all its curves."""
        return list(itertools.chain(*self.curves.values()))


def plot(points: Sequence[Point], title: str) -> Figure:
    """The plot of a sweep, as wide as a page, with every legend outside the panels.

    Args:
        points: Those of all curves. The x axis is their backends' labels if those are numbers, or
            the strength of `noise:` if that varies at one budget. Otherwise it is the shots, and
            amplified curves are also drawn against their circuit runs.
        title: What was swept, as plain text.
    """
    panels = _panels_of(points)
    n_columns = min(2, len(panels))
    n_rows = math.ceil(len(panels) / n_columns)
    figure = figures.new(figures.PAGE_WIDTH, _figure_height(panels, n_rows))

    has_error = any(point.total_rmse or point.paper_bound_rmse for point in points)
    first_with_label: dict[str, Axes] = {}
    for index, panel in enumerate(panels):
        axes = figure.add_subplot(
            n_rows,
            n_columns,
            index + 1,
            sharex=first_with_label.get(panel.x_label),
            sharey=figure.axes[0] if figure.axes else None,
        )
        first_with_label.setdefault(panel.x_label, axes)

        _draw_panel(axes, panel, is_alone=len(panels) == 1)
        axes.set_yscale("log" if has_error else "linear")
        if index % n_columns == 0:
            axes.set_ylabel("RMSE against the reference", fontsize=_FONT_SIZE)

    _explain_guides(figure, has_bound=any(map(_bound_of, panels)))
    figure.suptitle(_as_text(title, _TITLE_CHARACTERS * 3 // 2), fontsize=_FONT_SIZE + 2)
    return figure


def _panels_of(points: Sequence[Point]) -> list[_Panel]:
    """Choose the x axis, and share the curves among panels, in reading order."""
    swept_key = _swept_strength(points)
    if len({point.backend_value for point in points} - {None}) > 1:
        marks = _marks_by_label(points)
        return [_Panel(curves, "backend's label") for curves in _in_groups(marks)]
    if swept_key is not None:
        x_label = f"{_STRENGTH_LABELS[swept_key]}, at {short_count(points[0].budget)} shots"
        marks = _marks_by_strength(points, swept_key)
        return [_Panel(curves, x_label) for curves in _in_groups(marks)]

    by_shots = _in_groups([_Mark(point.shots, point.curve, point) for point in points])
    if all(point.amplify == "off" for point in points):
        return [_Panel(curves, _SHOTS_LABEL) for curves in by_shots]

    by_runs = _in_groups([_Mark(point.circuit_runs, point.curve, point) for point in points])
    panels = []
    for against_shots, against_runs in zip(by_shots, by_runs, strict=True):
        if len(by_shots) <= _MOST_PAIRS:
            panels.append(_Panel(against_shots, _SHOTS_LABEL))
        panels.append(_Panel(against_runs, _RUNS_LABEL))
    return panels


def _figure_height(panels: list[_Panel], n_rows: int) -> float:
    """In inches. It passes a page only if the panels would otherwise be too small to read."""
    if len(panels) == 1:
        return _SINGLE_HEIGHT

    most_lines = 0
    for panel in panels:
        _, names = names_of(panel.curves)
        name_lines = max(len(_wrapped(name, _NAME_CHARACTERS)) for name in names)
        most_lines = max(most_lines, name_lines * math.ceil(len(names) / _legend_columns(names)))
    legend_height = most_lines * _LEGEND_LINE_HEIGHT

    least, most = _ROW_HEIGHTS
    fitting = (figures.PAGE_HEIGHT - _FRAME_HEIGHT) / n_rows - legend_height
    row_height = min(max(fitting, least), most) + legend_height
    return n_rows * row_height + _FRAME_HEIGHT


def _legend_columns(names: list[str]) -> int:
    """The columns of a legend below its panel."""
    are_short = max(map(len, names)) <= _NAME_CHARACTERS // 2
    return 3 if are_short else 2


def _marks_by_label(points: Sequence[Point]) -> list[_Mark]:
    """The points, each at its backend's number, on a curve for its budget.

    The point of a backend whose label is text stands at every number, as a line to compare with.
    """
    values = {point.backend_value for point in points if point.backend_value is not None}
    marks = []
    for point in points:
        curve = point.curve._replace(budget=f"{short_count(point.budget)} shots")
        if point.backend_value is None:
            marks += [_Mark(value, curve, point) for value in values]
        else:
            marks.append(_Mark(point.backend_value, curve._replace(backend=""), point))
    return marks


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
    """The points, each at its value of the swept strength.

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
            marks += [_Mark(value, point.curve, point) for value in swept_values]
            continue

        name = "noise"
        for key, value in strengths.items():
            is_constant = len(_distinct_values(by_backend, key)) == 1
            if key != swept_key and (is_grid or is_constant):
                name += f":{key}={value:g}"
        curve = point.curve._replace(backend=name)
        marks.append(_Mark(strengths.get(swept_key, 0), curve, point))
    return marks


def _in_groups(marks: list[_Mark]) -> list[_Curves]:
    """The curves from left to right, in groups that are small enough for one panel."""
    curves: _Curves = {}
    for mark in marks:
        curves.setdefault(mark.curve, []).append(mark)
    for curve in curves.values():
        curve.sort(key=lambda mark: mark.x)
    return _parted(curves, _PANEL_OPTIONS)


def _parted(curves: _Curves, options: Sequence[str]) -> list[_Curves]:
    """Part the curves by one option after another, until each in a group has its own style."""
    most_curves = len(_CURVE_STYLES)
    if len(curves) <= most_curves:
        return [curves]

    # An option that gives each curve a panel of its own would leave nothing to compare.
    for position, option in enumerate(options):
        by_word: dict[str, _Curves] = {}
        for words, curve in curves.items():
            by_word.setdefault(getattr(words, option), {})[words] = curve
        if 1 < len(by_word) < len(curves):
            groups = []
            for group in by_word.values():
                groups += _parted(group, options[position + 1 :])
            return groups

    items = list(curves.items())
    group_size = math.ceil(len(items) / math.ceil(len(items) / most_curves))
    return [dict(items[start : start + group_size]) for start in range(0, len(items), group_size)]


def _draw_panel(axes: Axes, panel: _Panel, is_alone: bool) -> None:
    """The curves and the bound, with a legend to the right of a lone panel, or else below."""
    bound = _bound_of(panel)
    axes.plot(list(bound), [_gap_at_zero(rmse) for rmse in bound.values()], **_BOUND_STYLE)

    shared_words, names = names_of(panel.curves)
    for number, curve in enumerate(panel.curves.values()):
        # Each curve is thinner than the one before and has smaller markers, so none hides another.
        n_later_curves = len(panel.curves) - 1 - number
        style = {
            **_CURVE_STYLES[number],
            "linewidth": 1.0 + 0.2 * n_later_curves,
            "markersize": 3.2 + 1.7 * n_later_curves,
            "markerfacecolor": "w",
        }
        _draw_curve(axes, curve, names[number], style)

    _scale_x(axes, panel.marks)
    axes.set_title(_as_text(str(shared_words), _TITLE_CHARACTERS), fontsize=_FONT_SIZE + 1)
    axes.set_xlabel(_as_text(panel.x_label, _TITLE_CHARACTERS), fontsize=_FONT_SIZE)
    axes.tick_params(which="both", labelsize=_FONT_SIZE)
    axes.grid(alpha=0.2)

    place: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "labelspacing": 1}
    if not is_alone:
        # The padding, in heights of the font, clears the numbers and the label of the x axis.
        padding = 2.6 + 1.2 * len(_wrapped(panel.x_label, _TITLE_CHARACTERS))
        place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": padding}
        place |= {"ncols": _legend_columns(names), "columnspacing": 1}
    axes.legend(frameon=False, fontsize=_FONT_SIZE, **place)


def _bound_of(panel: _Panel) -> dict[float, float]:
    """The paper's bound at each x. It is empty if curves for several budgets share each x."""
    point = panel.marks[0].point
    xs = sorted({mark.x for mark in panel.marks})
    if panel.x_label in (_SHOTS_LABEL, _RUNS_LABEL):
        # It falls as 1 / sqrt(shots), and a plain shot is one circuit run.
        return {x: point.paper_bound_rmse * math.sqrt(point.shots / x) for x in xs}
    if all(mark.point.budget == point.budget for mark in panel.marks):
        return dict.fromkeys(xs, point.paper_bound_rmse)
    return {}


def _scale_x(axes: Axes, marks: list[_Mark]) -> None:
    """Make the x axis logarithmic, unless it has labels that are negative or close together."""
    xs = [mark.x for mark in marks]
    if min(xs) < 0:
        return
    least_positive = min(x for x in xs if x > 0)
    has_labels = any(mark.x == mark.point.backend_value for mark in marks)
    if has_labels and max(xs) <= _LINEAR_SPAN * least_positive:
        return

    if min(xs) == 0:
        # A strength of 0 has no place on a logarithmic axis, so the axis begins linearly.
        axes.set_xscale("symlog", linthresh=least_positive, linscale=0.5)
    else:
        axes.set_xscale("log")


def _draw_curve(axes: Axes, curve: list[_Mark], name: str, style: dict[str, Any]) -> None:
    """The total errors, with the curve's two guides."""
    xs = [mark.x for mark in curve]
    points = [mark.point for mark in curve]

    totals = [_gap_at_zero(point.total_rmse) for point in points]
    if any(point.total_rmse == 0 for point in points):
        name += " (0 where not drawn)"
    axes.plot(xs, totals, label=_as_text(name, _NAME_CHARACTERS), **style)

    floors = [_gap_at_zero(point.floor_rmse) for point in points]
    axes.plot(xs, floors, color=style["color"], **_FLOOR_STYLE)
    if points[0].without_shots_rmse:
        axes.axhline(points[0].without_shots_rmse, color=style["color"], **_NO_SHOTS_STYLE)


def _explain_guides(figure: Figure, has_bound: bool) -> None:
    """Add one legend below all panels, for the lines that are no curves."""
    guides = [
        Line2D([], [], color="k", label="error at infinite shots, if any", **_FLOOR_STYLE),
        Line2D([], [], color="k", label="error with no shots", **_NO_SHOTS_STYLE),
    ]
    if has_bound:
        guides.append(Line2D([], [], label="the paper's bound for plain shots", **_BOUND_STYLE))
    figure.legend(
        handles=guides,
        loc="outside lower center",
        ncols=len(guides),
        frameon=False,
        fontsize=_FONT_SIZE,
    )


def _gap_at_zero(rmse: float) -> float:
    """An error of zero has no place on a logarithmic axis. Matplotlib leaves a gap for NaN."""
    return rmse if rmse else math.nan


def _wrapped(text: str, width: int) -> list[str]:
    """Printable text in a few lines of at most so many characters."""
    return textwrap.wrap(printable(text), width, max_lines=_MOST_LINES, break_on_hyphens=False)


def _as_text(text: str, width: int) -> str:
    """Text in lines of this width, which matplotlib shows as it is."""
    shown = "\n".join(_wrapped(text, width))
    shown = shown.replace("$", r"\$")  # it would read a formula between dollars
    if shown.startswith("_"):
        return " " + shown  # it would leave such a label out of the legend
    return shown
