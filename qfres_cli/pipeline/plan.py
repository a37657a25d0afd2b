"""Settle everything about a run that depends on its input, before any circuit is applied."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.simulators.numpy_engine import CHUNK_AMPLITUDES, chunk_patches
from qfres_cli.core.limits import MAX_QUBITS, require_memory
from qfres_cli.core.signals import Array, Source, extent
from qfres_cli.core.tiling import Axis, Tiling
from qfres_cli.core.wording import shape_text
from qfres_cli.encodings.codec import Codec, Encoded
from qfres_cli.errors import InputError
from qfres_cli.methods import METHODS, Method, classical
from qfres_cli.methods.stages import Program
from qfres_cli.options import Options, per_axis
from qfres_cli.shots import policies as shots


@dataclass(frozen=True)
class Plan:
    """All that a worker needs besides a backend and the samples. Its options have no gaps."""

    options: Options
    program: Program
    tiling: Tiling
    codec: Codec
    policy: shots.Policy | None
    """None for the infinite-shot limit."""
    warnings: tuple[str, ...]

    @property
    def method(self) -> Method:
        """The method that the options name."""
        return METHODS[self.options.method]

    def reference(self, patches: Array) -> Array:
        """What the method's classical equivalent makes of these patches."""
        if self.codec.window is not None:
            patches = patches * self.codec.window
        tiling = self.tiling
        return classical.apply(self.method.reference, patches, tiling.sides, tiling.out_sides)

    def patch_count(self, source: Source) -> int:
        """The patches of all channels and frames."""
        return sum(math.prod(self.tiling.grid(signal.shape)) for signal in source.signals)


def _default_side(options: Options, shift: int, axes: int, length: int) -> int:
    """docs/methods.md has the measurements behind these."""
    fewest = 2 << max(0, -shift)
    if not (shift and METHODS[options.method].smooth):
        # Going up, the smallest patch that holds more numbers than are kept outside the circuit.
        return 4 if shift > 0 and axes == 1 else fewest
    coarse = {1: 2048, 2: 16, 3: 16}.get(axes, 4)
    return max(2 * fewest, min(coarse << max(0, -shift), 2 << (length - 1).bit_length()))


def _sides(source: Source, options: Options, shifts: tuple[int, ...]) -> tuple[int, ...]:
    if isinstance(options.patch, tuple):
        return per_axis("--patch", options.patch, len(shifts))
    lengths = [max(s.shape[axis] for s in source.signals) for axis in range(len(shifts))]
    if options.patch == "full":
        return tuple(
            max(1 << (length - 1).bit_length(), 2 << max(0, -shift))
            for length, shift in zip(lengths, shifts, strict=True)
        )
    return tuple(
        _default_side(options, shift, len(shifts), length)
        for length, shift in zip(lengths, shifts, strict=True)
    )


def _axis(side: int, shift: int, overlap: bool, blend: bool) -> Axis:
    block = 1 << max(0, -shift)
    if not (overlap and shift and side >= 4 * block):
        return Axis(side, shift)
    if blend:
        return Axis(side, shift, side // 2, blend=True)
    return Axis(side, shift, max(block, side // 8))


def _program(options: Options, sides: tuple[int, ...], shifts: tuple[int, ...]) -> Program:
    return METHODS[options.method].program([side.bit_length() - 1 for side in sides], shifts)


def _refuse_too_wide(options: Options, sides: tuple[int, ...], shifts: tuple[int, ...]) -> None:
    limit = backends.max_width(options.backend)

    def qubits(sides: tuple[int, ...]) -> int:
        program = _program(options, sides, shifts)
        return program.width if limit else max(program.input_qubits, program.output_qubits)

    most, fitting = limit or MAX_QUBITS, sides
    while qubits(fitting) > most:
        halved = tuple(max(n // 2, 2 << max(0, -k)) for n, k in zip(fitting, shifts, strict=True))
        if halved == fitting:
            break
        fitting = halved
    if qubits(sides) > most:
        remedy = f"use a smaller {options.factor_flag}"
        if qubits(fitting) <= most:
            remedy = f"--patch {','.join(map(str, fitting))} fits"
        raise InputError(
            f"a patch of {shape_text(sides)} takes {qubits(sides)} qubits, and the limit "
            f"on {options.backend_name} is {most}: {remedy}"
        )


def tiling_for(source: Source, options: Options) -> Tiling:
    """How the source is cut. This reads no samples."""
    shifts = options.shifts(len(source.signals[0].shape) - 1)
    sides = _sides(source, options, shifts)
    _refuse_too_wide(options, sides, shifts)
    method = METHODS[options.method]
    overlap = method.smooth if options.overlap is None else options.overlap
    # A mirrored patch has no jump at its edge, so in a picture a thin margin is enough.
    blend = method.smooth and (len(shifts) == 1 or not method.mirrored)
    axes = tuple(
        _axis(side, shift, overlap and options.patch != "full", blend)
        for side, shift in zip(sides, shifts, strict=True)
    )
    single = (
        source.eight_bit and options.backend == "numpy" and not (options.exact or method.smooth)
    )
    return Tiling(axes, mirror=method.smooth, dtype=np.float32 if single else np.float64)


def workers(options: Options, tiling: Tiling) -> int:
    """How many chunks run at once. Huge patches take turns, and share the cores inside."""
    largest = max(math.prod(tiling.sides), math.prod(tiling.out_sides))
    return max(1, min(options.jobs, 16 * CHUNK_AMPLITUDES // largest))


def working_memory(source: Source, options: Options, tiling: Tiling) -> int:
    """Roughly the bytes held at once for chunks and for a band of output rows."""
    inputs, outputs = math.prod(tiling.sides), math.prod(tiling.out_sides)
    chunk = max(5 * (inputs + outputs), 10 * CHUNK_AMPLITUDES)
    row = max(math.prod(tiling.out_shape(signal.shape)[1:]) for signal in source.signals)
    rows = min(tiling.out_sides[0], max(tiling.out_shape(s.shape)[0] for s in source.signals))
    return (workers(options, tiling) * chunk + 3 * row * rows) * np.dtype(tiling.dtype).itemsize


def _codec(source: Source, options: Options, tiling: Tiling) -> Codec:
    method, amplitude = METHODS[options.method], options.encoding == "amplitude"
    headroom = 1.0
    if amplitude and method.smooth:
        headroom = math.prod(
            classical.peak_gain(min(axis.side, axis.out(axis.side)), axis.shift, method.mirrored)
            for axis in tiling.axes
            if axis.shift
        )
    ends = extent(source.signals) if options.offset == "global" else None
    window = out_window = tiling.window()
    if window is not None:
        out_window = classical.apply(method.reference, window, tiling.sides, tiling.out_sides)
    inputs, outputs = math.prod(tiling.sides), math.prod(tiling.out_sides)
    peak = source.high if options.rescale == "peak" else None
    sharing = 2 ** sum(axis.blend for axis in tiling.axes)
    return Codec(amplitude, inputs, outputs, headroom, ends, window, out_window, sharing, peak)


def encoded_chunks(
    source: Source, plan: Plan, patches: int | None = None
) -> Iterator[tuple[Array, Encoded]]:
    """The patches and states of every chunk, in the order of a run."""
    for signal in source.signals:
        for _, region in plan.tiling.regions(signal, patches or chunk_patches(plan.program)):
            columns = plan.tiling.split(region)
            yield columns, plan.codec.encode(columns)


def survey(source: Source, plan: Plan) -> tuple[int, float]:
    """How many patches have a state, and the sum of their gains."""
    live, gain = 0, 0.0
    for _, encoded in encoded_chunks(source, plan):
        live += int(np.count_nonzero(encoded.gain))
        gain += float(encoded.gain.sum(dtype=float))
    return live, gain


def _with_policy(source: Source, plan: Plan) -> Plan:
    options = plan.options
    if options.exact:
        return plan
    if options.shots:
        return replace(plan, policy=shots.Fixed(options.shots))
    if options.budget:
        return replace(plan, policy=shots.Shared.of(options.budget, *survey(source, plan)))
    target = options.target_psnr or (54.0 if source.eight_bit else 96.0)
    policy = shots.Target(source.full_scale**2 / 10 ** (target / 10) / plan.codec.sharing)
    return replace(plan, options=replace(options, target_psnr=target), policy=policy)


def make_plan(source: Source, options: Options) -> Plan:
    """Plan a run, or refuse it."""
    tiling = tiling_for(source, options)
    require_memory(
        working_memory(source, options, tiling),
        f"a patch of {shape_text(tiling.sides)}",
        f"use a smaller --patch or {options.factor_flag}",
    )
    overlap = any(axis.margin for axis in tiling.axes)
    warnings = []
    if options.overlap and not overlap:
        warnings.append(
            "--overlap has no effect here: it needs a --patch that is not full and has at least "
            "four coarse samples a side"
        )
    if not any(options.factor):
        warnings.append(f"{options.factor_flag} 0 encodes and measures without resampling")
    patch = options.patch if options.patch == "full" else tiling.sides
    program = _program(options, tiling.sides, tuple(axis.shift for axis in tiling.axes))
    settled = replace(options, patch=patch, overlap=overlap)
    plan = Plan(settled, program, tiling, _codec(source, options, tiling), None, tuple(warnings))
    return _with_policy(source, plan)
