"""A frozen dataclass that is quick to define.

`dataclass(frozen=True)` compiles six methods for each class. A run defines some eighty classes,
which made that an eighth of its start-up. Here only `__init__` is compiled.
"""

from dataclasses import FrozenInstanceError, dataclass, field, fields
from operator import attrgetter
from typing import Any, TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[T]) -> type[T]:
    """Make a dataclass whose fields are set once, and which is compared and hashed by them."""
    made: Any = dataclass(cls, eq=False, repr=False)
    names = [each.name for each in fields(made)]
    values = attrgetter("__class__", *names)

    def show(self: T) -> str:
        return f"{type(self).__name__}({', '.join(f'{n}={getattr(self, n)!r}' for n in names)})"

    def refuse(self: T, name: str) -> None:
        raise FrozenInstanceError(f"{type(self).__name__}.{name} cannot be changed")

    def set_once(self: T, name: str, value: object) -> None:
        if name in self.__dict__:
            refuse(self, name)
        self.__dict__[name] = value

    made.__eq__ = lambda self, other: type(self) is type(other) and values(self) == values(other)
    made.__hash__ = lambda self: hash(values(self))
    made.__repr__, made.__setattr__, made.__delattr__ = show, set_once, refuse
    return made
