"""The options of a run, each checked by itself.

A new option is a field of `Options`, which names its reader, and a key of `Keywords`, which gives
its type to Python's callers. What cannot go together is in `clashes.py`.
"""

from collections.abc import Callable, Mapping
from dataclasses import field, fields, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypedDict

from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Dimensions, Geometry
from qfres_cli.core.limits import MAX_QUBITS, MAX_SHOTS
from qfres_cli.core.mediums import MEDIUMS
from qfres_cli.encodings import ENCODINGS
from qfres_cli.encodings.lifted import Lifted
from qfres_cli.errors import UsageError
from qfres_cli.messages import Option
from qfres_cli.methods import METHODS, Method
from qfres_cli.options import values
from qfres_cli.options.backend import NUMPY, BackendChoice, read_backend
from qfres_cli.options.methods import CircuitMethod, KernelMethod, read_method
from qfres_cli.options.operations import FACTOR_NAMES, Operation, PowerOfTwo, Resize
from qfres_cli.options.values import PerAxis, switch
from qfres_cli.shots.samplers import SAMPLERS

OFFSETS = ("patch", "global")
RESCALES = ("intensity", "peak")

HIGHEST_TARGET = 200
"""In dB: the most that --target-psnr takes, and so the most that a report may name."""

_MOST_ROUNDS_OR_COPIES = 10**6
"""Far beyond any number that could run. It only keeps a slip from reaching the plan."""


class Keywords(TypedDict, total=False):
    """The options that Python's functions share with the commands."""

    method: str | CircuitMethod | KernelMethod | None
    patch: PerAxis | None
    offset: str
    encoding: str | None
    overlap: bool | None
    rescale: str
    shots: int | float | str | None
    budget: int | float | str | None
    target_psnr: float | str | None
    exact: bool
    amplify: int | str | None
    backend: Any
    mitigate: bool
    calibrate: bool
    copies: int | str
    rep_delay: float | str | None
    max_shots: int | str | None
    max_circuits: int | str | None
    run_options: Mapping[str, Any] | None
    quality: int | str | None
    seed: int | str | None
    sampler: str | None
    jobs: int | str | None
    scheduler: str | None
    checkpoint: str | PathLike[str] | None
    yes: bool


def _option(read: Callable[[str, Any], Any], default: Any = None, *, repeats: bool = True) -> Any:
    """A field of `Options`.

    Args:
        read: Takes the option's keyword and the user's value, as the readers in `values` do.
        default: The value if the option is not given.
        repeats: Whether it decides the samples, so that a report needs it to repeat the run.
    """
    return field(default=default, metadata={"read": read, "repeats": repeats})


def _patch(name: str, value: object) -> tuple[int, ...] | str:
    if str(value).strip().lower() == "full":
        return "full"
    return values.integers(name, value, 1, 2**MAX_QUBITS)


def _count_or_auto(name: str, value: object, things: str) -> int | str:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    is_positive = text.isdecimal() and text.strip("0") != ""
    if not is_positive:
        raise UsageError(
            Option(name, value), f" is not a number of {things}: give 1, 2, ... or auto"
        )
    return values.integer(name, value, 1, _MOST_ROUNDS_OR_COPIES)


def _address(name: str, value: str) -> str:
    """Dask checks a scheduler's address itself."""
    return value


def _folder(name: str, value: object) -> Path:
    return Path(values.path_text(name, value))


@frozen
class Options:
    """Checked options. `None` leaves a choice that depends on the input to the plan.

    The help of the flags, in `cli/flags.py`, says what each one means.
    """

    operation: Operation

    # The circuit and the patches.
    method: Method | None = _option(read_method)
    patch: tuple[int, ...] | Literal["full"] | None = _option(_patch)
    offset: str = _option(partial(values.choice, choices=OFFSETS), "patch")
    encoding: str | None = _option(partial(values.choice, choices=ENCODINGS))
    overlap: bool | None = _option(switch)
    rescale: str = _option(partial(values.choice, choices=RESCALES), "intensity")

    # The shots.
    shots: int | None = _option(partial(values.integer, least=1, most=MAX_SHOTS))
    budget: int | None = _option(partial(values.integer, least=1))
    target_psnr: float | None = _option(
        partial(values.positive, unit="decibels", most=HIGHEST_TARGET)
    )
    exact: bool = _option(switch, False)
    amplify: int | Literal["auto"] | None = _option(partial(_count_or_auto, things="rounds"))

    # The backend.
    backend: BackendChoice = _option(read_backend, NUMPY)
    mitigate: bool = _option(switch, True)
    calibrate: bool = _option(switch, False)
    copies: int | Literal["auto"] = _option(partial(_count_or_auto, things="copies"), 1)
    rep_delay: float | None = _option(partial(values.positive, unit="microseconds", most=1e5))
    max_shots: int | None = _option(partial(values.integer, least=1))
    max_circuits: int | None = _option(partial(values.integer, least=1))
    run_options: dict[str, Any] | None = _option(values.keywords, repeats=False)
    """These may hold secrets or objects, so reports leave them out."""

    # The output's quality, and the random draws.
    quality: int | None = _option(partial(values.integer, least=1, most=100))
    seed: int | None = _option(partial(values.integer, least=0, most=2**128))
    sampler: str | None = _option(partial(values.choice, choices=SAMPLERS))

    # How the work is done, which changes no sample.
    jobs: int | None = _option(partial(values.integer, least=1, most=1024), repeats=False)
    scheduler: str | None = _option(_address, repeats=False)
    checkpoint: Path | None = _option(_folder, repeats=False)
    yes: bool = _option(switch, False, repeats=False)

    def changed(self, changes: Mapping[str, Any]) -> "Options":
        """These options with some read anew, from values as a user gives them.

        Args:
            changes: Values by keyword. None gives an option its default back. "discard" and "pad"
                change the operation.

        Raises:
            UsageError: If a value is wrong by itself.
        """
        new_values: dict[str, Any] = {}
        for name, value in changes.items():
            if name in FACTOR_NAMES.values():
                new_values["operation"] = PowerOfTwo.read(self.operation.name, value)
            elif value is None:
                new_values[name] = getattr(Options, name)
            else:
                new_values[name] = READERS[name](name, value)
        return replace(self, **new_values)

    @property
    def keeps_checkpoint(self) -> bool:
        """Whether the run's counts are stored. Those that need approval always are."""
        return self.checkpoint is not None or self.backend.needs_approval

    @property
    def has_value_register(self) -> bool:
        """Whether the encoding was named, and is one that has a value register."""
        return self.encoding is not None and not issubclass(ENCODINGS[self.encoding], Lifted)

    def geometry(self, dimensions: Dimensions) -> Geometry:
        """The ratio of each axis that these options give an input of these dimensions."""
        method = self.method_for(dimensions.kind)
        only_powers_of_two = not method.smooth or method.own_register is not None
        geometry = self.operation.geometry(dimensions, block_method=only_powers_of_two)

        aligns_edges = method.kernel is not None and method.kernel.centred
        if aligns_edges and isinstance(self.operation, PowerOfTwo):
            return geometry.edge_to_edge(dimensions)
        return geometry

    def methods_for(self, kind: str) -> list[Method]:
        """The methods to try on an input of this kind, such as "image", the best first."""
        if self.method:
            return [self.method]
        if isinstance(self.operation, Resize):
            return [METHODS[name] for name in MEDIUMS[kind].resize_methods]
        return [METHODS["qft"]]

    def method_for(self, kind: str) -> Method:
        """The first of `methods_for`."""
        return self.methods_for(kind)[0]

    def repeatable(self) -> dict[str, Any]:
        """The options that decide the samples, as a report holds them.

        Returns:
            Keywords for the function that ran, with values that JSON can store.
        """
        keywords = self.operation.keywords()
        for option in fields(self):
            if option.metadata.get("repeats"):
                value = getattr(self, option.name)
                keywords[option.name] = list(value) if isinstance(value, tuple) else value
        keywords["method"] = self.method.name if self.method else None
        keywords["backend"] = self.backend.code or self.backend.name
        return keywords


READERS = {option.name: option.metadata["read"] for option in fields(Options) if option.metadata}
"""The reader of each option, by keyword."""
