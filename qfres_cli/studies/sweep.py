"""Error against total shots. Each combination is simulated once, and only its shots are redrawn."""

import math
import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from qfres_cli import media
from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.core import atomic
from qfres_cli.core.signals import Array, Source
from qfres_cli.core.wording import counted, shape_text
from qfres_cli.errors import InputError, QfresError
from qfres_cli.options.spelling import naming_keywords
from qfres_cli.options.values import output_suffix, path_text
from qfres_cli.pipeline.plan import make_plan, survey, with_shots
from qfres_cli.pipeline.run import Run
from qfres_cli.pipeline.totals import Band, Spent
from qfres_cli.report import document, figures, sweep_table
from qfres_cli.report.contact_sheet import Cropper, Row, figure_of
from qfres_cli.report.excerpts import Excerpt
from qfres_cli.report.schema import Errors
from qfres_cli.report.sweep_table import Point
from qfres_cli.studies.bounds import shot_bounds
from qfres_cli.studies.combinations import Candidate, Choices, PassedOver, larger_patches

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
    _rows: list[Row] = field(default_factory=list, compare=False)

    @naming_keywords()
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the points as .csv, their plot as .png, .pdf or .svg, or a page as .html."""
        file = Path(path_text("--path", path))
        suffix = output_suffix("--path", file, SUFFIXES)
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


class _Curve:
    """One combination that is ready to run. Making it raises if it cannot."""

    def __init__(self, source: Source, candidate: Candidate) -> None:
        plan = make_plan(source, candidate.options)
        self._source, self._name = source, candidate.name
        self._live = survey(source, plan)
        if not self._live.patches:
            raise InputError("every patch is flat, so no shot is needed: sweep another input")
        self._bound = shot_bounds(source, plan.tiling).signal
        self._run = Run(source, plan, _Distributions())
        self._plan, self.warnings = self._run.plan, plan.warnings

    def _default_budgets(self) -> list[int]:
        """Powers of ten, from the first that gives each patch a shot."""
        first = math.ceil(math.log10(self._live.patches))
        # The bound is shots times variance, so it takes ten times the shots for each 10 dB.
        shots_at_0_db = max(self._bound / self._source.full_scale**2, 1)
        last = math.ceil(math.log10(shots_at_0_db) + _LAST_PSNR / 10)
        last = max(first + _FEWEST_DECADES, min(last, first + _MOST_DECADES))
        return [10**power for power in range(first, last + 1)]

    def _spend(self, budget: int | None, number: int = 0) -> None:
        """Set the next run's budget, or refuse one that is too small. None is infinite shots."""
        plan = self._plan
        # With one seed for all budgets, every point would have the same luck.
        seed = (plan.options.seed or 0) + number
        options = replace(plan.options, budget=budget, exact=not budget, seed=seed)
        self._run.spend(with_shots(self._source, replace(plan, options=options), self._live))

    def _measure(self, crops: dict[str, Excerpt]) -> tuple[Spent, Errors]:
        """The shots and errors of one run. A crop takes the field of `Band` that names it."""

        def write(signal: int, band: Band) -> Array:
            for name, crop in crops.items() if signal == 0 else ():
                crop.add(getattr(band, name))
            return band.estimate

        totals = self._run.execute(write, extra_layers=list(crops))
        return totals.spent, document.errors(self._run, totals)

    def points(
        self, chosen: list[int] | None, passed_over: PassedOver, rows: list[Row] | None
    ) -> Iterator[Point]:
        """A point for each budget that is large enough. Any `rows` get one of the outputs."""
        budgets, affordable = chosen or self._default_budgets(), []
        for number, budget in enumerate(budgets):
            try:
                self._spend(budget)
                affordable.append(number)
            except InputError as refusal:
                if chosen:
                    passed_over.add(f"a point of {self._name}", refusal)
        if not affordable:
            return
        cropper = None if rows is None else Cropper(self._source, self._plan.tiling)

        def crops(*names: str) -> dict[str, Excerpt]:
            return {name: cropper.empty() for name in names} if cropper else {}

        self._spend(None)
        _, limit = self._measure(fixed := crops("without_shots", "reference"))
        if cropper and rows is not None:
            rows.append(row := cropper.row(**fixed))
        options = self._plan.options
        for number in affordable:
            self._spend(budgets[number], number)
            spent, errors = self._measure(drawn := crops("estimate"))
            point = Point(
                method=str(options.method),
                patch=shape_text(self._plan.tiling.patch),
                backend=options.backend.name,
                shots=spent.shots,
                total_rmse=errors["total"]["rmse"],
                shot_rmse=errors["shot"]["rmse"] or 0.0,
                predicted_rmse=errors["shot"]["predicted_rmse"],
                # Without either error, what is left of the total is the arithmetic's rounding.
                floor_rmse=limit["total"]["rmse"] if _has_floor(limit) else 0.0,
                paper_bound_rmse=math.sqrt(self._bound / spent.shots),
                seed=options.seed or 0,
                encoding=str(options.encoding),
                without_shots_rmse=limit["without_shots"]["rmse"],
                budget=budgets[number],
                amplify=str(options.amplify or "off"),
                circuit_runs=spent.runs,
            )
            if cropper:
                row.outputs[point] = cropper.cell(drawn["estimate"])
            yield point


def _has_floor(errors: Errors) -> bool:
    return bool(errors["circuit"]["rmse"] or errors["device"])


def measure(
    given: Source | Path,
    name: str,
    choices: Choices,
    sheet_path: Path | None = None,
    progress: Callable[[float, Point], None] = lambda done, point: None,
    for_page: bool = True,
) -> Sweep:
    """Run every combination that can run, or raise the first refusal if none can.

    Args:
        given: The samples, or the file that holds them.
        name: What titles call the input.
        sheet_path: Where to write a contact sheet, with one of `figures.SUFFIXES`.
        progress: Told the share of the combinations that are done, and each new point.
        for_page: Whether to keep a crop of each output, which a page shows.
    """
    source = media.read_source(given) if isinstance(given, Path) else given
    rows, on_sheet = list[Row](), list[Row]()
    points, passed_over = list[Point](), choices.passed_over
    warnings: list[tuple[str, ...]] = []
    for number, listed in enumerate(choices.candidates):
        waiting = [listed]
        while waiting:
            candidate = waiting.pop(0)
            try:
                curve = _Curve(source, candidate)
            except QfresError as refusal:
                passed_over.add(candidate.name, refusal)
                continue
            if choices.enlarging and not candidate.enlarged:
                waiting = larger_patches(source, candidate)
            warnings.append(curve.warnings)
            own: list[Row] | None = [] if sheet_path or for_page else None
            for point in curve.points(choices.budgets, passed_over, own):
                points.append(point)
                progress(number / len(choices.candidates), point)
            rows += own or []
            on_sheet += own if own and not candidate.enlarged else []
    if passed_over.first and not points:
        raise passed_over.first
    options = choices.candidates[0].options
    calibrated = options.calibrate and any(
        each.options.backend.is_device for each in choices.candidates
    )
    title = f"{name}, {options.operation}{', calibrated' if calibrated else ''}"
    # An option may suit only some curves, as --calibrate does beside an ideal backend.
    for_all = [warning for warning in warnings[0] if all(warning in own for own in warnings)]
    notes = [*dict.fromkeys(source.warnings), *for_all, *passed_over.notes()]
    if sheet_path and on_sheet:
        figure = figure_of(on_sheet, title, chosen_budgets=choices.budgets is not None)
        atomic.write_bytes(sheet_path, figures.as_file(figure, sheet_path.suffix.lower()))
    elif sheet_path:
        notes.append("no contact sheet was written, as no method's own patch ran: give --patch")
    return Sweep(title, points, notes, rows)
