"""What a run does to an input's size: `down` and `up` by powers of two, or `resize`.

An operation knows nothing of any one input. Given an input's dimensions, it gives a `Geometry`,
which has the exact ratio of each axis.
"""

import math
import re
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, TypeVar

from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Dimensions, Geometry, is_power_of_two
from qfres_cli.core.limits import MAX_QUBITS
from qfres_cli.errors import UsageError
from qfres_cli.messages import Message, Option, joined
from qfres_cli.options import values

T = TypeVar("T")

FACTOR_NAMES = {"down": "discard", "up": "pad"}
"""The keyword that sets the size, for each operation by powers of two."""

_MAX_LENGTH = 2**31 - 1
"""The largest side or rate. File formats hold them in 32 bits at most."""

_LONGEST_PERIOD = 2**16
"""A scale p/q needs patches of q samples. Beyond this and the array's length, it is rounded."""

_SIZE = re.compile(r"(?P<width>\d*)\s*(?:[x\u00d7]\s*(?P<height>\d*))?\s*(?P<marks>!?>?|>!)")
"""Such as 800x600! or x600. U+00D7 is the multiplication sign, which word processors put in."""


def _for_axes(
    name: str, given: tuple[T, ...], dimensions: Dimensions, unchanged: T
) -> tuple[T, ...]:
    """An option's value for each axis. A video's time gets `unchanged`, unless three are given."""
    if dimensions.kind == "video" and len(given) < 3:
        return (unchanged, *values.per_axis(name, given, 2))
    return values.per_axis(name, given, len(dimensions.lengths))


@frozen
class PowerOfTwo:
    """`down` or `up`: each axis loses or gains qubits, and so shrinks or grows by 2^qubits."""

    name: str
    """The command: "down" or "up"."""

    qubits: tuple[int, ...]
    """One number for all axes, or one for each."""

    @classmethod
    def read(cls, name: str, qubits: object) -> "PowerOfTwo":
        """The operation "down" or "up", from the value of --discard or --pad."""
        try:
            return cls(name, values.integers(FACTOR_NAMES[name], qubits, 0, MAX_QUBITS - 1))
        except UsageError as error:
            raise UsageError(
                error.message,
                ". It counts factors of two; for a size or a rate, use ",
                Message.spelled(command="qfres resize", python="resize()"),
            ) from None

    def __str__(self) -> str:
        return f"{self.name} {','.join(map(str, self.qubits))}"

    @property
    def keyword(self) -> str:
        """The keyword that sets the size: "discard" or "pad"."""
        return FACTOR_NAMES[self.name]

    @property
    def option(self) -> Message:
        """The option that sets the size, for messages."""
        return Option(self.keyword)

    def geometry(self, dimensions: Dimensions, block_method: bool) -> Geometry:
        """The ratios for an input. They are the same for any method."""
        base = Fraction(2) if self.name == "up" else Fraction(1, 2)
        qubits = _for_axes(self.keyword, self.qubits, dimensions, unchanged=0)
        return Geometry(tuple(base**n_qubits for n_qubits in qubits))

    def notices(self, dimensions: Dimensions) -> list[str]:
        """Nothing, as a power of two has only one meaning."""
        return []

    def keywords(self) -> dict[str, Any]:
        """What a report needs to repeat this."""
        return {self.keyword: list(self.qubits)}


def _nearest_ratio(
    length: int, scale: Fraction, step: int = 1, most: int | None = None
) -> Fraction:
    """The ratio near `scale` that takes `length` to a whole multiple of `step`, up to `most`."""
    if scale == 1:
        return scale
    n_steps = math.floor(length * scale / step + Fraction(1, 2))
    if most is not None:
        n_steps = min(n_steps, most // step)
    return Fraction(max(1, n_steps) * step, length)


def _ratio_for_scale(dimensions: Dimensions, axis: int, scale: Fraction, step: int) -> Fraction:
    """The ratio that --scale gives one axis."""
    length = dimensions.lengths[axis]
    if dimensions.kind == "audio":
        return _nearest_ratio(dimensions.sample_rate or 1, scale)  # a rate must be whole

    is_time = len(dimensions.lengths) == 1 or (dimensions.kind == "video" and axis == 0)
    if not is_time:
        return _nearest_ratio(length, scale, step)  # so that a picture keeps its edges

    # Along time, the exact ratio keeps the pitch and the pace.
    if scale.denominator <= max(length, _LONGEST_PERIOD):
        return scale
    return _nearest_ratio(length, scale)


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
    def read(cls, value: object) -> "Size":
        """From 800x600, 800x, x600 or 720p, and any marks. A bare 800 is a width."""
        typed = str(value).strip().lower()
        as_box = re.sub(r"^(\d+)\s*p", r"x\1", typed)
        match = _SIZE.fullmatch(as_box)
        if match is None:
            raise _not_a_size(value)

        sides = (match["width"], match["height"])
        has_enough_sides = all(sides) if "!" in match["marks"] else any(sides)
        if not has_enough_sides:
            raise _not_a_size(value)

        width, height = (_side(digits) for digits in sides)
        return cls(width, height, match["marks"], named_by_lines=as_box != typed)

    def __str__(self) -> str:
        return f"{self.width or ''}x{self.height or ''}{self.marks}"

    def geometry(self, lengths: tuple[int, ...], step: int) -> Geometry:
        """The ratios that fit the last two of these axes into the box.

        Sides that "!" does not force become multiples of `step`.
        """
        sides = list(zip(lengths[-2:], (self.height, self.width), strict=True))
        ratios = []
        for length, room in sides:
            if room is None:
                continue
            new_length = min(room, length) if ">" in self.marks else room
            ratios.append(Fraction(new_length, length))

        fills_box = "!" in self.marks
        if not fills_box:
            scale = min(ratios)
            ratios = [_nearest_ratio(length, scale, step, room) for length, room in sides]

        changes_proportions = fills_box and ratios[0] != ratios[1]
        other_axes = (Fraction(1),) * (len(lengths) - 2)
        return Geometry((*other_axes, *ratios), reshapes=changes_proportions)

    def notices(self, lengths: tuple[int, ...]) -> list[str]:
        """What to say if a size such as 720p meets an upright picture."""
        height, width = lengths[-2:]
        lines = self.height or 0
        stays_either_way = ">" in self.marks and height <= lines
        if not self.named_by_lines or height <= width or stays_either_way:
            return []
        notice = Message(
            f"{lines}p sets the height, and this picture is upright: to make its shorter side ",
            f"{lines}, give ",
            Option("size", f"{lines}x{self.marks}"),
        )
        return [notice]


def _side(digits: str | None) -> int | None:
    if not digits:
        return None
    return values.integer("size", digits, 1, _MAX_LENGTH)


def _not_a_size(value: object) -> UsageError:
    return UsageError(
        Option("size", value),
        " is not a size: write WIDTHxHEIGHT as 800x600, 800x, x600 or 720p, '800x600!' to force "
        "it or '800x600>' never to enlarge; ",
        Option("scale"),
        " takes 50% or 2/3",
    )


@frozen
class Resize:
    """`resize`: to a `size` for pictures and a `rate` for sound, by a `scale`, or to a `shape`."""

    size: Size | None = None
    rate: int | None = None
    scale: tuple[Fraction, ...] | None = None
    shape: tuple[int, ...] | None = None

    even_sides: bool = False
    """Whether the output's format needs them, as H.264 does."""

    name = "resize"

    @classmethod
    def read(
        cls, size: object = None, rate: object = None, scale: object = None, shape: object = None
    ) -> "Resize":
        """From the options' values. Only `size` and `rate` go together, for a mixed batch."""
        resize = cls(
            size=None if size is None else Size.read(size),
            rate=None if rate is None else values.hertz("rate", rate, _MAX_LENGTH),
            scale=None if scale is None else values.fractions("scale", scale),
            shape=None if shape is None else values.integers("shape", shape, 1, _MAX_LENGTH),
        )
        names = list(resize.keywords())
        if not names:
            raise UsageError(
                "the size is missing: give ",
                Option("size", "800x600"),
                ", ",
                Option("rate", 44100),
                " or ",
                Option("scale", "2/3"),
            )
        if len(names) > 1 and names != ["size", "rate"]:
            raise UsageError(joined(" and ", map(Option, names)), " exclude each other: keep one")
        return resize

    def __str__(self) -> str:
        texts = []
        for value in self.keywords().values():
            per_axis = value if isinstance(value, list) else [value]
            texts.append(",".join(map(str, per_axis)))
        return f"resize {' and '.join(texts)}"

    @property
    def option(self) -> Message:
        """The options that set the size, for messages."""
        return joined(" or ", map(Option, self.keywords()))

    def geometry(self, dimensions: Dimensions, block_method: bool) -> Geometry:
        """The ratios for an input. They are exact, so edges, pitch and duration are kept.

        Args:
            dimensions: Those of the input.
            block_method: Whether the method takes only powers of two, which rounding would spoil.

        Raises:
            UsageError: If none of the options applies to this kind of input.
        """
        lengths = dimensions.lengths
        step = 2 if self.even_sides and not block_method else 1

        if self.shape:
            shape = values.per_axis("shape", self.shape, len(lengths))
            return Geometry(tuple(map(Fraction, shape, lengths)))

        if self.scale:
            scales = _for_axes("scale", self.scale, dimensions, unchanged=Fraction(1))
            if block_method and all(map(is_power_of_two, scales)):
                return Geometry(scales)  # as `down` and `up` would have them
            ratios = [
                _ratio_for_scale(dimensions, axis, scale, step) for axis, scale in enumerate(scales)
            ]
            return Geometry(tuple(ratios))

        if self.rate and dimensions.kind == "audio":
            return Geometry((Fraction(self.rate, dimensions.sample_rate or 1),))

        is_picture = dimensions.kind in ("image", "video") or len(lengths) == 2
        if self.size and is_picture:
            return self.size.geometry(lengths, step)

        raise self._does_not_apply(dimensions.kind)

    def _does_not_apply(self, kind: str) -> UsageError:
        if kind == "audio":
            suitable = ["rate", "scale"]
        elif kind == "array":
            suitable = ["scale"]
        else:
            suitable = ["size", "scale"]
        remedy = joined(" or ", map(Option, suitable))
        if kind == "video":
            remedy = Message(
                remedy, ", or end ", Option("output"), " with .wav to resample its sound"
            )
        return UsageError(self.option, f" does not apply to this {kind}: give ", remedy)

    def notices(self, dimensions: Dimensions) -> list[str]:
        """What to say if this input's new size may not be the one that was meant."""
        if self.size is None or dimensions.kind == "audio":
            return []
        return self.size.notices(dimensions.lengths)

    def keywords(self) -> dict[str, Any]:
        """What a report needs to repeat this."""
        keywords: dict[str, Any] = {}
        if self.size:
            keywords["size"] = str(self.size)
        if self.rate:
            keywords["rate"] = self.rate
        if self.scale:
            keywords["scale"] = [str(ratio) for ratio in self.scale]
        if self.shape:
            keywords["shape"] = list(self.shape)
        return keywords


Operation = PowerOfTwo | Resize


def one_of(
    discard: values.PerAxis | None, pad: values.PerAxis | None, **resize: object
) -> tuple[str, values.PerAxis | Resize]:
    """The operation of a Python function whose keywords could name any of them.

    Args:
        discard: Its value for `down`, or None.
        pad: Its value for `up`, or None.
        resize: The keywords of `Resize.read`.

    Returns:
        The first two arguments of `read_options`.
    """
    resizes = any(value is not None for value in resize.values())
    chosen = [discard is not None, pad is not None, resizes]
    if chosen.count(True) != 1:
        raise UsageError(
            "exactly one operation is needed: give discard=1, pad=1, size='800x600', rate=44100 or "
            "scale=0.75"
        )
    if discard is not None:
        return "down", discard
    if pad is not None:
        return "up", pad
    return "resize", Resize.read(**resize)
