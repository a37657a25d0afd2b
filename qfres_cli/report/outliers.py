"""Warn when noise that is small against full scale drowns the ordinary samples.

A few outliers, such as a hot pixel or a fill value, can set full scale. The PSNR then looks good
although the rest is lost in noise. `core/spread.py` finds the range of the ordinary samples, and
the default target allows for it, so this mostly concerns runs whose shots the user chose.
"""

import math

import numpy as np

from qfres_cli.core.signals import Source
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options
from qfres_cli.options.checked import HIGHEST_TARGET
from qfres_cli.pipeline.spending import LEAST_CLEARANCE, target_for_ordinary_samples

_MISLEADING_SCALE = 32
"""Full scale misleads once it is this many times the range of the ordinary samples. The PSNR is
then 30 dB too kind to them."""

_SLACK_DB = 1
"""A target is about the expected noise, so chance may take a run this far past it."""


def warnings(source: Source, options: Options, shot_rmse: float) -> list[str]:
    """The warning that the ordinary samples are drowned, or an empty list.

    Args:
        source: The input. One whose `spread` was not measured gets no warning.
        options: Those of the plan, in which the default target is filled in.
        shot_rmse: The measured or forecast shot noise, in the samples' units.
    """
    spread = source.spread
    if spread is None:
        return []

    scale = max(source.full_scale, spread.whole)
    rounding_error = float(np.finfo(float).eps) * spread.whole  # even an exact run has this
    noise = max(shot_rmse, rounding_error)
    tolerable_noise = spread.ordinary / 10 ** ((LEAST_CLEARANCE - _SLACK_DB) / 20)
    if scale < _MISLEADING_SCALE * spread.ordinary or noise <= tolerable_noise:
        return []

    clearance = 20 * math.log10(spread.ordinary / noise)
    position = f"only {clearance:.0f} dB below" if clearance >= 0 else "above"
    cause = "shot noise" if shot_rmse > rounding_error else "rounding beside the outliers"
    remedy = _advice_on_target(source, options)
    if remedy is None:
        remedy = _advice_on_outliers(source)
    warning = Message(
        f"the PSNR flatters this result, as most samples span only {spread.ordinary:.3g} on a "
        f"scale of {scale:.3g}, and {cause} ({noise:.3g}) lies {position} that span: ",
        remedy,
    )
    return [warning]


def _advice_on_target(source: Source, options: Options) -> str | None:
    """The advice to raise the target, or None if that cannot be followed."""
    # The options are asked, as a dry run's plan has no hardware even where the run would have.
    if options.exact or options.backend.runs_every_shot:
        return None

    needed_target = target_for_ordinary_samples(source)
    present_target = options.target_psnr or 0
    if not present_target < needed_target <= HIGHEST_TARGET:
        return None

    advice = Message("give ", Option("target_psnr", needed_target))
    if options.target_psnr:
        return advice
    policy = "shots" if options.shots else "budget"
    return Message(advice, " in place of ", Option(policy))


def _advice_on_outliers(source: Source) -> str:
    """How to be rid of the outliers. Only a picture's file can mark them as nodata."""
    if source.kind == "image":
        return (
            "if the outliers are a fill value, the file lacks its nodata tag (GDAL_NODATA in "
            "TIFF), so add that; otherwise clip them first"
        )
    return "replace or clip the outliers first, such as a fill value"
