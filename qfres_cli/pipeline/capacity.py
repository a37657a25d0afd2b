"""Whether a patch fits the backend and the memory, and how many chunks can run at once."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.simulators.numpy_engine import CHUNK_AMPLITUDES, chunk_patches
from qfres_cli.core.axis import Axis, FilterAxis
from qfres_cli.core.limits import MAX_QUBITS, cores, require_memory, usable_memory
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.core.wording import shape_text
from qfres_cli.errors import InputError
from qfres_cli.methods import program_for
from qfres_cli.methods.stages import Program, ValueRegister
from qfres_cli.options import Options
from qfres_cli.options.nearest import nearest_that_works
from qfres_cli.options.patches import least_side
from qfres_cli.pipeline.layout import default_side, tiling_for

_SHARED_CHUNKS = 16
"""Workers together hold at most this many chunks' worth of patches, unless one patch is more."""
_COPIES = 5
"""Of a patch's inputs and outputs that are alive at once, measured on large patches."""
_WORKERS_SHARE = 0.5
"""Of the memory, unless --jobs is given. The rest is left for the input and the output."""


def _halved(axis: Axis) -> int:
    """A smaller value of --patch for this axis, if there is one."""
    if isinstance(axis, FilterAxis):
        return max(1, axis.outputs // 2)
    q = axis.ratio.denominator
    return min(axis.side, max(axis.side // (2 * q) * q, least_side(axis.ratio)))


def too_wide_for_gates(source: Source, options: Options) -> str:
    """Why a run has no gates, with the nearest size or rate that has."""
    method, dimensions = options.method_for(source.kind), source.dimensions

    def works(ratio: Fraction, length: int) -> bool:
        side = default_side(method, ratio, len(dimensions.lengths), length)
        return method.register(side, int(side * ratio)).has_gates

    near = nearest_that_works(dimensions, options.geometry(dimensions), works)
    return (
        "this ratio is too wide to turn into gates, so only --backend numpy can apply it; with "
        f"the default --patch, {near}, and --method lanczos or sinc has gates at any ratio"
    )


def require_qubits(source: Source, options: Options, tiling: Tiling, value: ValueRegister) -> None:
    """Refuse a patch that is too wide for the backend, and name one that fits."""
    limit, method = backends.max_width(options.backend), options.method_for(source.kind)

    def qubits(tiling: Tiling) -> int:
        program = program_for(method, tiling, value)
        if limit or method.kernel or method.own_register:
            return program.width
        return (program.amplitudes - 1).bit_length()

    most, fitting = limit or MAX_QUBITS, tiling
    if qubits(fitting) <= most:
        return
    while qubits(fitting) > most and (halved := tuple(map(_halved, fitting.axes))) != fitting.patch:
        fitting = tiling_for(source, replace(options, patch=halved))
    simpler = "a simpler ratio for" if options.operation.name == "resize" else "a smaller"
    remedy = f"use {simpler} {options.operation.flag}"
    if qubits(fitting) <= most:
        remedy = f"--patch {','.join(map(str, fitting.patch))} fits"
        remedy += f" with --method {options.method}" if method.kernel else ""
    elif method.kernel:
        remedy = "use --method area, which touches the fewest inputs, or resample in two steps"
    raise InputError(
        f"a patch of {shape_text(tiling.sides)} takes {qubits(tiling)} qubits, and the limit "
        f"on {options.backend.name} is {most}: {remedy}"
    )


def _numbers_in_a_worker(program: Program) -> int:
    patch = program.branches * (program.inputs + program.outputs)
    return _COPIES * max(patch * chunk_patches(program), 2 * CHUNK_AMPLITUDES)


def workers(options: Options, program: Program) -> int:
    """How many chunks run at once. Huge patches take turns, and share the cores inside."""
    room = _SHARED_CHUNKS * CHUNK_AMPLITUDES // program.amplitudes
    if options.jobs:
        return max(1, min(options.jobs, room))
    worker_bytes = _numbers_in_a_worker(program) * np.dtype(np.float64).itemsize
    affordable = _WORKERS_SHARE * usable_memory() / worker_bytes
    return max(1, int(min(cores(), room, affordable)))


def working_memory(source: Source, tiling: Tiling, program: Program, workers: int) -> int:
    """Roughly the bytes held at once for chunks and for the output rows that they fill."""
    chunk = _numbers_in_a_worker(program)
    shapes = [tiling.geometry.out_shape(signal.shape) for signal in source.signals]
    row = max(math.prod(shape[1:]) for shape in shapes)
    rows = min(tiling.out_sides[0], max(shape[0] for shape in shapes))
    return (workers * chunk + 3 * row * rows) * np.dtype(tiling.dtype).itemsize


def require_working_memory(
    source: Source, options: Options, tiling: Tiling, program: Program
) -> None:
    """Refuse a run that needs too much, first for one worker and then for all."""
    patch, count = f"a patch of {shape_text(tiling.sides)}", workers(options, program)
    remedy = f"use a smaller --patch or {options.operation.flag}"
    require_memory(working_memory(source, tiling, program, 1), patch, remedy)
    together = working_memory(source, tiling, program, count)
    require_memory(together, f"running {count} workers", "use fewer with --jobs")
