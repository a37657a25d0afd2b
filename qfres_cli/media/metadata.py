"""The one rule for the metadata of pictures, sound and video.

An allow-list says what is carried and what is scaled. All else may be false of the new samples, so
its name goes on one list, `lost`, which becomes one warning. Metadata never stops a run.

Each medium keeps its own allow-lists and applies them with `sift`. Once the output is written,
`files.converting` words the warning with `loss_warnings`.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from qfres_cli.core.wording import printable

Key = TypeVar("Key")

Rule = Callable[[Any], Any]
"""Turns an item's value into the one that is true of the output, or None if there is none."""

_LONGEST_NAME = 100
"""The characters of a name that the warning shows. Names come from the file, at any length."""

_MOST_NAMED = 40
"""The items that the warning names before it only counts the rest. More would fill the screen."""


class Content(str):
    """The name of a lost item that can be seen or heard, such as a sound track."""


class MetadataLoss(str):
    """The warning of an output that lacks only metadata. A batch gathers these into one line."""


def carry(value: Any) -> Any:
    """The rule for an item that resampling leaves true."""
    return value


@contextlib.contextmanager
def guarded(lost: list[str], name: str) -> Iterator[None]:
    """Go on after the block if it fails on metadata that it cannot understand.

    Args:
        lost: Gains `name` if the block raises anything but a lack of memory.
        name: What the warning calls the metadata that the block handles.
    """
    try:
        yield
    except MemoryError:
        raise
    except Exception:  # parsers fail on damaged metadata in many ways
        lost.append(name)


def sift(
    items: Mapping[Key, Any],
    rule_for: Callable[[Key], Rule | None],
    lost: list[str],
    name_of: Callable[[Key], str] = str,
) -> dict[Key, Any]:
    """Apply an allow-list to some metadata.

    Args:
        items: The input's items.
        rule_for: The allow-list, such as a dict's `get`. It gives None for a key that is not on it.
        lost: Gains the name of each item that has no rule, or whose rule fails or gives None.
        name_of: What the warning calls a key.

    Returns:
        The items that the output gets, with their new values, in the input's order.
    """
    kept = {}
    for key, value in items.items():
        name = name_of(key)
        with guarded(lost, name):
            rule = rule_for(key)
            new_value = None if rule is None else rule(value)
            if new_value is None:
                lost.append(name)
            else:
                kept[key] = new_value
    return kept


def loss_warnings(lost: Iterable[str]) -> list[str]:
    """Word the warning about all that an output lacks.

    Args:
        lost: The items' names. They may repeat, and may hold any text from the file.

    Returns:
        One warning that names each item once, or no warning if nothing was lost. It is a
        `MetadataLoss` unless one of the items is `Content`.
    """
    distinct_names = dict.fromkeys(lost)  # unlike a set, it keeps their order
    names = [printable(name[:_LONGEST_NAME]) for name in distinct_names]
    if not names:
        return []

    n_unnamed = len(names) - _MOST_NAMED
    if n_unnamed > 0:
        names = names[:_MOST_NAMED]
        names.append(f"and {n_unnamed} more")

    warning = f"not carried into the output: {', '.join(names)}"
    if any(isinstance(name, Content) for name in distinct_names):
        return [warning]
    return [MetadataLoss(warning)]
