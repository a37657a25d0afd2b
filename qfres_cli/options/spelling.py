"""Messages name options as flags. For Python's callers they are rewritten as keywords."""

import contextlib
import os
import re
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import QfresError
from qfres_cli.messages import Message
from qfres_cli.methods import METHODS
from qfres_cli.options.checked import OFFSETS, RESCALES, Options
from qfres_cli.options.values import switch

_SWITCHES = {field.name for field in fields(Options) if field.metadata.get("read") is switch}
_NAMES = [*METHODS, *ENCODINGS, *OFFSETS, *RESCALES, "full", "auto", "numpy", "aer"]
_WORDS = "|".join(sorted([*_NAMES, "verbatim=true"], reverse=True))
_OPTION = (
    r"(?P<flag>(?<!\S)-o\b|(?<![^\s(])--(?P<negated>no-)?(?P<name>[a-z][a-z-]*))"
    # What follows is the value if it is a number, quoted, a known word, a backend, or refused.
    rf"(?: (?P<value>-?\d(?:[\w.,/+-]*\w)?%?|'[^']*'|(?:{_WORDS})\b|\S+\.py:\w+|[\w.]+:[\w-]+"
    r"|\S+(?= is (?:not|out of) )))?|(?P<command>qfres resize)"
)
_QUOTED_OR_TAGS = r"(?<!\w)'[^']*'|not carried into the output: .*"


def _keyword(found: re.Match[str]) -> str:
    if not found["flag"]:
        return "resize()" if found["command"] else found[0]
    name, value = (found["name"] or "output").replace("-", "_"), found["value"] or ""
    if name in _SWITCHES and not value.startswith("'"):
        return f"{name}={not found['negated']}" + (f" {value}" if value else "")
    if value == "verbatim=true":
        return f"{name}={{'verbatim': True}}"
    if re.fullmatch(r"\d+(,\d+)+", value):
        return f"{name}=({value.replace(',', ', ')})"
    return f"{name}={value}" if re.match(r"[-\d']|$", value) else f"{name}={value!r}"


def with_keywords(message: str, *paths: object) -> str:
    """A message with `--patch 8` as `patch=8`. `paths`, quoted text and tags' names stay as is."""
    if isinstance(message, Message) and message.python != message:
        return message.python
    named = [Path(path).absolute() for path in paths if isinstance(path, str | os.PathLike)]
    parts = {part for path in named for part in (*path.parts, f"{path.stem}.")}  # as in outputs
    kept = [re.escape(part) for part in sorted(parts, reverse=True) if re.search(_OPTION, part)]
    return re.sub("|".join([*kept, _QUOTED_OR_TAGS, _OPTION]), _keyword, message)


@contextlib.contextmanager
def naming_keywords(*paths: object) -> Iterator[None]:
    """Rewrite the message of any `QfresError` that leaves the block or the decorated function."""
    try:
        yield
    except QfresError as error:
        error.args = (with_keywords(error.message, *paths),)
        raise
