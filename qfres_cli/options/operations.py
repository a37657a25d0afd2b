"""What a run does to an input's size."""

import math
import re
from fractions import Fraction
from typing import Any, TypeVar

from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Dimensions, Geometry, is_power_of_two
from qfres_cli.core.limits import MAX_QUBITS
from qfres_cli.core.wording import shape_text
from qfres_cli.errors import UsageError
from qfres_cli.options import values

T = TypeVar("T")
FACTOR_NAMES = {"down": "discard", "up": "pad"}

_MAX_LENGTH = 2**31 - 1
_LONGEST_PERIOD = 2**16
"""A scale p/q needs patches of q samples. Beyond this and the array's length, it is rounded."""


def _for_axes(flag: str, given: tuple[T, ...], dimensions: Dimensions, same: T) -> tuple[T, ...]:
    """A value for each axis. A video's time stays the `same` unless there are three."""
    if dimensions.kind == "video" and len(given) < 3:
        return (same, *values.per_axis(flag, given, 2))
    return values.per_axis(flag, given, len(dimensions.lengths))


@frozen
class PowerOfTwo:
    """`down` or `up`: each axis loses or gains `qubits`, given once or for each axis."""

    name: str
    qubits: tuple[int, ...]

    @classmethod
    def read(cls, name: str, qubits: object) -> "PowerOfTwo":
        """From the value of --discard or --pad."""
        try:
            return cls(name, values.integers(f"--{FACTOR_NAMES[name]}", qubits, 0, MAX_QUBITS - 1))
        except UsageError as error:
            raise UsageError(
                f"{error}. It counts factors of two; for a size or a rate, use qfres resize"
            ) from None

    def __str__(self) -> str:
        return f"{self.name} {','.join(map(str, self.qubits))}"

    @property
    def flag(self) -> str:
        """The flag that sets the size."""
        return f"--{FACTOR_NAMES[self.name]}"

    def geometry(self, dimensions: Dimensions, block_method: bool) -> Geometry:
        """The ratios for an input."""
        base = Fraction(2) if self.name == "up" else Fraction(1, 2)
        return Geometry(tuple(base**k for k in _for_axes(self.flag, self.qubits, dimensions, 0)))

    def keywords(self) -> dict[str, Any]:
        """What a report needs to repeat this."""
        return {FACTOR_NAMES[self.name]: list(self.qubits)}


def _nearest(length: int, scale: Fraction) -> Fraction:
    """The ratio that takes `length` to the whole number nearest to length * scale."""
    return Fraction(max(1, math.floor(length * scale + Fraction(1, 2))), length)


@frozen
class Size:
    """A box for a picture to fit into, or to fill if it is `forced`. One side may be open."""

    width: int | None
    height: int | None
    forced: bool

    @classmethod
    def read(cls, text: object) -> "Size":
        """From 800x600, 800x, x600 or 800x600!. A bare 800 is a width, as in ImageMagick."""
        found = re.fullmatch(r"(\d*)\s*(?:[x\u00d7]\s*(\d*))?\s*(!?)", str(text).strip().lower())
        if not found or not (found[1] or found[2]) or (found[3] and not (found[1] and found[2])):
            raise UsageError(
                f"--size {text} is not a size: write WIDTHxHEIGHT as 800x600, 800x, x600 or "
                "800x600! to force it; --scale takes 50% or 2/3"
            )
        width, height = (
            values.integer("--size", side, 1, _MAX_LENGTH) if side else None
            for side in found.groups()[:2]
        )
        return cls(width, height, bool(found[3]))

    def __str__(self) -> str:
        return f"{self.width or ''}x{self.height or ''}{'!' * self.forced}"

    def ratios(self, height: int, width: int) -> tuple[Fraction, ...]:
        """For the rows and the columns of a picture."""
        sides = ((self.height, height), (self.width, width))
        scales = tuple(Fraction(wanted, length) for wanted, length in sides if wanted)
        return scales if self.forced else tuple(_nearest(n, min(scales)) for _, n in sides)


@frozen
class Resize:
    """`resize`: to a `size` for pictures and a `rate` for sound, by a `scale`, or to a `shape`."""

    size: Size | None = None
    rate: int | None = None
    scale: tuple[Fraction, ...] | None = None
    shape: tuple[int, ...] | None = None
    name = "resize"

    @classmethod
    def read(
        cls, size: object = None, rate: object = None, scale: object = None, shape: object = None
    ) -> "Resize":
        """From the options' values. Only `size` and `rate` go together."""
        resize = cls(
            None if size is None else Size.read(size),
            None if rate is None else values.hertz("--rate", rate, _MAX_LENGTH),
            None if scale is None else values.fractions("--scale", scale),
            None if shape is None else values.integers("--shape", shape, 1, _MAX_LENGTH),
        )
        given = [f"--{name}" for name in resize.keywords()]
        if not given:
            raise UsageError(
                "the size is missing: give --size 800x600, --rate 44100 or --scale 2/3"
            )
        if len(given) > 1 and given != ["--size", "--rate"]:
            raise UsageError(f"{' and '.join(given)} exclude each other: keep one")
        return resize

    def __str__(self) -> str:
        given = (
            ",".join(map(str, v)) if isinstance(v, list) else str(v)
            for v in self.keywords().values()
        )
        return f"resize {' and '.join(given)}"

    @property
    def flag(self) -> str:
        """The flags that set the size."""
        return " or ".join(f"--{name}" for name in self.keywords())

    def geometry(self, dimensions: Dimensions, block_method: bool) -> Geometry:
        """The ratios for an input. They are exact, so edges, pitch and duration are kept."""
        kind, lengths = dimensions.kind, dimensions.lengths
        if self.shape:
            shape = values.per_axis("--shape", self.shape, len(lengths))
            return Geometry(tuple(map(Fraction, shape, lengths)))
        if self.scale:
            scales = _for_axes("--scale", self.scale, dimensions, Fraction(1))
            if block_method and all(map(is_power_of_two, scales)):  # as down and up would
                return Geometry(scales)
            return Geometry(tuple(self._scaled(dimensions, *pair) for pair in enumerate(scales)))
        if self.rate and kind == "audio":
            return Geometry((Fraction(self.rate, dimensions.sample_rate or 1),))
        if self.size and (kind in ("image", "video") or len(lengths) == 2):
            return Geometry((Fraction(1),) * (len(lengths) - 2) + self.size.ratios(*lengths[-2:]))
        needed = {"audio": "--rate or --scale", "array": "--scale"}.get(kind, "--size or --scale")
        raise UsageError(f"{self.flag} does not apply to this {kind}: give {needed}")

    @staticmethod
    def _scaled(dimensions: Dimensions, axis: int, scale: Fraction) -> Fraction:
        """A rate or a picture's side must be whole. Time keeps the scale itself if it can."""
        length = dimensions.lengths[axis]
        if dimensions.kind == "audio":
            return _nearest(dimensions.sample_rate or 1, scale)
        is_time = len(dimensions.lengths) == 1 or (dimensions.kind, axis) == ("video", 0)
        exact = is_time and scale.denominator <= max(length, _LONGEST_PERIOD)
        return scale if exact else _nearest(length, scale)

    def label(self, dimensions: Dimensions, geometry: Geometry) -> str:
        """The result as an output's name gives it: a rate, WIDTHxHEIGHT, or an array's shape."""
        if dimensions.kind == "audio":
            return str(round((dimensions.sample_rate or 1) * geometry.ratios[0]))
        shape = geometry.out_shape(dimensions.lengths)
        return shape_text(shape if dimensions.kind == "array" and not self.size else shape[:-3:-1])

    def keywords(self) -> dict[str, Any]:
        """What a report needs to repeat this."""
        given = {
            "size": self.size and str(self.size),
            "rate": self.rate,
            "scale": self.scale and list(map(str, self.scale)),
            "shape": self.shape and list(self.shape),
        }
        return {name: value for name, value in given.items() if value}


Operation = PowerOfTwo | Resize


def one_of(
    discard: values.PerAxis | None, pad: values.PerAxis | None, **resize: object
) -> tuple[str, values.PerAxis | Resize]:
    """The name and size of the operation, where Python's keywords could name any of them."""
    resizing = any(value is not None for value in resize.values())
    if (discard is not None) + (pad is not None) + resizing != 1:
        raise UsageError(
            "exactly one operation is needed: give discard=1, pad=1, size='800x600', rate=44100 or "
            "scale=0.75"
        )
    if discard is not None:
        return "down", discard
    return ("resize", Resize.read(**resize)) if pad is None else ("up", pad)
