"""Choose the shot policy that the options ask for, and the default target.

A target is measured from full scale. A few outliers can make that far wider than the range of the
other samples, the "ordinary" ones, which the usual target would then leave buried in shot noise.
"""

import math

from qfres_cli.core.signals import Source
from qfres_cli.options.checked import HIGHEST_TARGET
from qfres_cli.pipeline.draft import Draft
from qfres_cli.shots.policies import Budget, Fixed, Policy, Target

_EIGHT_BIT_TARGET = 54.0
"""In dB: a shot RMSE of half a level at 8 bits."""

_OTHER_TARGET = 96.0
"""In dB: a shot RMSE of about one level at 16 bits."""

LEAST_CLEARANCE = 48
"""In dB: how far the default keeps shot noise below the range of the ordinary samples."""


def _decibels_above_ordinary(source: Source) -> float:
    """By how much full scale exceeds the range of the ordinary samples."""
    if source.spread is None:
        return 0.0
    return 20 * math.log10(source.full_scale / source.spread.ordinary)


def target_for_ordinary_samples(source: Source) -> int:
    """The target in dB that leaves the ordinary samples as clean as an 8-bit picture's."""
    return math.ceil(_decibels_above_ordinary(source) + _EIGHT_BIT_TARGET)


def default_target(source: Source) -> float:
    """The usual target in dB, or a higher one where a few samples dwarf the rest."""
    if source.eight_bit:
        return _EIGHT_BIT_TARGET
    clearance = _OTHER_TARGET - _decibels_above_ordinary(source)
    if source.scale_given or clearance >= LEAST_CLEARANCE:
        return _OTHER_TARGET
    return float(min(target_for_ordinary_samples(source), HIGHEST_TARGET))


def policy_for(draft: Draft) -> Policy | None:
    """The rule that gives each patch its shots, or None for infinitely many.

    Raises:
        InputError: If a budget cannot give each patch a shot.
    """
    options = draft.options
    if options.shots:
        return Fixed(options.shots)
    if options.budget:
        return Budget(options.budget, draft.survey(), _outputs_to_pilot(draft))
    if options.exact:
        return None

    assert options.target_psnr is not None
    variance = draft.source.full_scale**2 / 10 ** (options.target_psnr / 10)
    # Where patches overlap they are added together, and so are their variances.
    return Target(variance / draft.tiling.sharing)


def _outputs_to_pilot(draft: Draft) -> int | None:
    """A patch's outputs, if a budget should start with a pilot."""
    encoding = draft.encoding
    if not encoding.noise_unknown:
        return None
    if encoding.inputs <= encoding.outputs:
        return None  # going up, one shot settles an output
    if draft.options.backend.runs_every_shot:
        return None  # a second pass would queue again
    return encoding.outputs
