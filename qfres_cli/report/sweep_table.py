"""The points of a sweep, and their tables for the terminal and for CSV."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass, fields
from typing import NamedTuple

from qfres_cli.core.wording import printable

_COLUMN_WIDTH = 10
"""Characters for a number such as 1.23e-05 and the gap before it."""
_FEWEST_COLUMNS = 3


class Combination(NamedTuple):
    """What tells one curve of a sweep from another."""

    method: str
    patch: str
    encoding: str
    backend: str
    amplify: str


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
    def combination(self) -> Combination:
        """The curve that it lies on."""
        return Combination(self.method, self.patch, self.encoding, self.backend, self.amplify)


Curves = dict[Combination, list[Point]]


def curves_of(points: Iterable[Point]) -> Curves:
    """The points of each combination, in their order."""
    curves: Curves = {}
    for point in points:
        curves.setdefault(point.combination, []).append(point)
    return curves


def varying(combinations: Iterable[Combination]) -> list[str]:
    """The fields of `Combination` that differ among these."""
    columns = zip(Combination._fields, zip(*combinations, strict=True), strict=True)
    return [name for name, values in columns if len(set(values)) > 1]


def described(combination: Combination, names: Iterable[str]) -> list[str]:
    """These fields of a combination, in words. Plain shots need none."""
    words = {**combination._asdict(), "patch": f"patch {combination.patch}"}
    words["amplify"] = "" if combination.amplify == "off" else f"amplified ({combination.amplify})"
    return [printable(words[name]) for name in names if words[name]]


def short_count(count: int) -> str:
    """A number of shots as it is typed, such as 500, 1e6 or 2.5e7."""
    digits, power = f"{count:.2e}".split("e")
    return str(count) if count < 1000 else f"{float(digits):g}e{int(power)}"


@dataclass(frozen=True)
class Table:
    """Cells for a terminal. The first `word_columns` hold words, and the rest numbers."""

    header: list[str]
    rows: list[list[str]]
    word_columns: int
    legend: str


def _by_budget(curve: list[Point]) -> Table:
    first, rows = curve[0], []
    for p in curve:
        numbers = p.shots, p.total_rmse, p.shot_rmse, p.predicted_rmse, p.floor_rmse
        rows.append([f"{n:.3g}" for n in (*numbers, p.without_shots_rmse, p.paper_bound_rmse)])
    header = ["shots", "total", "shot", "predicted", "floor", "no shots", "bound"]
    if first.amplify != "off":
        header.append("circuit runs")
        rows = [[*row, f"{p.circuit_runs:.3g}"] for row, p in zip(rows, curve, strict=True)]
    what = ", ".join(described(first.combination, Combination._fields))
    return Table(header, rows, 0, f"RMSE for {what}, at seed {first.seed}. Bound: the paper's.")


def _by_combination(curves: Curves, width: int) -> Table:
    differing = varying(curves)
    # An encoding that follows from the method needs no column.
    if len({(c.method, c.encoding) for c in curves}) == len({c.method for c in curves}):
        differing = [name for name in differing if name != "encoding"]
    amplified = ["amplify" for combination in curves if combination.amplify != "off"]
    names = list(dict.fromkeys(["method", "patch", *differing, *amplified]))
    used = sum(2 + max(len(name), *(len(getattr(c, name)) for c in curves)) for name in names)
    room = max(_FEWEST_COLUMNS, (width + 2 - used) // _COLUMN_WIDTH - 2)
    every = sorted({point.budget for curve in curves.values() for point in curve})
    shared = [budget for budget in every if budget >= max(c[0].budget for c in curves.values())]
    budgets = every if len(every) <= room else shared[:: math.ceil(len(shared) / room)]
    rows = []
    for combination, curve in curves.items():
        totals = {point.budget: f"{point.total_rmse:.3g}" for point in curve}
        words = [printable(getattr(combination, name)) for name in names]
        flat, floor = f"{curve[0].without_shots_rmse:.3g}", f"{curve[0].floor_rmse:.3g}"
        rows.append([*words, flat, *(totals.get(budget, "-") for budget in budgets), floor])
    some = f"{len(budgets)} of {len(every)} budgets" if budgets != every else "each budget"
    legend = (
        f"Total RMSE for {some}, at seed {curve[0].seed}. --json or -o sweep.csv gives every point "
        "with its shot noise, its circuit runs and the paper's bound."
    )
    header = [*names, "no shots", *map(short_count, budgets), "floor"]
    return Table(header, rows, len(names), legend)


def as_table(points: Sequence[Point], width: int) -> Table:
    """One combination in full, or a row for each with as many budgets as fit in `width`."""
    curves = curves_of(points)
    return _by_budget(list(points)) if len(curves) == 1 else _by_combination(curves, width)


def as_csv(points: Iterable[Point]) -> bytes:
    """A header and a row for each point."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in fields(Point))
    for point in points:  # a spreadsheet would take the name of the file "=a.py" for a formula
        writer.writerow(f"./{v}" if str(v)[0] in "=+-@" else v for v in astuple(point))
    return text.getvalue().encode(errors="backslashreplace")
