"""The warnings that follow from a run's shots and errors.

Each check is a function that gives its warning, or None if all is well. `after_run` makes them all,
and a dry run makes only `rough_prediction`.
"""

import math

import numpy as np

from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.core.signals import Source
from qfres_cli.core.wording import counted
from qfres_cli.messages import Message, Option
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.run import Run
from qfres_cli.pipeline.totals import Spent, Totals, psnr

_TARGET_SLACK_DB = 0.5
"""A target is about the expected noise, so a run may miss it by this much without a warning."""

_FALSE_ALARMS = 1e-3
"""A small output may miss its target through chance alone. At most this share of such runs warn."""

_LOUDER_DB = 6
"""Sound that gained this much has twice the amplitude, which may startle a listener."""

_AUDIBLE = 5e-4
"""As a share of full scale: an RMS of -60 dBFS. Quieter sound startles nobody."""

_LOUD_ERROR_SHARE = 1 / 8
"""Of the output's power. To double the amplitude, an error needs 1/4, so this leaves room."""

_CLEARLY_WORSE = 1.01
"""The ratio of two errors from which the three digits in the warning show a difference."""

_NEGLIGIBLE = 1e-5
"""As a share of full scale. An error below -100 dB deserves no warning."""

_UNRELIABLE_SHARE = 1 / 3
"""Of the predicted variance. Were so much of it false, the RMSE would be a fifth too high."""

_FINE_TARGET_DB = 54
"""Such a target leaves few shots only to patches that are nearly flat, whose noise is tiny."""


def after_run(run: Run, totals: Totals) -> list[str]:
    """What the user should know about a finished run, whose `execute` gave these totals."""
    plan = run.plan
    spent = totals.spent
    device = plan.backend.device
    device_warnings = device.warnings if device else ()
    warnings = [
        _too_few_shots(plan, totals),
        _worse_than_no_shots(plan, totals),
        _louder_than_input(plan.source, totals),
        _unreached_outputs(totals),
        rough_prediction(plan, spent),
        _no_rounds(plan, spent),
        *device_warnings,
        _too_noisy_to_calibrate(run),
        _unknown_readout_errors(plan),
        _over_budget(plan, spent),
    ]
    return [warning for warning in warnings if warning]


def rough_prediction(plan: Plan, spent: Spent) -> str | None:
    """Why the predicted shot noise cannot be relied on, or None if it can.

    Args:
        plan: That of a run or of a dry run.
        spent: The shots that were taken, or those that are forecast.
    """
    options = plan.options
    if options.rescale == "peak" and spent.shots:
        peak = Option("rescale", "peak")
        return Message(
            "with ",
            peak,
            " every output shares the error of the largest one, so the predicted shot noise and "
            "the standard errors are only rough, and a dry run cannot forecast the shots that a "
            "target takes: drop ",
            peak,
            " if you rely on them",
        )

    if spent.unreliable_variance <= _UNRELIABLE_SHARE * spent.variance:
        return None
    if options.target_psnr and options.target_psnr >= _FINE_TARGET_DB:
        return None
    return Message(
        "the predicted shot noise (predicted_rmse) and the standard errors are unreliable, and may "
        "be several times off, with so few shots: ",
        Option("encoding", options.encoding),
        f" needs {plan.encoding.reliable_shots:,} for each patch here, so spend more shots",
    )


def _too_few_shots(plan: Plan, totals: Totals) -> str | None:
    """A patch needed more shots than can be counted, or else the run missed its target."""
    if totals.spent.most >= MAX_SHOTS and not plan.options.shots:
        return Message(
            f"some patches stopped at the limit of {MAX_SHOTS:g} shots: use ",
            Option("exact", True),
            ", or a smaller ",
            Option("patch"),
        )
    return _missed_target(plan, totals)


def _missed_target(plan: Plan, totals: Totals) -> str | None:
    """The shot noise is further above the target than chance explains."""
    full_scale = plan.source.full_scale
    target = plan.options.target_psnr
    reached = psnr(totals.shot.rmse, full_scale)
    if target is None or reached is None:
        return None

    # If the counts themselves predict a miss, as a calibration's noise can, it is not chance.
    slack = _TARGET_SLACK_DB
    allowed_rmse = full_scale / 10 ** ((target - slack) / 20)
    is_predicted = totals.predicted_rmse > allowed_rmse
    if not is_predicted:
        slack = max(slack, _miss_by_chance(totals.shot.samples))
    if reached >= target - slack:
        return None

    return Message(
        Option("target_psnr", float(f"{target:g}")),
        f" was not met, as shot noise reached only {reached:.1f} dB: use ",
        Option("exact", True),
        ", or give more ",
        Option("shots"),
        " yourself",
    )


def _miss_by_chance(n_outputs: int) -> float:
    """The decibels by which the noise of so many outputs only rarely passes its expectation.

    The mean of n squared normal errors passes 1 + 2 sqrt(x) + 2 x times its expectation with a
    probability below exp(-n x) (Laurent and Massart).
    """
    n = n_outputs / 2  # the errors of a patch's outputs are not independent
    x = -math.log(_FALSE_ALARMS) / n
    return 10 * math.log10(1 + 2 * math.sqrt(x) + 2 * x)


def _worse_than_no_shots(plan: Plan, totals: Totals) -> str | None:
    """Flat patches, made from the classical numbers alone, would be nearer to the reference."""
    if plan.options.rescale == "peak":  # its distance from the reference was asked for
        return None

    # Rounding is left out of the comparison, as an output made without shots is rounded too.
    parts = (totals.circuit, totals.device, totals.shot)
    part_rmses = [part.rmse for part in parts if part.samples]
    unrounded_rmse = math.hypot(*part_rmses)
    rmse = min(unrounded_rmse, totals.total.rmse)
    flat_rmse = totals.without_shots.rmse
    negligible = plan.source.full_scale * _NEGLIGIBLE
    if rmse <= max(flat_rmse * _CLEARLY_WORSE, negligible):
        return None

    if flat_rmse <= negligible:  # no number of shots can beat that
        ending = "next to none"
    elif totals.shot.rmse > unrounded_rmse / 2:
        ending = f"{flat_rmse:.3g}; spend more shots"
    else:
        ending = f"{flat_rmse:.3g}; see the report's errors"
    return (
        f"the result is worse than using no shots at all: its RMSE is {totals.total.rmse:.3g}, and "
        f"without the circuit, with each patch left flat, it would be {ending}"
    )


def _louder_than_input(source: Source, totals: Totals) -> str | None:
    """Noise has made a sound much louder."""
    output_power = totals.stored_squares / totals.total.samples
    is_audible = output_power > (source.full_scale * _AUDIBLE) ** 2
    has_large_error = totals.total.rmse**2 > output_power * _LOUD_ERROR_SHARE

    # Only a large error can make sound louder, so only then is the input read once more.
    if not (totals.measures_loudness and is_audible and has_large_error):
        return None
    input_power = _mean_square(source)
    if output_power < input_power * 10 ** (_LOUDER_DB / 10):
        return None

    amount = "far"
    if input_power:
        amount = f"{10 * math.log10(output_power / input_power):.0f} dB"
    return f"the output is {amount} louder than the input: turn the volume down before you play it"


def _mean_square(source: Source) -> float:
    """The mean of all squared samples, which reads the whole source."""
    sum_of_squares = 0.0
    n_samples = 0
    for signal in source.signals:
        n_samples += math.prod(signal.shape)
        for strip in signal.strips():
            samples = strip.astype(float)
            sum_of_squares += float(np.vdot(samples, samples))
    return sum_of_squares / n_samples


def _unreached_outputs(totals: Totals) -> str | None:
    if not totals.unreached:
        return None
    return (
        f"no shot reached {counted(totals.unreached, 'output sample')}, which took the mean of "
        "their patch's shots instead: spend more shots"
    )


def _no_rounds(plan: Plan, spent: Spent) -> str | None:
    """Amplitude estimation was planned, but every shot ran its circuit only once."""
    if not plan.estimator.amplifies or not spent.shots or spent.runs != spent.shots:
        return None
    return Message(
        Option("amplify"), " made no round, as every patch is cheaper measured plainly here"
    )


def _too_noisy_to_calibrate(run: Run) -> str | None:
    """At some sites, the calibration found too little contrast to undo all of the noise."""
    if run.plan.calibration is None:
        return None
    from qfres_cli.shots.calibration import LEAST_CONTRAST, Learned

    # Only the sites without rounds are judged, and they come first. Rounds are expected to lose
    # contrast, and the standard errors allow for that.
    n_plain_sites = len(run.mitigators) // len(run.plan.estimator.variants)
    plain_sites = run.mitigators[:n_plain_sites]
    contrasts = [site.contrast for site in plain_sites if isinstance(site, Learned)]
    too_low = [contrast for contrast in contrasts if contrast < LEAST_CONTRAST]
    if not too_low:
        return None

    where = ""
    if len(contrasts) > 1:
        where = f" on {len(too_low)} of {len(contrasts)} copies"
    return Message(
        Option("calibrate", True),
        f" found that as little as {min(contrasts):.1%} of the signal is left{where}, so it undid "
        "only part of the noise, and the standard errors leave out the rest: use ",
        Option("method", "haar"),
        " or a smaller ",
        Option("patch"),
    )


def _unknown_readout_errors(plan: Plan) -> str | None:
    """Mitigation is wanted, but neither the device nor a calibration says what to undo."""
    device = plan.backend.device
    if device is None or device.readout is not None:
        return None
    if not plan.options.mitigate or plan.calibration is not None:
        return None
    return "the backend gives no readout calibration, so none was applied"


def _over_budget(plan: Plan, spent: Spent) -> str | None:
    """Only the shots of an earlier run can take the total above the budget."""
    budget = plan.options.budget
    if not budget or spent.shots <= budget:
        return None
    return Message(
        f"the checkpoint already held {spent.reused:,} shots, which are all used, so the total "
        "is above ",
        Option("budget"),
    )
