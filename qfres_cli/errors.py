"""The errors that qfres raises on purpose. Each message names the cause and the way out."""

import contextlib
import importlib
from collections.abc import Iterator, Sequence
from types import ModuleType

from qfres_cli.messages import Message, WayOut, advice, for_python, joined


class QfresError(Exception):
    """A run cannot go on, for a reason that the user can act on.

    Args:
        parts: The message, as plain text and `Option` objects, which are joined.
        ways_out: Changes to the options that would avoid this error, the best first. The message
            then ends with them. `options.ways_out` tries each before the user sees it.
        otherwise: A last way out in words, which no change to the options can express.

    Example:
        >>> import qfres_cli
        >>> try:
        ...     qfres_cli.downsample([1, 2, 3, 4], patch=3)
        ... except qfres_cli.QfresError as error:
        ...     print(error)
        patch=3 is not a power of two: use patch=4
    """

    def __init__(
        self, *parts: object, ways_out: Sequence[WayOut] = (), otherwise: str | None = None
    ) -> None:
        self.cause = Message(*(part if isinstance(part, str) else str(part) for part in parts))
        self._otherwise = otherwise
        self.offer(ways_out)

    @property
    def message(self) -> Message:
        """The whole text. Unlike `str(error)`, it can become a part of another message."""
        return Message(self.args[0])

    def offer(self, ways_out: Sequence[WayOut]) -> None:
        """Let the message end with these ways out, in place of any earlier ones."""
        self.ways_out = list(ways_out)
        remedies: list[str] = [advice(way_out) for way_out in ways_out]
        if self._otherwise:
            remedies.append(self._otherwise)
        if remedies:
            self.args = (Message(self.cause, ": ", joined(", or ", remedies)),)
        else:
            self.args = (self.cause,)

    def about(self, subject: object) -> None:
        """Put the name of an input in front of the message."""
        self.cause = Message(f"{subject}: ", self.cause)
        self.offer(self.ways_out)


class UsageError(QfresError, ValueError):
    """The options are wrong or clash."""


class InputError(QfresError, ValueError):
    """One input cannot be read, resampled or written as asked."""


@contextlib.contextmanager
def naming_keywords() -> Iterator[None]:
    """Let an error that leaves the block, or the decorated function, name keywords and not flags.

    Every public function of the Python API does its work inside this.
    """
    try:
        yield
    except QfresError as error:
        error.args = (for_python(error.message),)
        raise


def import_extra(module: str, extra: str, user: str) -> ModuleType:
    """Import an optional dependency, or say which extra installs it.

    Args:
        module: Its importable name.
        extra: The name of the extra in `pyproject.toml`.
        user: What needs it, such as an `Option`. The message begins with this.
    """
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise UsageError(
            user,
            f" needs the '{extra}' extra: in your clone of qfres, run pip install \".[{extra}]\"",
        ) from error
