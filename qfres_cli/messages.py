"""Messages that name options, for the command line and for Python.

One check serves both front ends, but their users type different things: `--patch 8` or `patch=8`.
So a message is put together from plain text and `Option` objects, and keeps both spellings.

    >>> message = Message("use ", Option("method", "haar"), ", or drop ", Option("amplify"))
    >>> print(message)
    use --method haar, or drop --amplify
    >>> print(for_python(message))
    use method='haar', or drop `amplify`

Plain text is never rewritten, so a file's name or a user's own exception stays as it is.
"""

from collections.abc import Iterable, Mapping
from os import PathLike, fspath
from typing import Any, Self

WayOut = Mapping[str, Any]
"""Changes to a run's options that avoid a refusal, by keyword. None drops an option."""

_SHELL_CHARACTERS = frozenset(" <>!&|;*?()")
"""A value with any of these is shown in quotes, so that advice can be pasted into a shell."""


class Message(str):
    """Text for the user. As a string, it is the command line's spelling.

    An f-string or `+` gives a plain string, which has lost Python's spelling. To build on a
    message, make it a part of a new one.
    """

    python: str
    """The same text with keywords in place of flags."""

    def __new__(cls, *parts: str) -> Self:
        """Join plain text and other messages, with nothing between them."""
        return cls.spelled(command="".join(parts), python="".join(map(for_python, parts)))

    @classmethod
    def spelled(cls, *, command: str, python: str) -> Self:
        """A message from both of its spellings, such as "qfres resize" and "resize()"."""
        message = str.__new__(cls, command)
        message.python = python
        return message


class Option(Message):
    """An option by its keyword, with or without a value."""

    def __new__(cls, name: str, value: object = None) -> Self:
        """Spell an option both ways.

        Args:
            name: Its keyword in Python, such as "target_psnr".
            value: None names only the option. True and False are those of a switch, and a tuple
                has a value for each axis.
        """
        if value is None:
            return cls.spelled(command=flag_of(name), python=f"`{name}`")
        if isinstance(value, PathLike):
            value = fspath(value)
        if isinstance(value, tuple) and len(value) == 1:
            value = value[0]
        return cls.spelled(command=_as_typed(name, value), python=f"{name}={_as_python(value)}")


def flag_of(name: str) -> str:
    """The flag of a keyword, such as --target-psnr for target_psnr."""
    if name.isupper():
        return name  # an argument such as INPUT has no flag
    if name == "output":
        return "-o"
    return "--" + name.replace("_", "-")


def _as_typed(name: str, value: object) -> str:
    """An option and its value on the command line."""
    if value is True:
        return flag_of(name)
    if value is False:
        return flag_of(f"no_{name}")
    if isinstance(value, tuple | list):
        text = ",".join(map(str, value))
    elif isinstance(value, Mapping):
        settings = [f"{key}={str(entry).lower()}" for key, entry in value.items()]
        return " ".join(f"{flag_of(name)} {setting}" for setting in settings)
    else:
        text = _number_or_text(value)
    if not text or _SHELL_CHARACTERS.intersection(text):
        text = f"'{text}'"
    return f"{flag_of(name)} {text}"


def _as_python(value: object) -> str:
    """An option's value in Python. Anything that is no number or container is given by its name."""
    if isinstance(value, tuple | list | Mapping):
        return repr(value)
    text = _number_or_text(value)
    is_number = hasattr(value, "__float__") and "/" not in text
    return text if is_number else repr(text)


def _number_or_text(value: object) -> str:
    """A value as text. A whole float needs no ".0"."""
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return str(value)


def for_python(text: str) -> str:
    """A message with keywords in place of flags, as a plain string. Plain text stays as it is."""
    return text.python if isinstance(text, Message) else text


def joined(separator: str, parts: Iterable[str]) -> Message:
    """What `separator.join(parts)` gives, but with both spellings."""
    pieces: list[str] = []
    for part in parts:
        if pieces:
            pieces.append(separator)
        pieces.append(part)
    return Message(*pieces)


def advice(way_out: WayOut) -> Message:
    """Changes to the options, in words.

    >>> print(advice({"method": "haar", "patch": 4, "amplify": None}))
    use --method haar --patch 4 and drop --amplify
    """
    to_use = [Option(name, value) for name, value in way_out.items() if value is not None]
    to_drop = [Option(name) for name, value in way_out.items() if value is None]
    clauses = []
    if to_use:
        # Flags stand side by side as they are typed, and keywords need commas.
        between = Message.spelled(command=" ", python=", ")
        clauses.append(Message("use ", joined(between, to_use)))
    if to_drop:
        clauses.append(Message("drop ", joined(" and ", to_drop)))
    return joined(" and ", clauses)
