"""The warnings that only a finished run can give."""

import math
from collections.abc import Iterator

from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.pipeline.run import Run
from qfres_cli.pipeline.totals import Totals

_TARGET_SLACK_DB = 0.5
"""A target is about the expected noise, so a run may miss it by this much without a warning."""


def _missed_target(run: Run, totals: Totals) -> str | None:
    target, shot = run.plan.options.target_psnr, totals.shot
    if target is None or not shot.rmse:
        return None
    reached = 20 * math.log10(run.source.full_scale / shot.rmse)
    # The mean of n squared errors varies by sqrt(2 / n) of itself. Four times that is not chance.
    by_chance = 10 * math.log10(1 + 4 * math.sqrt(2 / shot.samples))
    if reached >= target - max(_TARGET_SLACK_DB, by_chance):
        return None
    return (
        f"--target-psnr {target:g} was not met, as shot noise reached only {reached:.1f} dB: "
        "use --exact, or give more --shots yourself"
    )


def after_run(run: Run, totals: Totals) -> Iterator[str]:
    """What the user should know about the result."""
    options, spent, device = run.plan.options, totals.spent, run.device
    if spent.most >= MAX_SHOTS and not options.shots:
        yield (
            f"some patches stopped at the limit of {MAX_SHOTS:g} shots: use --exact, or a smaller "
            "--patch"
        )
    elif missed := _missed_target(run, totals):
        yield missed
    yield from device.warnings if device else ()
    if device and device.readout is None and options.mitigate:
        yield "the backend gives no readout calibration, so none was applied"
    if options.budget and spent.shots > options.budget:
        yield (
            f"the checkpoint already held {spent.reused:,} shots, which are all used, so the total "
            "is above --budget"
        )
