"""Measure the error against the total shots, for `qfres sweep` and Python's `sweep`.

Each combination of options from `combinations` is a *curve*, and each budget is a *point* on it. A
curve is simulated only once, at infinite shots. Its probabilities stay in memory, and each point is
an ordinary run that finds them there and draws its own shots. `report` makes the tables and plots.
"""

import contextlib
import math
import os
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

from qfres_cli import media
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.core import atomic, figures
from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.pace import Pace
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import counted, shape_text
from qfres_cli.errors import InputError, QfresError, naming_keywords
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options
from qfres_cli.options.values import output_suffix, path_text
from qfres_cli.pipeline.choosing import draft_plan
from qfres_cli.pipeline.chunk import Extras
from qfres_cli.pipeline.draft import Draft
from qfres_cli.pipeline.finishing import with_other_shots
from qfres_cli.pipeline.run import Run, start
from qfres_cli.pipeline.totals import Band, Spent
from qfres_cli.report import document, sweep_table
from qfres_cli.report.contact_sheet import Crops, figure_of
from qfres_cli.report.excerpts import Excerpt
from qfres_cli.report.schema import Errors
from qfres_cli.report.sweep_table import Point
from qfres_cli.studies.bounds import shot_bounds
from qfres_cli.studies.combinations import Candidate, Choices, PassedOver, larger_patches

SUFFIXES = (".csv", ".html", *figures.SUFFIXES)
"""The formats in which a sweep can be saved."""

_LAST_PSNR = 90
"""The default budgets end where the paper's bound reaches so many decibels."""

_FEWEST_DECADES = 4
"""The default budgets span at least so many powers of ten, which is enough to show a slope."""

_MOST_DECADES = 14
"""They span at most so many, which stays within the shots that a patch can take."""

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

            - `method`, `patch`, `encoding`, `backend`, `amplify`: the combination, as text.
            - `budget`, `shots`: the shots that were allowed, and those that were taken.
            - `circuit_runs`: the same as `shots`, unless those have Grover rounds.
            - `total_rmse`: the error against classical resampling.
            - `shot_rmse`, `predicted_rmse`: the shot noise, and what the counts predict for it.
            - `floor_rmse`: the error that is left at infinite shots.
            - `without_shots_rmse`: the error of using no circuit. Shots only help below it.
            - `paper_bound_rmse`: the paper's bound on the shot noise. All curves share the highest
              bound of those with the `probability` encoding, or of all if none has it.
            - `seed`: the one that repeats the sweep.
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
            content = self._plot(suffix)
        atomic.write_bytes(file, content)

    def _plot(self, suffix: str, dpi: int = figures.PRINT_DPI) -> bytes:
        from qfres_cli.report import sweep_plot

        figure = sweep_plot.plot(self.points, self.title)
        return figures.as_file(figure, suffix, dpi)

    def _repr_png_(self) -> bytes:
        """The picture that a notebook shows."""
        return self._plot(".png", _NOTEBOOK_DPI)

    def __repr__(self) -> str:
        curves = counted(len(sweep_table.curves_of(self.points)), "curve")
        points = counted(len(self.points), "point")
        return f"<Sweep of {self.title}: {curves}, {points}>"


@frozen
class _Curve:
    """What is kept of a combination that has run. Its probabilities are not, as they are large."""

    candidate: Candidate

    encoding: str
    """The one that ran, which the candidate may have left open."""

    bound: float
    """The paper's bound on shots times variance, for this curve's own patches."""

    crops: Crops
    """The points, each with an excerpt of its output. There are none if no budget was enough."""

    warnings: tuple[str, ...]
    """Those of its plan."""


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

    curves, passed_over = _run_curves(source, choices, progress)
    with_points = [curve for curve in curves if curve.crops.outputs]
    if not with_points:
        raise passed_over[0].refusal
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
    source: Source, choices: Choices, progress: Callable[[float, str], None]
) -> tuple[list[_Curve], list[PassedOver]]:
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
            runner = _CurveRunner(source, candidate, choices.budgets)
        except QfresError as refusal:
            passed_over.append(PassedOver(candidate.name, refusal))
            continue

        # Larger patches come next, and only for a combination that can run at all.
        if choices.enlarging and not candidate.enlarged:
            waiting = larger_patches(source, candidate) + waiting
        curves.append(runner.run())
        passed_over += runner.passed_over
    return curves, passed_over


def _share_one_bound(curves: list[_Curve]) -> None:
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


def _shared_warnings(curves: list[_Curve]) -> list[str]:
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


class _StoredProbabilities(Checkpoint):
    """A checkpoint in memory that keeps what was simulated, and forgets the counts."""

    def __init__(self) -> None:
        super().__init__()
        self.active = True
        self._records: dict[str, Record] = {}

    def load(self, name: str) -> Record:
        return self._records.get(name, {})

    def save(self, name: str, record: Record) -> None:
        simulated = ("probabilities", "ideal")
        self._records[name] = {key: value for key, value in record.items() if key in simulated}


@frozen
class _Measured:
    """What one run of a curve gave."""

    spent: Spent
    errors: Errors

    crops: dict[str, Array]
    """An excerpt of each field of `Band` that was asked for."""


class _CurveRunner:
    """Runs one combination at each budget. Making it plans the runs, and raises if it cannot.

    Attributes:
        passed_over: The points whose budgets the user gave, and which were too small.
    """

    def __init__(self, source: Source, candidate: Candidate, budgets: list[int] | None) -> None:
        self._source = source
        self._candidate = candidate
        self._budgets = budgets
        self.passed_over: list[PassedOver] = []

        draft = _draft_for(source, candidate.options, budgets)
        self._n_patches_with_shots = draft.survey().patches
        if not self._n_patches_with_shots:
            raise InputError("every patch is flat, so no shot is needed: sweep another input")

        self._bound = shot_bounds(source, draft.tiling)["signal"]
        self._stored = _StoredProbabilities()
        self._plan = start(draft, self._stored).plan
        self._seed = self._plan.options.seed or 0  # `start` has always set one
        self._crops = Crops(source, draft.tiling)

    def run(self) -> _Curve:
        """Simulate the curve, and measure a point for each budget that is large enough."""
        exact_run = self._prepare(budget=None, seed=self._seed)
        exact = self._measure(exact_run, layers=["without_shots", "reference"])
        self._crops.without_shots = exact.crops["without_shots"]
        self._crops.reference = exact.crops["reference"]

        budgets = self._budgets if self._budgets else self._default_budgets()
        for number, budget in enumerate(budgets):
            try:
                # With one seed for all budgets, every point would have the same luck.
                run = self._prepare(budget, seed=self._seed + number)
            except InputError as refusal:
                if self._budgets:
                    name = f"a point of {self._candidate.name}"
                    self.passed_over.append(PassedOver(name, refusal))
                continue
            measured = self._measure(run, layers=["estimate"])
            point = self._point(budget, measured, exact.errors)
            self._crops.outputs[point] = measured.crops["estimate"]

        return _Curve(
            candidate=self._candidate,
            encoding=str(self._plan.options.encoding),
            bound=self._bound,
            crops=self._crops,
            warnings=self._plan.warnings,
        )

    def _default_budgets(self) -> list[int]:
        """Powers of ten, from the first that gives each patch a shot."""
        first_power = math.ceil(math.log10(self._n_patches_with_shots))

        # The bound is shots times variance, so it takes ten times the shots for each 10 dB.
        shots_at_0_db = max(self._bound / self._source.full_scale**2, 1)
        last_power = math.ceil(math.log10(shots_at_0_db) + _LAST_PSNR / 10)
        last_power = min(last_power, first_power + _MOST_DECADES)
        last_power = max(last_power, first_power + _FEWEST_DECADES)
        return [10**power for power in range(first_power, last_power + 1)]

    def _prepare(self, budget: int | None, seed: int) -> Run:
        """A run with this budget, or with infinite shots for None. Too small a one is refused."""
        options = replace(self._plan.options, budget=budget, exact=budget is None, seed=seed)
        plan = with_other_shots(self._plan, options, self._stored)
        return Run(plan, self._stored, Pace())

    def _measure(self, run: Run, layers: list[str]) -> _Measured:
        """Carry out a run, and keep an excerpt of each of these fields of `Band`."""
        excerpts = {layer: Excerpt(self._crops.box, self._crops.channels) for layer in layers}

        def keep_excerpts(signal: int, band: Band) -> Array:
            if signal == 0:  # only the first signal is shown
                for layer, excerpt in excerpts.items():
                    excerpt.add(getattr(band, layer))
            return band.estimate

        extras = Extras(all_layers="without_shots" in layers)
        totals = run.execute(keep_excerpts, extras=extras)

        crops = {}
        for layer, excerpt in excerpts.items():
            if len(excerpt.box) > 1:
                crops[layer] = excerpt.pixels(self._source)
            else:
                crops[layer] = excerpt.samples[
                    :, 0
                ]  # a curve's excerpt has only its loudest channel
        return _Measured(totals.spent, document.errors(run, totals), crops)

    def _point(self, budget: int, measured: _Measured, exact_errors: Errors) -> Point:
        """One row of the table. `_share_one_bound` may later change its bound."""
        # With no circuit error and no device error, the exact total is only rounding.
        floor = 0.0
        if exact_errors["circuit"]["rmse"] or exact_errors["device"]:
            floor = exact_errors["total"]["rmse"]

        options = self._plan.options
        shots = measured.spent.shots
        shot_noise = measured.errors["shot"]
        return Point(
            method=str(options.method),
            patch=shape_text(self._plan.tiling.patch),
            backend=options.backend.name,
            shots=shots,
            total_rmse=measured.errors["total"]["rmse"],
            shot_rmse=shot_noise["rmse"] or 0.0,
            predicted_rmse=shot_noise["predicted_rmse"],
            floor_rmse=floor,
            paper_bound_rmse=math.sqrt(self._bound / shots),
            seed=self._seed,
            encoding=str(options.encoding),
            without_shots_rmse=exact_errors["without_shots"]["rmse"],
            budget=budget,
            amplify=str(options.amplify) if options.amplify else "off",
            circuit_runs=measured.spent.runs,
        )


def _draft_for(source: Source, options: Options, budgets: list[int] | None) -> Draft:
    """A curve's draft. Its default method is the one that a run with the largest budget gets."""
    if budgets and not options.method:
        # If even that budget is too small, each point is refused later with its own message.
        with contextlib.suppress(InputError):
            return draft_plan(source, replace(options, budget=budgets[-1]))
    return draft_plan(source, options)
