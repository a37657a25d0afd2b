"""The warnings that follow from a run's shots and errors."""

import math
from collections.abc import Iterator

import numpy as np

from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.core.wording import counted
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.run import Run
from qfres_cli.pipeline.totals import Spent, Totals, psnr

_TARGET_SLACK_DB = 0.5
"""A target is about the expected noise, so a run may miss it by this much without a warning."""
_FALSE_ALARMS = 1e-3
"""A small output may miss it by more through chance alone, but this rarely by enough to warn."""
_LOUDER_DB = 6
_AUDIBLE = 5e-4
"""Of full scale: an RMS of -60 dBFS. Quieter sound startles nobody."""
_CLEARLY_WORSE = 1.01
_NEGLIGIBLE = 1e-5
"""Of full scale. An error below -100 dB deserves no warning, even if no shots would give less."""
_UNRELIABLE_SHARE = 1 / 3
"""Of the predicted variance. Were so much of it false, the RMSE would be a fifth too high."""
_FINE_TARGET_DB = 54
"""Such a target leaves few shots only to patches that are nearly flat, whose noise is tiny."""


def rough_prediction(plan: Plan, spent: Spent) -> str | None:
    """Why the predicted shot noise of a run or a dry run cannot be relied on, if it cannot."""
    if plan.options.rescale == "peak" and spent.shots:
        return (
            "with --rescale peak every output shares the error of the largest one, so the "
            "predicted shot noise and the standard errors are only rough, and a dry run cannot "
            "forecast the shots that a target takes: drop --rescale peak if you rely on them"
        )
    if spent.unreliable_variance <= _UNRELIABLE_SHARE * spent.variance:
        return None
    if plan.options.target_psnr and plan.options.target_psnr >= _FINE_TARGET_DB:
        return None
    return (
        "the predicted shot noise (predicted_rmse) and the standard errors are unreliable, and may "
        f"be several times off, with so few shots: --encoding {plan.options.encoding} needs "
        f"{plan.encoding.reliable_shots:,} for each patch here, so spend more shots"
    )


def _missed_target(run: Run, totals: Totals) -> str | None:
    target, shot = run.plan.options.target_psnr, totals.shot
    reached = psnr(shot.rmse, run.plan.source.full_scale)
    if target is None or reached is None:
        return None
    # If the counts themselves predict a miss, as a calibration's noise can, it is not chance.
    allowed = run.plan.source.full_scale / 10 ** ((target - _TARGET_SLACK_DB) / 20)
    foreseen = totals.predicted_rmse > allowed
    # The mean of n squared normal errors passes 1 + 2 sqrt(x) + 2 x times its expectation with
    # probability below exp(-n x) (Laurent and Massart). A patch's outputs are tied, so n is halved.
    x = -math.log(_FALSE_ALARMS) / (shot.samples / 2)
    by_chance = 0 if foreseen else 10 * math.log10(1 + 2 * math.sqrt(x) + 2 * x)
    if reached >= target - max(_TARGET_SLACK_DB, by_chance):
        return None
    return (
        f"--target-psnr {target:g} was not met, as shot noise reached only {reached:.1f} dB: "
        "use --exact, or give more --shots yourself"
    )


def _worse_than_no_shots(run: Run, totals: Totals) -> str | None:
    """Rounding is left out of the comparison: an output made without shots is rounded too."""
    parts = (totals.circuit, totals.device, totals.shot)
    unrounded = math.hypot(*(part.rmse for part in parts if part.samples))
    error, flat = min(unrounded, totals.total.rmse), totals.without_shots.rmse
    if run.plan.options.rescale == "peak":  # its distance from the reference was asked for
        return None
    if error <= max(flat * _CLEARLY_WORSE, run.plan.source.full_scale * _NEGLIGIBLE):
        return None
    remedy = "spend more shots" if totals.shot.rmse > unrounded / 2 else "see the report's errors"
    alone = f"{flat:.3g}; {remedy}"
    if flat <= run.plan.source.full_scale * _NEGLIGIBLE:  # no number of shots can beat that
        alone = "next to none"
    return (
        f"the result is worse than using no shots at all: its RMSE is {totals.total.rmse:.3g}, and "
        f"flat patches from the classical numbers alone would give {alone}"
    )


def _louder(run: Run, totals: Totals) -> str | None:
    """Only a large error can make sound louder, so only then is the input read once more."""
    after = totals.stored_squares / totals.total.samples
    audible = after > (run.plan.source.full_scale * _AUDIBLE) ** 2
    if not (totals.measures_loudness and audible and totals.total.rmse**2 > after / 8):
        return None
    signals = run.plan.source.signals
    blocks = (block.astype(float) for signal in signals for block in signal.strips())
    before = sum(np.vdot(b, b) for b in blocks) / sum(math.prod(s.shape) for s in signals)
    if after < before * 10 ** (_LOUDER_DB / 10):
        return None
    by = f"{10 * math.log10(after / before):.0f} dB" if before else "far"
    return f"the output is {by} louder than the input: turn the volume down before you play it"


def _past_learning(run: Run) -> str | None:
    if run.plan.calibration is None:
        return None
    from qfres_cli.shots.calibration import LEAST_CONTRAST, Learned

    # Rounds are expected to fade, and the standard errors allow for that.
    plain = run.mitigators[: len(run.mitigators) // len(run.plan.estimator.variants)]
    contrasts = [m.contrast for m in plain if isinstance(m, Learned)]
    if not (poor := sum(contrast < LEAST_CONTRAST for contrast in contrasts)):
        return None
    where = f" on {poor} of {len(contrasts)} copies" if len(contrasts) > 1 else ""
    return (
        f"--calibrate found that as little as {min(contrasts):.1%} of the signal is left{where}, "
        "so it undid only part of the noise, and the standard errors leave out the rest: use "
        "--method haar or a smaller --patch"
    )


def after_run(run: Run, totals: Totals) -> Iterator[str]:
    """What the user should know about the result."""
    options, spent, device = run.plan.options, totals.spent, run.plan.backend.device
    if spent.most >= MAX_SHOTS and not options.shots:
        yield (
            f"some patches stopped at the limit of {MAX_SHOTS:g} shots: use --exact, or a smaller "
            "--patch"
        )
    elif missed := _missed_target(run, totals):
        yield missed
    if worse := _worse_than_no_shots(run, totals):
        yield worse
    if louder := _louder(run, totals):
        yield louder
    if totals.unreached:
        yield (
            f"no shot reached {counted(totals.unreached, 'output sample')}, which took the mean of "
            "their patch's shots instead: spend more shots"
        )
    rough = rough_prediction(run.plan, spent)
    if rough:
        yield rough
    if run.plan.estimator.amplifies and spent.runs == spent.shots > 0:
        yield "--amplify made no round, as every patch is cheaper measured plainly here"
    yield from device.warnings if device else ()
    if poor := _past_learning(run):
        yield poor
    if device and device.readout is None and options.mitigate and not options.calibrate:
        yield "the backend gives no readout calibration, so none was applied"
    if options.budget and spent.shots > options.budget:
        yield (
            f"the checkpoint already held {spent.reused:,} shots, which are all used, so the total "
            "is above --budget"
        )
