"""The points of a sweep, and their tables for the terminal and for CSV.

A *point* is one run, at one budget. The points that share all other options make a *curve*, which
is named by those options in words.
"""

import csv
import io
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import astuple, dataclass, fields, replace
from typing import NamedTuple

from qfres_cli.core.wording import printable

_COLUMN_GAP = 2
"""The spaces that the terminal puts between two columns."""

_FEWEST_BUDGETS = 3
"""Even a narrow terminal gets the lowest budget, the highest, and one between them."""

_FORMULA_STARTS = ("=", "+", "-", "@")
"""A spreadsheet takes a cell that begins with one of these for a formula."""


class CurveWords(NamedTuple):
    """The options of a curve in printable words. One that needs no mention is empty."""

    method: str
    patch: str
    encoding: str
    backend: str
    amplify: str

    budget: str = ""
    """Only a curve against something else than shots has one."""

    def __str__(self) -> str:
        return ", ".join(word for word in self if word)


@dataclass(frozen=True)
class Point:
    """One budget for one combination of options. Its fields are the columns of the CSV.

    Each error is an RMSE of the unrounded estimate, in the samples' units.
    """

    method: str
    """As --method takes it."""

    patch: str
    """Its sides, such as "4x4"."""

    backend: str
    """Its name, or the user's label for it."""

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
    """The one that repeats the whole sweep."""

    encoding: str

    without_shots_rmse: float
    """The error of using no circuit, with each patch flat."""

    budget: int
    """The shots that the run was allowed."""

    amplify: str = "off"
    """The value of that option, as text."""

    circuit_runs: int = 0
    """Of the preparation and circuit, or their inverse. It is `shots` unless they are amplified."""

    run_seed: int = 0
    """The seed with which an ordinary run at this budget gives this point."""

    method_label: str = ""
    """What plots call the method. It differs from `method` for a named one from a file."""

    backend_value: float | None = None
    """The backend's label, if that is a number."""

    @property
    def curve(self) -> CurveWords:
        """The words that name the curve on which the point lies."""
        return CurveWords(
            method=printable(self.method_label or self.method),
            patch=f"patch {self.patch}",
            encoding=self.encoding,
            backend=printable(self.backend),
            amplify="" if self.amplify == "off" else f"amplify {self.amplify}",
        )


Curves = dict[CurveWords, list[Point]]


def curves_of(points: Iterable[Point]) -> Curves:
    """The points of each curve, in their order."""
    curves: Curves = {}
    for point in points:
        curves.setdefault(point.curve, []).append(point)
    return curves


def names_of(curves: Collection[CurveWords]) -> tuple[CurveWords, list[str]]:
    """Short names for curves that are shown together.

    Returns:
        The words that all of them share, for a title, and each curve's other words as its name.
    """
    shared_words = []
    for words in zip(*curves, strict=True):  # one option of all curves
        shared_words.append(words[0] if len(set(words)) == 1 else "")

    names = []
    for curve in curves:
        pairs = zip(curve, shared_words, strict=True)
        names.append(", ".join(word for word, shared in pairs if word and not shared))

    # A curve has no words of its own if it is alone, or if the others are its amplified versions.
    fallback = "plain shots" if any(names) else "total error"
    return CurveWords(*shared_words), [name if name else fallback for name in names]


def rmse_text(rmse: float) -> str:
    """An error to three digits, such as 0.413 or 1100. Only extreme ones get an exponent."""
    rounded = float(f"{rmse:.3g}")
    return f"{rounded:g}"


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
        The rows of cells, of which the first is the header, and a paragraph on what they show.
    """
    if _method_decides_encoding(points):
        points = [replace(point, encoding="") for point in points]
    curves = curves_of(points)
    shared_words, names = names_of(curves)
    simulated = _what_was_simulated(shared_words, points[0].seed)
    if len(curves) == 1:
        return _rows_of_one_curve(points), f"{simulated} {_terms_of_one_curve(points[0])}"

    all_budgets = sorted({point.budget for point in points})
    for most_budgets in range(max(len(all_budgets), _FEWEST_BUDGETS), _FEWEST_BUDGETS - 1, -1):
        budgets = _spread_of_budgets(curves, all_budgets, most_budgets)
        rows = _rows_of_curves(curves, names, budgets)
        if _width_of(rows) <= width:
            break

    sentences = [
        simulated,
        "Each error is the RMSE against classical resampling, in the samples' units.",
        "With no shots, each patch stays flat.",
    ]
    if any(point.amplify != "off" for point in points):
        sentences.append(
            "An amplified shot runs the circuit many times, so runs are its true cost."
        )
    if len(budgets) < len(all_budgets):
        sentences.append(f"For all {len(all_budgets)} budgets, add -o sweep.csv or --json.")
    return rows, " ".join(sentences)


def _what_was_simulated(shared_words: CurveWords, seed: int) -> str:
    """A sentence with the options that all curves have."""
    settings = []
    for option, word in shared_words._asdict().items():
        if option in ("patch", "amplify"):  # these words name their option already
            settings.append(word)
        elif word:
            settings.append(f"{option} {word}")
    settings.append(f"seed {seed}")
    return f"Simulated with {', '.join(filter(None, settings))}."


def _terms_of_one_curve(point: Point) -> str:
    """What the columns of a single curve mean, and the two errors that no budget changes."""
    return (
        "The total error is the RMSE against classical resampling, in the samples' units. It is "
        f"{rmse_text(point.without_shots_rmse)} with no shots, where each patch stays flat, and "
        f"{rmse_text(point.floor_rmse)} with infinitely many. Shot noise is its random part, which "
        "is shown as measured, as predicted from the counts, and as the paper bounds it."
    )


def _method_decides_encoding(points: Sequence[Point]) -> bool:
    """Whether there are several methods with one encoding each, which then need not be named."""
    methods = {point.method for point in points}
    pairs = {(point.method, point.encoding) for point in points}
    return len(methods) > 1 and len(pairs) == len(methods)


def _rows_of_one_curve(curve: Sequence[Point]) -> list[list[str]]:
    """A header, and a row with all the errors of each point."""
    is_amplified = curve[0].amplify != "off"
    costs = ["shots", "circuit runs"] if is_amplified else ["shots"]
    rows = [[*costs, "total error", "shot noise", "predicted", "paper's bound"]]
    for point in curve:
        row = [short_count(point.shots)]
        if is_amplified:
            row.append(short_count(point.circuit_runs))
        errors = [point.total_rmse, point.shot_rmse, point.predicted_rmse, point.paper_bound_rmse]
        rows.append(row + [rmse_text(error) for error in errors])
    return rows


def _rows_of_curves(curves: Curves, names: list[str], budgets: list[int]) -> list[list[str]]:
    """A header, and each curve's total errors, with its circuit runs if it is amplified."""
    rows = [["error by shots", "none", *map(short_count, budgets), "infinite"]]
    for name, curve in zip(names, curves.values(), strict=True):
        rows.append(_row_of_totals(name, curve, budgets))
        if curve[0].amplify != "off":
            rows.append(_row_of_runs(curve, budgets))
    return rows


def _width_of(rows: list[list[str]]) -> int:
    """The characters across a table."""
    column_widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return sum(column_widths) + _COLUMN_GAP * (len(column_widths) - 1)


def _spread_of_budgets(curves: Curves, all_budgets: list[int], most: int) -> list[int]:
    """All budgets if they are few, or else a spread of those that no curve found too small."""
    if len(all_budgets) <= most:
        return all_budgets
    lowest_common = max(curve[0].budget for curve in curves.values())
    common = [budget for budget in all_budgets if budget >= lowest_common]
    last = len(common) - 1
    indices = {step * last // (most - 1) for step in range(most)}
    return [common[index] for index in sorted(indices)]


def _row_of_totals(name: str, curve: list[Point], budgets: list[int]) -> list[str]:
    """A curve's total error without shots, at each of these budgets, and at infinite shots."""
    totals = {point.budget: rmse_text(point.total_rmse) for point in curve}
    row = [name, rmse_text(curve[0].without_shots_rmse)]
    row += [totals.get(budget, "-") for budget in budgets]
    row.append(rmse_text(curve[0].floor_rmse))
    return row


def _row_of_runs(curve: list[Point], budgets: list[int]) -> list[str]:
    """The circuit runs of an amplified curve, to stand under its errors."""
    runs = {point.budget: short_count(point.circuit_runs) for point in curve}
    return ["  circuit runs", "", *(runs.get(budget, "-") for budget in budgets), ""]


def as_csv(points: Iterable[Point]) -> bytes:
    """A CSV file in UTF-8, with a header and a row for each point."""
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(field.name for field in fields(Point))
    for point in points:
        writer.writerow(_never_a_formula(value) for value in astuple(point))
    return text.getvalue().encode(errors="backslashreplace")


def _never_a_formula(value: object) -> object:
    """A cell that a spreadsheet leaves as it is, even for a user's file or label like "=a"."""
    if not isinstance(value, str) or not value.lstrip().startswith(_FORMULA_STARTS):
        return value
    if re.fullmatch(r"-[\d.]+(e[+-]\d+)?", value):  # a label that is a negative number
        return value
    if ".py:" in value.lower():
        return f"./{value}"  # which still names the same file
    return f"'{value}"
