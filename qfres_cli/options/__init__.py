"""The options of a run, read and checked in one place for the command line and for Python.

A new option is a field of `Options`, which checks it, and a key of `Keywords`, which gives its type
to Python callers. Messages name flags, and `spelling` turns those into keywords for Python.
"""

from collections.abc import Callable, Mapping
from dataclasses import field, fields
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Dimensions, Geometry
from qfres_cli.core.limits import MAX_QUBITS, MAX_SHOTS
from qfres_cli.core.mediums import MEDIUMS
from qfres_cli.encodings import ENCODINGS
from qfres_cli.encodings.lifted import Lifted
from qfres_cli.errors import UsageError
from qfres_cli.methods import METHODS, Method
from qfres_cli.options import patches, values
from qfres_cli.options.backend import NUMPY, BackendChoice, read_backend
from qfres_cli.options.methods import CircuitMethod, KernelMethod, read_method
from qfres_cli.options.operations import Operation, PowerOfTwo, Resize
from qfres_cli.options.values import PerAxis, switch
from qfres_cli.shots.samplers import SAMPLERS

OFFSETS = ("patch", "global")
RESCALES = ("intensity", "peak")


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
    """A field with its reader. Those that decide the samples are needed to repeat a run."""
    return field(default=default, metadata={"read": read, "repeats": repeats})


def _patch(flag: str, value: object) -> tuple[int, ...] | str:
    full = str(value).strip().lower() == "full"
    return "full" if full else values.integers(flag, value, 1, 2**MAX_QUBITS)


def _count_or_auto(flag: str, value: object, things: str) -> int | str:
    text = str(value).strip().lower()
    if text == "auto":
        return text
    if not (text.isdecimal() and text.strip("0")):
        raise UsageError(f"{flag} {value} is not a number of {things}: give 1, 2, ... or auto")
    return values.integer(flag, value, 1, 10**6)


@frozen
class Options:
    """Checked options. `None` leaves a choice that depends on the input to the plan."""

    operation: Operation
    method: Method | None = _option(read_method)
    patch: tuple[int, ...] | Literal["full"] | None = _option(_patch)
    offset: str = _option(partial(values.choice, choices=OFFSETS), "patch")
    encoding: str | None = _option(partial(values.choice, choices=ENCODINGS))
    overlap: bool | None = _option(switch)
    rescale: str = _option(partial(values.choice, choices=RESCALES), "intensity")
    shots: int | None = _option(partial(values.integer, least=1, most=MAX_SHOTS))
    budget: int | None = _option(partial(values.integer, least=1))
    target_psnr: float | None = _option(partial(values.positive, unit="decibels", most=200))
    exact: bool = _option(switch, False)
    amplify: int | Literal["auto"] | None = _option(partial(_count_or_auto, things="rounds"))
    backend: BackendChoice = _option(read_backend, NUMPY)
    mitigate: bool = _option(switch, True)
    calibrate: bool = _option(switch, False)
    copies: int | Literal["auto"] = _option(partial(_count_or_auto, things="copies"), 1)
    rep_delay: float | None = _option(partial(values.positive, unit="microseconds", most=1e5))
    max_shots: int | None = _option(partial(values.integer, least=1))
    max_circuits: int | None = _option(partial(values.integer, least=1))
    # These may hold secrets or objects, so reports leave them out.
    run_options: dict[str, Any] | None = _option(values.keywords, repeats=False)
    quality: int | None = _option(partial(values.integer, least=1, most=100))
    seed: int | None = _option(partial(values.integer, least=0, most=2**128))
    sampler: str | None = _option(partial(values.choice, choices=SAMPLERS))
    jobs: int | None = _option(partial(values.integer, least=1, most=1024), repeats=False)
    scheduler: str | None = _option(lambda flag, address: address, repeats=False)
    checkpoint: Path | None = _option(
        lambda flag, name: Path(values.path_text(flag, name)), repeats=False
    )
    yes: bool = _option(switch, False, repeats=False)

    @property
    def keeps_checkpoint(self) -> bool:
        """Whether the run's counts are stored. Those that need approval always are."""
        return self.checkpoint is not None or self.backend.needs_approval

    @property
    def has_value_register(self) -> bool:
        """Whether the encoding was named, and is one that has a value register."""
        return self.encoding is not None and not issubclass(ENCODINGS[self.encoding], Lifted)

    def geometry(self, dimensions: Dimensions) -> Geometry:
        """The ratios that these options give an input."""
        method = self.method_for(dimensions.kind)
        powers_of_two = not method.smooth or method.own_register is not None
        geometry = self.operation.geometry(dimensions, block_method=powers_of_two)
        if method.kernel and method.kernel.centred and isinstance(self.operation, PowerOfTwo):
            return geometry.edge_to_edge(dimensions)
        return geometry

    def methods_for(self, kind: str) -> list[Method]:
        """The methods to try on an input of this kind, the best first."""
        if self.method:
            return [self.method]
        names = MEDIUMS[kind].resize_methods if isinstance(self.operation, Resize) else ["qft"]
        return [METHODS[name] for name in names]

    def method_for(self, kind: str) -> Method:
        """The first of `methods_for`."""
        return self.methods_for(kind)[0]

    def repeatable(self) -> dict[str, Any]:
        """The options that decide the samples, as keywords of the function that ran."""
        chosen = {f.name: getattr(self, f.name) for f in fields(self) if f.metadata.get("repeats")}
        chosen["method"] = self.method and self.method.name
        chosen["backend"] = self.backend.code or self.backend.name
        chosen = self.operation.keywords() | chosen
        return {name: list(v) if isinstance(v, tuple) else v for name, v in chosen.items()}


def flag_of(name: str) -> str:
    """The flag of a keyword: --target-psnr for target_psnr."""
    return f"--{name.replace('_', '-')}"


def _refuse_clashes(options: Options) -> None:
    if options.method and options.operation.name == "up":
        options.method.require_up()
    sides = None if options.method and options.method.kernel else options.patch  # any suits those
    if isinstance(sides, tuple) and isinstance(options.operation, PowerOfTwo):
        patches.check_for_qubits(sides, options.operation)
    spending = ("shots", "budget", "target_psnr", "exact")
    given = [flag_of(name) for name in spending if getattr(options, name)]
    if len(given) > 1:
        raise UsageError(f"{' and '.join(given)} exclude each other: keep one")
    if options.amplify and (options.shots or options.exact):
        raise UsageError(
            f"--amplify shares out the shots itself: give --budget or --target-psnr in place of "
            f"{given[0]}, or drop --amplify"
        )
    if options.rescale == "peak" and options.patch != "full":
        raise UsageError(
            "--rescale peak would stretch every patch to full scale by itself: add --patch full"
        )
    if options.rescale == "peak" and options.has_value_register:
        raise UsageError(
            f"--rescale peak stretches intensities, which --encoding {options.encoding} does not "
            "measure: use --encoding probability or amplitude"
        )
    _refuse_for_backend(options, given)


def _refuse_for_backend(options: Options, spending: list[str]) -> None:
    backend = options.backend
    if backend.runs_every_shot and not (options.shots or options.budget):
        raise UsageError(
            f"{backend} really runs every shot, so it needs a limit: give --shots or --budget"
            + (f" in place of {spending[0]}" if spending else "")
        )
    if backend.runs_every_shot and options.scheduler:
        raise UsageError(f"{backend} runs its own jobs, which need no cluster: drop --scheduler")
    for name in ("max_shots", "max_circuits", "run_options"):
        if getattr(options, name) and backend.kind != "vendor":
            raise UsageError(f"{flag_of(name)} is for other vendors' backends: drop it")
    if options.rep_delay and backend.kind == "vendor":
        raise UsageError("--rep-delay is for IBM's devices: give others theirs with --run-options")
    if taken := {"shots", "seed_simulator"}.intersection(options.run_options or ()):
        raise UsageError(f"qfres sets {min(taken)} itself: use --shots, --budget or --seed")


def read_options(operation: str, size: PerAxis | Resize, **given: Unpack[Keywords]) -> Options:
    """Check everything that can be checked without the input. An option of None is not given.

    Args:
        operation: "down", "up" or "resize".
        size: The value of --discard or --pad, or for "resize" what `Resize.read` gives.
    """
    readers = {f.name: f.metadata["read"] for f in fields(Options) if f.metadata}
    if unknown := given.keys() - readers.keys():
        raise TypeError(f"{min(unknown)!r} is not an option: use {', '.join(readers)}")
    sizing = size if isinstance(size, Resize) else PowerOfTwo.read(operation, size)
    read = {name: readers[name](flag_of(name), v) for name, v in given.items() if v is not None}
    options = Options(sizing, **read)
    _refuse_clashes(options)
    return options
