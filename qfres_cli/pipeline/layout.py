"""Choose the patches: their sides, their overlap and their precision.

At a ratio of p/q in lowest terms, every q inputs become p outputs. That stretch is a period. A
patch and its margins are whole periods, so that the outputs of all patches lie on one grid.
"Coarse" samples are those at the lower of the two rates.

Every default here decides what a seed gives, and which checkpoint a command finds.

`benchmarks/quality.py` measures the tables behind the defaults. The first is for the photograph
`camera`, with the PSNR of halving and doubling it. The second halves a sound with `fourier`.

| coarse side | `qft` up, shots | `cosine`, dB | `cosine` down, shots |
| --- | --- | --- | --- |
| 2 | 2.3e+08 | 29.70 | 5.0e+07 |
| 4 | 9.0e+08 | 30.39 | 3.8e+08 |
| 8 | 2.0e+09 | 30.64 | 2.7e+08 |
| 16 | 3.7e+09 | 30.75 | 4.1e+08 |
| 32 | 7.2e+09 | 30.81 | 6.5e+08 |

| coarse side | alias of 12101 Hz, dB | alias of 15001 Hz, dB | `fourier` shots |
| --- | --- | --- | --- |
| 128 | -13 | -116 | 1.0e+12 |
| 512 | -40 | -134 | 1.0e+12 |
| 2048 | -67 | -152 | 1.0e+12 |
| 8192 | -97 | -172 | 1.1e+12 |

The third gives the shots of a filter by T, the outputs of its patch: for `camera` at three sizes,
and for the sample sound. Small patches also take longer, and so does `sinc` beyond 256. A large
enlargement takes fewer shots at a larger T, but its noise then reaches further into flat areas.

| T for `lanczos`; `sinc` | 256x256 | 293x139 | 700x700 | audio.wav halved |
| --- | --- | --- | --- | --- |
| 4; 64 | 6.8e+08 | 5.4e+08 | 6.2e+09 | 3.1e+12 |
| 8; 128 | 4.7e+08 | 3.8e+08 | 3.6e+09 | 1.9e+12 |
| 16; 256 | 4.4e+08 | 3.6e+08 | 2.3e+09 | 1.3e+12 |
| 32; 512 | 5.0e+08 | 4.7e+08 | 2.5e+09 | 1.0e+12 |
"""

import math
from fractions import Fraction

import numpy as np

from qfres_cli.core.axis import Axis
from qfres_cli.core.geometry import divide_up, is_power_of_two, qubits_for
from qfres_cli.core.limits import require_weights
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.errors import UsageError
from qfres_cli.messages import Message, Option
from qfres_cli.methods import Method
from qfres_cli.methods.filters import Filter
from qfres_cli.methods.kernels import Kernel
from qfres_cli.options import Options
from qfres_cli.options.patches import check_for_ratio, least_side
from qfres_cli.options.values import per_axis

_COARSE_SIDES = {1: 2048, 2: 16, 3: 16}
"""The side of a `fourier` or `cosine` patch in coarse samples, by the number of axes. Longer ones
are cleaner and take more shots."""

_FILTER_OUTPUTS = {1: 16, 2: 16, 3: 8}
"""The outputs along each axis of a filter's patch, by the number of filtered axes. Fewer spend more
of their shots on the margins, and more make the matrices slow."""

_SIDE_ON_MANY_AXES = 4
"""Takes the place of both tables from four axes on, where the patch would otherwise be huge."""

_LEAST_PERIODS_TO_OVERLAP = 4
"""At a power of two, a shorter patch would have nothing left between its margins."""

_MARGIN_SHARE = 8
"""A cropped patch loses one part in this many at each end. Where the ratio is no power of two, the
default patch is made at least this many margins long."""

_FADE = 256
"""The coarse samples over which patches blend, where the ratio is no power of two. It keeps tones
4% from the Nyquist frequency clean to -120 dB."""

_COARSE_FRAMES = 8
"""A smooth method's patch along a video's time. It is short, as all its frames are held at once."""

_MOST_FILTER_INPUTS = 2**18
"""A filter's patch gets fewer outputs, down to one, while it would have more inputs than this."""

_LONGEST_PERIOD = 1024
"""In outputs. On one axis, patches of whole periods up to this length all share one matrix."""

_SMALL_PATCH = 4096
"""In samples. A chunk holds many such patches, so doubling the chunk costs little memory."""

_SINGLE_PRECISION_DB = 130
"""The highest target for single precision, whose own noise at -148 dB must stay well below it."""


def tiling_for(source: Source, options: Options) -> Tiling:
    """How the source is cut. This reads no samples.

    Raises:
        UsageError: If the method cannot give the ratios, or --patch does not suit them.
    """
    method = options.method_for(source.kind)
    ratios = options.geometry(source.dimensions).ratios
    _check_ratios(method, ratios)

    resamples = any(ratio != 1 for ratio in ratios)
    axes = []
    for index, ratio in enumerate(ratios):
        if method.kernel and resamples:
            axes.append(_filter_axis(source, options, method.kernel, ratios, index))
        else:
            axes.append(_staged_axis(source, options, method, ratio, index))

    # Workers wait less for each other on doubled chunks, which in single precision still suit the
    # cache: frames of 720p run a seventh faster. Others keep their chunks, as seeds depend on them.
    dtype = _precision(source, options, method)
    is_small = math.prod(axis.side for axis in axes) <= _SMALL_PATCH
    is_doubled = source.medium.has_frames and dtype is np.float32 and is_small and not method.kernel
    return Tiling(tuple(axes), method.smooth, dtype, chunk_scale=2 if is_doubled else 1)


def _check_ratios(method: Method, ratios: tuple[Fraction, ...]) -> None:
    if not method.smooth and not all(map(is_power_of_two, ratios)):
        distinct = " and ".join(map(str, dict.fromkeys(ratios)))
        raise UsageError(
            Option("method", method),
            f" changes sizes only by powers of two, not by {distinct}",
            ways_out=[{"method": "lanczos"}, {"method": "cosine"}, {"method": "fourier"}],
        )
    if max(ratios) > 1:
        method.require_up()


def _precision(source: Source, options: Options, method: Method) -> type[np.floating]:
    """Single precision is faster, and enough for block methods and filters on 8-bit data."""
    if not source.eight_bit or options.backend.needs_gates or options.exact:
        return np.float64
    if options.target_psnr and options.target_psnr > _SINGLE_PRECISION_DB:
        return np.float64
    is_plain_block_method = not method.smooth and not options.has_value_register
    return np.float32 if method.kernel or is_plain_block_method else np.float64


def _given_side(source: Source, options: Options, ratio: Fraction, index: int) -> int | str | None:
    """What --patch says of one axis: a number, "full", or None to leave it to the default."""
    patch = options.patch
    n_values = len(patch) if isinstance(patch, tuple) else 0

    # For a video, only three values name time, and two are the height and the width.
    has_frames = source.medium.has_frames
    if has_frames and index == 0 and n_values != 3:
        if ratio == 1:
            return 1  # frames that stay apart stream one by one
        if n_values == 2:
            return None

    if not isinstance(patch, tuple):
        return patch
    if has_frames and n_values == 2:
        return patch[index - 1]
    return per_axis("patch", patch, len(source.dimensions.lengths))[index]


def _next_power_of_two(count: int) -> int:
    """The least power of two that is at least `count`."""
    return 2 ** qubits_for(count)


def _periods_for(ratio: Fraction, coarse_samples: int) -> int:
    """How many periods hold so many coarse samples."""
    return divide_up(coarse_samples, min(ratio.numerator, ratio.denominator))


def _whole_axis(ratio: Fraction, length: int) -> int:
    """The side of one patch that covers an axis in whole periods."""
    period = ratio.denominator
    return max(divide_up(length, period) * period, 2)


def _staged_axis(
    source: Source, options: Options, method: Method, ratio: Fraction, index: int
) -> Axis:
    """One axis of a method that is made of stages, which is any but a filter."""
    length = max(signal.shape[index] for signal in source.signals)
    side = _side(source, options, method, ratio, index, length)
    overlaps = method.smooth if options.overlap is None else options.overlap
    if not overlaps or options.patch == "full":
        return Axis(side, ratio)
    return _overlapping_axis(side, ratio, length, method, len(source.dimensions.lengths))


def _side(
    source: Source, options: Options, method: Method, ratio: Fraction, index: int, length: int
) -> int:
    """The inputs of a patch along one axis."""
    given = _given_side(source, options, ratio, index)
    if isinstance(given, int):
        sides = options.patch if isinstance(options.patch, tuple) else (given,)
        check_for_ratio(given, sides, ratio, smooth=method.smooth)
        return given

    if given == "full":
        if options.operation.name == "resize" and method.smooth and ratio != 1:
            return _whole_axis(ratio, length)
        return max(_next_power_of_two(length), least_side(ratio))

    side = default_side(method, ratio, len(source.dimensions.lengths), length)
    if source.medium.has_frames and index == 0:
        periods = _next_power_of_two(_periods_for(ratio, _COARSE_FRAMES))
        return min(side, max(periods, _LEAST_PERIODS_TO_OVERLAP) * ratio.denominator)
    return side


def default_side(method: Method, ratio: Fraction, n_axes: int, length: int) -> int:
    """The inputs of a patch along one axis, if --patch is not given.

    Args:
        method: Any but a filter.
        ratio: The axis's outputs for each input.
        n_axes: How many axes the signal has, besides its channels.
        length: The axis's samples.
    """
    if ratio == 1 or not method.smooth:
        if ratio > 1 and n_axes == 1:
            return 4  # a patch of two would be told whole by its offset and gain, with no circuit
        return least_side(ratio)

    period = ratio.denominator
    coarse_side = _COARSE_SIDES.get(n_axes, _SIDE_ON_MANY_AXES)
    if is_power_of_two(ratio):
        side = min(coarse_side * period, 2 * _next_power_of_two(length))
        return max(side, _LEAST_PERIODS_TO_OVERLAP * period)

    # The number of periods is a power of two, which keeps the unitary on the digit small.
    margin_periods = _periods_for(ratio, divide_up(coarse_side, _MARGIN_SHARE))
    side = period * _next_power_of_two(_MARGIN_SHARE * margin_periods)
    if side < length:
        return side
    if method.mirrored or n_axes > 1:
        return _whole_axis(ratio, length)

    # One periodic patch would join the end of a sound to its start, so short ones still overlap.
    periods_in_twice_the_length = max(2, divide_up(2 * length, period))
    return min(side, period * _next_power_of_two(periods_in_twice_the_length))


def _overlapping_axis(side: int, ratio: Fraction, length: int, method: Method, n_axes: int) -> Axis:
    """An axis whose patches overlap, if they are long enough for that.

    Patches either blend, which fades each into the next, or have their margins cropped. A mirrored
    patch has no jump at its edge, so in a picture a thin cropped margin is enough.
    """
    periods = side // ratio.denominator
    blends = method.smooth and (n_axes == 1 or not method.mirrored)
    margin_periods = periods // 2 if blends else max(1, periods // _MARGIN_SHARE)

    if is_power_of_two(ratio):
        can_overlap = ratio != 1 and periods >= _LEAST_PERIODS_TO_OVERLAP
    else:
        spans_axis = side >= length and (method.mirrored or n_axes > 1)
        least_periods = 2 if blends else 3  # two margins, and when cropping a period between them
        can_overlap = periods >= least_periods and not spans_axis
        if blends:
            margin_periods = min(margin_periods, _periods_for(ratio, _FADE))

    if not can_overlap:
        return Axis(side, ratio)
    return Axis(side, ratio, margin=margin_periods * ratio.denominator, blend=blends)


def _filter_axis(
    source: Source, options: Options, kernel: Kernel, ratios: tuple[Fraction, ...], index: int
) -> Axis:
    """One axis of a filter. Here --patch counts a patch's outputs."""
    ratio = ratios[index]
    lengths = {signal.shape[index] for signal in source.signals}
    given = _given_side(source, options, ratio, index)

    if isinstance(given, int):
        outputs = given
    elif given == "full":
        outputs = math.ceil(max(lengths) * ratio)
    elif ratio == 1:
        outputs = 1
    else:
        n_filtered = len(ratios) - ratios.count(Fraction(1))
        outputs = _default_outputs(kernel, ratio, n_filtered)

    if ratio == 1:
        return Axis(outputs, ratio)
    axis = Filter.along(kernel, ratio, outputs, lengths).axis
    require_weights(axis.side, axis.outputs, Message("use a smaller ", Option("patch")))
    return axis


def _default_outputs(kernel: Kernel, ratio: Fraction, n_filtered: int) -> int:
    """The outputs of a filter's patch along one of its `n_filtered` axes."""
    outputs = _FILTER_OUTPUTS.get(n_filtered, _SIDE_ON_MANY_AXES)
    if n_filtered == 1:
        # A wide kernel needs a long patch, or most shots would go to its margins.
        outputs = max(outputs, _next_power_of_two(math.ceil(2 * kernel.support)))
        if ratio.numerator <= _LONGEST_PERIOD:
            outputs = ratio.numerator * max(1, outputs // ratio.numerator)

    margins = 2 * kernel.reach(float(1 / ratio))
    while outputs > 1 and (outputs / ratio + margins) ** n_filtered > _MOST_FILTER_INPUTS:
        outputs //= 2
    return outputs
