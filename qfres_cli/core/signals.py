"""What the pipeline resamples: rows of real samples, with no trace of the file they came from.

Each reader in `media` gives a `Source`, and `array_source` makes one of an array. A source's
signals hand over their rows a strip at a time, so that a long input need not fit into memory.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import field, replace

import numpy as np

from qfres_cli.core.arrays import Array, Rows
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Dimensions
from qfres_cli.core.limits import MAX_MAGNITUDE
from qfres_cli.core.mediums import MEDIUMS, Medium
from qfres_cli.core.spread import Spread, spread_of
from qfres_cli.errors import InputError, UsageError

REAL_KINDS = "biuf"
"""NumPy's `dtype.kind` of booleans, signed and unsigned integers, and floats."""

Shown = Callable[[Array], Array]
"""Turns a picture's (rows, columns, channels) into 8-bit grey or RGB, with any alpha."""


@frozen
class Signal:
    """One stream of samples, such as a picture or a recording."""

    shape: tuple[int, ...]
    """That of all its rows together, as (*axes, channels)."""

    strips: Callable[[], Iterator[Rows]]
    """Each call starts again and yields all rows in order, in strips of any lengths."""


@frozen
class Source:
    """One input: a signal for each frame or page, all on one scale from `low` to `high`."""

    kind: str
    """A key of `MEDIUMS`, such as "image"."""

    shape: tuple[int, ...]
    """The input's shape as its user knows it. Unlike a signal's, it may have no channel axis."""

    signals: list[Signal]
    """There is at least one."""

    low: float
    """The bottom of the scale, such as 0 for a picture or -1 for a recording."""

    high: float
    """The top of the scale, such as 255."""

    eight_bit: bool = False
    """Whether the samples have 8 bits, so that a lower target and precision are enough."""

    sample_rate: int | None = None
    """In hertz, for audio."""

    warnings: list[str] = field(default_factory=list)
    """What the reader has to tell the user about this input."""

    pages: int = 1
    """The frames or pages in the file, which may be more than its output can hold."""

    integer_bits: int | None = None
    """Set if every sample is one of 2^bits equally spaced levels, of which `low` is the first."""

    signed_about_zero: bool = False
    """Whether 0 is the resting level, as silence is in sound."""

    has_gaps: bool = False
    """Whether some cells hold no measurement, so that the outputs are weighted means."""

    shown: Shown | None = None
    """For images and video, how to display the first signal."""

    scale_given: bool = False
    """Whether the user chose the scale from `low` to `high`."""

    spread: Spread | None = None
    """Set by `with_spread`, unless the samples are mostly one constant."""

    def with_spread(self) -> "Source":
        """The source with the range of its ordinary samples, which takes one pass over them."""
        if self.eight_bit:  # the default noise is below one level, whatever the samples are
            return self
        n_samples = sum(math.prod(signal.shape) for signal in self.signals)
        return replace(self, spread=spread_of(_all_strips(self.signals), n_samples))

    def with_full_scale(self, full_scale: float | None) -> "Source":
        """An array on a given scale: from zero up, or centred on zero if a sample is negative.

        Args:
            full_scale: The user's distance from `low` to `high`. None leaves the source as it is.

        Raises:
            UsageError: If it is not one positive, finite number.
        """
        if full_scale is None:
            return self
        try:
            is_usable = bool(0 < full_scale < math.inf)
        except (TypeError, ValueError):  # text, or several numbers
            is_usable = False
        if not is_usable:
            raise UsageError(f"full_scale={full_scale!r} is out of range: give a positive number")

        is_signed = self.low < 0
        low = -full_scale / 2 if is_signed else 0.0
        high = low + float(full_scale)
        return replace(self, low=low, high=high, signed_about_zero=is_signed, scale_given=True)

    @property
    def medium(self) -> Medium:
        """What the pipeline must know about this kind of input."""
        return MEDIUMS[self.kind]

    @property
    def dimensions(self) -> Dimensions:
        """Those of the first frame or page."""
        return Dimensions(self.kind, self.signals[0].shape[:-1], self.sample_rate)

    @property
    def full_scale(self) -> float:
        """The range of the samples. A constant array has none, so its size or else 1 stands in."""
        if self.high != self.low:
            return self.high - self.low
        if self.high != 0:
            return abs(self.high)
        return 1.0


def _all_strips(signals: Iterable[Signal]) -> Iterator[Rows]:
    for signal in signals:
        yield from signal.strips()


def extremes(samples: Array) -> tuple[float, float]:
    """The least and the greatest of some samples, in an array of any shape.

    Raises:
        InputError: If one is not finite, or the largest is too large or too small to be squared.
    """
    low = float(samples.min())
    high = float(samples.max())
    if not (np.isfinite(low) and np.isfinite(high)):
        raise InputError(
            "some samples are NaN or infinite, which no amplitude can encode: replace them "
            "first, for example with numpy.nan_to_num"
        )

    size = max(-low, high)
    if size > MAX_MAGNITUDE or 0 < size < 1 / MAX_MAGNITUDE:
        raise InputError(
            f"the largest sample has size {size:.3g}, outside {1 / MAX_MAGNITUDE:g} to "
            f"{MAX_MAGNITUDE:g}: multiply the samples by a constant first"
        )
    return low, high


def extent(signals: Iterable[Signal]) -> tuple[float, float]:
    """The `extremes` of some signals together, from one pass over their strips."""
    by_strip = [extremes(strip) for strip in _all_strips(signals)]
    least = min(low for low, _ in by_strip)
    greatest = max(high for _, high in by_strip)
    return least, greatest


def as_array(samples: object) -> Array:
    """What a caller gave as samples, as long as nothing is lost by taking it for an array.

    Raises:
        InputError: If some samples are masked, or the rows differ in length.
    """
    if hasattr(samples, "mask") and np.ma.is_masked(samples):  # np.ma is slow to load
        raise InputError("masked samples have no value to encode: give array.filled(value)")
    try:
        return np.asarray(samples)
    except ValueError:
        raise InputError("the rows differ in length: give samples that form an array") from None


def array_source(array: object, channel_axis: int | None = None) -> Source:
    """An array as a source of one signal, on the scale from its least to its greatest sample.

    Args:
        array: Real numbers, in anything that NumPy takes for an array. An array is not copied.
        channel_axis: The one axis that is not resampled, if there is one.

    Raises:
        UsageError: If the array has no such axis.
        InputError: If there are no samples, or they are not finite real numbers.
    """
    samples = as_array(array)
    if channel_axis is not None:
        _require_axis(samples, channel_axis)
    if samples.dtype.kind not in REAL_KINDS:
        raise InputError(
            f"the samples have type {samples.dtype}, and only real numbers can be resampled: "
            "convert them first, and split complex ones into their real and imaginary parts"
        )
    fewest_axes = 1 if channel_axis is None else 2
    if samples.size == 0 or samples.ndim < fewest_axes:
        raise InputError(
            f"an array of shape {samples.shape} has no axis of samples: give one that has"
        )

    rows = samples[..., None] if channel_axis is None else np.moveaxis(samples, channel_axis, -1)
    low, high = extremes(samples)
    bit_depth = 8 * samples.dtype.itemsize
    return Source(
        kind="array",
        shape=samples.shape,
        signals=[Signal(rows.shape, strips=lambda: iter([rows]))],
        low=low,
        high=high,
        eight_bit=bit_depth == 8,
        integer_bits=None if samples.dtype.kind == "f" else bit_depth,
    )


def _require_axis(samples: Array, channel_axis: int) -> None:
    is_whole_number = hasattr(channel_axis, "__index__")
    if not (is_whole_number and -samples.ndim <= channel_axis < samples.ndim):
        raise UsageError(
            f"channel_axis={channel_axis!r} is not an axis of {samples.shape}: use -1 for the last"
        )
