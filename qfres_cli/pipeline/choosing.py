"""Choose a run's method and encoding, and make its plan or refuse it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.devices.folders import checkpoint_exists
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend, chunk_patches
from qfres_cli.core.pace import Pace
from qfres_cli.core.signals import Source, extent
from qfres_cli.core.tiling import Tiling
from qfres_cli.encodings import ENCODINGS
from qfres_cli.encodings.base import Setting
from qfres_cli.encodings.lifted import Lifted
from qfres_cli.encodings.peak import Peak
from qfres_cli.encodings.probability import Probability
from qfres_cli.errors import InputError, QfresError, UsageError
from qfres_cli.methods import Method, program_for
from qfres_cli.methods.classical import Reference
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.layout import tiling_for
from qfres_cli.pipeline.plan import Plan, sites_for, survey, wanted_copies, with_shots
from qfres_cli.shots.estimator import Estimator
from qfres_cli.shots.policies import Survey

_MOST_CALIBRATED_BITS = 8
"""A fit has 4^bits entries. Beyond 65,536 they would take more shots than any real input."""


def _warnings(source: Source, options: Options, tiling: Tiling, program: Program) -> Iterator[str]:
    if options.overlap and not any(axis.margin for axis in tiling.axes):
        yield (
            "--overlap has no effect here: it needs a --patch that is not full and has at least "
            "four samples a side at the lower rate"
        )
    if options.offset == "global" and ENCODINGS[str(options.encoding)].block_methods_only:
        yield f"--offset has no effect with --encoding {options.encoding}, which subtracts nothing"
    if not options.backend.is_device:
        for flag, given in (("--calibrate", options.calibrate), ("--copies", options.copies != 1)):
            if given:
                yield f"{flag} has no effect on an ideal simulator: try --backend fake:fez"
    resampling = any(axis.ratio != 1 for axis in tiling.axes)
    if source.has_gaps and resampling and options.method_for(source.kind).smooth:
        yield (
            f"--method {options.method} is less exact beside cells with no data, which the "
            "report's errors leave out: --method haar gives plain means at powers of two"
        )
    resizing = options.operation.name == "resize"
    if not resampling and not (resizing and options.exact):
        same = "an unchanged size" if resizing else f"{options.operation.flag} 0"
        warning = f"{same} encodes and measures without resampling"
        if program.inputs == 2 and options.offset == "patch" and not program.value.qubits:
            warning += (
                "; a patch of 2 has no shot noise either, so give a larger --patch to get some"
            )
        yield warning
    if resizing and len({signal.shape[:-1] for signal in source.signals}) > 1:
        yield "the pages differ in size, and all are scaled by the ratios of the first"


def require_amplifiable(plan: Plan) -> None:
    """Rounds need every shot to count, and an output that is a plain probability."""
    if plan.program.rejects or not isinstance(plan.encoding, Probability):
        raise UsageError(
            "--amplify needs --encoding probability, --rescale intensity and a circuit that "
            "rejects no shots: use --method haar or qft, or drop --amplify"
        )
    if not 2 <= plan.program.outputs <= 2**_MOST_CALIBRATED_BITS:
        raise InputError(
            f"--amplify takes patches of 2 to {2**_MOST_CALIBRATED_BITS} outputs, and these have "
            f"{plan.program.outputs:,}: change --patch, or drop --amplify"
        )


def _require_readable(method: Method, program: Program, encoding: str) -> None:
    """Refuse a circuit of the user's whose outcomes would mean nothing to this encoding."""
    flat = np.full((program.inputs, 1), program.inputs**-0.5)
    shares = NumpyBackend(program).probabilities(flat)[: program.outputs]
    if encoding == "balanced" and not np.allclose(shares * program.outputs, 1, 0, 1e-6):
        raise UsageError(
            f"--encoding balanced cannot read the method {method}, as a flat patch does not stay "
            "flat in it: use --encoding amplitude or probability"
        )
    if program.rejects and not method.smooth and encoding != "balanced":
        raise UsageError(
            f"--encoding {encoding} cannot read the method {method}, which rejects shots: use "
            '--encoding balanced or like="fourier", or discard those qubits'
        )


def _planned(source: Source, options: Options) -> Plan:
    """A plan with no policy yet, for options that name the method and the encoding."""
    name = str(options.encoding)
    method, tiling = options.method_for(source.kind), tiling_for(source, options)
    if method.smooth and ENCODINGS[name].block_methods_only:
        raise UsageError(
            f"--encoding {name} suits only the block methods, which change sizes by powers of two: "
            "use --method haar or qft, or --encoding balanced"
        )
    if method.kernel and (name != "balanced" or options.overlap is not None):
        raise UsageError(
            f"--method {options.method} is read by --encoding balanced, and its patches always "
            "share their inputs: drop --encoding and --overlap, or use --method cosine"
        )
    value = ENCODINGS[name].value_register(source)

    program = program_for(method, tiling, value)
    if not program.has_gates and options.backend.needs_gates:
        raise InputError(capacity.too_wide_for_gates(source, options))
    capacity.require_qubits(source, options, tiling, value)
    capacity.require_working_memory(source, options, tiling, program)
    if program.own_gates:
        _require_readable(method, program, name)
    extremes = extent(source.signals) if options.offset == "global" else None
    reference = Reference(method.reference, tiling)
    on_device = options.backend.is_device
    encoding = ENCODINGS[name](Setting(reference, extremes, on_device), source)
    if options.rescale == "peak":
        if not isinstance(encoding, Lifted):
            raise UsageError(f"--rescale peak does not suit --method {options.method}: use cosine")
        encoding = Peak(encoding, source)
    patch = options.patch if options.patch == "full" else tiling.patch
    overlap = None if method.kernel else any(axis.margin for axis in tiling.axes)
    settled = replace(options, patch=patch, overlap=overlap)
    if not on_device:
        settled = replace(settled, calibrate=False, copies=1)
    elif options.amplify:
        settled = replace(settled, calibrate=True)
    warnings = tuple(_warnings(source, options, tiling, program))
    plan = Plan(settled, method, tiling, Estimator(program, encoding), warnings)
    if options.amplify:
        require_amplifiable(plan)
    if settled.calibrate and program.measured_qubits > _MOST_CALIBRATED_BITS:
        fewer = "another --encoding" if value.qubits > 1 else "a smaller --patch"
        raise InputError(
            f"--calibrate can learn the noise of {_MOST_CALIBRATED_BITS} measured qubits, and this "
            f"circuit has {program.measured_qubits}: use {fewer}, or drop --calibrate"
        )
    sites_for(source, plan)  # which refuses too many
    return plan


def _candidates(source: Source, options: Options) -> Iterator[Options]:
    """The options with each method and encoding that they leave open, the best first."""
    for method in options.methods_for(source.kind):
        if method.kernel and options.patch and not options.method:
            continue  # a filter's --patch counts outputs, and with no --method it counts inputs
        for encoding in [options.encoding] if options.encoding else method.encodings:
            yield replace(options, method=method, encoding=encoding)


def _require_shots_to_calibrate(source: Source, plan: Plan) -> None:
    """Refuse a budget that cannot serve the calibration states too, as the run itself would."""
    from qfres_cli.pipeline.calibrating import with_calibration

    sites = sites_for(source, plan)
    wanted = wanted_copies(source, plan)
    if not wanted.auto:
        sites = replace(sites, copies=wanted.most)
    elif not plan.options.backend.runs_every_shot:  # hardware is only known to fit one copy
        programs = sites.programs(plan.program)
        devices, _ = backends.expected_devices(plan.options, programs, wanted)
        sites = replace(sites, copies=devices[0].copies)
    with_calibration(source, plan, sites, None, Checkpoint())


def _timed_survey(source: Source, plan: Plan) -> Survey:
    """The survey comes before the run, and is long itself if a filter has many matrices."""
    pace = Pace()
    pace.start(plan.tiling.chunk_count(source.signals, chunk_patches(plan.program)), workers=1)
    return pace.listening(survey)(source, plan)


def _possible_plans(source: Source, candidates: list[Options]) -> Iterator[Plan]:
    """The plan of each candidate that can run, with no policy yet. If none can, this raises."""
    refusals: dict[Method | None, QfresError] = {}
    any_possible = False
    for candidate in candidates:
        try:
            plan = _planned(source, candidate)
        except (InputError, UsageError) as refusal:
            refusals[candidate.method] = refusal  # a method's last encoding needs least
            continue
        is_last = candidate is candidates[-1]
        if is_last or not backends.spreads_too_far(candidate.backend, plan.program):
            any_possible = True
            yield plan
    if not any_possible:
        raise next(iter(refusals.values()))


def _resumable_first(source: Source, options: Options, plans: Iterable[Plan]) -> Iterator[Plan]:
    """The plans that have left a checkpoint, and then the others."""
    others = []
    for plan in plans:
        if checkpoint_exists(source, plan.checkpoint_key(), options):
            yield plan
        else:
            others.append(plan)
    yield from others


def make_plan(source: Source, options: Options) -> Plan:
    """Plan a run, or refuse it.

    The first candidate that can run within the budget is taken, unless a later one has left a
    checkpoint. So a command that an earlier release ran still works, and still resumes.
    """
    candidates = list(_candidates(source, options))
    has_choice = len(candidates) > 1
    plans = _possible_plans(source, candidates)
    if has_choice and options.keeps_checkpoint:
        plans = _resumable_first(source, options, plans)
    if not options.budget:
        return with_shots(source, next(plans))

    refusal_by_patches: dict[int, InputError] = {}
    for plan in plans:
        live = _timed_survey(source, plan)
        try:
            plan = with_shots(source, plan, live)
            if has_choice and plan.options.calibrate:
                _require_shots_to_calibrate(source, plan)
        except InputError as refusal:
            refusal_by_patches[live.patches] = refusal
        else:
            return plan
    # The plan with the fewest patches names the least budget that would do.
    raise refusal_by_patches[min(refusal_by_patches)]
