"""Messages name options as flags. For Python's callers they are rewritten as keywords."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import fields

from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import QfresError
from qfres_cli.methods import METHODS
from qfres_cli.options import OFFSETS, RESCALES, Options
from qfres_cli.options.values import switch

_SWITCHES = {field.name for field in fields(Options) if field.metadata.get("read") is switch}
_OTHER_WORDS = ("full", "auto", "numpy", "aer")
_WORDS = "|".join(sorted([*METHODS, *ENCODINGS, *OFFSETS, *RESCALES, *_OTHER_WORDS], reverse=True))
_OPTION = re.compile(
    r"(?<![^\s(])--(?P<negated>no-)?(?P<name>[a-z][a-z-]*)"
    # What follows is the value if it is a number, quoted, a known word, a backend, or refused.
    rf"(?: (?P<value>-?\d(?:[\w.,/+-]*\w)?%?|'[^']*'|(?:{_WORDS})\b|\w+:[\w-]+"
    r"|\S+(?= is (?:not|out of) )))?"
)


def _keyword(found: re.Match[str]) -> str:
    name, value = found["name"].replace("-", "_"), found["value"]
    if name in _SWITCHES and not (value or "").startswith("'"):
        return f"{name}={not found['negated']}" + (f" {value}" if value else "")
    if value is None:
        return f"{name}="
    if re.fullmatch(r"\d+(,\d+)+", value):
        return f"{name}=({value.replace(',', ', ')})"
    return f"{name}={value}" if re.match(r"[-\d']", value) else f"{name}={value!r}"


def with_keywords(message: str) -> str:
    """A message with `--patch 8` as `patch=8`, and `--no-mitigate` as `mitigate=False`."""
    message = re.sub(r"(?<!\S)-o\b", "--output", message)
    return _OPTION.sub(_keyword, message).replace("qfres resize", "resize()")


@contextlib.contextmanager
def naming_keywords() -> Iterator[None]:
    """Rewrite the message of any `QfresError` that leaves the block or the decorated function."""
    try:
        yield
    except QfresError as error:
        error.args = (with_keywords(str(error)),)
        raise
