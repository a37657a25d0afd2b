"""A frozen dataclass that is quick to define.

`dataclass(frozen=True)` compiles six methods for each class. With the eighty classes of a run, that
was measured as an eighth of its start-up. `@frozen` compiles only `__init__`, and gives every class
the same plain functions for the rest. `dataclasses.replace` and `fields` work as usual.

It differs from `dataclass(frozen=True)` in these ways:

- Only an attribute that an instance already has is refused. A new name can be set once, so a
  misspelt assignment is caught by the type checker alone.
- All fields are compared, hashed and shown. `field(compare=False)`, `hash=False` and `repr=False`
  are ignored, so a class that needs them must use `dataclass(frozen=True)`.
- A class's own `__eq__`, `__hash__`, `__repr__`, `__setattr__` or `__delattr__` is replaced.
- `dataclasses` takes the class for a mutable one, so neither kind can inherit from the other.
- Instances need a `__dict__`, so there are no `__slots__`.

As with any frozen dataclass, a list or an array in a field can still be changed in place, and makes
`hash` fail. A subclass that adds fields needs the decorator again.
"""

from dataclasses import FrozenInstanceError, dataclass, field, fields
from operator import attrgetter
from typing import Any, NoReturn, TypeVar, dataclass_transform

Instance = TypeVar("Instance")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[Instance]) -> type[Instance]:
    """Make a dataclass whose fields are set once, and which is compared and hashed by them.

    Instances of two classes are never equal, even if one class inherits from the other.
    """
    data_class: Any = dataclass(cls, eq=False, repr=False)
    names = [class_field.name for class_field in fields(data_class)]
    class_and_values = attrgetter("__class__", *names)

    def equals(self: Instance, other: object) -> bool:
        return type(self) is type(other) and class_and_values(self) == class_and_values(other)

    def hash_of(self: Instance) -> int:
        return hash(class_and_values(self))

    def show(self: Instance) -> str:
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__name__}({arguments})"

    data_class.__eq__ = equals
    data_class.__hash__ = hash_of
    data_class.__repr__ = show
    data_class.__setattr__ = _set_once
    data_class.__delattr__ = _refuse_change
    return data_class


def _set_once(instance: object, name: str, value: object) -> None:
    """Allow the first assignment to a name, which for a field is the one in `__init__`."""
    if name in instance.__dict__:
        _refuse_change(instance, name)
    instance.__dict__[name] = value


def _refuse_change(instance: object, name: str) -> NoReturn:
    raise FrozenInstanceError(f"{type(instance).__name__}.{name} cannot be changed")
