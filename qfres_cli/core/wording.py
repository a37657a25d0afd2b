"""Numbers and names as people read them, for messages and reports."""

from collections.abc import Iterable

_ROUNDS_TO_1000 = 999.5
"""From here on, three significant digits would show as 1e+03."""

_SECONDS_IN = {
    "years": 31_557_600,  # of 365.25 days
    "days": 86_400,
    "hours": 3600,
    "min": 60,
}
"""The units of time, from the longest."""

_LEAST_ROUNDED_COUNT = 1e9
"""A count of ten digits or more is hard to read in full."""


def size_text(size: float) -> str:
    """A number of bytes in the unit that suits it, such as "1.5 MB"."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < _ROUNDS_TO_1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def duration_text(seconds: float) -> str:
    """A time in the longest unit of which it has at least two, such as "90 s" or "2.5 min"."""
    for unit, unit_seconds in _SECONDS_IN.items():
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:.3g} {unit}"
    return f"{seconds:.3g} s"


def count_text(count: float) -> str:
    """A count in full while that is easy to read, and rounded beyond: "4,096" or "1.1e+12"."""
    if count < _LEAST_ROUNDED_COUNT:
        return f"{count:,.0f}"
    return f"{count:.3g}"


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 patch" or "4,096 patches"."""
    if count == 1:
        return f"1 {noun}"
    ending = "es" if noun.endswith("ch") else "s"
    return f"{count_text(count)} {noun}{ending}"


def shape_text(shape: Iterable[int]) -> str:
    """A shape such as 8x8."""
    return "x".join(map(str, shape))


def printable(text: str) -> str:
    """Text with its control characters and undecodable bytes spelled out, so that none can act."""
    return "".join(map(_printable_character, text))


def _printable_character(character: str) -> str:
    if character.isprintable():
        return character
    return character.encode("unicode_escape").decode()
