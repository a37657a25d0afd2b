"""Choose the patches: their sides, their overlap and their precision."""

from fractions import Fraction

import numpy as np

from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Axis, Tiling
from qfres_cli.methods import METHODS, Method
from qfres_cli.options import Options
from qfres_cli.options.values import per_axis

_COARSE_SIDES = {1: 2048, 2: 16, 3: 16}
"""A smooth filter's patch, in samples at the lower rate, by the number of axes. More axes get 4.
docs/methods.md has the measurements behind these."""
_MARGIN_SHARE = 8
"""A cropped patch loses one part in this many at each end."""
_SINGLE_PRECISION_DB = 130
"""Single precision adds noise at -148 dB, so a higher target needs double precision."""


def least_side(ratio: Fraction) -> int:
    """The smallest patch that keeps a qubit on both sides of the circuit."""
    return 2 * ratio.denominator


def _default_side(method: Method, ratio: Fraction, axes: int, length: int) -> int:
    if ratio == 1 or not method.smooth:
        # Two samples would be no more than the two numbers that are kept outside the circuit.
        return 4 if ratio > 1 and axes == 1 else least_side(ratio)
    wanted = _COARSE_SIDES.get(axes, 4) * ratio.denominator
    return max(2 * least_side(ratio), min(wanted, 2 << (length - 1).bit_length()))


def _full_side(ratio: Fraction, length: int) -> int:
    return max(1 << (length - 1).bit_length(), least_side(ratio))


def _axis(side: int, ratio: Fraction, overlap: bool, blend: bool) -> Axis:
    block = ratio.denominator
    if not overlap or ratio == 1 or side < 4 * block:
        return Axis(side, ratio)
    if blend:
        return Axis(side, ratio, side // 2, blend=True)
    return Axis(side, ratio, max(block, side // _MARGIN_SHARE))


def _dtype(source: Source, options: Options, method: Method) -> type[np.floating]:
    """Single precision is faster, and enough for block methods on 8-bit data."""
    single = (
        source.eight_bit
        and options.backend == "numpy"
        and not (options.exact or method.smooth)
        and options.encoding in (None, "probability", "amplitude")
        and (options.target_psnr or 0) <= _SINGLE_PRECISION_DB
    )
    return np.float32 if single else np.float64


def tiling_for(source: Source, options: Options) -> Tiling:
    """How the source is cut. This reads no samples."""
    method = METHODS[options.method_for(source.kind)]
    ratios = options.geometry(source.dimensions).ratios
    lengths = [max(signal.shape[axis] for signal in source.signals) for axis in range(len(ratios))]
    if isinstance(options.patch, tuple):
        sides = per_axis("--patch", options.patch, len(ratios))
    elif options.patch == "full":
        sides = tuple(map(_full_side, ratios, lengths))
    else:
        pairs = zip(ratios, lengths, strict=True)
        sides = tuple(_default_side(method, ratio, len(ratios), n) for ratio, n in pairs)
    overlap = method.smooth if options.overlap is None else options.overlap
    # A mirrored patch has no jump at its edge, so in a picture a thin margin is enough.
    blend = method.smooth and (len(ratios) == 1 or not method.mirrored)
    axes = tuple(
        _axis(side, ratio, overlap and options.patch != "full", blend)
        for side, ratio in zip(sides, ratios, strict=True)
    )
    return Tiling(axes, mirror=method.smooth, dtype=_dtype(source, options, method))
