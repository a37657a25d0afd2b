"""Settle everything about a run that depends on its input, before any circuit is applied."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices.folders import checkpoint_exists
from qfres_cli.backends.protocol import Copies
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend, chunk_patches
from qfres_cli.core.axis import FilterAxis
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.limits import MAX_CIRCUITS
from qfres_cli.core.signals import Array, Source, extent
from qfres_cli.core.tiling import Box, Tiling
from qfres_cli.encodings import ENCODINGS
from qfres_cli.encodings.base import Encoded, Encoding, Setting
from qfres_cli.encodings.lifted import Lifted
from qfres_cli.encodings.peak import Peak
from qfres_cli.encodings.probability import Probability
from qfres_cli.errors import InputError, QfresError, UsageError
from qfres_cli.methods import Method, program_for
from qfres_cli.methods.classical import Reference
from qfres_cli.methods.filters import norms
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.layout import tiling_for
from qfres_cli.shots.policies import Budget, Draw, Fixed, Policy, Survey, Target
from qfres_cli.shots.readout import Readout
from qfres_cli.shots.samplers import draws, sampler_of
from qfres_cli.shots.stations import Stations

_EIGHT_BIT_TARGET, _OTHER_TARGET = 54.0, 96.0
"""In dB: a shot RMSE of half a level at 8 bits, and of about one level at 16."""
_MOST_CALIBRATED_BITS = 8
"""A fit has 4^bits entries. Beyond 65,536 they would take more shots than any picture."""


def _stored(ratio: Fraction) -> int | str:
    """A ratio as a checkpoint's key has it: k for 2^k, and otherwise "p/q"."""
    if is_power_of_two(ratio):
        return round(math.log2(ratio))
    return f"{ratio.numerator}/{ratio.denominator}"


@frozen
class Plan:
    """All that a worker needs besides a backend and the samples. Its options name every default."""

    options: Options
    method: Method
    tiling: Tiling
    readout: Readout
    warnings: tuple[str, ...]

    @property
    def program(self) -> Program:
        """A patch's circuit."""
        return self.readout.program

    @property
    def encoding(self) -> Encoding:
        """How a patch becomes a state."""
        return self.readout.encoding

    def encode(self, region: Array, box: Box, shape: tuple[int, ...]) -> tuple[Array, Encoded]:
        """The patches and states of a chunk, from the samples under it and its signal's shape."""
        patches = self.tiling.split(region, box, shape)
        encoded = self.encoding.encode(patches)
        if not self.tiling.has_variants:
            return patches, encoded
        variants, program = self.tiling.variants(box, shape), self.program
        passing = program.outputs / program.inputs / norms(program.filters, variants) ** 2
        gain = (encoded.gain / passing).astype(patches.dtype)
        return patches, replace(encoded, gain=gain, variants=variants, passing=passing)

    def draws(self, stream: tuple[int, ...], part: tuple[int, ...], probabilities: Array) -> Draw:
        """A simulator's shots by the run's seed. Each part of each stream has its own luck."""
        sampler, seed = str(self.options.sampler), self.options.seed or 0
        return draws(sampler, seed, stream + part, probabilities)

    def patch_count(self, source: Source) -> int:
        """The patches of all channels and signals."""
        return sum(math.prod(self.tiling.grid(signal.shape)) for signal in source.signals)

    def checkpoint_key(self) -> dict[str, Any]:
        """All that decides what a shot measures, besides the samples. The shots are not in it."""
        options = self.options
        key: dict[str, Any] = {"method": self.method.name, "offset": options.offset}
        key["encoding"] = options.encoding
        key["axes"] = [[a.side, _stored(a.ratio), a.margin, a.blend] for a in self.tiling.axes]
        if self.tiling.has_variants:
            key["outputs"] = list(self.tiling.out_sides)
        key["backend"] = options.backend.name
        key["precision"] = np.dtype(self.tiling.dtype).name
        key["seed"] = None if options.backend.runs_every_shot else options.seed
        # The rest are left out where they are not used, so that older checkpoints are found.
        if digests := [gates.digest for gates in self.program.own_gates]:
            key["gates"] = digests
        if self.method.kernel:
            key["kernel"] = self.method.kernel.digest()
        if options.calibrate:
            key["calibrate"] = True
        if options.amplify:
            key["amplify"] = options.amplify
        if options.copies != 1:
            key["copies"] = options.copies
        implied = None if options.seed is None else sampler_of(options.seed)
        if options.sampler not in (None, implied) and not options.backend.runs_every_shot:
            key["sampler"] = options.sampler
        conditions = {"scale": self.encoding.scale, "noise": options.backend.digest}
        if any(conditions.values()):
            key["conditions"] = {name: value for name, value in conditions.items() if value}
        return key


def encoded_chunks(
    source: Source, plan: Plan, patches: int | None = None
) -> Iterator[tuple[Array, Encoded]]:
    """The patches and states of every chunk of at most so many patches, in the order of a run."""
    patches = patches or plan.readout.chunk_patches(chunk_patches(plan.program))
    for signal in source.signals:
        for box, region in plan.tiling.regions(signal, patches):
            yield plan.encode(region, box, signal.shape)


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
        return Copies()
    live = max(survey(source, plan).patches, 1)
    return Copies(live, auto=True) if asked == "auto" else Copies(min(asked, live))


def stations_for(source: Source, plan: Plan) -> Stations:
    """The distinct circuits that a device would run, with one copy of each."""
    if not plan.options.backend.is_device:
        return Stations()
    if not plan.tiling.has_variants:
        return Stations(plan.readout.variants)
    found: set[tuple[int, ...]] = set()
    for shape in {signal.shape for signal in source.signals}:
        along = [
            np.unique(axis.variants(range(axis.count(length)), length)).tolist()
            for axis, length in zip(plan.tiling.axes, shape, strict=False)
            if isinstance(axis, FilterAxis)
        ]
        if (count := max(len(found), math.prod(map(len, along)))) > MAX_CIRCUITS:
            raise InputError(
                f"the filter's weights depend on a patch's place, which makes {count:,} distinct "
                f"circuits, and a device takes {MAX_CIRCUITS}: use a simple ratio such as 1/2 or "
                "2/3 with a --patch that is a multiple of its numerator, or --backend aer"
            )
        found.update(itertools.product(*along))
    return Stations(tuple(sorted(found)))


def with_shots(source: Source, plan: Plan, live: Survey | None = None) -> Plan:
    """The plan with the policy that its options ask for. `live` saves a pass over the source."""
    options, encoding = plan.options, plan.encoding
    policy: Policy | None = None
    if options.shots:
        policy = Fixed(options.shots)
    elif options.budget:
        # Going up, one shot settles an output. On hardware, a second round would queue again.
        shrinks = encoding.inputs > encoding.outputs
        pilot = encoding.noise_unknown and shrinks and not options.backend.runs_every_shot
        live = live or survey(source, plan)
        policy = Budget(options.budget, live, encoding.outputs if pilot else None)
    elif not options.exact:
        target = options.target_psnr or (_EIGHT_BIT_TARGET if source.eight_bit else _OTHER_TARGET)
        options = replace(options, target_psnr=target)
        # The variances of patches that are added together add up too.
        policy = Target(source.full_scale**2 / 10 ** (target / 10) / plan.tiling.sharing)
    return replace(plan, options=options, readout=replace(plan.readout, policy=policy))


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
    reference = Reference(method.reference, tiling, program.filters)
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
    plan = Plan(settled, method, tiling, Readout(program, encoding), warnings)
    if options.amplify:
        require_amplifiable(plan)
    if settled.calibrate and program.measured_qubits > _MOST_CALIBRATED_BITS:
        fewer = "another --encoding" if value.qubits > 1 else "a smaller --patch"
        raise InputError(
            f"--calibrate can learn the noise of {_MOST_CALIBRATED_BITS} measured qubits, and this "
            f"circuit has {program.measured_qubits}: use {fewer}, or drop --calibrate"
        )
    stations_for(source, plan)  # which refuses too many
    return plan


def _candidates(source: Source, options: Options) -> Iterator[Options]:
    """The options with each method and encoding that they leave open, the best first."""
    for method in options.methods_for(source.kind):
        if method.kernel and options.patch and not options.method:
            continue  # a filter's --patch counts outputs, and with no --method it counts inputs
        for encoding in [options.encoding] if options.encoding else method.encodings:
            yield replace(options, method=method, encoding=encoding)


def make_plan(source: Source, options: Options) -> Plan:
    """Plan a run, or refuse it.

    The first candidate that can run is taken, unless a later one has left a checkpoint. So a
    command that an earlier release ran still works, and still resumes.
    """
    candidates, backend = list(_candidates(source, options)), options.backend
    may_resume = len(candidates) > 1 and options.keeps_checkpoint
    plans: list[Plan] = []
    refusals: dict[Method | None, QfresError] = {}
    for candidate in candidates:
        try:
            plan = _planned(source, candidate)
        except (InputError, UsageError) as refusal:
            refusals[candidate.method] = refusal  # a method's last encoding needs least
            continue
        if candidate is not candidates[-1] and backends.spreads_too_far(backend, plan.program):
            continue
        if not may_resume or checkpoint_exists(source, plan.checkpoint_key(), options):
            return with_shots(source, plan)
        plans.append(plan)
    if not plans:
        raise next(iter(refusals.values()))
    return with_shots(source, plans[0])
