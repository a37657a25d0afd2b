"""The options of a run, read and checked in one place for the command line and for Python."""

import math
import os
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields
from decimal import Decimal, InvalidOperation
from fractions import Fraction
from os import PathLike
from pathlib import Path
from typing import Any, Literal, TypedDict, Unpack

from qfres_cli.core.geometry import Dimensions, Geometry
from qfres_cli.core.limits import MAX_QUBITS, MAX_SHOTS, cores
from qfres_cli.errors import UsageError
from qfres_cli.methods import METHODS

PerAxis = int | str | Sequence[int]
FACTOR_NAMES = {"down": "discard", "up": "pad"}
OFFSETS = ("patch", "global")
ENCODINGS = ("probability", "amplitude")
RESCALES = ("intensity", "peak")


class Keywords(TypedDict, total=False):
    """The options that `downsample` and `upsample` share with `qfres down` and `qfres up`."""

    method: str
    patch: PerAxis | None
    offset: str
    encoding: str | None
    overlap: bool | None
    rescale: str
    shots: int | float | str | None
    budget: int | float | str | None
    target_psnr: float | str | None
    exact: bool
    backend: Any
    mitigate: bool
    seed: int | str | None
    jobs: int | str | None
    scheduler: str | None
    checkpoint: str | PathLike[str] | None
    yes: bool


@dataclass(frozen=True)
class Options:
    """Checked options. `None` leaves a choice that depends on the input to the plan."""

    operation: str
    factor: tuple[int, ...]
    method: str
    patch: tuple[int, ...] | Literal["full"] | None
    offset: str
    encoding: str
    overlap: bool | None
    rescale: str
    shots: int | None
    budget: int | None
    target_psnr: float | None
    exact: bool
    backend: Any
    mitigate: bool
    seed: int | None
    jobs: int
    scheduler: str | None
    checkpoint: Path | None
    yes: bool

    @property
    def factor_flag(self) -> str:
        """The flag that sets K."""
        return f"--{FACTOR_NAMES[self.operation]}"

    @property
    def backend_name(self) -> str:
        """The backend as a report names it."""
        return self.backend if isinstance(self.backend, str) else str(self.backend.name)

    def shifts(self, axes: int) -> tuple[int, ...]:
        """The qubits that each axis gains: negative going down."""
        sign = 1 if self.operation == "up" else -1
        return tuple(sign * k for k in per_axis(self.factor_flag, self.factor, axes))

    def geometry(self, dimensions: Dimensions) -> Geometry:
        """The ratios that these options give an input."""
        return Geometry(tuple(Fraction(2) ** k for k in self.shifts(len(dimensions.lengths))))

    def repeatable(self) -> dict[str, Any]:
        """The options that decide the samples, as keywords for `downsample` or `upsample`."""
        unrelated = {"operation", "factor", "jobs", "scheduler", "checkpoint", "yes"}
        chosen = {f.name: getattr(self, f.name) for f in fields(self) if f.name not in unrelated}
        chosen = {FACTOR_NAMES[self.operation]: self.factor, **chosen, "backend": self.backend_name}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in chosen.items()}


def fresh_seed() -> int:
    """A seed for a run that was given none."""
    return int.from_bytes(os.urandom(4))


def choice(flag: str, value: object, choices: Collection[str]) -> str:
    """One of `choices`, in any letter case."""
    name = str(value).strip().lower()
    if name not in choices:
        raise UsageError(f"{flag} {value} is not known: use one of {', '.join(choices)}")
    return name


def whole(flag: str, value: object, least: int, most: int = 10**30) -> int:
    """A whole number within bounds, which may be written as 1e6 or 1_000_000."""
    try:
        number = Decimal(str(value).strip())
    except InvalidOperation:
        number = Decimal("NaN")
    if not number.is_finite() or number != number.to_integral_value():
        raise UsageError(f"{flag} {value} is not a whole number: write it like 2, 4096 or 1e6")
    if not least <= number <= most:
        bound = f"at least {least}" if number < least else f"at most {most:g}"
        raise UsageError(f"{flag} {value} is out of range: use {bound}")
    return int(number)


def wholes(flag: str, value: object, least: int, most: int) -> tuple[int, ...]:
    """One whole number or several: a sequence, or text with commas."""
    if isinstance(value, Iterable) and not isinstance(value, str):
        parts = list(value)
    else:
        parts = re.split(r"\s*,\s*", str(value).strip())
    if not parts or "" in parts:
        raise UsageError(f"{flag} '{value}' lacks a number: write it like 2, or 2,4 for two axes")
    return tuple(whole(flag, part, least, most) for part in parts)


def per_axis(flag: str, values: tuple[int, ...], axes: int) -> tuple[int, ...]:
    """`values`, with a single one repeated for every axis."""
    if len(values) not in (1, axes):
        has = "1 axis: give one" if axes == 1 else f"{axes} axes: give one or {axes}"
        raise UsageError(f"{flag} {','.join(map(str, values))} has {len(values)} values for {has}")
    return values * (axes // len(values))


def method_name(operation: str, value: object) -> str:
    """A method that works in this direction."""
    method = choice("--method", value, METHODS)
    if operation not in METHODS[method].stages:
        raise UsageError(f"--method {method} only goes down: use --method qft to go up")
    return method


def _patch(value: object, operation: str, factor: tuple[int, ...]) -> tuple[int, ...]:
    sides = wholes("--patch", value, 1, 2**MAX_QUBITS)
    axes = max(len(sides), len(factor))
    factor = per_axis(f"--{FACTOR_NAMES[operation]}", factor, axes)
    for side, k in zip(per_axis("--patch", sides, axes), factor, strict=True):
        if side & (side - 1):
            above = 1 << side.bit_length()
            raise UsageError(f"--patch {side} is not a power of two: use {above // 2} or {above}")
        if operation == "down" and k and side <= 2**k:
            raise UsageError(
                f"--patch {side} leaves no qubit after --discard {k}: it must be larger than "
                f"{2**k}, so use {2 ** (k + 1)} or more"
            )
        if side == 1 and (k or max(sides) == 1):
            raise UsageError("--patch 1 has no qubit to resample: use 2 or more")
    return sides


def _decibels(value: object) -> float:
    try:
        decibels = float(str(value))
    except ValueError:
        decibels = math.nan
    if not 0 < decibels <= 200:
        raise UsageError(f"--target-psnr {value} is out of range: give decibels above 0, up to 200")
    return decibels


def _backend(value: object) -> Any:
    if not isinstance(value, str):
        if getattr(value, "version", None) != 2:
            raise UsageError(f"backend={value!r} is not known: give a name or a Qiskit BackendV2")
        return value
    name = value.strip().lower()
    if not re.fullmatch(r"numpy|aer|(fake|ibm):[\w-]+", name):
        raise UsageError(
            f"--backend {value} is not known: use numpy, aer, fake:NAME or ibm:NAME "
            "(qfres backends lists them)"
        )
    return name


def _refuse_clashes(options: Options) -> None:
    spending = ("shots", "budget", "target_psnr", "exact")
    given = [f"--{name.replace('_', '-')}" for name in spending if getattr(options, name)]
    if len(given) > 1:
        raise UsageError(f"{' and '.join(given)} exclude each other: keep one")
    if options.rescale == "peak" and options.patch != "full":
        raise UsageError(
            "--rescale peak would stretch every patch to full scale by itself: add --patch full"
        )
    if not isinstance(options.backend, str) or options.backend.startswith("ibm:"):
        name = options.backend_name
        if not (options.shots or options.budget):
            raise UsageError(
                f"{name} really runs every shot, so it needs a limit: give --shots or --budget"
                + (f" in place of {given[0]}" if given else "")
            )
        if options.scheduler:
            raise UsageError(f"{name} runs its own jobs, which need no cluster: drop --scheduler")


def read_options(operation: str, factor: PerAxis, **given: Unpack[Keywords]) -> Options:
    """Check everything that can be checked without the input."""
    if unknown := given.keys() - Keywords.__annotations__.keys():
        known = ", ".join(Keywords.__annotations__)
        raise TypeError(f"{min(unknown)!r} is not an option: use {known}")

    def count(name: str, least: int, most: int = 10**30) -> int | None:
        value = given.get(name)
        return None if value is None else whole(f"--{name}", value, least, most)

    ks = wholes(f"--{FACTOR_NAMES[operation]}", factor, 0, MAX_QUBITS - 1)
    method = method_name(operation, given.get("method", "qft"))
    encoding = given.get("encoding") or ("amplitude" if METHODS[method].smooth else "probability")
    patch, target = given.get("patch"), given.get("target_psnr")
    overlap, checkpoint = given.get("overlap"), given.get("checkpoint")
    full = str(patch).strip().lower() == "full"
    options = Options(
        operation=operation,
        factor=ks,
        method=method,
        patch="full" if full else None if patch is None else _patch(patch, operation, ks),
        offset=choice("--offset", given.get("offset", "patch"), OFFSETS),
        encoding=choice("--encoding", encoding, ENCODINGS),
        overlap=None if overlap is None else bool(overlap),
        rescale=choice("--rescale", given.get("rescale", "intensity"), RESCALES),
        shots=count("shots", 1, MAX_SHOTS),
        budget=count("budget", 1),
        target_psnr=None if target is None else _decibels(target),
        exact=bool(given.get("exact")),
        backend=_backend(given.get("backend", "numpy")),
        mitigate=bool(given.get("mitigate", True)),
        seed=count("seed", 0, 2**128),
        jobs=count("jobs", 1, 1024) or cores(),
        scheduler=given.get("scheduler"),
        checkpoint=None if checkpoint is None else Path(checkpoint),
        yes=bool(given.get("yes")),
    )
    _refuse_clashes(options)
    return options
