"""Choose a run's method and encoding, and draft its plan or refuse it.

Where the options leave the method or the encoding open, there is one ordered list of candidates.
The first that can run is taken, unless a later one has left a checkpoint. So a command that an
earlier release ran with another default still works, and still resumes.
"""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices.folders import checkpoint_exists
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.axis import FilterAxis
from qfres_cli.core.limits import MAX_CIRCUITS
from qfres_cli.core.signals import Source, extent
from qfres_cli.core.tiling import Tiling
from qfres_cli.encodings import ENCODINGS
from qfres_cli.encodings.base import Encoding, Setting
from qfres_cli.encodings.lifted import Lifted
from qfres_cli.encodings.peak import Peak
from qfres_cli.errors import InputError, QfresError, UsageError
from qfres_cli.messages import Message, Option
from qfres_cli.methods import Method, program_for
from qfres_cli.methods.classical import Reference
from qfres_cli.methods.filters import FilterVariant
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options, clashes
from qfres_cli.options.ways_out import keep_working_ways
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.checkpoint_key import checkpoint_key
from qfres_cli.pipeline.draft import Draft, Encoder
from qfres_cli.pipeline.finishing import require_plan
from qfres_cli.pipeline.layout import tiling_for
from qfres_cli.pipeline.spending import default_target, policy_for

_MOST_CALIBRATED_BITS = 8
"""A fit has 4^bits entries. Beyond 65,536 they would take more shots than any real input.
--amplify keeps to the same bound."""

_FLATNESS = 1e-6
"""How far a circuit may change a flat patch and still count as leaving it flat. A user's gates are
exact to about 1e-15, and a real change is far larger."""


def draft_plan(source: Source, options: Options) -> Draft:
    """Choose all that the input and the options alone decide.

    Raises:
        QfresError: If no candidate can run. It offers only ways out that would.
    """
    with offering_ways_out(source, options):
        return _choose(source, options)


@contextlib.contextmanager
def offering_ways_out(source: Source, options: Options) -> Iterator[None]:
    """Try each way out of a refusal that leaves the block, and keep those that can be planned."""

    def attempt(changed: Options) -> None:
        clashes.refuse_clashes(changed)
        require_plan(_choose(source, changed))

    try:
        yield
    except QfresError as refusal:
        keep_working_ways(refusal, options, attempt)
        raise


def _choose(source: Source, given: Options) -> Draft:
    """`draft_plan`, with the ways out of a refusal still untried."""
    candidates = list(_candidates(source, given))
    drafts = _possible_drafts(source, given, candidates)
    if len(candidates) == 1:
        draft = next(drafts)
        policy_for(draft)  # this refuses too small a budget before any file is made
        return draft
    if given.keeps_checkpoint:
        drafts = _resumable_first(drafts)
    if given.budget:
        return _first_within_budget(drafts)
    return next(drafts)


def _candidates(source: Source, given: Options) -> Iterator[Options]:
    """The options with each method and encoding that they leave open, the best first."""
    for method in given.methods_for(source.kind):
        if method.kernel and given.patch and not given.method:
            continue  # a filter's --patch counts outputs, and with no --method it counts inputs
        encodings = [given.encoding] if given.encoding else method.encodings
        for encoding in encodings:
            yield replace(given, method=method, encoding=encoding)


def _possible_drafts(source: Source, given: Options, candidates: list[Options]) -> Iterator[Draft]:
    """The draft of each candidate that can run. If none can, this raises the best one's refusal."""
    refusals: dict[Method | None, QfresError] = {}
    any_possible = False
    for candidate in candidates:
        try:
            draft = _draft(source, given, candidate)
        except (InputError, UsageError) as refusal:
            refusals[candidate.method] = refusal  # the last encoding needs the fewest qubits
            continue
        is_last = candidate is candidates[-1]
        if is_last or not backends.spreads_too_far(candidate.backend, draft.program):
            any_possible = True
            yield draft
    if not any_possible:
        raise next(iter(refusals.values()))


def _resumable_first(drafts: Iterable[Draft]) -> Iterator[Draft]:
    """The drafts that have left a checkpoint, and then the others."""
    others = []
    for draft in drafts:
        if checkpoint_exists(draft.source, checkpoint_key(draft), draft.options):
            yield draft
        else:
            others.append(draft)
    yield from others


def _first_within_budget(drafts: Iterable[Draft]) -> Draft:
    """The first draft whose patches, and any calibration, the budget can serve."""
    refusal_by_patches: dict[int, InputError] = {}
    for draft in drafts:
        try:
            policy_for(draft)
            if draft.options.calibrate:
                require_plan(_with_known_copies(draft))
        except InputError as refusal:
            refusal_by_patches[draft.survey().patches] = refusal
        else:
            return draft
    # The draft with the fewest patches names the least budget that would do.
    raise refusal_by_patches[min(refusal_by_patches)]


def _with_known_copies(draft: Draft) -> Draft:
    """Hardware may fit fewer copies than its snapshot does, so only one is sure."""
    if draft.options.copies == "auto" and draft.options.backend.runs_every_shot:
        return replace(draft, options=replace(draft.options, copies=1))
    return draft


def _draft(source: Source, given: Options, candidate: Options) -> Draft:
    """The draft of a candidate, which names its method and its encoding."""
    method = candidate.method_for(source.kind)
    tiling = tiling_for(source, candidate)
    clashes.refuse_for_method(candidate)

    value = ENCODINGS[str(candidate.encoding)].value_register(source)
    program = program_for(method, tiling, value)
    if not program.has_gates and candidate.backend.needs_gates:
        raise capacity.too_wide_for_gates(source, candidate)
    capacity.require_qubits(source, candidate, tiling, value)
    capacity.require_working_memory(source, candidate, tiling, program)
    if program.own_gates:
        _require_readable(method, program, str(candidate.encoding))

    encoder = Encoder(tiling, program, _encoding_for(source, candidate, method, tiling))
    options = _settled(source, candidate, method, tiling)
    if options.amplify:
        _require_amplifiable(program)
    if options.calibrate:
        _require_calibratable(program, tiling)

    return Draft(
        source=source,
        given=given,
        options=options,
        method=method,
        encoder=encoder,
        filter_variants=_filter_variants(source, tiling) if options.backend.is_device else (),
        survey=functools.cache(lambda: encoder.survey(source)),
    )


def _encoding_for(source: Source, candidate: Options, method: Method, tiling: Tiling) -> Encoding:
    extremes = extent(source.signals) if candidate.offset == "global" else None
    reference = Reference(method.reference, tiling, method.own_reference)
    setting = Setting(reference, extremes, candidate.backend.is_device)
    encoding = ENCODINGS[str(candidate.encoding)](setting, source)
    if candidate.rescale != "peak":
        return encoding
    if not isinstance(encoding, Lifted):
        raise UsageError(
            Option("rescale", "peak"),
            " does not suit ",
            Option("method", method),
            ways_out=[{"method": "cosine"}, {"rescale": None}],
        )
    return Peak(encoding, source)


def _settled(source: Source, candidate: Options, method: Method, tiling: Tiling) -> Options:
    """The options with their defaults named, so that a report repeats the run in any release."""
    options = candidate
    if options.patch != "full":
        options = replace(options, patch=tiling.patch)
    if not method.kernel:
        options = replace(options, overlap=any(axis.margin for axis in tiling.axes))
    if not (options.shots or options.budget or options.exact or options.target_psnr):
        options = replace(options, target_psnr=default_target(source))

    if not options.backend.is_device:
        return replace(options, calibrate=False, copies=1)
    if options.amplify:
        return replace(options, calibrate=True)  # how the rounds fade has to be measured
    return options


def _require_readable(method: Method, program: Program, encoding: str) -> None:
    """Refuse a circuit of the user's whose outcomes would mean nothing to this encoding."""
    rejects_like_a_block_method = program.rejects and not method.smooth
    fix_in_method = None
    if rejects_like_a_block_method:
        fix_in_method = 'give the method like="fourier", or discard those qubits in its circuit'

    if encoding == "balanced" and not _keeps_flat(program):
        raise UsageError(
            Option("encoding", encoding),
            f" cannot read the method {method}, as a flat patch does not stay flat in it",
            ways_out=[{"encoding": "amplitude"}, {"encoding": "probability"}],
            otherwise=f"{fix_in_method}, and name no encoding" if fix_in_method else None,
        )
    if encoding != "balanced" and rejects_like_a_block_method:
        raise UsageError(
            Option("encoding", encoding),
            f" cannot read the method {method}, which rejects shots",
            ways_out=[{"encoding": "balanced"}],
            otherwise=fix_in_method,
        )


def _keeps_flat(program: Program) -> bool:
    """Whether a constant passes the circuit whole, which `balanced` relies on."""
    flat = np.full((program.inputs, 1), program.inputs**-0.5)
    shares = NumpyBackend(program).probabilities(flat)[: program.outputs]
    return np.allclose(shares * program.outputs, 1, rtol=0, atol=_FLATNESS)


def _require_amplifiable(program: Program) -> None:
    if program.rejects:
        raise clashes.cannot_amplify({"method": "haar"})
    most = 2**_MOST_CALIBRATED_BITS
    if not 2 <= program.outputs <= most:
        raise InputError(
            Option("amplify"),
            f" takes patches of 2 to {most} outputs, and these have {program.outputs:,}",
            ways_out=[{"patch": None}, {"amplify": None}],
        )


def _require_calibratable(program: Program, tiling: Tiling) -> None:
    if program.measured_qubits <= _MOST_CALIBRATED_BITS:
        return
    raise InputError(
        Option("calibrate"),
        f" can learn the noise of {_MOST_CALIBRATED_BITS} measured qubits, and this circuit has ",
        str(program.measured_qubits),
        ways_out=[
            {"encoding": None},
            {"patch": capacity.halved_patch(tiling)},
            {"calibrate": None, "amplify": None},
        ],
    )


def _filter_variants(source: Source, tiling: Tiling) -> tuple[FilterVariant, ...]:
    """The distinct circuits of a filter on this source. Raises if a device cannot take so many."""
    if not tiling.has_variants:
        return ()

    variants: set[tuple[int, ...]] = set()
    for shape in {signal.shape for signal in source.signals}:
        along_axes = []
        for axis, length in zip(tiling.axes, shape[:-1], strict=True):
            if isinstance(axis, FilterAxis):
                of_patches = axis.variants(range(axis.count(length)), length)
                along_axes.append(np.unique(of_patches).tolist())

        # This is checked before the combinations are listed, as there may be millions.
        n_circuits = max(len(variants), math.prod(map(len, along_axes)))
        if n_circuits > MAX_CIRCUITS:
            raise InputError(
                f"the filter's weights depend on a patch's place, which makes {n_circuits:,} "
                f"distinct circuits, and a device takes {MAX_CIRCUITS}",
                ways_out=[{"backend": "aer"}],
                otherwise=Message(
                    "use a simple ratio such as 1/2 or 2/3, with a ",
                    Option("patch"),
                    " that is a multiple of its numerator",
                ),
            )
        variants.update(itertools.product(*along_axes))
    return tuple(map(FilterVariant, sorted(variants)))
