"""Error against total shots. Each combination is simulated once, and only its shots are redrawn."""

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
from qfres_cli.core.pace import Pace
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import counted, shape_text
from qfres_cli.errors import InputError, QfresError
from qfres_cli.options import Options
from qfres_cli.options.spelling import naming_keywords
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
from qfres_cli.studies.combinations import Candidate, Choices, larger_patches

SUFFIXES = (".csv", ".html", *figures.SUFFIXES)

_LAST_PSNR = 90
"""The default budgets end where the paper's bound reaches this."""
_FEWEST_DECADES, _MOST_DECADES = 4, 14
"""The default budgets span enough to show a slope, and stay within the shots a patch can take."""
_NOTEBOOK_DPI = 90


@dataclass(frozen=True, repr=False)
class Sweep:
    """What a sweep measured. A notebook shows it as its plot."""

    title: str
    points: list[Point]
    """One for each combination and budget: the rows of the CSV."""
    notes: list[str]
    """What was passed over and why, and any warnings about the input."""
    _rows: list[Crops] = field(default_factory=list, compare=False)

    @naming_keywords()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the points as .csv, their plot as .png, .pdf or .svg, or a page as .html."""
        file = Path(path_text("path", path))
        suffix = output_suffix("path", file, SUFFIXES)
        if suffix == ".html":
            from qfres_cli.report import sweep_page

            content = sweep_page.render(self.title, self.points, self.notes, self._rows).encode()
        else:
            content = sweep_table.as_csv(self.points) if suffix == ".csv" else self._plot(suffix)
        atomic.write_bytes(file, content)

    def _plot(self, suffix: str, dpi: int = figures.PRINT_DPI) -> bytes:
        from qfres_cli.report import sweep_plot

        return figures.as_file(sweep_plot.plot(self.points, self.title), suffix, dpi)

    def _repr_png_(self) -> bytes:
        return self._plot(".png", _NOTEBOOK_DPI)

    def __repr__(self) -> str:
        curves = counted(len(sweep_table.curves_of(self.points)), "curve")
        return f"<Sweep of {self.title}: {curves}, {counted(len(self.points), 'point')}>"


class _Distributions(Checkpoint):
    """Keeps what was simulated, in memory, and forgets the counts."""

    def __init__(self) -> None:
        super().__init__()
        self.active = True
        self._records: dict[str, Record] = {}

    def load(self, name: str) -> Record:
        return self._records.get(name, {})

    def save(self, name: str, record: Record) -> None:
        simulated = ("probabilities", "ideal")
        self._records[name] = {key: value for key, value in record.items() if key in simulated}


def _draft_for(source: Source, options: Options, budgets: list[int] | None) -> Draft:
    """A curve's draft. Its default method is the one that a run with the largest budget gets."""
    if budgets and not options.method:
        with contextlib.suppress(InputError):
            return draft_plan(source, replace(options, budget=budgets[-1]))
    return draft_plan(source, options)


class _Curve:
    """One combination that is ready to run. Making it raises if it cannot."""

    def __init__(self, source: Source, candidate: Candidate, budgets: list[int] | None) -> None:
        plan = _draft_for(source, candidate.options, budgets)
        self._source, self._name = source, candidate.name
        self._live = plan.survey()
        if not self._live.patches:
            raise InputError("every patch is flat, so no shot is needed: sweep another input")
        self.bound = shot_bounds(source, plan.tiling)["signal"]
        """The paper's bound on shots times variance, for this curve's patches."""
        self.encoding = plan.options.encoding
        self._distributions = _Distributions()
        self._run = start(plan, self._distributions)
        self._plan, self.warnings = self._run.plan, self._run.plan.warnings
        self.crops = Crops(source, plan.tiling)

    def _default_budgets(self) -> list[int]:
        """Powers of ten, from the first that gives each patch a shot."""
        first = math.ceil(math.log10(self._live.patches))
        # The bound is shots times variance, so it takes ten times the shots for each 10 dB.
        shots_at_0_db = max(self.bound / self._source.full_scale**2, 1)
        last = math.ceil(math.log10(shots_at_0_db) + _LAST_PSNR / 10)
        last = max(first + _FEWEST_DECADES, min(last, first + _MOST_DECADES))
        return [10**power for power in range(first, last + 1)]

    def _spend(self, budget: int | None, number: int = 0) -> None:
        """Set the next run's budget, or refuse one that is too small. None is infinite shots."""
        plan = self._plan
        # With one seed for all budgets, every point would have the same luck.
        seed = (plan.options.seed or 0) + number
        options = replace(plan.options, budget=budget, exact=not budget, seed=seed)
        plan = with_other_shots(plan, options, self._distributions)
        self._run = Run(plan, self._distributions, Pace())

    def _measure(self, *layers: str) -> tuple[Spent, Errors, list[Array]]:
        """The shots and errors of one run, and a crop of each of these fields of `Band`."""
        excerpts = {name: Excerpt(self.crops.box, self.crops.channels) for name in layers}

        def write(signal: int, band: Band) -> Array:
            for name, excerpt in excerpts.items() if signal == 0 else ():
                excerpt.add(getattr(band, name))
            return band.estimate

        totals = self._run.execute(write, extras=Extras(all_layers="without_shots" in layers))
        crops = [
            each.pixels(self._source) if len(each.box) > 1 else each.samples[:, 0]
            for each in excerpts.values()
        ]
        return totals.spent, document.errors(self._run, totals), crops

    def run(self, chosen: list[int] | None, passed_over: list[tuple[str, QfresError]]) -> None:
        """Fill `crops` with a point for each budget that is large enough."""
        self._spend(None)
        _, limit, fixed = self._measure("without_shots", "reference")
        self.crops.without_shots, self.crops.reference = fixed
        # Without either error, what is left of the total is the arithmetic's rounding.
        floor = limit["total"]["rmse"] if limit["circuit"]["rmse"] or limit["device"] else 0.0
        options = self._plan.options
        for number, budget in enumerate(chosen or self._default_budgets()):
            try:
                self._spend(budget, number)
            except InputError as refusal:
                if chosen:
                    passed_over.append((f"a point of {self._name}", refusal))
                continue
            spent, errors, (crop,) = self._measure("estimate")
            point = Point(
                method=str(options.method),
                patch=shape_text(self._plan.tiling.patch),
                backend=options.backend.name,
                shots=spent.shots,
                total_rmse=errors["total"]["rmse"],
                shot_rmse=errors["shot"]["rmse"] or 0.0,
                predicted_rmse=errors["shot"]["predicted_rmse"],
                floor_rmse=floor,
                paper_bound_rmse=math.sqrt(self.bound / spent.shots),
                seed=options.seed or 0,
                encoding=str(options.encoding),
                without_shots_rmse=limit["without_shots"]["rmse"],
                budget=budget,
                amplify=str(options.amplify or "off"),
                circuit_runs=spent.runs,
            )
            self.crops.outputs[point] = crop


def _share_one_bound(rows: list[Crops], bounds: list[tuple[str | None, float]]) -> None:
    """Give every point the highest bound of the curves with the paper's encoding, or else of all.

    A plot draws the bound as one line, which must hold for the curve with the most padding.

    Args:
        rows: Each curve's points, which are replaced.
        bounds: Each curve's encoding, and its bound on shots times variance.
    """
    of_paper = [bound for encoding, bound in bounds if encoding == "probability"]
    highest = max(of_paper or [bound for _, bound in bounds])
    for row in rows:
        row.outputs = {
            replace(point, paper_bound_rmse=math.sqrt(highest / point.shots)): crop
            for point, crop in row.outputs.items()
        }


def measure(
    given: Source | Path,
    name: str,
    choices: Choices,
    sheet_path: Path | None = None,
    progress: Callable[[float, str], None] = lambda done, name: None,
) -> Sweep:
    """Run every combination that can run, or raise the first refusal if none can.

    Args:
        given: The samples, or the file that holds them.
        name: What titles call the input.
        sheet_path: Where to write a contact sheet, with one of `figures.SUFFIXES`.
        progress: Told the share of the combinations that are done, and the next one's name.
    """
    source = media.read_source(given) if isinstance(given, Path) else given
    rows, on_sheet, warnings = list[Crops](), list[Crops](), list[tuple[str, ...]]()
    queue, passed_over = list(choices.candidates), list(choices.passed_over)
    bounds = []
    for number, candidate in enumerate(queue):
        progress(number / len(queue), candidate.name)
        try:
            curve = _Curve(source, candidate, choices.budgets)
        except QfresError as refusal:
            passed_over.append((candidate.name, refusal))
            continue
        if choices.enlarging and not candidate.enlarged:
            queue[number + 1 : number + 1] = larger_patches(source, candidate)
        curve.run(choices.budgets, passed_over)
        warnings.append(curve.warnings)
        if curve.crops.outputs:
            rows.append(curve.crops)
            bounds.append((curve.encoding, curve.bound))
            on_sheet += [] if candidate.enlarged else [curve.crops]
    if not rows:
        raise passed_over[0][1]
    _share_one_bound(rows, bounds)
    options = queue[0].options
    calibrated = options.calibrate and any(each.options.backend.is_device for each in queue)
    title = f"{name}, {options.operation}{', calibrated' if calibrated else ''}"
    # An option may suit only some curves, as --calibrate does beside an ideal backend.
    for_all = [warning for warning in warnings[0] if all(warning in own for own in warnings)]
    notes = [*dict.fromkeys(source.warnings), *for_all]
    for reason in dict.fromkeys(str(refusal) for _, refusal in passed_over):
        names = dict.fromkeys(name for name, refusal in passed_over if str(refusal) == reason)
        notes.append(f"passed over {', '.join(names)}, as {reason}")
    if sheet_path and on_sheet:
        figure = figure_of(on_sheet, title, chosen_budgets=choices.budgets is not None)
        atomic.write_bytes(sheet_path, figures.as_file(figure, sheet_path.suffix.lower()))
    elif sheet_path:
        notes.append("no contact sheet was written, as no method's own patch ran: give --patch")
    return Sweep(title, [point for row in rows for point in row.outputs], notes, rows)
