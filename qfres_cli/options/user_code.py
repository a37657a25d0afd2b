"""Load what FILE.py:NAME or module:NAME stands for.

Only text from the command line or from a call comes here, never from a report or a checkpoint.
"""

import contextlib
import functools
import importlib
import inspect
import re
import runpy
import traceback
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from qfres_cli.errors import UsageError
from qfres_cli.options.isolation import isolated

Isolation = Callable[[], contextlib.AbstractContextManager[None]]
"""Makes the block in which a user's code may run."""

_MODULE = r"[^\W\d]\w*(\.\w+)*"


def _parts(text: str) -> tuple[str, str]:
    """The file or module, and the name. A Windows path has a colon of its own."""
    text = text.strip().strip("'\"")  # cmd.exe hands on single quotes
    place, _, name = (f"{text}:" if text.lower().endswith(".py") else text).rpartition(":")
    return place.rstrip(": "), name.strip().removesuffix("()")


def names_code(text: str) -> bool:
    """Whether this text is for `load`. Rule out the option's own words, like fake:fez, first."""
    place = _parts(text)[0]
    return place.lower().endswith(".py") or bool(re.fullmatch(_MODULE, place))


def _file(place: str) -> Path | None:
    """The file, unless the place is a module."""
    return Path(place).expanduser().resolve() if place.lower().endswith(".py") else None


def isolation_of(text: str | None) -> Isolation:
    """What must surround each later call of the code that `load` gave for this text.

    An object that Python's caller gave has no text. It is part of their program, and runs as is.
    """
    if text is None:
        return contextlib.nullcontext
    place, _ = _parts(text)
    return functools.partial(isolated, _file(place))


@contextlib.contextmanager
def blamed(option: str, file: object) -> Iterator[None]:
    """Turn an exception in the user's code into a message with its file and line.

    Args:
        option: The flag and value that named the code.
        file: The user's file, whose last line to run is shown in place of a library's.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        lines = [(at.filename, at.lineno) for at in traceback.extract_tb(error.__traceback__)]
        own = [line for line in lines if line[0] == str(file)]
        (path, number), text = (own or lines)[-1], str(error)
        if isinstance(error, SyntaxError):
            path, number, text = error.filename or str(file), error.lineno or 1, error.msg
        raise UsageError(
            f"{option} failed in {path}, line {number}: {type(error).__name__}: {text}"
        ) from error


@functools.cache
def _names_in(path: Path, content: bytes) -> dict[str, Any]:
    """Run a file, once for each `content`."""
    return runpy.run_path(str(path), run_name=path.stem + "_for_qfres")


def _namespace(option: str, place: str) -> dict[str, Any]:
    try:
        path = _file(place)
        content = path.read_bytes() if path else b""
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise UsageError(f"{option} cannot read {place} ({reason}): check the path") from None
    with isolated(path), blamed(option, path):
        if path:
            return _names_in(path, content)
        try:
            return vars(importlib.import_module(place))
        except ModuleNotFoundError as error:
            if not f"{place}.".startswith(f"{error.name}."):  # it is the module that lacks another
                raise
    raise UsageError(
        f"{option} is not known, and no module {place} is installed: check the spelling, or name a "
        "file as FILE.py:NAME"
    )


def load(flag: str, text: str, wanted: str, fits: Callable[[Any], bool]) -> Any:
    """The named object, or what it returns if it is a function or a class.

    Args:
        flag: The option, for messages.
        text: Its value, for which `names_code` holds.
        wanted: What the object should be, such as "a Qiskit BackendV2".
        fits: Whether an object is that.
    """
    option, (place, name) = f"{flag} {text.strip()}", _parts(text)
    if not name:
        raise UsageError(f"{option} lacks the name of {wanted}: write {place}:NAME")
    names = _namespace(option, place)
    if name not in names:
        fitting = [key for key, value in names.items() if fits(value)]
        remedy = f"use {' or '.join(fitting)}" if fitting else f"name {wanted} or a function"
        raise UsageError(f"{option} is not known, as {place} defines no {name}: {remedy}")
    found = names[name]
    own = inspect.signature(found).parameters.values() if inspect.isfunction(found) else ()
    needs_arguments = any(p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD for p in own)
    if callable(found) and not fits(found) and not needs_arguments:
        with isolated(_file(place)), blamed(option, names.get("__file__")):
            found = found()
    if not fits(found):
        raise UsageError(
            f"{option} gives {type(found).__name__}: name {wanted}, or a function that returns one "
            "with no arguments"
        )
    return found
