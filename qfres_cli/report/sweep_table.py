"""The points of a sweep, and their tables for the terminal and for CSV.

A *point* is one run, at one budget. The points that share all other options make a *curve*, which
is named by those options in words.
"""

import csv
import io
from collections.abc import Collection, Iterable, Sequence
from dataclasses import astuple, dataclass, fields, replace

from qfres_cli.core.wording import printable

_COLUMN_WIDTH = 10
"""The characters for a number such as 1.23e-05, and the gap before it."""

_FEWEST_BUDGETS = 3
"""Even a narrow terminal gets the lowest budget, the highest, and one between them."""

_FORMULA_STARTS = ("=", "+", "-", "@")
"""A spreadsheet takes a cell that begins with one of these for a formula."""

CurveWords = tuple[str, ...]
"""The options of a curve in words, such as ("haar", "patch 4x4", "probability", "numpy")."""


@dataclass(frozen=True)
class Point:
    """One budget for one combination of options. Its fields are the columns of the CSV.

    Each error is an RMSE of the unrounded estimate, in the samples' units.
    """

    method: str

    patch: str
    """Its sides, such as "4x4"."""

    backend: str

    shots: int
    """Those that were spent, which may be a few less than the budget."""

    total_rmse: float
    """Against the reference."""

    shot_rmse: float
    """Against the output at infinite shots."""

    predicted_rmse: float
    """The shot noise that the counts themselves predict."""

    floor_rmse: float
    """Circuit and device error together: the total at infinite shots."""

    paper_bound_rmse: float
    """The paper's bound on the noise of so many plain shots."""

    seed: int
    """The sweep's. Each further budget of a curve runs with the next seed."""

    encoding: str

    without_shots_rmse: float
    """What the classical numbers give alone."""

    budget: int
    """The shots that the run was allowed."""

    amplify: str = "off"
    """The value of that option, as text."""

    circuit_runs: int = 0
    """Of the preparation and circuit, or their inverse. It is `shots` unless they are amplified."""

    @property
    def curve(self) -> CurveWords:
        """The words that name the curve on which the point lies."""
        words = [self.method, f"patch {self.patch}", self.encoding, self.backend]
        if self.amplify != "off":
            words.append(f"amplified ({self.amplify})")
        return tuple(printable(word) for word in words if word)


Curves = dict[CurveWords, list[Point]]


def curves_of(points: Iterable[Point]) -> Curves:
    """The points of each curve, in their order."""
    curves: Curves = {}
    for point in points:
        curves.setdefault(point.curve, []).append(point)
    return curves


def names_of(curves: Collection[CurveWords]) -> tuple[str, list[str]]:
    """Short names for curves that are shown together.

    Returns:
        The words that all of them share, for a title, and each curve's other words as its name.
    """
    shared_words = []
    for word in next(iter(curves)):
        if all(word in curve for curve in curves):
            shared_words.append(word)

    names = []
    for curve in curves:
        names.append(", ".join(word for word in curve if word not in shared_words))

    # A curve has no words of its own if it is alone, or if the others are its amplified versions.
    fallback = "plain shots" if any(names) else "total"
    return ", ".join(shared_words), [name if name else fallback for name in names]


def short_count(count: int) -> str:
    """A number of shots as it is typed, such as 500, 1e6 or 2.5e7."""
    if count < 1000:
        return str(count)
    mantissa, exponent = f"{count:.2e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def as_table(points: Sequence[Point], width: int) -> tuple[list[list[str]], str]:
    """A sweep for the terminal: one curve in full, or a row of total errors for each of several.

    Args:
        points: Those of all curves, each curve's from its lowest budget up.
        width: The terminal's, in characters. It decides how many budgets get a column.

    Returns:
        The rows of cells, of which the first is the header, and a sentence on what they show.
    """
    if _method_decides_encoding(points):
        points = [replace(point, encoding="") for point in points]
    curves = curves_of(points)
    shared_words, names = names_of(curves)
    about = f"seed {points[0].seed}"
    if shared_words:
        about = f"{shared_words}, {about}"
    if len(curves) == 1:
        return _rows_of_one_curve(points), f"RMSE ({about}). Bound: the paper's."

    all_budgets = sorted({point.budget for point in points})
    name_width = max(len(name) for name in names)
    n_columns = (width - name_width) // _COLUMN_WIDTH
    most_budgets = max(_FEWEST_BUDGETS, n_columns - 2)  # "no shots" and "floor" take two
    budgets = _budgets_that_fit(curves, all_budgets, most_budgets)

    rows = [["curve", "no shots", *map(short_count, budgets), "floor"]]
    for name, curve in zip(names, curves.values(), strict=True):
        rows.append(_row_of_totals(name, curve, budgets))
    legend = (
        f"Total RMSE for {len(budgets)} of {len(all_budgets)} budgets ({about}). --json or "
        "-o sweep.csv gives every point with its shot noise, its circuit runs and the paper's "
        "bound."
    )
    return rows, legend


def _method_decides_encoding(points: Sequence[Point]) -> bool:
    """Whether there are several methods with one encoding each, which then need not be named."""
    methods = {point.method for point in points}
    pairs = {(point.method, point.encoding) for point in points}
    return len(methods) > 1 and len(pairs) == len(methods)


def _rows_of_one_curve(curve: Sequence[Point]) -> list[list[str]]:
    """A header, and a row with all the errors of each point."""
    rows = [["shots", "circuit runs", "total", "shot", "predicted", "floor", "no shots", "bound"]]
    for point in curve:
        numbers = [
            point.shots,
            point.circuit_runs,
            point.total_rmse,
            point.shot_rmse,
            point.predicted_rmse,
            point.floor_rmse,
            point.without_shots_rmse,
            point.paper_bound_rmse,
        ]
        rows.append([f"{number:.3g}" for number in numbers])
    return rows


def _budgets_that_fit(curves: Curves, all_budgets: list[int], most: int) -> list[int]:
    """All budgets if they fit, or else an even spread of those that no curve found too small."""
    if len(all_budgets) <= most:
        return all_budgets
    lowest_common = max(curve[0].budget for curve in curves.values())
    common = [budget for budget in all_budgets if budget >= lowest_common]
    last = len(common) - 1
    indices = {step * last // (most - 1) for step in range(most)}
    return [common[index] for index in sorted(indices)]


def _row_of_totals(name: str, curve: list[Point], budgets: list[int]) -> list[str]:
    """A curve's total error without shots, at each of these budgets, and at infinite shots."""
    totals = {point.budget: f"{point.total_rmse:.3g}" for point in curve}
    row = [name, f"{curve[0].without_shots_rmse:.3g}"]
    row += [totals.get(budget, "-") for budget in budgets]
    row.append(f"{curve[0].floor_rmse:.3g}")
    return row


def as_csv(points: Iterable[Point]) -> bytes:
    """A CSV file in UTF-8, with a header and a row for each point."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in fields(Point))
    for point in points:
        writer.writerow(_never_a_formula(value) for value in astuple(point))
    return text.getvalue().encode(errors="backslashreplace")


def _never_a_formula(value: object) -> object:
    """Only a user's file, such as "=a.py", can look like one, and "./" names the same file."""
    if str(value).startswith(_FORMULA_STARTS):
        return f"./{value}"
    return value
