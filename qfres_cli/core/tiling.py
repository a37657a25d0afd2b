"""Cut a signal into patches, a chunk at a time, and join the resampled patches again.

A patch is the piece of one channel that becomes one quantum state. Along one axis, patches with a
side of 8 and a cropped margin of 2 lie like this on 14 samples. Only the outputs under the `#` are
kept. The samples under the dots are past the signal's ends, and are made up.

    signal     ..xxxxxxxxxxxxxx....
    patch 0    --####--                 chunk 0
    patch 1        --####--             chunk 0
    patch 2            --####--         chunk 1
    patch 3                --####--     chunk 1
    region 0   ============
    region 1           ============

`core.axis` decides those places. The patches of all axes and channels form a grid, and a chunk is a
box in that grid. A chunk passes through these steps:

    Tiling.regions   the samples under its box, as (*axes, channels)
    Tiling.split     its patches, as (inputs, patches), which the pipeline then resamples
    Tiling.join      the resampled patches as a region of the output, as (*axes, channels)
    Stitcher.add     whole rows of the output, in `core.stitching`

The patches are the columns of their array, so that every step works on long runs of memory however
small a patch is. They are ordered by channel and then by their place in C order.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import cached_property, reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qfres_cli.core.arrays import Array, Outputs, Patches, Rows
from qfres_cli.core.axis import Axis, FilterAxis
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Signal

Box = tuple[range, ...]
"""A chunk's place in the grid: a range of patches along each axis, then a range of channels."""

_ALL = slice(None)
"""The `:` of an index."""


@frozen
class Tiling:
    """How the signals of one source are cut into patches.

    Wherever a method takes a `shape`, it is that of an input signal, as (*axes, channels).
    """

    axes: tuple[Axis, ...]
    """How each resampled axis is cut, in array order."""

    mirror: bool
    """Whether a signal is mirrored past its ends. If not, it is held at its last value."""

    dtype: type[np.floating]
    """The precision of the patches."""

    chunk_scale: int = 1
    """A chunk holds this many times the patches that a backend asks for."""

    @cached_property
    def geometry(self) -> Geometry:
        """The ratios of all axes."""
        return Geometry(tuple(axis.ratio for axis in self.axes))

    @cached_property
    def sides(self) -> tuple[int, ...]:
        """The shape of a patch."""
        return tuple(axis.side for axis in self.axes)

    @property
    def patch(self) -> tuple[int, ...]:
        """The value of --patch that gives this tiling."""
        return tuple(axis.patch for axis in self.axes)

    @cached_property
    def has_variants(self) -> bool:
        """Whether a patch's circuit depends on its place, as with a filter."""
        return any(isinstance(axis, FilterAxis) for axis in self.axes)

    @cached_property
    def out_sides(self) -> tuple[int, ...]:
        """The shape of a resampled patch."""
        return tuple(axis.out_side for axis in self.axes)

    @cached_property
    def blends(self) -> bool:
        """Whether neighbouring patches fade into each other along any axis."""
        return any(axis.blend for axis in self.axes)

    @property
    def sharing(self) -> float:
        """How many patches are added up in an output sample, on average."""
        return math.prod(axis.side / axis.step for axis in self.axes if axis.blend)

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The number of patches along each axis of a signal, then its number of channels."""
        counts = [axis.count(length) for axis, length in zip(self.axes, shape, strict=False)]
        return (*counts, shape[-1])

    def window(self) -> Array | None:
        """The weights of a whole patch, as (inputs, 1), or None if no axis blends."""
        if not self.blends:
            return None
        windows = [axis.window() for axis in self.axes]
        return reduce(np.kron, windows)[:, None]

    def boxes(self, shape: tuple[int, ...], patches: int) -> Iterator[Box]:
        """Divide a signal's grid into chunks, in C order.

        A box fills the last axes first, so that rows of the output are finished early. Each chunk
        has its own random numbers, so any change here changes what a seed gives.

        Args:
            shape: The signal's.
            patches: The most patches that the backend asks for in a chunk, before `chunk_scale`.
        """
        room = patches * self.chunk_scale
        spans_by_axis: list[list[range]] = []
        for count in reversed(self.grid(shape)):
            size = max(1, min(count, room))
            spans = [range(start, min(start + size, count)) for start in range(0, count, size)]
            spans_by_axis.insert(0, spans)
            room //= count
        return itertools.product(*spans_by_axis)

    def chunk_count(self, signals: Iterable[Signal], patches: int) -> int:
        """How many `boxes` these signals have together."""
        count = 0
        for signal in signals:
            count += sum(1 for _ in self.boxes(signal.shape, patches))
        return count

    def regions(self, signal: Signal, patches: int) -> Iterator[tuple[Box, Rows]]:
        """Read a signal once, keeping only the rows in memory that are still needed.

        Args:
            signal: The input, whose strips may have any lengths.
            patches: As for `boxes`.

        Yields:
            Each box with the samples under it. Those are often a view, and must not be changed.
        """
        row_axis = self.axes[0]
        n_rows = signal.shape[0]
        strips = signal.strips()
        rows = next(strips)
        first_row = 0  # the number of rows[0] in the signal

        # A mirrored last patch reads rows again, so those must never be dropped.
        keep_from = n_rows
        if self.mirror:
            _, last_stop = row_axis.span(range(row_axis.count(n_rows)), n_rows)
            keep_from -= last_stop - n_rows

        for box in self.boxes(signal.shape, patches):
            start, stop = row_axis.span(box[0], n_rows)
            needed_until = min(max(stop, row_axis.side), n_rows)
            if first_row + len(rows) < needed_until:
                n_finished = min(start, keep_from) - first_row
                n_dropped = min(max(n_finished, 0), len(rows))
                first_row += n_dropped
                rows = _read_on(rows[n_dropped:], strips, n_rows=needed_until - first_row)

            channels = box[-1]
            region = rows[..., channels.start : channels.stop]
            for dimension, length in enumerate(signal.shape[:-1]):
                origin = first_row if dimension == 0 else 0
                region = self._under_patches(region, dimension, box[dimension], length, origin)
            yield box, region

    def _under_patches(
        self, samples: Rows, dimension: int, patches: range, length: int, origin: int
    ) -> Rows:
        """The stretch of one axis under some patches, made up where the signal has ended.

        The axis has `length` samples, and `samples` holds it from sample `origin` on.
        """
        axis = self.axes[dimension]
        start, stop = axis.span(patches, length)
        if start >= 0 and stop <= length:
            return samples[_along(dimension, slice(start - origin, stop - origin))]

        positions = np.arange(start, stop)
        if self.mirror:
            # The signal and its mirror image take turns: 0 1 2 2 1 0 0 1 2 ...
            positions %= 2 * length
            positions = np.minimum(positions, 2 * length - 1 - positions)
        positions = positions.clip(0, length - 1)
        region = samples[_along(dimension, positions - origin)]

        # Filling a partial period with the mean of its real samples leaves its block mean as it is.
        n_left_over = length % axis.ratio.denominator
        if not self.mirror and n_left_over > 0 and stop > length:
            region = region.astype(self.dtype, copy=False)
            end = length - start
            left_over = region[_along(dimension, slice(end - n_left_over, end))]
            region[_along(dimension, slice(end, None))] = left_over.mean(dimension, keepdims=True)
        return region

    def variants(self, box: Box, shape: tuple[int, ...]) -> Array:
        """Each patch's variant, as (axes that have a filter, patches), in the order of `split`."""
        places = np.indices(_patches_shape(box))[1:]
        variants = []
        for dimension, axis in enumerate(self.axes):
            if isinstance(axis, FilterAxis):
                along_axis = axis.variants(box[dimension], shape[dimension])
                variants.append(along_axis[places[dimension].ravel()])
        return np.stack(variants)

    def split(self, region: Rows, box: Box, shape: tuple[int, ...]) -> Patches:
        """Cut a chunk into its patches.

        Args:
            region: The samples that `regions` gave with `box`.
            box: The chunk's place.
            shape: That of the whole signal.

        Returns:
            A new array of `dtype`. It is in Fortran order under a filter, and else in C order.
        """
        if self.has_variants:
            return self._split_for_filters(region, box, shape)

        # The views have the shape (*patches along each axis, channels, *sides).
        n_axes = len(self.axes)
        at_every_sample = sliding_window_view(region, self.sides, tuple(range(n_axes)))
        steps = tuple(slice(None, None, axis.step) for axis in self.axes)
        patches = at_every_sample[steps]

        place_axes = range(n_axes)
        channel_axis = n_axes
        sample_axes = range(n_axes + 1, 2 * n_axes + 1)
        samples_first = patches.transpose(*sample_axes, channel_axis, *place_axes)
        return samples_first.astype(self.dtype, order="C").reshape(math.prod(self.sides), -1)

    def _split_for_filters(self, region: Rows, box: Box, shape: tuple[int, ...]) -> Patches:
        """`split` at uneven steps. Each patch has its own matrix, so its samples stay together."""
        planes = np.moveaxis(region, -1, 0).astype(self.dtype, order="C")  # (channels, *axes)
        starts_in_region = []
        for axis, span, length in zip(self.axes, box, shape, strict=False):
            starts = axis.starts(span, length)
            starts_in_region.append(starts - starts[0])

        corners = np.ix_(range(len(planes)), *starts_in_region)
        at_every_sample = sliding_window_view(planes, self.sides, tuple(range(1, planes.ndim)))
        return at_every_sample[corners].reshape(-1, math.prod(self.sides)).T

    def real_parts(self, box: Box, shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
        """The outputs of a chunk that are neither cropped nor past the end of the signal.

        No axis may blend.

        Yields:
            Indices into what `by_patch` gives, which cover each such output once.
        """
        parts_by_axis = [
            _real_parts_along(axis, span, length)
            for axis, span, length in zip(self.axes, box, shape, strict=False)
        ]
        for parts in itertools.product(*parts_by_axis):
            output_slices = [outputs for outputs, _ in parts]
            patch_slices = [patches for _, patches in parts]
            yield (*output_slices, _ALL, *patch_slices)

    def by_patch(self, columns: Outputs, box: Box) -> Array:
        """Resampled patches with the shape (*out_sides, channels, *patches along each axis)."""
        return columns.reshape(self.out_sides + _patches_shape(box))

    def join(self, columns: Outputs, box: Box) -> Rows:
        """Put a chunk's resampled patches together, as one region of the output.

        A blended axis still has a fade at each end, to which the neighbouring chunks must be added.
        Outputs past the signal's end are still there too. `Stitcher` sees to both.
        """
        # Put each axis's patches before its outputs: (patches, outputs, patches, ..., channels).
        n_axes = len(self.axes)
        order = []
        for dimension in range(n_axes):
            order += [n_axes + 1 + dimension, dimension]
        region = self.by_patch(columns, box).transpose(*order, n_axes)

        for dimension, axis in enumerate(self.axes):
            region = _join_along(axis, dimension, region)
        return region


def _along(dimension: int, *index: slice | Array) -> tuple[Any, ...]:
    """An index that applies from this dimension on, and takes all of the earlier ones."""
    return (_ALL,) * dimension + index


def _patches_shape(box: Box) -> tuple[int, ...]:
    """The order of a chunk's columns, as (channels, *patches along each axis)."""
    counts = [len(span) for span in box]
    return (counts[-1], *counts[:-1])


def _read_on(rows: Rows, strips: Iterator[Rows], n_rows: int) -> Rows:
    """`rows`, and as many further strips as make at least `n_rows`. A lone strip is not copied."""
    parts = [rows] if len(rows) > 0 else []
    n_read = len(rows)
    while n_read < n_rows:
        parts.append(next(strips))
        n_read += len(parts[-1])
    if len(parts) == 1:
        return parts[0]
    return np.concatenate(parts)


def _real_parts_along(axis: Axis, patches: range, length: int) -> list[tuple[slice, slice]]:
    """The real outputs along one axis, as pairs of (outputs in a patch, patches in the chunk).

    There are at most two: one for the whole patches, and one for the patch where the signal ends.
    """
    step = axis.out_step
    margin = axis.out(axis.margin)
    n_until_end = axis.out(length) - patches.start * step
    n_real = min(n_until_end, len(patches) * step)
    n_whole_patches, n_left_over = divmod(n_real, step)

    parts = []
    if n_whole_patches > 0:
        parts.append((slice(margin, margin + step), slice(n_whole_patches)))
    if n_left_over > 0:
        last_patch = slice(n_whole_patches, n_whole_patches + 1)
        parts.append((slice(margin, margin + n_left_over), last_patch))
    return parts


def _join_along(axis: Axis, dimension: int, region: Array) -> Array:
    """Merge the two dimensions (patches, outputs in a patch) that begin at `dimension`."""
    step = axis.out_step
    margin = axis.out(axis.margin)
    fade = axis.out(axis.fade)
    before = region.shape[:dimension]
    n_patches = region.shape[dimension]
    after = region.shape[dimension + 2 :]

    if axis.blend:
        # Each patch's tail is added to the head of the next. The last tail needs one more step.
        heads = region[_along(dimension, _ALL, slice(step))]
        tails = region[_along(dimension, _ALL, slice(step, None))]
        steps = np.zeros((*before, n_patches + 1, step, *after), region.dtype)
        steps[_along(dimension, slice(-1))] = heads
        steps[_along(dimension, slice(1, None), slice(fade))] += tails
    else:
        steps = region[_along(dimension, _ALL, slice(margin, margin + step))]

    merged = steps.reshape(*before, -1, *after)
    return merged[_along(dimension, slice(n_patches * step + fade))]
