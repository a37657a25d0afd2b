"""Measure the error against the total shots, for `qfres sweep` and Python's `sweep`.

Each combination of options from `combinations` is a *curve*, and each budget is a *point* on it.
`curve` runs one combination, `budgets` chooses the default budgets, and `report` makes the tables
and plots.
"""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from qfres_cli import media
from qfres_cli.core import atomic, figures
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import counted
from qfres_cli.errors import QfresError, naming_keywords
from qfres_cli.messages import Message, Option
from qfres_cli.options.values import output_suffix, path_text
from qfres_cli.report import sweep_table
from qfres_cli.report.contact_sheet import Crops, figure_of
from qfres_cli.report.sweep_table import Point
from qfres_cli.studies.budgets import Visibility, worth_showing
from qfres_cli.studies.combinations import Candidate, Choices, PassedOver, larger_patches
from qfres_cli.studies.curve import Curve, CurveRunner

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".csv", ".html", *figures.SUFFIXES)
"""The formats in which a sweep can be saved."""

_NOTEBOOK_DPI = 90
"""About a screen's resolution. A plot for print would fill a notebook's window."""


@dataclass(frozen=True, repr=False)
class Sweep:
    """The error against the total shots, as `sweep` measured it. A notebook shows its plot.

    Attributes:
        title: The input and the operation, as the plot names them.
        points: One for each combination and budget, by curve and then by rising budget. They are
            the rows of the CSV, and each has the fields below. Errors are RMSEs in the units of the
            samples, before the output is rounded.

            - `method`, `patch`, `encoding`, `backend`, `amplify`: the combination, as text. A
              backend that was given with a label has that label here.
            - `method_label`: what plots call the method, which is its `name` if it has one.
            - `backend_value`: the backend's label if that is a number, and otherwise None.
            - `budget`, `shots`: the shots that were allowed, and those that were taken.
            - `circuit_runs`: the same as `shots`, unless those have Grover rounds.
            - `total_rmse`: the error against classical resampling.
            - `shot_rmse`, `predicted_rmse`: the shot noise, and what the counts predict for it.
            - `floor_rmse`: the error that is left at infinite shots.
            - `without_shots_rmse`: the error of using no circuit. Shots only help below it.
            - `paper_bound_rmse`: the paper's bound on the shot noise. All curves share the highest
              bound of those with the `probability` encoding, or of all if none has it.
            - `seed`: the one that repeats the sweep.
            - `run_seed`: the one that repeats this point alone, as an ordinary run.
        notes: What was passed over and why, and any warnings about the input or the options.

    Example:
        >>> import qfres_cli
        >>> ramp = [0, 10, 20, 30, 40, 50, 60, 70]
        >>> result = qfres_cli.sweep(ramp, patch=8, budget=[100, 1_000_000], seed=1)
        >>> [point.budget for point in result.points]
        [100, 1000000]
        >>> few, many = result.points
        >>> many.total_rmse < few.total_rmse
        True
    """

    title: str
    points: list[Point]
    notes: list[str]

    _crops: list[Crops] = field(default_factory=list, compare=False)
    """For each curve, the excerpts of its outputs that the HTML page shows."""

    @naming_keywords()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sweep to a file, in place of any that is there.

        Args:
            path: Its suffix chooses what is written: the points as .csv, their plot as .png, .pdf
                or .svg, or a page with the plot and the outputs as .html.

        Raises:
            QfresError: If the suffix is none of those.
        """
        file = Path(path_text("path", path))
        suffix = output_suffix("path", file, SUFFIXES)
        if suffix == ".html":
            from qfres_cli.report import sweep_page

            page = sweep_page.render(self.title, self.points, self.notes, self._crops)
            content = page.encode()
        elif suffix == ".csv":
            content = sweep_table.as_csv(self.points)
        else:
            content = figures.as_file(self.figure(), suffix)
        atomic.write_bytes(file, content)

    def figure(self) -> "Figure":
        """The plot as a new Matplotlib figure, to restyle and save. A notebook shows it.

        It is 7 inches wide, and pyplot does not know of it. Each of its `axes` is one panel, whose
        curves are the lines that have a label.

        Example:
            >>> import qfres_cli
            >>> result = qfres_cli.sweep([0, 10, 20, 30, 40, 50, 60, 70], patch=8, seed=1)
            >>> figure = result.figure()
            >>> _ = figure.axes[0].set_ylabel("error in volts")
            >>> figure.savefig("sweep.pdf")
        """
        from qfres_cli.report import sweep_plot

        figure = sweep_plot.plot(self.points, self.title)
        # A notebook only learns to show figures once pyplot has made one.
        vars(figure)["_repr_png_"] = partial(_for_notebook, figure)
        return figure

    def _repr_png_(self) -> bytes:
        return _for_notebook(self.figure())

    def __repr__(self) -> str:
        curves = counted(len(sweep_table.curves_of(self.points)), "curve")
        points = counted(len(self.points), "point")
        return f"<Sweep of {self.title}: {curves}, {points}>"


def _for_notebook(figure: "Figure") -> bytes:
    return figures.as_file(figure, ".png", _NOTEBOOK_DPI)


def measure(
    source: Source | Path,
    name: str,
    choices: Choices,
    sheet_path: Path | None = None,
    progress: Callable[[float, str], None] = lambda done, name: None,
) -> Sweep:
    """Run every combination that can run.

    Args:
        source: The samples, or the file that holds them.
        name: What titles call the input.
        choices: The combinations and the budgets.
        sheet_path: Where to write a contact sheet, with one of `figures.SUFFIXES`.
        progress: Told the share of the combinations that are done, and the next one's name.

    Returns:
        The sweep. Its notes still have both spellings of the options that they name.

    Raises:
        QfresError: The first refusal, if there is not one point.
    """
    if isinstance(source, Path):
        source = media.read_source(source)

    visibility = Visibility.of(source)
    curves, passed_over = _run_curves(source, choices, visibility, progress)
    with_points = [curve for curve in curves if curve.crops.outputs]
    if not with_points:
        raise passed_over[0].refusal
    if choices.budgets is None:
        with_points = _at_budgets_worth_showing(with_points, visibility)
    _share_one_bound(with_points)

    title = _title(name, choices.candidates)
    notes = list(dict.fromkeys(source.warnings))
    notes += _shared_warnings(curves)
    notes += _notes_on(passed_over)

    if sheet_path is not None:
        on_sheet = [curve.crops for curve in with_points if not curve.candidate.enlarged]
        if on_sheet:
            figure = figure_of(on_sheet, title, chosen_budgets=choices.budgets is not None)
            atomic.write_bytes(sheet_path, figures.as_file(figure, sheet_path.suffix.lower()))
        else:
            reason = "no contact sheet was written, as no method's own patch ran: give "
            notes.append(Message(reason, Option("patch")))

    points: list[Point] = []
    for curve in with_points:
        points.extend(curve.crops.outputs)
    return Sweep(title, points, notes, [curve.crops for curve in with_points])


def _run_curves(
    source: Source, choices: Choices, visibility: Visibility, progress: Callable[[float, str], None]
) -> tuple[list[Curve], list[PassedOver]]:
    """The curves that could be planned, and all the curves and points that could not."""
    curves = []
    passed_over = list(choices.passed_over)
    waiting = list(choices.candidates)
    n_started = 0
    while waiting:
        share_done = n_started / (n_started + len(waiting))
        candidate = waiting.pop(0)
        n_started += 1
        progress(share_done, candidate.name)
        try:
            runner = CurveRunner(source, candidate, choices.budgets, visibility)
        except QfresError as refusal:
            passed_over.append(PassedOver(candidate.name, refusal))
            continue

        # Larger patches come next, and only for a combination that can run at all.
        if choices.enlarging and not candidate.enlarged:
            waiting = larger_patches(source, candidate) + waiting
        curves.append(runner.run())
        passed_over += runner.passed_over
    return curves, passed_over


def _at_budgets_worth_showing(curves: list[Curve], visibility: Visibility) -> list[Curve]:
    """Drop the points outside one range of budgets, and any curve that then has none."""
    all_budgets: set[int] = set()
    for curve in curves:
        all_budgets.update(point.budget for point in curve.crops.outputs)

    # The larger patches are only there to compare with, and would stretch the range.
    deciding = [curve for curve in curves if not curve.candidate.enlarged]
    if not deciding:
        deciding = curves
    points = [list(curve.crops.outputs) for curve in deciding]

    # A device's error, and the gain from Grover rounds, may only show once the noise is faint.
    all_options = [curve.candidate.options for curve in curves]
    past_fading = any(options.amplify or options.backend.is_device for options in all_options)
    shown = worth_showing(points, all_budgets, visibility, past_fading=past_fading)

    for curve in curves:
        outputs = curve.crops.outputs.items()
        curve.crops.outputs = {point: crop for point, crop in outputs if point.budget in shown}
    return [curve for curve in curves if curve.crops.outputs]


def _share_one_bound(curves: list[Curve]) -> None:
    """Give every point the highest bound of the curves with the paper's encoding, or else of all.

    A plot draws the bound as one line, which must hold for the curve with the most padding. That
    curve is known only once all have run.
    """
    bounds = [curve.bound for curve in curves if curve.encoding == "probability"]
    if not bounds:
        bounds = [curve.bound for curve in curves]
    highest = max(bounds)

    for curve in curves:
        outputs = {}
        for point, crop in curve.crops.outputs.items():
            bound_rmse = math.sqrt(highest / point.shots)
            outputs[replace(point, paper_bound_rmse=bound_rmse)] = crop
        curve.crops.outputs = outputs


def _title(input_name: str, candidates: list[Candidate]) -> str:
    options = candidates[0].options  # all have the same operation and the same `calibrate`
    title = f"{input_name}, {options.operation}"
    has_device = any(candidate.options.backend.is_device for candidate in candidates)
    if options.calibrate and has_device:
        title += ", calibrated"
    return title


def _shared_warnings(curves: list[Curve]) -> list[str]:
    """The warnings that every curve has.

    The others are to be expected, as when --calibrate is given and one backend is ideal.
    """
    shared = list(curves[0].warnings)
    for curve in curves[1:]:
        shared = [warning for warning in shared if warning in curve.warnings]
    return shared


def _notes_on(passed_over: list[PassedOver]) -> list[Message]:
    """One note for each reason, which names all that was passed over for it."""
    names_by_reason: dict[Message, list[str]] = {}
    for item in passed_over:
        names = names_by_reason.setdefault(item.refusal.message, [])
        if item.name not in names:
            names.append(item.name)

    notes = []
    for reason, names in names_by_reason.items():
        notes.append(Message("passed over ", ", ".join(names), ", as ", reason))
    return notes
