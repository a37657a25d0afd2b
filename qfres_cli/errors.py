"""The errors that qfres raises on purpose. Each message names the cause and the way out."""

import importlib
from types import ModuleType


class QfresError(Exception):
    """A run cannot go on, for a reason that the user can act on."""


class UsageError(QfresError, ValueError):
    """The options are wrong or clash."""


class InputError(QfresError, ValueError):
    """One input cannot be read, resampled or written as asked."""


def import_extra(module: str, extra: str, user: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            f"{user} needs the '{extra}' extra: in your clone of qfres, run "
            f'pip install ".[{extra}]"'
        ) from error
