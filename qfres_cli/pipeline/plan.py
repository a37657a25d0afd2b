"""A run's plan, and what follows from it and the input before any circuit is applied."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from qfres_cli.backends.protocol import Copies
from qfres_cli.backends.simulators.numpy_engine import chunk_patches
from qfres_cli.core.arrays import Array
from qfres_cli.core.axis import FilterAxis
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import is_power_of_two
from qfres_cli.core.limits import MAX_CIRCUITS
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Box, Tiling
from qfres_cli.encodings.base import Encoded, Encoding
from qfres_cli.errors import InputError
from qfres_cli.methods import Method
from qfres_cli.methods.filters import ColumnFilters, FilterVariant
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options
from qfres_cli.options.backend import noise_digest
from qfres_cli.shots.estimator import Estimator
from qfres_cli.shots.policies import Budget, Draw, Fixed, Policy, Survey, Target
from qfres_cli.shots.samplers import draws, sampler_of
from qfres_cli.shots.sites import Sites

_EIGHT_BIT_TARGET, _OTHER_TARGET = 54.0, 96.0
"""In dB: a shot RMSE of half a level at 8 bits, and of about one level at 16."""
LEAST_CLEARANCE = 48
"""In dB: how far the default keeps shot noise below the range of the ordinary samples."""
HIGHEST_TARGET = 200
"""In dB: the most that --target-psnr takes, and so the most that a report may name."""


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
    estimator: Estimator
    warnings: tuple[str, ...]

    @property
    def program(self) -> Program:
        """A patch's circuit."""
        return self.estimator.program

    @property
    def encoding(self) -> Encoding:
        """How a patch becomes a state."""
        return self.estimator.encoding

    def encode(self, region: Array, box: Box, shape: tuple[int, ...]) -> tuple[Array, Encoded]:
        """The patches and states of a chunk, from the samples under it and its signal's shape."""
        patches = self.tiling.split(region, box, shape)
        encoded = self.encoding.encode(patches)
        if not self.tiling.has_variants:
            return patches, encoded
        program = self.program
        variants = ColumnFilters(program.filters, self.tiling.variants(box, shape))
        passing = program.outputs / program.inputs / variants.norms**2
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
        if options.run_options and options.backend.is_given_simulator:
            others = dict(sorted(options.run_options.items()))
            key["run_options"] = noise_digest(others.pop("noise_model", None), others)
        conditions = {"scale": self.encoding.scale, "noise": options.backend.digest}
        if any(conditions.values()):
            key["conditions"] = {name: value for name, value in conditions.items() if value}
        return key


def encoded_chunks(
    source: Source, plan: Plan, patches: int | None = None
) -> Iterator[tuple[Array, Encoded]]:
    """The patches and states of every chunk of at most so many patches, in the order of a run."""
    patches = patches or plan.estimator.chunk_patches(chunk_patches(plan.program))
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


def sites_for(source: Source, plan: Plan) -> Sites:
    """The distinct circuits that a device would run, with one copy of each."""
    if not plan.options.backend.is_device:
        return Sites()
    if not plan.tiling.has_variants:
        return Sites(plan.estimator.variants)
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
    return Sites(tuple(map(FilterVariant, sorted(found))))


def _decibels_above_ordinary(source: Source) -> float:
    """By how much full scale exceeds the range of the ordinary samples."""
    if source.spread is None:
        return 0.0
    return 20 * math.log10(source.full_scale / source.spread.ordinary)


def target_for_ordinary_samples(source: Source) -> int:
    """The target in dB that leaves the ordinary samples as clean as an 8-bit picture's."""
    return math.ceil(_decibels_above_ordinary(source) + _EIGHT_BIT_TARGET)


def _default_target(source: Source) -> float:
    """The usual target in dB, or a higher one where a few samples dwarf the rest."""
    if source.eight_bit:
        return _EIGHT_BIT_TARGET
    clearance = _OTHER_TARGET - _decibels_above_ordinary(source)
    if source.scale_given or clearance >= LEAST_CLEARANCE:
        return _OTHER_TARGET
    return float(min(target_for_ordinary_samples(source), HIGHEST_TARGET))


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
        target = options.target_psnr or _default_target(source)
        options = replace(options, target_psnr=target)
        # The variances of patches that are added together add up too.
        policy = Target(source.full_scale**2 / 10 ** (target / 10) / plan.tiling.sharing)
    return replace(plan, options=options, estimator=replace(plan.estimator, policy=policy))
