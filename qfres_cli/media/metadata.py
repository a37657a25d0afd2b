"""The one rule for the metadata of pictures, sound and video.

An allow-list says what is carried and what is scaled. All else may be false of the new samples, so
its name goes on one list, `lost`, which becomes one warning. Metadata never stops a run.
"""

import contextlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from qfres_cli.core.wording import printable

Key = TypeVar("Key")
Rule = Callable[[Any], Any]
"""Turns an item's value into the one that is true of the output, or None if there is none."""

_LONGEST_NAME = 100
_MOST_NAMED = 40


def carry(value: Any) -> Any:
    """The rule for an item that resampling leaves true."""
    return value


@contextlib.contextmanager
def guarded(lost: list[str], name: str) -> Iterator[None]:
    """If the block fails on metadata that it cannot understand, add `name` to `lost` and go on."""
    try:
        yield
    except MemoryError:
        raise
    except Exception:  # parsers fail on damaged metadata in many ways
        lost.append(name)


def sift(
    found: Mapping[Key, Any],
    rule_for: Callable[[Key], Rule | None],
    lost: list[str],
    name_of: Callable[[Key], str] = str,
) -> dict[Key, Any]:
    """The items that the output gets, with their new values.

    Args:
        found: The input's items.
        rule_for: The allow-list, such as a dict's `get`. It gives None for a key that is not on it.
        lost: Gains the name of each item that has no rule, or whose rule fails or gives None.
        name_of: What the warning calls a key.
    """
    kept = {}
    for key, value in found.items():
        with guarded(lost, name_of(key)):
            rule = rule_for(key)
            if rule is None or (new := rule(value)) is None:
                lost.append(name_of(key))
            else:
                kept[key] = new
    return kept


def loss_warnings(lost: Iterable[str]) -> list[str]:
    """One warning that names each lost item once, or no warning if nothing was lost."""
    names = [printable(name[:_LONGEST_NAME]) for name in dict.fromkeys(lost)]
    if len(names) > _MOST_NAMED:
        names[_MOST_NAMED:] = [f"and {len(names) - _MOST_NAMED} more"]
    return [f"not carried into the output: {', '.join(names)}"] if names else []
