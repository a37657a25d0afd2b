"""Notice an array that is a stack of small pictures, whose first axis should be left alone."""

from collections.abc import Iterable
from dataclasses import replace

from qfres_cli.core.signals import Source
from qfres_cli.errors import QfresError
from qfres_cli.options import Options
from qfres_cli.options.operations import Operation, PowerOfTwo, Resize
from qfres_cli.pipeline.layout import tiling_for

_FEWEST_ITEMS = 32
_ITEMS_PER_SIDE = 3
"""A stack has at least this many times as many items as their longest side. A volume has not."""
_MOST_CHANNELS = 4


def _picture_axes(lengths: tuple[int, ...]) -> list[int]:
    """The two axes of each picture in a stack, or none if this is no stack."""
    if len(lengths) not in (3, 4):
        return []
    if lengths[0] < max(_FEWEST_ITEMS, _ITEMS_PER_SIDE * max(lengths[1:])):
        return []
    if len(lengths) == 3 and min(lengths) >= _MOST_CHANNELS:
        return [1, 2]
    axes = [axis for axis in range(1, len(lengths)) if lengths[axis] > _MOST_CHANNELS]
    return axes if len(axes) == 2 else []


def _listed(values: Iterable[object]) -> str:
    return ",".join(map(str, values))


def _on_axes(source: Source, options: Options, axes: list[int]) -> tuple[Operation, str]:
    """The run's operation on these axes alone, and how it is typed."""
    operation = options.operation
    lengths = source.dimensions.lengths
    geometry = options.geometry(source.dimensions)
    every_axis = range(len(lengths))
    if isinstance(operation, PowerOfTwo):
        given = operation.qubits * len(lengths) if len(operation.qubits) == 1 else operation.qubits
        qubits = tuple(given[axis] if axis in axes else 0 for axis in every_axis)
        return replace(operation, qubits=qubits), f"{operation.option} {_listed(qubits)}"
    if operation.shape:
        resized = geometry.out_shape(lengths)
        shape = tuple(resized[axis] if axis in axes else lengths[axis] for axis in every_axis)
        return Resize(shape=shape), f"--shape {_listed(shape)}"
    scale = _listed(geometry.ratios[axis] if axis in axes else 1 for axis in every_axis)
    return Resize.read(scale=scale), f"--scale '{scale}'"


def notices(source: Source, options: Options) -> list[str]:
    """What to say if a run would resample across the items of a stack."""
    lengths = source.dimensions.lengths
    axes = _picture_axes(lengths)
    if source.kind != "array" or not axes or options.geometry(source.dimensions).ratios[0] == 1:
        return []
    operation, typed = _on_axes(source, options, axes)
    try:
        whole = tiling_for(source, replace(options, operation=operation, patch="full"))
    except QfresError:  # the pictures are too large for one state each
        return []
    method = options.method_for(source.kind)
    sides = whole.out_sides if method.kernel else whole.sides
    patch = _listed(side if axis in axes else 1 for axis, side in enumerate(sides))
    apart = " and --no-overlap" if method.smooth and not method.kernel else ""
    notice = (
        f"the array looks like a stack of {lengths[0]:,} items, and resampling its first axis "
        f"mixes them: {typed} leaves that axis alone, and with --patch {patch}{apart} each state "
        "holds one item"
    )
    if method.name == "qft" and min(whole.geometry.ratios) < 1:
        notice += "; add --method haar for block means, which qft gives only on its default patch"
    return [notice]
