"""The paper's bounds on shots, for its encoding on the patches of a run.

The paper's delta is two standard errors, so its M = 4 O^2 N / delta^2 for N outputs of mean O is
M = O^2 N / sigma^2 here. That is for one state that holds the signal and nothing else.

Patches also hold padding and overlap, which take shots too. Let G be the sum of all their outputs,
kept or not. If M shots are shared in proportion to the patches' sums, the variances of all outputs
add up to at most G^2 / M. A circuit may put any part of that into the N outputs that are kept, so
M = G^2 / (N sigma^2). Without padding or overlap G = O N, which gives the paper's formula.
"""

import math

from qfres_cli.core.signals import Source, extent
from qfres_cli.core.tiling import Tiling

_CHUNK_SAMPLES = 2**18


def _sum_of_patch_means(source: Source, tiling: Tiling, centre: float) -> float:
    """Over all patches, after any window has faded them towards `centre`."""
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


def shot_bounds(source: Source, tiling: Tiling) -> dict[str, float]:
    """Shots times variance: for this "signal" by its sum, and at full scale as the "worst_case".

    Signed samples are lifted to zero by one constant, as in the paper.
    """
    shapes = [signal.shape for signal in source.signals]
    n_patches = sum(math.prod(tiling.grid(shape)) for shape in shapes)
    n_kept = sum(math.prod(tiling.geometry.out_shape(shape)) for shape in shapes)
    patch_outputs = math.prod(tiling.out_sides)

    low, high = extent(source.signals)
    floor = min(low, 0)
    means = _sum_of_patch_means(source, tiling, centre=(low + high) / 2)
    intensity = (means - floor * n_patches) * patch_outputs  # G

    peak = max(source.full_scale, source.high, high - floor)
    highest_intensity = peak * n_patches * patch_outputs
    return {"signal": intensity**2 / n_kept, "worst_case": highest_intensity**2 / n_kept}
