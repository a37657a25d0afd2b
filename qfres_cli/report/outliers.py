"""Warn when noise that is small against full scale drowns the ordinary samples."""

import math

import numpy as np

from qfres_cli.core.signals import Source
from qfres_cli.options import Options
from qfres_cli.options.checked import HIGHEST_TARGET
from qfres_cli.pipeline.spending import LEAST_CLEARANCE, target_for_ordinary_samples

_DWARFING = 32
"""Full scale misleads once it is this many times the range of the ordinary samples."""
_SLACK_DB = 1
"""A target is about the expected noise, so chance may take a run this far past it."""


def _higher_target(source: Source, options: Options) -> str | None:
    """The advice to raise the target, if that can be followed."""
    target = target_for_ordinary_samples(source)
    if options.exact or options.backend.runs_every_shot:
        return None
    if not (options.target_psnr or 0) < target <= HIGHEST_TARGET:
        return None
    if options.target_psnr:
        return f"give --target-psnr {target}"
    return f"give --target-psnr {target} in place of {'--shots' if options.shots else '--budget'}"


def _without_outliers(source: Source) -> str:
    if source.kind == "image":
        return (
            "if the outliers are a fill value, the file lacks its nodata tag (GDAL_NODATA in "
            "TIFF), so add that; otherwise clip them first"
        )
    return "replace or clip the outliers first, such as a fill value"


def warnings(source: Source, options: Options, shot_rmse: float) -> list[str]:
    """What to tell the user of a run with this shot noise, if anything."""
    spread = source.spread
    if spread is None:
        return []
    scale = max(source.full_scale, spread.whole)
    rounding = float(np.finfo(float).eps) * spread.whole  # which even --exact has
    noise = max(shot_rmse, rounding)
    tolerable = spread.ordinary / 10 ** ((LEAST_CLEARANCE - _SLACK_DB) / 20)
    if scale < _DWARFING * spread.ordinary or noise <= tolerable:
        return []
    clearance = 20 * math.log10(spread.ordinary / noise)
    level = f"only {clearance:.0f} dB below" if clearance >= 0 else "above"
    cause = "shot noise" if shot_rmse > rounding else "rounding beside the outliers"
    remedy = _higher_target(source, options) or _without_outliers(source)
    return [
        f"the PSNR flatters this result, as most samples span only {spread.ordinary:.3g} on a "
        f"scale of {scale:.3g}, and {cause} ({noise:.3g}) lies {level} that span: {remedy}"
    ]
