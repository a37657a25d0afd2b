"""A frozen dataclass that is quick to define.

`dataclass(frozen=True)` compiles six methods for each class. A run defines some eighty classes,
which made that an eighth of its start-up. Here only `__init__` is compiled, and it is mypy that
keeps fields from being changed.
"""

from dataclasses import dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """Make a dataclass whose instances are compared, hashed and shown by their fields."""
    made: Any = dataclass(cls, eq=False, repr=False)
    names = [each.name for each in fields(made)]
    values = attrgetter("__class__", *names)

    def show(self: T) -> str:
        return f"{cls.__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in names)})"

    made.__eq__ = lambda self, other: type(self) is type(other) and values(self) == values(other)
    made.__hash__ = lambda self: hash(values(self))
    made.__repr__ = show
    return made
