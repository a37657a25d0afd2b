"""Read one option's value, as it was typed on the command line or passed in Python.

Every reader takes the option's keyword, such as "target_psnr", and the value. It returns the value
in the one form that the rest of qfres uses, or raises a `UsageError` that names the option.
"""

import json
import math
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from pathlib import Path
from typing import Any, TypeVar

from qfres_cli.core.atomic import identity
from qfres_cli.errors import UsageError
from qfres_cli.messages import Option

T = TypeVar("T")

PerAxis = int | str | Sequence[int]
"""One whole number for all axes, or one for each, also as text such as "2,4"."""

Scale = Fraction | float | str
"""A ratio, such as Fraction(2, 3), 0.75, "2/3" or "75%"."""

_LARGEST = 10**30
"""Far above any count of shots. Without a bound, 1e999999999 would take minutes to write out."""

_LARGEST_TERM = 2**24
"""The largest ratio, and the largest denominator of one. It is about 1e7, as the message says."""

_TRUE_WORDS = ("true", "yes", "on", "1")


def choice(name: str, value: object, choices: Collection[str]) -> str:
    """One of `choices`, which may be given in any letter case."""
    chosen = str(value).strip().lower()
    if chosen not in choices:
        raise UsageError(Option(name, value), f" is not known: use one of {', '.join(choices)}")
    return chosen


def switch(name: str, value: object) -> bool:
    """On or off. Python takes any text for true, so text that says otherwise is refused."""
    if isinstance(value, str):
        word = value.strip().lower()
        if word and word not in _TRUE_WORDS:
            raise UsageError(Option(name, value), " is not a truth value: give True or False")
    return bool(value)


def integer(name: str, value: object, least: int, most: int = _LARGEST) -> int:
    """A whole number from `least` to `most`, which may be written as 1e6 or 1_000_000."""
    try:
        number = Decimal(str(value).strip())  # unlike a float, this keeps every digit
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or number != number.to_integral_value():
        raise UsageError(
            Option(name, value), " is not a whole number: write it like 2, 4096 or 1e6"
        )
    if number < least:
        raise UsageError(Option(name, value), f" is out of range: use at least {least}")
    if number > most:
        raise UsageError(Option(name, value), f" is out of range: use at most {most:g}")
    return int(number)


def parts(name: str, value: object) -> list[object]:
    """One value or several, from a sequence or from text with commas."""
    is_single = isinstance(value, str) or getattr(value, "ndim", None) == 0
    listed: list[object]
    if isinstance(value, Iterable) and not is_single:
        listed = list(value)
    elif isinstance(value, int):
        listed = [value]
    else:
        listed = [*re.split(r"\s*,\s*", str(value).strip())]
    if not listed or "" in listed:
        raise UsageError(
            Option(name, value), " lacks a number: write it like 2, or 2,4 for two axes"
        )
    return listed


def integers(name: str, value: object, least: int, most: int = _LARGEST) -> tuple[int, ...]:
    """One whole number or several, each from `least` to `most`."""
    return tuple(integer(name, part, least, most) for part in parts(name, value))


def hertz(name: str, value: object, most: int) -> int:
    """A sample rate of up to `most` Hz, which may be written as 44100, 44.1k or 44.1 kHz."""
    text = str(value).strip().lower()
    match = re.fullmatch(r"(?P<number>[\d.]+)\s*(?P<kilo>k?)(?:hz)?", text)
    if match and match["kilo"]:
        value = f"{match['number']}e3"
    elif match:
        value = match["number"]
    return integer(name, value, 1, most)


def _fraction(name: str, value: object) -> Fraction:
    text = str(value).replace(" ", "")
    try:
        if "e" in text.lower():
            number = Fraction(float(text))  # `Fraction` would write a huge exponent out in full
        elif text.endswith("%"):
            number = Fraction(text.removesuffix("%")) / 100
        else:
            number = Fraction(text)
    except (ValueError, ZeroDivisionError, OverflowError):
        raise UsageError(
            Option(name, value), " is not a ratio: write it like 2/3, 0.75 or 75%"
        ) from None

    number = number.limit_denominator(_LARGEST_TERM)  # so that the float 2 / 3 means 2/3
    if not 0 < number <= _LARGEST_TERM:
        raise UsageError(Option(name, value), " is out of range: use a ratio from 1e-7 to 1e7")
    return number


def fractions(name: str, value: object) -> tuple[Fraction, ...]:
    """One positive ratio or several."""
    return tuple(_fraction(name, part) for part in parts(name, value))


def per_axis(name: str, values: tuple[T, ...], n_axes: int) -> tuple[T, ...]:
    """A value for each of `n_axes` axes. A single one is repeated."""
    if len(values) == n_axes:
        return values
    if len(values) == 1:
        return values * n_axes

    problem = f" has {len(values)} values for "
    if n_axes == 1:
        raise UsageError(Option(name, values), problem, "1 axis: give one")
    raise UsageError(Option(name, values), problem, f"{n_axes} axes: give one or {n_axes}")


def positive(name: str, value: object, unit: str, most: float) -> float:
    """A number above 0 and up to `most`. `unit` is what the message asks for, as in "decibels"."""
    try:
        number = float(str(value))
    except ValueError:
        number = math.nan
    if not 0 < number <= most:
        raise UsageError(
            Option(name, value), f" is out of range: give {unit} above 0, up to {most:g}"
        )
    return number


def _json_or_text(text: str) -> Any:
    """Text as the number, truth value or list that it spells in JSON, or else as it is."""
    if text.lower() in ("true", "false"):
        text = text.lower()  # Python's users write True
    try:
        return json.loads(text)
    except ValueError:
        return text


def keywords(name: str, value: object) -> dict[str, Any]:
    """A dict, or one or more texts like KEY=VALUE. A key may have dots."""
    if isinstance(value, Mapping):
        return dict(value)

    texts = value if isinstance(value, list | tuple) else [value]
    settings = {}
    for text in map(str, texts):
        key, equals_sign, setting = text.partition("=")
        key = key.strip()
        is_name = all(part.isidentifier() for part in key.split("."))
        if not (equals_sign and is_name):
            raise UsageError(Option(name, text), " is not KEY=VALUE: write it like verbatim=true")
        settings[key] = _json_or_text(setting.strip())
    return settings


def dotted(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings with no dict among their values: {"a": {"b": 1}} becomes {"a.b": 1}."""
    by_name = {}
    for key, setting in settings.items():
        if not isinstance(setting, Mapping):
            by_name[str(key)] = setting
            continue
        for inner_key, inner_setting in dotted(setting).items():
            by_name[f"{key}.{inner_key}"] = inner_setting
    return by_name


def path_text(name: str, value: object) -> str:
    """A path as text, in which a final / still says that it is a folder.

    An empty one would stand for the current folder. It is more likely a slip, and is refused.
    """
    if not isinstance(value, str | os.PathLike):
        raise UsageError(Option(name, value), " is not a path: give a name, as text or a Path")
    if not os.fspath(value):
        raise UsageError(
            Option(name, ""),
            " is empty, as an unset shell variable would be: give a name, or . for this folder",
        )
    return os.fsdecode(value)


def output_suffix(
    name: str, output: Path | None, suffixes: Collection[str], input_path: Path | None = None
) -> str:
    """The extension of a file to write, in lower case.

    Args:
        name: The option that names the file.
        output: The file. If it is None, the result is "".
        suffixes: The extensions that can be written, each with its dot.
        input_path: The input file, if there is one. It must not be the output.
    """
    if output is None:
        return ""
    if input_path and input_path.exists() and identity(output) == identity(input_path):
        raise UsageError(
            Option(name), " names the input, which is never overwritten: choose another"
        )
    suffix = output.suffix.lower()
    if suffix not in suffixes:
        raise UsageError(
            Option(name, output), f" is not a known format: end it with {', '.join(suffixes)}"
        )
    return suffix
