"""A frozen dataclass that is quick to define.

`dataclass(frozen=True)` compiles six methods for each class. With the eighty classes of a run, that
was measured as an eighth of its start-up. `@frozen` compiles nothing, and gives every class the
same plain functions. `dataclasses.replace` and `fields` work as usual.

It differs from `dataclass(frozen=True)` in these ways:

- Only an attribute that an instance already has is refused. A new name can be set once, so a
  misspelt assignment is caught by the type checker alone.
- All fields are compared, hashed and shown. `field(compare=False)`, `hash=False` and `repr=False`
  are ignored, so a class that needs them must use `dataclass(frozen=True)`.
- A class's own `__init__`, `__eq__`, `__hash__`, `__repr__`, `__setattr__` or `__delattr__` is
  replaced. Its `__post_init__` is called.
- `dataclasses` takes the class for a mutable one, so neither kind can inherit from the other.
- An argument that is given both by position and by name is not refused.
- Instances need a `__dict__`, so there are no `__slots__`.

As with any frozen dataclass, a list or an array in a field can still be changed in place, and makes
`hash` fail. A subclass that adds fields needs the decorator again.
"""

from collections.abc import Callable
from dataclasses import MISSING, FrozenInstanceError, dataclass, field, fields
from operator import attrgetter
from typing import Any, NoReturn, TypeVar, dataclass_transform

Instance = TypeVar("Instance")


@dataclass_transform(frozen_default=True, field_specifiers=(field,))
def frozen(cls: type[Instance]) -> type[Instance]:
    """Make a dataclass whose fields are set once, and which is compared and hashed by them.

    Instances of two classes are never equal, even if one class inherits from the other.
    """
    data_class: Any = dataclass(cls, init=False, eq=False, repr=False)
    names = [class_field.name for class_field in fields(data_class)]
    class_and_values = attrgetter("__class__", *names)

    def equals(self: Instance, other: object) -> bool:
        return type(self) is type(other) and class_and_values(self) == class_and_values(other)

    def hash_of(self: Instance) -> int:
        return hash(class_and_values(self))

    def show(self: Instance) -> str:
        arguments = ", ".join(f"{name}={getattr(self, name)!r}" for name in names)
        return f"{type(self).__name__}({arguments})"

    data_class.__init__ = _initialiser(data_class)
    data_class.__eq__ = equals
    data_class.__hash__ = hash_of
    data_class.__repr__ = show
    data_class.__setattr__ = _set_once
    data_class.__delattr__ = _refuse_change
    return data_class


def _initialiser(data_class: Any) -> Callable[..., None]:
    """An `__init__` that takes the fields by position or by name, and stores them all at once."""
    names = []
    defaults = {}
    factories = {}
    for class_field in fields(data_class):
        names.append(class_field.name)
        if class_field.default is not MISSING:
            defaults[class_field.name] = class_field.default
        if callable(class_field.default_factory):
            factories[class_field.name] = class_field.default_factory

    all_names = frozenset(names)
    post_init = getattr(data_class, "__post_init__", None)

    def initialise(self: object, *by_position: object, **by_name: object) -> None:
        values = self.__dict__
        values.update(defaults)
        for name, factory in factories.items():
            values[name] = factory()
        values.update(zip(names, by_position, strict=False))
        values.update(by_name)

        if values.keys() != all_names or len(by_position) > len(names):
            raise TypeError(f"{data_class.__name__} takes {', '.join(names)}")
        if post_init:
            post_init(self)

    return initialise


def _set_once(instance: object, name: str, value: object) -> None:
    """Allow the first assignment to a name that is no field."""
    if name in instance.__dict__:
        _refuse_change(instance, name)
    instance.__dict__[name] = value


def _refuse_change(instance: object, name: str) -> NoReturn:
    raise FrozenInstanceError(f"{type(instance).__name__}.{name} cannot be changed")
