"""Whether a patch fits the backend and the memory, and how many chunks can run at once."""

import math
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.simulators.numpy_engine import CHUNK_AMPLITUDES, chunk_patches
from qfres_cli.core.axis import Axis, FilterAxis
from qfres_cli.core.geometry import qubits_for
from qfres_cli.core.limits import MAX_QUBITS, cores, require_memory, usable_memory
from qfres_cli.core.signals import Source
from qfres_cli.core.tiling import Tiling
from qfres_cli.core.wording import shape_text
from qfres_cli.errors import InputError
from qfres_cli.messages import Message, Option, WayOut
from qfres_cli.methods import program_for
from qfres_cli.methods.stages import Program, ValueRegister
from qfres_cli.options import Options
from qfres_cli.options.nearest import nearest_that_works
from qfres_cli.options.operations import PowerOfTwo
from qfres_cli.options.patches import least_side
from qfres_cli.pipeline.layout import default_side, tiling_for

_SHARED_CHUNKS = 16
"""Huge patches get only so many workers that one patch in each adds up to this many usual chunks.
There is always one worker."""

_ARRAYS_ALIVE = 5
"""How many times a worker holds a chunk's inputs and outputs at once, measured on large patches."""

_BANDS_ALIVE = 3
"""The rows that wait for the writer are held as the estimate, the reference and as stored."""

_WORKERS_SHARE = 0.5
"""Of the memory, unless --jobs is given. The rest is left for the input and the output."""


def too_wide_for_gates(source: Source, options: Options) -> InputError:
    """The refusal of a program that has no gates, with the nearest size or rate that has."""
    method = options.method_for(source.kind)
    dimensions = source.dimensions

    def has_gates(ratio: Fraction, length: int) -> bool:
        side = default_side(method, ratio, len(dimensions.lengths), length)
        return method.register(side, int(side * ratio)).has_gates

    nearest = nearest_that_works(dimensions, options.geometry(dimensions), has_gates)
    filter_name = "sinc" if source.kind == "audio" else "lanczos"
    return InputError(
        "this ratio is too wide to turn into gates, so only ",
        Option("backend", "numpy"),
        " can apply it. With the default ",
        Option("patch"),
        ", ",
        nearest,
        ". A filter has gates at any ratio",
        ways_out=[{"method": filter_name}, {"backend": "numpy"}],
    )


def halved_patch(tiling: Tiling) -> tuple[int, ...]:
    """A value for --patch with half the sides of this tiling's, as far as they can shrink."""
    return tuple(map(_halved_side, tiling.axes))


def _halved_side(axis: Axis) -> int:
    if isinstance(axis, FilterAxis):
        return max(1, axis.outputs // 2)
    period = axis.ratio.denominator
    half = axis.side // (2 * period) * period  # in whole periods
    return min(axis.side, max(half, least_side(axis.ratio)))


def _qubits(source: Source, options: Options, tiling: Tiling, value: ValueRegister) -> int:
    """The qubits of a patch that count against the backend's limit."""
    method = options.method_for(source.kind)
    program = program_for(method, tiling, value)
    if backends.max_width(options.backend) or method.kernel or method.own_register:
        return program.width
    # An ideal simulator never holds the further qubits of a built-in method.
    return qubits_for(program.amplitudes)


def require_qubits(source: Source, options: Options, tiling: Tiling, value: ValueRegister) -> None:
    """Refuse a patch that is too wide for the backend.

    Args:
        source: The input.
        options: With the method named.
        tiling: What `tiling_for` gives for those.
        value: The encoding's value register.
    """
    limit = backends.max_width(options.backend) or MAX_QUBITS
    qubits = _qubits(source, options, tiling, value)
    if qubits <= limit:
        return

    in_steps = None
    if options.operation.name == "resize":
        in_steps = Message("reach the ", options.operation.option, " in steps of simpler ratios")
    raise InputError(
        f"a patch of {shape_text(tiling.sides)} takes {qubits} qubits, and the limit on "
        f"{options.backend.name} is {limit}",
        ways_out=list(_ways_to_fewer_qubits(source, options, value, limit)),
        otherwise=in_steps,
    )


def _ways_to_fewer_qubits(
    source: Source, options: Options, value: ValueRegister, limit: int
) -> Iterator[WayOut]:
    """Proposals, from the one that changes least."""
    method = options.method_for(source.kind)
    patch = _largest_fitting_patch(source, options, value, limit)
    if patch is not None:
        # With no --method, a --patch rules the filters out.
        yield {"patch": patch, "method": method} if method.kernel else {"patch": patch}
        return

    if isinstance(options.operation, PowerOfTwo):
        operation = options.operation
        for most in reversed(range(1, max(operation.qubits))):
            qubits = tuple(min(n_qubits, most) for n_qubits in operation.qubits)
            gentler = replace(options, operation=replace(operation, qubits=qubits))
            if _largest_fitting_patch(source, gentler, value, limit):
                yield {operation.keyword: qubits}
                break
    if value.qubits:
        yield {"encoding": None}
    if method.kernel:
        yield {"method": "area"}  # it touches the fewest inputs
    elif method.smooth:
        yield {"method": "haar"}
    yield {"backend": "numpy"}


def _largest_fitting_patch(
    source: Source, options: Options, value: ValueRegister, limit: int
) -> tuple[int, ...] | None:
    """Halve the patch until it has at most `limit` qubits. None if even the smallest has more."""
    tiling = tiling_for(source, options)
    while _qubits(source, options, tiling, value) > limit:
        smaller = halved_patch(tiling)
        if smaller == tiling.patch:
            return None
        tiling = tiling_for(source, replace(options, patch=smaller))
    return tiling.patch


def _numbers_in_a_worker(program: Program) -> int:
    """Roughly how many floats one worker holds at once."""
    in_a_patch = program.branches * (program.inputs + program.outputs)
    in_a_chunk = max(in_a_patch * chunk_patches(program), 2 * CHUNK_AMPLITUDES)
    return _ARRAYS_ALIVE * in_a_chunk


def workers(options: Options, program: Program) -> int:
    """How many chunks run at once. Huge patches take turns, and share the cores inside."""
    room = _SHARED_CHUNKS * CHUNK_AMPLITUDES // program.amplitudes
    if options.jobs:
        return max(1, min(options.jobs, room))
    worker_bytes = _numbers_in_a_worker(program) * np.dtype(np.float64).itemsize
    affordable = _WORKERS_SHARE * usable_memory() / worker_bytes
    return max(1, int(min(cores(), room, affordable)))


def working_memory(source: Source, tiling: Tiling, program: Program, n_workers: int) -> int:
    """Roughly the bytes that so many workers hold, with the output rows that their chunks fill."""
    out_shapes = [tiling.geometry.out_shape(signal.shape) for signal in source.signals]
    row_samples = max(math.prod(shape[1:]) for shape in out_shapes)
    band_rows = min(tiling.out_sides[0], max(shape[0] for shape in out_shapes))
    numbers = n_workers * _numbers_in_a_worker(program) + _BANDS_ALIVE * row_samples * band_rows
    return numbers * np.dtype(tiling.dtype).itemsize


def require_working_memory(
    source: Source, options: Options, tiling: Tiling, program: Program
) -> None:
    """Refuse a run that needs too much memory, first for one worker and then for all."""
    require_memory(
        working_memory(source, tiling, program, n_workers=1),
        f"a patch of {shape_text(tiling.sides)}",
        Message("use a smaller ", Option("patch"), " or ", options.operation.option),
    )
    n_workers = workers(options, program)
    require_memory(
        working_memory(source, tiling, program, n_workers),
        f"running {n_workers} workers",
        Message("use fewer with ", Option("jobs")),
    )
