"""Read one option's value. Each reader takes the flag to name in its message, and the value."""

import json
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

from qfres_cli.errors import UsageError

T = TypeVar("T")
PerAxis = int | str | Sequence[int]
Scale = Fraction | float | str
_LARGEST = 10**30
"""Far above any count of shots. Without a bound, 1e999999999 would take minutes to write out."""


def choice(flag: str, value: object, choices: Collection[str]) -> str:
    """One of `choices`, in any letter case."""
    name = str(value).strip().lower()
    if name not in choices:
        raise UsageError(
            f"{flag} {value if name else repr(name)} is not known: use one of {', '.join(choices)}"
        )
    return name


def switch(flag: str, value: object) -> bool:
    """On or off. Python takes any text for true, so text that says otherwise is refused."""
    if isinstance(value, str) and value.strip().lower() not in ("", "true", "yes", "on", "1"):
        raise UsageError(f"{flag} {value!r} is not a truth value: give True or False")
    return bool(value)


def integer(flag: str, value: object, least: int, most: int = _LARGEST) -> int:
    """A whole number within bounds, which may be written as 1e6 or 1_000_000."""
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or number != number.to_integral_value():
        raise UsageError(f"{flag} {value} is not a whole number: write it like 2, 4096 or 1e6")
    if not least <= number <= most:
        bound = f"at least {least}" if number < least else f"at most {most:g}"
        raise UsageError(f"{flag} {value} is out of range: use {bound}")
    return int(number)


def parts(flag: str, value: object) -> list[object]:
    """One value or several: a sequence, or text with commas."""
    single = isinstance(value, str) or getattr(value, "ndim", None) == 0
    if isinstance(value, Iterable) and not single:
        found = list(value)
    else:
        found = re.split(r"\s*,\s*", str(value).strip())
    if not found or "" in found:
        raise UsageError(f"{flag} '{value}' lacks a number: write it like 2, or 2,4 for two axes")
    return found


def integers(flag: str, value: object, least: int, most: int = _LARGEST) -> tuple[int, ...]:
    """One whole number or several."""
    return tuple(integer(flag, part, least, most) for part in parts(flag, value))


def hertz(flag: str, value: object, most: int) -> int:
    """A sample rate, which may be written as 44100, 44.1k or 44.1 kHz."""
    found = re.fullmatch(r"([\d.]+)\s*(k?)(?:hz)?", str(value).strip().lower())
    return integer(flag, found[1] + "e3" * len(found[2]) if found else value, 1, most)


def _fraction(flag: str, value: object) -> Fraction:
    text = str(value).replace(" ", "")
    try:
        # A huge exponent would take long to write out, and a float such as 2 / 3 means 2/3.
        number = Fraction(float(text)) if "e" in text.lower() else Fraction(text.removesuffix("%"))
        number = (number / (100 if text.endswith("%") else 1)).limit_denominator(2**24)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise UsageError(f"{flag} {value} is not a ratio: write it like 2/3, 0.75 or 75%") from None
    if not 0 < number <= 2**24:
        raise UsageError(f"{flag} {value} is out of range: use a ratio from 1e-7 to 1e7")
    return number


def fractions(flag: str, value: object) -> tuple[Fraction, ...]:
    """One positive ratio or several."""
    return tuple(_fraction(flag, part) for part in parts(flag, value))


def per_axis(flag: str, values: tuple[T, ...], axes: int) -> tuple[T, ...]:
    """`values`, with a single one repeated for every axis."""
    if len(values) not in (1, axes):
        has = "1 axis: give one" if axes == 1 else f"{axes} axes: give one or {axes}"
        raise UsageError(f"{flag} {','.join(map(str, values))} has {len(values)} values for {has}")
    return values * (axes // len(values))


def positive(flag: str, value: object, unit: str, most: float) -> float:
    """A number of some `unit` above 0, up to `most`."""
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not 0 < number <= most:
        raise UsageError(f"{flag} {value} is out of range: give {unit} above 0, up to {most:g}")
    return number


def keywords(flag: str, value: object) -> dict[str, Any]:
    """A dict, or texts like KEY=VALUE. A value is read as JSON, and failing that as text."""
    if isinstance(value, Mapping):
        return dict(value)
    found = {}
    for text in map(str, value if isinstance(value, list | tuple) else [value]):
        key, equals, given = (part.strip() for part in text.partition("="))
        if not (equals and key.isidentifier()):
            raise UsageError(f"{flag} {text!r} is not KEY=VALUE: write it like verbatim=true")
        try:
            found[key] = json.loads(given.lower() if given.lower() in ("true", "false") else given)
        except ValueError:
            found[key] = given
    return found


def path_text(flag: str, value: object) -> str:
    """A path as text, in which a final / still says that it is a folder.

    An empty one would stand for the current folder, and is more likely a slip.
    """
    if not isinstance(value, str | os.PathLike):
        raise UsageError(f"{flag} {value!r} is not a path: give a name, as text or a Path")
    if not os.fspath(value):
        raise UsageError(
            f"{flag} '' is empty, as an unset shell variable would be: give a name, or . for this "
            "folder"
        )
    return os.fsdecode(value)


def output_suffix(
    flag: str, output: Path | None, suffixes: Collection[str], source: Path | None = None
) -> str:
    """The extension of a file to write. It must be one of `suffixes`, and not name the input."""
    if output is None:
        return ""
    if source and output.exists() and source.exists() and output.samefile(source):
        raise UsageError(f"{flag} names the input, which is never overwritten: choose another")
    if output.suffix.lower() not in suffixes:
        raise UsageError(
            f"{flag} {output} is not a known format: end it with {', '.join(suffixes)}"
        )
    return output.suffix.lower()
