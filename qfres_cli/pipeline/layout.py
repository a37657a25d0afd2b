"""Choose the patches: their sides, their overlap and their precision.

At a ratio of p/q in lowest terms, every q inputs become p outputs. That stretch is a period. A
patch and its margins are whole periods, so that the outputs of all patches lie on one grid.
"""

import math
from fractions import Fraction

import numpy as np

from qfres_cli.core.axis import Axis
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.limits import require_weights
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.errors import UsageError
from qfres_cli.methods import Method
from qfres_cli.methods.filters import Filter
from qfres_cli.methods.kernels import Kernel
from qfres_cli.options import Options
from qfres_cli.options.patches import check_for_ratio, least_side
from qfres_cli.options.values import per_axis

_COARSE_SIDES = {1: 2048, 2: 16, 3: 16}
"""A smooth filter's patch, in samples at the lower rate, by the number of axes. More axes get 4.
docs/methods.md has the measurements behind these."""
_MARGIN_SHARE = 8
"""A cropped patch loses one part in this many at each end, and a short fade is as long."""
_FADE = 256
"""In samples at the lower rate. It keeps tones 4% from the Nyquist frequency clean to -120 dB."""
_COARSE_FRAMES = 8
"""A smooth filter's patch along time. It is short, as all its frames are held at once."""
_FILTER_OUTPUTS = {1: 16, 2: 16, 3: 8}
"""Along each axis of a filter's patch, by the number of filtered axes. More axes get 4."""
_FILTER_INPUTS = 2**18
"""A filter's patch gets fewer outputs, down to one, while it would have more inputs than this."""
_LONGEST_PERIOD = 1024
"""In outputs. On one axis, patches of whole periods up to this length all share one matrix."""
_SMALL_PATCH = 4096
"""In samples. A chunk holds many such patches, so doubling it costs little memory."""
_SINGLE_PRECISION_DB = 130
"""Single precision adds noise at -148 dB, so a higher target needs double precision."""


def _periods(ratio: Fraction, coarse_samples: int) -> int:
    """How many periods hold so many samples at the lower rate."""
    return -(-coarse_samples // min(ratio.numerator, ratio.denominator))


def _power_of_two_from(count: int) -> int:
    return 1 << (count - 1).bit_length()


def _whole_axis(ratio: Fraction, length: int) -> int:
    return max(-(-length // ratio.denominator) * ratio.denominator, 2)


def default_side(method: Method, ratio: Fraction, axes: int, length: int) -> int:
    """The side of a patch along one of a signal's `axes`."""
    q, coarse = ratio.denominator, _COARSE_SIDES.get(axes, 4)
    if ratio == 1 or not method.smooth:
        # Two samples would be no more than the two numbers that are kept outside the circuit.
        return 4 if ratio > 1 and axes == 1 else least_side(ratio)
    if is_power_of_two(ratio):
        return max(4 * q, min(coarse * q, 2 * _power_of_two_from(length)))
    # The number of periods is a power of two, which keeps the unitary on the digit small.
    side = q * _power_of_two_from(_MARGIN_SHARE * _periods(ratio, -(-coarse // _MARGIN_SHARE)))
    if side < length:
        return side
    if method.mirrored or axes > 1:
        return _whole_axis(ratio, length)
    # One periodic patch would join the end of a sound to its start, so short ones still overlap.
    return min(side, q * _power_of_two_from(max(2, -(-2 * length // q))))


def _axis(side: int, ratio: Fraction, length: int, method: Method, axes: int) -> Axis:
    """An axis whose patches overlap, if they can."""
    q, periods = ratio.denominator, side // ratio.denominator
    # A mirrored patch has no jump at its edge, so in a picture a thin margin is enough.
    blend = method.smooth and (axes == 1 or not method.mirrored)
    margin = periods // 2 if blend else max(1, periods // _MARGIN_SHARE)
    if is_power_of_two(ratio):
        possible = ratio != 1 and periods >= 4
    else:
        spans_axis = side >= length and (method.mirrored or axes > 1)
        possible = periods >= (2 if blend else 3) and not spans_axis
        margin = min(margin, _periods(ratio, _FADE)) if blend else margin
    return Axis(side, ratio, margin * q, blend) if possible else Axis(side, ratio)


def _check_ratios(method: Method, ratios: tuple[Fraction, ...]) -> None:
    if not method.smooth and not all(map(is_power_of_two, ratios)):
        raise UsageError(
            f"--method {method} changes sizes only by powers of two, not by "
            f"{' and '.join(map(str, dict.fromkeys(ratios)))}: "
            "use --method lanczos, cosine or fourier"
        )
    if max(ratios) > 1:
        method.require_up()


def _given_side(source: Source, options: Options, ratio: Fraction, axis: int) -> int | str | None:
    """What --patch says of an axis: a number, "full" or nothing."""
    patch, has_frames = options.patch, source.medium.has_frames
    count = len(patch) if isinstance(patch, tuple) else 0
    if has_frames and axis == 0 and count != 3 and (ratio == 1 or count == 2):
        return 1 if ratio == 1 else None  # frames that stay apart stream one by one
    if not isinstance(patch, tuple):
        return patch
    if has_frames and count == 2:
        return patch[axis - 1]
    return per_axis("--patch", patch, len(source.dimensions.lengths))[axis]


def _side(
    source: Source, options: Options, method: Method, ratio: Fraction, axis: int, length: int
) -> int:
    given = _given_side(source, options, ratio, axis)
    if isinstance(given, int):
        check_for_ratio(given, ratio, method.smooth)
        return given
    if given and options.operation.name == "resize" and method.smooth and ratio != 1:
        return _whole_axis(ratio, length)
    if given:
        return max(_power_of_two_from(length), least_side(ratio))
    side = default_side(method, ratio, len(source.dimensions.lengths), length)
    if source.medium.has_frames and axis == 0:
        periods = max(4, _power_of_two_from(_periods(ratio, _COARSE_FRAMES)))  # 4 can still overlap
        return min(side, periods * ratio.denominator)
    return side


def _default_outputs(kernel: Kernel, ratio: Fraction, axes: int) -> int:
    """The outputs along one of a patch's filtered `axes`."""
    outputs, margins = _FILTER_OUTPUTS.get(axes, 4), 2 * kernel.reach(float(1 / ratio))
    if axes == 1:  # a wide kernel needs a long patch, or most shots would go to its margins
        outputs = max(outputs, _power_of_two_from(math.ceil(2 * kernel.support)))
        if ratio.numerator <= _LONGEST_PERIOD:
            outputs = ratio.numerator * max(1, outputs // ratio.numerator)
    while outputs > 1 and (outputs / ratio + margins) ** axes > _FILTER_INPUTS:
        outputs //= 2
    return outputs


def _filter_axis(
    source: Source, options: Options, kernel: Kernel, ratios: tuple[Fraction, ...], axis: int
) -> Axis:
    ratio, lengths = ratios[axis], {signal.shape[axis] for signal in source.signals}
    given = _given_side(source, options, ratio, axis)
    if ratio == 1:
        return Axis(given if isinstance(given, int) else max(lengths) if given else 1, ratio)
    if given is None:
        given = _default_outputs(kernel, ratio, sum(each != 1 for each in ratios))
    outputs = given if isinstance(given, int) else math.ceil(max(lengths) * ratio)
    cut = Filter.along(kernel, ratio, outputs, lengths).axis
    require_weights(cut.side, cut.outputs, "use a smaller --patch")
    return cut


def _dtype(source: Source, options: Options, method: Method) -> type[np.floating]:
    """Single precision is faster, and enough for block methods and filters on 8-bit data."""
    single = (
        source.eight_bit
        and not (options.backend.needs_gates or options.exact)
        and (method.kernel or not (method.smooth or options.has_value_register))
        and (options.target_psnr or 0) <= _SINGLE_PRECISION_DB
    )
    return np.float32 if single else np.float64


def tiling_for(source: Source, options: Options) -> Tiling:
    """How the source is cut. This reads no samples."""
    method, ratios = options.method_for(source.kind), options.geometry(source.dimensions).ratios
    _check_ratios(method, ratios)
    axes = []
    wanted = method.smooth if options.overlap is None else options.overlap
    overlap = wanted and options.patch != "full"
    for index, ratio in enumerate(ratios):
        if method.kernel and set(ratios) != {1}:
            axes.append(_filter_axis(source, options, method.kernel, ratios, index))
            continue
        length = max(signal.shape[index] for signal in source.signals)
        side = _side(source, options, method, ratio, index, length)
        cut = _axis(side, ratio, length, method, len(ratios)) if overlap else Axis(side, ratio)
        axes.append(cut)
    dtype = _dtype(source, options, method)
    # Threads wait less for each other on doubled chunks, which in single precision still suit the
    # cache: frames of 720p run a seventh faster. Others keep their chunks, as seeds depend on them.
    small = math.prod(axis.side for axis in axes) <= _SMALL_PATCH
    doubled = source.medium.has_frames and dtype is np.float32 and small and not method.kernel
    return Tiling(tuple(axes), method.smooth, dtype, chunk_scale=2 if doubled else 1)
