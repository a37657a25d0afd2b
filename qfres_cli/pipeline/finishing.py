"""Turn a draft into a plan. Runs, dry runs and sweeps all come through here, so they agree."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from qfres_cli.backends.devices.checkpoint import Checkpoint, Record
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options
from qfres_cli.options.operations import PowerOfTwo
from qfres_cli.pipeline.checkpoint_key import conditions
from qfres_cli.pipeline.draft import Draft
from qfres_cli.pipeline.opening import Backend, expect_backend, uncompiled_backend
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.spending import policy_for
from qfres_cli.shots.estimator import Estimator


def finish_plan(
    draft: Draft,
    checkpoint: Checkpoint,
    stored: Record,
    backend_for: Callable[[Draft, Estimator], Backend],
) -> Plan:
    """Add the shots, any amplification, the backend, any calibration, and all warnings.

    Args:
        draft: What `draft_plan` chose.
        checkpoint: Keeps the calibration states.
        stored: What an earlier run on this checkpoint decided, or nothing. It wins over today's
            choices, as it says what the stored counts mean.
        backend_for: `open_backend` for a run, or `expect_backend` for a dry run.

    Raises:
        QfresError: If the budget is too small, or the device cannot take the circuits.
    """
    estimator = Estimator(draft.program, draft.encoding, policy_for(draft))
    if draft.options.amplify:
        from qfres_cli.pipeline.amplifying import with_amplification

        stored_steps = stored.get("rungs")
        estimator = with_amplification(draft, estimator, stored_steps)

    backend = backend_for(draft, estimator)
    plan = Plan(
        **vars(draft),
        estimator=estimator,
        backend=backend,
        calibration=None,
        chunk_patches=stored.get("chunk_patches", estimator.chunk_patches(backend.chunk_patches)),
        warnings=(
            *_options_without_effect(draft),
            *_surprises(draft),
            *backend.warnings,
            *_unnoted_conditions(draft, stored),
        ),
    )
    return _with_calibration(plan, checkpoint)


def dry_plan(draft: Draft) -> Plan:
    """The plan of a dry run. It stores nothing, and asks no service."""
    return finish_plan(draft, Checkpoint(), {}, expect_backend)


def require_plan(draft: Draft) -> None:
    """Raise what `dry_plan` would, but sooner.

    Compiling a filter for a device can take minutes. Only copies need it, to learn how many fit.
    """
    backend_for = uncompiled_backend if draft.options.copies == 1 else expect_backend
    finish_plan(draft, Checkpoint(), {}, backend_for)


def with_other_shots(plan: Plan, options: Options, checkpoint: Checkpoint) -> Plan:
    """The same plan on the same open backend, for a sweep's next point.

    Args:
        plan: A finished plan.
        options: The plan's own, with another seed and another budget, or with `exact`.
        checkpoint: The one that the plan was finished with.
    """
    plan = replace(plan, options=options)
    estimator = replace(plan.estimator, policy=policy_for(plan))
    return _with_calibration(replace(plan, estimator=estimator), checkpoint)


def _with_calibration(plan: Plan, checkpoint: Checkpoint) -> Plan:
    """The plan with any calibration, which takes its share from the patches' shots."""
    if not plan.options.calibrate:
        return plan
    from qfres_cli.pipeline.calibrating import plan_calibration

    calibration, estimator = plan_calibration(
        plan, plan.estimator, plan.backend.sites, plan.backend.device, checkpoint
    )
    return replace(plan, estimator=estimator, calibration=calibration)


def _options_without_effect(draft: Draft) -> Iterator[str]:
    """Warnings about options that were given and change nothing."""
    given = draft.given
    if given.overlap and not any(axis.margin for axis in draft.tiling.axes):
        yield Message(
            Option("overlap", True),
            " has no effect here: it needs a ",
            Option("patch"),
            " that is not full and has at least four samples a side at the lower rate",
        )
    if given.offset == "global" and draft.encoding.block_methods_only:
        yield Message(
            Option("offset"),
            " has no effect with ",
            Option("encoding", draft.options.encoding),
            ", which subtracts nothing",
        )
    if given.backend.is_device:
        return
    for name in ("calibrate", "copies", "rep_delay"):
        if getattr(given, name) != getattr(Options, name):
            yield Message(
                Option(name),
                " has no effect on an ideal simulator: try ",
                Option("backend", "fake:fez"),
            )


def _surprises(draft: Draft) -> Iterator[str]:
    """Warnings about what the run will do to this input."""
    source = draft.source
    operation = draft.options.operation
    resamples = any(axis.ratio != 1 for axis in draft.tiling.axes)
    resizes = operation.name == "resize"

    if source.has_gaps and resamples and draft.method.smooth:
        yield Message(
            Option("method", draft.method),
            " is less exact beside cells with no data, which the report's errors leave out: ",
            Option("method", "haar"),
            " gives plain means at powers of two",
        )

    only_converts = resizes and draft.options.exact  # as for a file that has its size already
    if not resamples and not only_converts:
        yield _nothing_is_resampled(draft)

    page_sizes = {signal.shape[:-1] for signal in source.signals}
    if resizes and len(page_sizes) > 1:
        yield "the pages differ in size, and all are scaled by the ratios of the first"


def _nothing_is_resampled(draft: Draft) -> Message:
    operation = draft.options.operation
    cause: str = "an unchanged size"
    if isinstance(operation, PowerOfTwo):
        cause = Option(operation.keyword, 0)
    warning = Message(cause, " encodes and measures without resampling")

    # Less its offset, one of two samples is 0. So every shot gives the other.
    program = draft.program
    if program.inputs == 2 and draft.options.offset == "patch" and not program.value.qubits:
        return Message(
            warning,
            "; a patch of 2 has no shot noise either, so give a larger ",
            Option("patch"),
            " to get some",
        )
    return warning


def _unnoted_conditions(draft: Draft, stored: Record) -> Iterator[str]:
    """A warning if the stored counts are from a release that did not note their conditions."""
    if not stored:
        return
    stored_key = stored.get("task", {})
    current = conditions(draft)
    if stored_key.get("conditions", {}) != current:
        yield Message(
            "the checkpoint's counts are used, but an earlier qfres stored them without their ",
            " and ".join(current),
            ": if that was different, the result is wrong, so use another ",
            Option("checkpoint"),
        )
