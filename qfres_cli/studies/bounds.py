"""The paper's bounds on shots.

The paper's delta is two standard errors, so its M = 4 <O>^2 N / delta^2 for N outputs of mean <O>
is M = <O>^2 N / sigma^2 here.
"""

import math

from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling


def shot_bounds(source: Source, tiling: Tiling) -> dict[str, float]:
    """Shots times variance: for this "signal" by its mean, and at full scale as the "worst_case".

    Signed samples are lifted to zero by one constant, as in the paper.
    """
    total, floor = 0.0, 0.0
    for signal in source.signals:
        for block in signal.blocks():
            total, floor = total + float(block.sum(dtype=float)), min(floor, float(block.min()))
    mean = total / sum(math.prod(signal.shape) for signal in source.signals) - floor
    outputs = sum(math.prod(tiling.geometry.out_shape(signal.shape)) for signal in source.signals)
    peak = max(source.full_scale, source.high)
    return {"signal": mean**2 * outputs, "worst_case": peak**2 * outputs}
