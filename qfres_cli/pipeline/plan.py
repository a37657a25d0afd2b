"""Settle everything about a run that depends on its input, before any circuit is applied."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices.opening import checkpoint_exists
from qfres_cli.backends.protocol import ONE_COPY, Copies
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.signals import Array, Source, extent
from qfres_cli.core.tiling import Tiling
from qfres_cli.encodings import ENCODINGS
from qfres_cli.encodings.base import Encoded, Encoding, Setting
from qfres_cli.encodings.lifted import Lifted
from qfres_cli.encodings.peak import Peak
from qfres_cli.errors import InputError, UsageError
from qfres_cli.methods import METHODS, Method
from qfres_cli.methods.classical import Reference
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.layout import tiling_for
from qfres_cli.shots import policies

_EIGHT_BIT_TARGET, _OTHER_TARGET = 54.0, 96.0
"""In dB: a shot RMSE of half a level at 8 bits, and of about one level at 16."""
_MOST_CALIBRATED_BITS = 8
"""A fit has 4^bits entries. Beyond 65,536 they would take more shots than any picture."""


def _stored(ratio: Fraction) -> int | str:
    """A ratio as a checkpoint's key has it: k for 2^k, and otherwise "p/q"."""
    return (
        round(math.log2(ratio))
        if is_power_of_two(ratio)
        else f"{ratio.numerator}/{ratio.denominator}"
    )


@frozen
class Plan:
    """All that a worker needs besides a backend and the samples. Its options have no gaps."""

    options: Options
    method: Method
    program: Program
    tiling: Tiling
    encoding: Encoding
    policy: policies.Policy | None
    """None for the infinite-shot limit."""
    warnings: tuple[str, ...]

    def patch_count(self, source: Source) -> int:
        """The patches of all channels and signals."""
        return sum(math.prod(self.tiling.grid(signal.shape)) for signal in source.signals)

    def checkpoint_key(self) -> dict[str, Any]:
        """The options that decide what a shot measures. The number of shots is not among them."""
        options = self.options
        key = {name: getattr(options, name) for name in ("method", "offset", "encoding")}
        key["axes"] = [[a.side, _stored(a.ratio), a.margin, a.blend] for a in self.tiling.axes]
        key["backend"] = options.backend_name
        key["precision"] = np.dtype(self.tiling.dtype).name
        key["seed"] = None if backends.is_hardware(options.backend) else options.seed
        # These two are left out where they are not used, so that older checkpoints are found.
        if options.calibrate:
            key["calibrate"] = True
        if options.copies != 1:
            key["copies"] = options.copies
        return key


def encoded_chunks(
    source: Source, plan: Plan, patches: int | None = None
) -> Iterator[tuple[Array, Encoded]]:
    """The patches and states of every chunk of at most so many patches, in the order of a run."""
    for signal in source.signals:
        for _, region in plan.tiling.regions(signal, patches or chunk_patches(plan.program)):
            columns = plan.tiling.split(region)
            yield columns, plan.encoding.encode(columns)


@frozen
class Survey:
    """The patches that have a state, and so take shots."""

    patches: int
    gain: float
    """The sum of their gains."""
    squared_gain: float
    """The sum of the gains' squares."""


def survey(source: Source, plan: Plan) -> Survey:
    """Go over the whole source once."""
    patches, gain, squares = 0, 0.0, 0.0
    for _, encoded in encoded_chunks(source, plan):
        patches += int(np.count_nonzero(encoded.gain))
        gain += float(encoded.gain.sum(dtype=float))
        squares += float(np.square(encoded.gain, dtype=float).sum())
    return Survey(patches, gain, squares)


def wanted_copies(source: Source, plan: Plan) -> Copies:
    """What --copies asks for, up to one copy for each patch that has a state."""
    if (asked := plan.options.copies) == 1:
        return ONE_COPY
    live = max(survey(source, plan).patches, 1)
    return Copies(live, auto=True) if asked == "auto" else Copies(min(asked, live))


def share_budget(plan: Plan, budget: int, live: Survey) -> policies.Policy:
    """The policy that spends a budget best."""
    shared, encoding = policies.Shared.of(budget, live.patches, live.gain), plan.encoding
    # Going up, one shot settles an output. On hardware, a second round would queue and ask again.
    shrinks = encoding.inputs > encoding.outputs
    if encoding.noise_unknown and shrinks and not backends.is_hardware(plan.options.backend):
        return policies.Piloted.of(budget, live.patches, encoding.outputs) or shared
    return shared


def _with_policy(source: Source, plan: Plan) -> Plan:
    options = plan.options
    if options.exact:
        return plan
    if options.shots:
        return replace(plan, policy=policies.Fixed(options.shots))
    if options.budget:
        return replace(plan, policy=share_budget(plan, options.budget, survey(source, plan)))
    target = options.target_psnr or (_EIGHT_BIT_TARGET if source.eight_bit else _OTHER_TARGET)
    # The variances of patches that are added together add up too.
    tolerance = source.full_scale**2 / 10 ** (target / 10) / plan.tiling.sharing
    settled = replace(options, target_psnr=target)
    return replace(plan, options=settled, policy=policies.Target(tolerance))


def _warnings(source: Source, options: Options, tiling: Tiling, program: Program) -> Iterator[str]:
    if options.overlap and not any(axis.margin for axis in tiling.axes):
        yield (
            "--overlap has no effect here: it needs a --patch that is not full and has at least "
            "four samples a side at the lower rate"
        )
    if options.offset == "global" and ENCODINGS[str(options.encoding)].block_methods_only:
        yield f"--offset has no effect with --encoding {options.encoding}, which subtracts nothing"
    if not backends.is_noisy(options.backend):
        for flag, given in (("--calibrate", options.calibrate), ("--copies", options.copies != 1)):
            if given:
                yield f"{flag} has no effect on an ideal simulator: try --backend fake:fez"
    resampling = any(axis.ratio != 1 for axis in tiling.axes)
    if source.has_gaps and resampling and METHODS[str(options.method)].smooth:
        yield (
            f"--method {options.method} is less exact beside cells with no data, which the "
            "report's errors leave out: --method haar gives plain means at powers of two"
        )
    resizing = options.operation.name == "resize"
    if not resampling and not (resizing and options.exact):
        same = "an unchanged size" if resizing else f"{options.operation.flag} 0"
        exact = "; a patch of 2 has no shot noise either, so give a larger --patch to get some"
        noiseless = program.inputs == 2 and options.offset == "patch" and not program.value.qubits
        yield f"{same} encodes and measures without resampling{exact * noiseless}"
    if resizing and len({signal.shape[:-1] for signal in source.signals}) > 1:
        yield "the pages differ in size, and all are scaled by the ratios of the first"


def _encoded_with(name: str, source: Source, options: Options) -> Plan:
    """A plan with this encoding and no policy yet."""
    options = replace(options, method=options.method_for(source.kind), encoding=name)
    method, tiling = METHODS[str(options.method)], tiling_for(source, options)
    if method.smooth and ENCODINGS[name].block_methods_only:
        raise UsageError(
            f"--encoding {name} suits only the block methods, which change sizes by powers of two: "
            "use --method haar or qft, or --encoding balanced"
        )
    value = ENCODINGS[name].value_register(source)

    def program_for(sides: tuple[int, ...]) -> Program:
        return method.program(sides, tiling.geometry.out_shape(sides), value)

    program = program_for(tiling.sides)
    if not program.has_gates and options.backend != "numpy":
        raise InputError(capacity.too_wide_for_gates(source, options))
    capacity.require_qubits(options, tiling, program_for)
    capacity.require_working_memory(source, options, tiling, program)
    extremes = extent(source.signals) if options.offset == "global" else None
    reference, on_device = Reference(method.reference, tiling), backends.is_noisy(options.backend)
    setting = Setting(reference, source.low, source.high, extremes, on_device)
    encoding = ENCODINGS[name](setting, source)
    if options.rescale == "peak":
        assert isinstance(encoding, Lifted)
        encoding = Peak(encoding, source)
    patch = options.patch if options.patch == "full" else tiling.sides
    settled = replace(options, patch=patch, overlap=any(axis.margin for axis in tiling.axes))
    if not on_device:
        settled = replace(settled, calibrate=False, copies=1)
    warnings = tuple(_warnings(source, options, tiling, program))
    plan = Plan(settled, method, program, tiling, encoding, None, warnings)
    if settled.calibrate and program.measured_qubits > _MOST_CALIBRATED_BITS:
        fewer = "another --encoding" if value.qubits > 1 else "a smaller --patch"
        raise InputError(
            f"--calibrate can learn the noise of {_MOST_CALIBRATED_BITS} measured qubits, and this "
            f"circuit has {program.measured_qubits}: use {fewer}, or drop --calibrate"
        )
    return plan


def _with_default_encoding(source: Source, options: Options) -> Plan:
    """Smooth filters get `balanced`, unless only `amplitude` lets the command work or resume."""
    if not METHODS[options.method_for(source.kind)].smooth:
        return _encoded_with("probability", source, options)
    if options.rescale == "peak":
        return _encoded_with("amplitude", source, options)
    try:
        plan = _encoded_with("balanced", source, options)
    except InputError:  # its further qubit may be what passes a limit
        return _encoded_with("amplitude", source, options)
    if backends.spreads_too_far(options.backend, plan.program):
        return _encoded_with("amplitude", source, options)
    keys = (plan.checkpoint_key() | {"encoding": name} for name in ("balanced", "amplitude"))
    stored = next((key for key in keys if checkpoint_exists(source, key, options)), None)
    if stored and stored["encoding"] == "amplitude":
        return _encoded_with("amplitude", source, options)
    return plan


def make_plan(source: Source, options: Options) -> Plan:
    """Plan a run, or refuse it."""
    if options.encoding:
        return _with_policy(source, _encoded_with(options.encoding, source, options))
    return _with_policy(source, _with_default_encoding(source, options))
