"""What a run does to an input's size."""

import math
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeVar

from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Dimensions, Geometry, is_power_of_two
from qfres_cli.core.limits import MAX_QUBITS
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

    def notices(self, dimensions: Dimensions) -> list[str]:
        """Nothing, as a power of two has only one meaning."""
        return []

    def keywords(self) -> dict[str, Any]:
        """What a report needs to repeat this."""
        return {FACTOR_NAMES[self.name]: list(self.qubits)}


def _nearest(length: int, scale: Fraction, step: int = 1, most: int | None = None) -> Fraction:
    """The ratio that takes `length` nearest to length * scale, in whole steps and up to `most`."""
    steps = min(math.floor(length * scale / step + Fraction(1, 2)), (most or 2**63) // step)
    return scale if scale == 1 else Fraction(max(1, steps) * step, length)


def _scaled(dimensions: Dimensions, axis: int, scale: Fraction, step: int) -> Fraction:
    """A rate must be whole, and a side a multiple of `step`. Time keeps the scale if it can."""
    length = dimensions.lengths[axis]
    if dimensions.kind == "audio":
        return _nearest(dimensions.sample_rate or 1, scale)
    if len(dimensions.lengths) > 1 and (dimensions.kind, axis) != ("video", 0):
        return _nearest(length, scale, step)
    return scale if scale.denominator <= max(length, _LONGEST_PERIOD) else _nearest(length, scale)


@dataclass(frozen=True)
class Size:
    """A box for a picture to fit into. One side may be open."""

    width: int | None
    height: int | None
    marks: str
    """As in ImageMagick: with "!" the picture fills the box, and with ">" it is never enlarged."""
    named_by_lines: bool = field(default=False, compare=False)
    """Whether it was typed as in 720p, which people also say of an upright picture 720 wide."""

    @classmethod
    def read(cls, text: object) -> "Size":
        """From 800x600, 800x, x600 or 720p, and any marks. A bare 800 is a width."""
        plain = str(text).strip().lower()
        typed = re.sub(r"^(\d+)\s*p", r"x\1", plain)
        found = re.fullmatch(r"(\d*)\s*(?:[x\u00d7]\s*(\d*))?\s*(!?>?|>!)", typed)
        if not found or not (all if "!" in found[3] else any)(sides := found.groups()[:2]):
            raise UsageError(
                f"--size {text} is not a size: write WIDTHxHEIGHT as 800x600, 800x, x600 or 720p, "
                "'800x600!' to force it or '800x600>' never to enlarge; --scale takes 50% or 2/3"
            )
        width, height = (values.integer("--size", n, 1, _MAX_LENGTH) if n else None for n in sides)
        return cls(width, height, found[3], named_by_lines=typed != plain)

    def __str__(self) -> str:
        return f"{self.width or ''}x{self.height or ''}{self.marks}"

    def geometry(self, lengths: tuple[int, ...], step: int) -> Geometry:
        """For the last two axes. Sides that are not forced become multiples of `step`."""
        sides = list(zip(lengths[-2:], (self.height, self.width), strict=True))
        scales = [Fraction(min(box, n) if ">" in self.marks else box, n) for n, box in sides if box]
        if "!" not in self.marks:
            scales = [_nearest(length, min(scales), step, box) for length, box in sides]
        reshapes = "!" in self.marks and scales[0] != scales[1]
        return Geometry((Fraction(1),) * (len(lengths) - 2) + tuple(scales), reshapes)

    def notices(self, lengths: tuple[int, ...]) -> list[str]:
        """What to say if a size such as 720p meets an upright picture."""
        height, width = lengths[-2:]
        lines = self.height or 0
        stays_either_way = ">" in self.marks and height <= lines
        if not self.named_by_lines or height <= width or stays_either_way:
            return []
        return [
            f"{lines}p sets the height, and this picture is upright: to make its shorter side "
            f"{lines}, give --size '{lines}x{self.marks}'"
        ]


@frozen
class Resize:
    """`resize`: to a `size` for pictures and a `rate` for sound, by a `scale`, or to a `shape`."""

    size: Size | None = None
    rate: int | None = None
    scale: tuple[Fraction, ...] | None = None
    shape: tuple[int, ...] | None = None
    even_sides: bool = False
    """Whether the output's format needs them."""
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
        step = 2 if self.even_sides and not block_method else 1
        if self.shape:
            shape = values.per_axis("--shape", self.shape, len(lengths))
            return Geometry(tuple(map(Fraction, shape, lengths)))
        if self.scale:
            scales = _for_axes("--scale", self.scale, dimensions, Fraction(1))
            if block_method and all(map(is_power_of_two, scales)):  # as down and up would
                return Geometry(scales)
            return Geometry(tuple(_scaled(dimensions, *pair, step) for pair in enumerate(scales)))
        if self.rate and kind == "audio":
            return Geometry((Fraction(self.rate, dimensions.sample_rate or 1),))
        if self.size and (kind in ("image", "video") or len(lengths) == 2):
            return self.size.geometry(lengths, step)
        needed = {"audio": "--rate or --scale", "array": "--scale"}.get(kind, "--size or --scale")
        sound = ", or end -o with .wav to resample its sound" if kind == "video" else ""
        raise UsageError(f"{self.flag} does not apply to this {kind}: give {needed}{sound}")

    def notices(self, dimensions: Dimensions) -> list[str]:
        """What to say if this input's new size may not be the one that was meant."""
        if self.size is None or dimensions.kind == "audio":
            return []
        return self.size.notices(dimensions.lengths)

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
