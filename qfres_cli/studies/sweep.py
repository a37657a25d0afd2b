"""Error against total shots. Each configuration is simulated once, and only its shots redrawn."""

import csv
import io
import math
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, fields, replace

from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import printable, shape_text
from qfres_cli.errors import InputError
from qfres_cli.options import Options
from qfres_cli.pipeline.plan import make_plan, share_budget, survey
from qfres_cli.pipeline.run import Run, refuse
from qfres_cli.report import document
from qfres_cli.report.schema import Errors
from qfres_cli.shots.policies import Policy
from qfres_cli.studies.bounds import shot_bounds

_LAST_PSNR = 90
"""The default budgets end where the paper's bound reaches this."""


@dataclass(frozen=True)
class Point:
    """One budget for one configuration. Errors are RMSE of the unrounded estimate."""

    method: str
    patch: str
    backend: str
    shots: int
    total_rmse: float
    shot_rmse: float
    predicted_rmse: float
    floor_rmse: float
    """Circuit and device error together: the total at infinite shots."""
    paper_bound_rmse: float
    seed: int
    encoding: str
    without_shots_rmse: float
    """What the classical numbers give alone."""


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


def sweep(source: Source, options: Options, budgets: Sequence[int] | None) -> Iterator[Point]:
    """The points of one configuration, by default one for each power of ten."""
    plan = make_plan(source, options)
    patches, gain = survey(source, plan)
    if not patches:
        raise InputError("every patch is flat, so no shot is needed: sweep another input")
    bound = shot_bounds(source, plan.tiling).signal
    if budgets is None:
        first = math.ceil(math.log10(patches))
        last = math.ceil(math.log10(max(bound / source.full_scale**2, 1)) + _LAST_PSNR / 10)
        budgets = [10**power for power in range(first, max(first + 4, min(last, first + 14)) + 1)]
    policies = [share_budget(plan, budget, patches, gain) for budget in budgets]
    run = Run(source, plan, _Distributions(), refuse)

    seed = run.plan.options.seed or 0

    def measured(policy: Policy | None, number: int) -> tuple[int, Errors]:
        seeded = replace(run.plan.options, seed=seed + number)  # or all points would share luck
        run.plan = replace(run.plan, policy=policy, options=seeded)
        totals = run.execute(lambda signal, band: band.estimate)
        return totals.spent.shots, document.errors(run, totals)

    _, limit = measured(None, 0)
    floor = limit["total"]["rmse"] if limit["circuit"]["rmse"] or limit["device"] else 0.0
    flat = limit["without_shots"]["rmse"]
    label = options.method_for(source.kind), shape_text(plan.tiling.sides), options.backend_name
    for number, policy in enumerate(policies):
        shots, errors = measured(policy, number)
        shot = errors["shot"]
        sizes = errors["total"]["rmse"], shot["rmse"] or 0.0, shot["predicted_rmse"], floor
        yield Point(
            *label, shots, *sizes, math.sqrt(bound / shots), seed, str(plan.options.encoding), flat
        )


def as_csv(points: list[Point]) -> bytes:
    """A header and a row for each point."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [field.name for field in fields(Point)])
    writer.writeheader()
    writer.writerows(map(asdict, points))
    return text.getvalue().encode()


def as_plot(points: list[Point], title: str, suffix: str) -> bytes:
    """Total error against shots on log axes, with each floor and the paper's bound."""
    from qfres_cli.report import figures

    figure = figures.new(7, 4.5)
    axes = figure.subplots()
    curves: dict[str, list[Point]] = {}
    for point in points:
        curves.setdefault(f"{point.method}, patch {point.patch}, {point.backend}", []).append(point)
    for label, curve in curves.items():
        shots, errors = [point.shots for point in curve], [point.total_rmse for point in curve]
        (line,) = axes.loglog(shots, errors, "o-", ms=4, label=label)
        if curve[0].floor_rmse:
            axes.axhline(curve[0].floor_rmse, color=line.get_color(), ls=":", lw=1)
    ends = sorted(points, key=lambda point: point.shots)
    bound = [point.shots for point in ends], [point.paper_bound_rmse for point in ends]
    axes.loglog(*bound, "k--", lw=1, label="the paper's bound on shot noise")
    if any(point.floor_rmse for point in points):
        axes.plot([], [], ":", color="0.4", label="floor from circuit and device error")
    axes.set(xlabel="total shots", ylabel="RMSE against the classical reference")
    axes.set_title(printable(title), parse_math=False)
    axes.grid(alpha=0.25)
    axes.legend(fontsize="small")
    return figures.as_file(figure, suffix)
