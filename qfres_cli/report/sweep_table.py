"""The points of a sweep, and their tables for the terminal and for CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields, replace

from qfres_cli.core.wording import printable

_COLUMN_WIDTH = 10
"""Characters for a number such as 1.23e-05 and the gap before it."""
_FEWEST_COLUMNS = 3


@dataclass(frozen=True)
class Point:
    """One budget for one combination. Errors are the RMSE of the unrounded estimate."""

    method: str
    patch: str
    backend: str
    shots: int
    """Those that were spent, which may be a few less than the budget."""
    total_rmse: float
    shot_rmse: float
    predicted_rmse: float
    """The shot noise that the counts themselves predict."""
    floor_rmse: float
    """Circuit and device error together: the total at infinite shots."""
    paper_bound_rmse: float
    seed: int
    encoding: str
    without_shots_rmse: float
    """What the classical numbers give alone."""
    budget: int
    amplify: str = "off"
    circuit_runs: int = 0
    """Of the preparation and circuit, or their inverse. It is `shots` unless they are amplified."""

    @property
    def curve(self) -> tuple[str, ...]:
        """The combination in words, which name the curve that the point lies on."""
        amplified = "" if self.amplify == "off" else f"amplified ({self.amplify})"
        words = self.method, f"patch {self.patch}", self.encoding, self.backend, amplified
        return tuple(printable(word) for word in words if word)


Curves = dict[tuple[str, ...], list[Point]]


def curves_of(points: Iterable[Point]) -> Curves:
    """The points of each combination, in their order."""
    curves: Curves = {}
    for point in points:
        curves.setdefault(point.curve, []).append(point)
    return curves


def names_of(curves: Curves) -> tuple[str, list[str]]:
    """The words that all these curves share, and for each curve the rest of its own."""
    shared = [word for word in next(iter(curves)) if all(word in curve for curve in curves)]
    rests = [", ".join(word for word in curve if word not in shared) for curve in curves]
    return ", ".join(shared), [rest or ("plain shots" if any(rests) else "total") for rest in rests]


def short_count(count: int) -> str:
    """A number of shots as it is typed, such as 500, 1e6 or 2.5e7."""
    digits, power = f"{count:.2e}".split("e")
    return str(count) if count < 1000 else f"{float(digits):g}e{int(power)}"


def _by_budget(curve: Sequence[Point]) -> list[list[str]]:
    rows = [["shots", "circuit runs", "total", "shot", "predicted", "floor", "no shots", "bound"]]
    for p in curve:
        errors = p.total_rmse, p.shot_rmse, p.predicted_rmse, p.floor_rmse, p.without_shots_rmse
        rows.append([f"{n:.3g}" for n in (p.shots, p.circuit_runs, *errors, p.paper_bound_rmse)])
    return rows


def as_table(points: Sequence[Point], width: int) -> tuple[list[list[str]], str]:
    """A header with rows, and what they are: one curve in full, or as many budgets as fit."""
    if len({(p.method, p.encoding) for p in points}) == len({p.method for p in points}) > 1:
        points = [replace(p, encoding="") for p in points]  # it follows from the method
    curves = curves_of(points)
    shared, names = names_of(curves)
    about = ", ".join(filter(None, [shared, f"seed {points[0].seed}"]))
    if len(curves) == 1:
        return _by_budget(points), f"RMSE ({about}). Bound: the paper's."
    room = max(_FEWEST_COLUMNS, (width - max(map(len, names))) // _COLUMN_WIDTH - 2)
    every = sorted({point.budget for point in points})
    common = [budget for budget in every if budget >= max(c[0].budget for c in curves.values())]
    spread = sorted({common[n * (len(common) - 1) // (room - 1)] for n in range(room)})
    budgets = every if len(every) <= room else spread
    rows = [["curve", "no shots", *map(short_count, budgets), "floor"]]
    for name, curve in zip(names, curves.values(), strict=True):
        totals = {point.budget: f"{point.total_rmse:.3g}" for point in curve}
        flat, floor = f"{curve[0].without_shots_rmse:.3g}", f"{curve[0].floor_rmse:.3g}"
        rows.append([name, flat, *(totals.get(budget, "-") for budget in budgets), floor])
    return rows, (
        f"Total RMSE for {len(budgets)} of {len(every)} budgets ({about}). --json or -o sweep.csv "
        "gives every point with its shot noise, its circuit runs and the paper's bound."
    )


def as_csv(points: Iterable[Point]) -> bytes:
    """A header and a row for each point."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in fields(Point))
    for point in points:  # a spreadsheet would take the name of the file "=a.py" for a formula
        writer.writerow(f"./{v}" if str(v)[0] in "=+-@" else v for v in astuple(point))
    return text.getvalue().encode(errors="backslashreplace")
