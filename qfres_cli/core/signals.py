"""What the pipeline resamples: rows of real samples, with no trace of the file they came from."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import field, replace

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Dimensions
from qfres_cli.core.limits import MAX_MAGNITUDE
from qfres_cli.core.mediums import MEDIUMS, Medium
from qfres_cli.core.spread import Spread, spread_of
from qfres_cli.errors import InputError, UsageError

Shown = Callable[[Array], Array]
"""Turns a picture's (rows, columns, channels) into 8-bit grey or RGB, with any alpha."""


@frozen
class Signal:
    """Samples of shape (*axes, channels). Each call of `strips` yields all rows, in order."""

    shape: tuple[int, ...]
    strips: Callable[[], Iterator[Array]]


@frozen
class Source:
    """One input: a signal for each frame or page, all on one scale from `low` to `high`."""

    kind: str
    shape: tuple[int, ...]
    signals: list[Signal]
    low: float
    high: float
    eight_bit: bool = False
    sample_rate: int | None = None
    warnings: list[str] = field(default_factory=list)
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
        blocks = (block for signal in self.signals for block in signal.strips())
        size = sum(math.prod(signal.shape) for signal in self.signals)
        return replace(self, spread=spread_of(blocks, size))

    def with_full_scale(self, full_scale: float | None) -> "Source":
        """An array on a given scale: from zero up, or centred on zero if a sample is negative."""
        if full_scale is None:
            return self
        try:
            usable = bool(0 < full_scale < math.inf)
        except (TypeError, ValueError):  # text, or several numbers
            usable = False
        if not usable:
            raise UsageError(f"full_scale={full_scale!r} is out of range: give a positive number")
        signed = self.low < 0
        low = -full_scale / 2 if signed else 0.0
        high = low + float(full_scale)
        return replace(self, low=low, high=high, signed_about_zero=signed, scale_given=True)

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
        """The range of the samples. A constant array has none, so its size stands in."""
        return self.high - self.low or abs(self.high) or 1.0


def extremes(samples: Array) -> tuple[float, float]:
    """The least and greatest sample, which must be finite and safe to square."""
    low, high = float(samples.min()), float(samples.max())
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
    """The least and greatest sample of some signals, from one pass over their blocks."""
    ends = [extremes(block) for signal in signals for block in signal.strips()]
    return min(low for low, _ in ends), max(high for _, high in ends)


def as_array(given: object) -> Array:
    """What a caller gave as samples, as long as nothing is lost by taking it for an array."""
    if hasattr(given, "mask") and np.ma.is_masked(given):  # np.ma is slow to load
        raise InputError("masked samples have no value to encode: give array.filled(value)")
    try:
        return np.asarray(given)
    except ValueError:
        raise InputError("the rows differ in length: give samples that form an array") from None


def array_source(given: object, channel_axis: int | None = None) -> Source:
    """An array as a source. Every axis but `channel_axis` is resampled."""
    samples = as_array(given)
    is_whole = hasattr(channel_axis, "__index__")
    if channel_axis is not None and not (is_whole and -samples.ndim <= channel_axis < samples.ndim):
        raise UsageError(
            f"channel_axis={channel_axis!r} is not an axis of {samples.shape}: use -1 for the last"
        )
    if samples.dtype.kind not in "biuf":
        raise InputError(
            f"the samples have type {samples.dtype}, and only real numbers can be resampled: "
            "convert them first, and split complex ones into their real and imaginary parts"
        )
    if samples.size == 0 or samples.ndim < (1 if channel_axis is None else 2):
        raise InputError(
            f"an array of shape {samples.shape} has no axis of samples: give one that has"
        )
    rows = samples[..., None] if channel_axis is None else np.moveaxis(samples, channel_axis, -1)
    signal = Signal(rows.shape, lambda: iter([rows]))
    eight_bit = samples.dtype.itemsize == 1
    source = Source("array", samples.shape, [signal], *extremes(samples), eight_bit)
    bits = None if samples.dtype.kind == "f" else 8 * samples.dtype.itemsize
    return replace(source, integer_bits=bits)
