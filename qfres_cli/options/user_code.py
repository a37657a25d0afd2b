"""Load what FILE.py:NAME or module:NAME stands for.

This runs the user's code. So only text from the command line or from a call may come here, and
never text from a report or a checkpoint. `isolation.py` keeps that code apart from the rest.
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
from qfres_cli.messages import Option
from qfres_cli.options.isolation import isolated

Isolation = Callable[[], contextlib.AbstractContextManager[None]]
"""Makes the block in which a user's code may run."""

_MODULE = r"[^\W\d]\w*(\.\w+)*"
"""A dotted name that starts with no digit."""


def _is_file(place: str) -> bool:
    return place.lower().endswith(".py")


def _place_and_name(text: str) -> tuple[str, str]:
    """The file or module, and the name in it, which is empty if the user left it out."""
    text = text.strip().strip("'\"")  # cmd.exe hands on single quotes
    if _is_file(text):
        return text, ""
    place, _, name = text.rpartition(":")  # a Windows path has a colon of its own
    return place.rstrip(": "), name.strip().removesuffix("()")


def names_code(text: str) -> bool:
    """Whether this text is for `load`. Rule out the option's own words, like fake:fez, first."""
    place, _ = _place_and_name(text)
    return _is_file(place) or re.fullmatch(_MODULE, place) is not None


def _path_of(place: str) -> Path | None:
    """The file, unless the place is a module."""
    if not _is_file(place):
        return None
    return Path(place).expanduser().resolve()


def isolation_of(text: str | None) -> Isolation:
    """What must surround each later call of the code that `load` gave for this text.

    An object that Python's caller gave has no text. It is part of their program, and runs as is.
    """
    if text is None:
        return contextlib.nullcontext
    place, _ = _place_and_name(text)
    return functools.partial(isolated, _path_of(place))


@contextlib.contextmanager
def blamed(culprit: str, file: object) -> Iterator[None]:
    """Turn an exception in the user's code into a message with its file and line.

    Args:
        culprit: What the message calls the code, such as the option that named it.
        file: The user's file, whose last line to run is shown in place of a library's.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, SyntaxError):
            where = f"{error.filename or file}, line {error.lineno or 1}"
            text = error.msg
        else:
            calls = traceback.extract_tb(error.__traceback__)
            calls_in_file = [call for call in calls if call.filename == str(file)]
            last_call = calls_in_file[-1] if calls_in_file else calls[-1]
            where = f"{last_call.filename}, line {last_call.lineno}"
            text = str(error)
        raise UsageError(culprit, f" failed in {where}: {type(error).__name__}: {text}") from error


@functools.cache
def _names_in_file(path: Path, content: bytes) -> dict[str, Any]:
    """Run a file. `content` is only the cache's key, so that an edited file runs again."""
    return runpy.run_path(str(path), run_name=path.stem + "_for_qfres")


def _names_in(place: str, option: Option) -> dict[str, Any]:
    """All that a file or a module defines."""
    try:
        path = _path_of(place)
        content = path.read_bytes() if path else b""
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise UsageError(option, f" cannot read {place} ({reason}): check the path") from None

    with isolated(path), blamed(option, path):
        if path:
            return _names_in_file(path, content)
        try:
            return vars(importlib.import_module(place))
        except ModuleNotFoundError as error:
            is_itself_missing = f"{place}.".startswith(f"{error.name}.")
            if not is_itself_missing:
                raise  # the module is there, and lacks another
    raise UsageError(
        option,
        f" is not known, and no module {place} is installed: check the spelling, or name a file "
        "as FILE.py:NAME",
    )


def _needs_arguments(value: object) -> bool:
    """Whether this is a function that cannot be called with no arguments."""
    if not inspect.isfunction(value):
        return False
    return any(
        parameter.default is parameter.empty and parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        for parameter in inspect.signature(value).parameters.values()
    )


def load(keyword: str, text: str, wanted: str, fits: Callable[[Any], bool]) -> Any:
    """The named object, or what it returns if it is a function or a class.

    Args:
        keyword: The option's, for messages.
        text: Its value, for which `names_code` holds.
        wanted: What the object should be, such as "a Qiskit BackendV2".
        fits: Whether an object is that.

    Raises:
        UsageError: If the code is missing, fails, or gives something else.
    """
    option = Option(keyword, text.strip())
    place, name = _place_and_name(text)
    if not name:
        raise UsageError(option, f" lacks the name of {wanted}: write {place}:NAME")

    defined = _names_in(place, option)
    if name not in defined:
        fitting = [other for other, value in defined.items() if fits(value)]
        remedy = f"use {' or '.join(fitting)}" if fitting else f"name {wanted} or a function"
        raise UsageError(option, f" is not known, as {place} defines no {name}: {remedy}")

    value = defined[name]
    if callable(value) and not fits(value) and not _needs_arguments(value):
        with isolated(_path_of(place)), blamed(option, defined.get("__file__")):
            value = value()
    if not fits(value):
        raise UsageError(
            option,
            f" gives {type(value).__name__}: name {wanted}, or a function that returns one with "
            "no arguments",
        )
    return value
