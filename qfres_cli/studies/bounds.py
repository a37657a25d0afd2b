"""The paper's bounds on shots, for its encoding on the patches of a run.

The paper needs M = 4 O^2 N / delta^2 shots for N outputs of mean O. Its delta is two standard
errors, so with the variance sigma^2 that is M = O^2 N / sigma^2. It holds for one state that has
the signal and nothing else.

Patches also hold padding and overlap, which take shots too. Let G be the sum of all their outputs,
kept or not. If M shots are shared in proportion to the patches' sums, the variances of all outputs
add up to at most G^2 / M. A circuit may put any part of that into the N outputs that are kept, so
M = G^2 / (N sigma^2). Without padding or overlap G = O N, which gives the paper's formula.
"""

import math

from qfres_cli.core.signals import Source, extent
from qfres_cli.core.tiling import Tiling

_CHUNK_SAMPLES = 2**18
"""So many samples are summed at a time: enough for NumPy to be quick, in little memory."""


def shot_bounds(source: Source, tiling: Tiling) -> dict[str, float]:
    """The bounds on shots times variance, G^2 / N.

    Args:
        source: The input, which is read through. Signed samples are lifted to zero by one
            constant, as in the paper.
        tiling: How it is cut into patches.

    Returns:
        The bound for this "signal", and the "worst_case" in which every sample is at full scale.
        Both are in the squared units of the samples.
    """
    n_patches = 0
    n_kept = 0  # N
    for signal in source.signals:
        n_patches += math.prod(tiling.grid(signal.shape))
        n_kept += math.prod(tiling.geometry.out_shape(signal.shape))
    patch_outputs = math.prod(tiling.out_sides)

    low, high = extent(source.signals)
    offset = min(low, 0)  # subtracted from every sample

    # Resampling keeps a patch's mean, so the sum of its outputs follows from its inputs.
    sum_of_means = _sum_of_patch_means(source, tiling, centre=(low + high) / 2)
    output_sum = (sum_of_means - offset * n_patches) * patch_outputs  # G

    peak = max(source.full_scale, source.high, high - offset)
    greatest_output_sum = peak * n_patches * patch_outputs
    return {
        "signal": output_sum**2 / n_kept,
        "worst_case": greatest_output_sum**2 / n_kept,
    }


def _sum_of_patch_means(source: Source, tiling: Tiling, centre: float) -> float:
    """Add up the means of all patches, after any window has faded them towards `centre`."""
    patch_samples = math.prod(tiling.sides)
    chunk_patches = max(1, _CHUNK_SAMPLES // patch_samples)
    window = tiling.window()

    total = 0.0
    for signal in source.signals:
        for box, region in tiling.regions(signal, chunk_patches):
            patches = tiling.split(region, box, signal.shape)
            if window is not None:
                patches = centre + window * (patches - centre)
            total += float(patches.sum(dtype=float))
    return total / patch_samples
