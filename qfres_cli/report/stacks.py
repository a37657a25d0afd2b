"""Notice an array that is a stack of small pictures, whose first axis should be left alone.

qfres resamples every axis of an array. In a data set of shape (1000, 8, 8), that would blend
unrelated items. Only the shape is judged, so the run goes on, with a notice of the options that
would keep the items apart.
"""

from collections.abc import Sequence
from dataclasses import replace

from qfres_cli.core.signals import Source
from qfres_cli.errors import QfresError
from qfres_cli.messages import Message, Option
from qfres_cli.options import Options
from qfres_cli.options.operations import Operation, PowerOfTwo, Resize
from qfres_cli.pipeline.layout import tiling_for

_FEWEST_ITEMS = 32
"""A lower number would notice smaller stacks, and take more small volumes for stacks."""

_ITEMS_PER_SIDE = 3
"""A stack has at least this many times as many items as their longest side. A volume has not."""

_MOST_CHANNELS = 4
"""An axis that is no longer than this may hold colours, as RGBA does."""


def notices(source: Source, options: Options) -> list[str]:
    """The notice that a run would resample across the items of a stack, or an empty list."""
    lengths = source.dimensions.lengths
    picture_axes = _picture_axes(lengths)
    if source.kind != "array" or not picture_axes:
        return []
    if options.geometry(source.dimensions).ratios[0] == 1:
        return []

    operation, size_option = _operation_on_axes(source, options, picture_axes)
    try:
        tiling = tiling_for(source, replace(options, operation=operation, patch="full"))
    except QfresError:  # the pictures are too large for one state each
        return []

    # A filter's patch is counted in outputs, and any other method's in inputs.
    method = options.method_for(source.kind)
    sides = tiling.out_sides if method.kernel else tiling.sides
    patch = _only_on_axes(picture_axes, sides, elsewhere=[1] * len(sides))
    parts = [
        f"the array looks like a stack of {lengths[0]:,} items, and resampling its first axis "
        "mixes them: ",
        size_option,
        " leaves that axis alone, and with ",
        Option("patch", patch),
    ]
    if method.smooth and not method.kernel:
        parts += [" and ", Option("overlap", False)]
    parts.append(" each state holds one item")

    if method.name == "qft" and min(tiling.geometry.ratios) < 1:
        parts += [
            "; add ",
            Option("method", "haar"),
            " for block means, which qft gives only on its default patch",
        ]
    return [Message(*parts)]


def _picture_axes(lengths: tuple[int, ...]) -> list[int]:
    """The two axes of each picture in a stack, or none if this is no stack.

    A stack is (items, rows, columns), perhaps with an axis of channels anywhere after the items.
    """
    if len(lengths) not in (3, 4):
        return []
    n_items = lengths[0]
    longest_side = max(lengths[1:])
    if n_items < max(_FEWEST_ITEMS, _ITEMS_PER_SIDE * longest_side):
        return []

    if len(lengths) == 3 and min(lengths) >= _MOST_CHANNELS:
        return [1, 2]
    long_axes = [axis for axis in range(1, len(lengths)) if lengths[axis] > _MOST_CHANNELS]
    return long_axes if len(long_axes) == 2 else []


def _operation_on_axes(
    source: Source, options: Options, axes: list[int]
) -> tuple[Operation, Option]:
    """The run's operation on these axes alone, and the option that asks for it."""
    operation = options.operation
    lengths = source.dimensions.lengths
    geometry = options.geometry(source.dimensions)

    if isinstance(operation, PowerOfTwo):
        qubits = operation.qubits
        if len(qubits) == 1:
            qubits *= len(lengths)
        qubits = _only_on_axes(axes, qubits, elsewhere=[0] * len(lengths))
        return replace(operation, qubits=qubits), Option(operation.keyword, qubits)

    if operation.shape:
        shape = _only_on_axes(axes, geometry.out_shape(lengths), elsewhere=lengths)
        return Resize(shape=shape), Option("shape", shape)

    ratios = ["1"] * len(lengths)
    for axis in axes:
        ratios[axis] = str(geometry.ratios[axis])
    scale = ",".join(ratios)
    return Resize.read(scale=scale), Option("scale", scale)


def _only_on_axes(
    axes: list[int], values: Sequence[int], elsewhere: Sequence[int]
) -> tuple[int, ...]:
    """A number for each axis: from `values` on these axes, and from `elsewhere` on the others."""
    mixed = list(elsewhere)
    for axis in axes:
        mixed[axis] = int(values[axis])
    return tuple(mixed)
