"""Cut a signal into patches, a chunk at a time, and join the resampled patches again.

A patch is the piece of one channel that becomes one quantum state. A chunk is a box of patches that
are simulated together. They are the columns of one array of shape (samples in a patch, patches), so
that every step works on long contiguous rows however small a patch is. A column is in C order.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from functools import reduce
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qfres_cli.core.arrays import Array
from qfres_cli.core.axis import Axis, FilterAxis
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import Geometry
from qfres_cli.core.signals import Signal

Box = tuple[range, ...]
"""A chunk: a range of patches along each axis, then a range of channels."""


@frozen
class Tiling:
    """How signals are cut. Past its ends a signal is mirrored, or else held at its last value."""

    axes: tuple[Axis, ...]
    mirror: bool
    dtype: type[np.floating]
    chunk_scale: int = 1
    """A chunk holds this many times the patches that a backend asks for."""

    @property
    def geometry(self) -> Geometry:
        """The ratios of all axes."""
        return Geometry(tuple(axis.ratio for axis in self.axes))

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape of a patch."""
        return tuple(axis.side for axis in self.axes)

    @property
    def patch(self) -> tuple[int, ...]:
        """The value of --patch that gives this tiling."""
        return tuple(axis.patch for axis in self.axes)

    @property
    def has_variants(self) -> bool:
        """Whether a patch's circuit depends on its place, as with a filter."""
        return any(isinstance(axis, FilterAxis) for axis in self.axes)

    @property
    def out_sides(self) -> tuple[int, ...]:
        """The shape of a resampled patch."""
        return tuple(axis.out_side for axis in self.axes)

    @property
    def blends(self) -> bool:
        """Whether neighbouring patches fade into each other along any axis."""
        return any(axis.blend for axis in self.axes)

    @property
    def sharing(self) -> float:
        """How many patches are added up in an output sample, on average."""
        return math.prod(axis.side / axis.step for axis in self.axes if axis.blend)

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The patches along each axis of a signal, then its channels."""
        return (*(axis.count(n) for axis, n in zip(self.axes, shape, strict=False)), shape[-1])

    def window(self) -> Array | None:
        """The weights of a whole patch as one column, if any axis blends."""
        if not self.blends:
            return None
        return reduce(np.kron, (axis.window() for axis in self.axes))[:, None]

    def boxes(self, shape: tuple[int, ...], patches: int) -> Iterator[Box]:
        """A signal's chunks of up to `patches` * `chunk_scale`. Each fills the last axes first."""
        patches *= self.chunk_scale
        spans: list[list[range]] = []
        for count in reversed(self.grid(shape)):
            size = max(1, min(count, patches))
            spans.insert(0, [range(at, min(at + size, count)) for at in range(0, count, size)])
            patches //= count
        return itertools.product(*spans)

    def chunk_count(self, signals: Iterable[Signal], patches: int) -> int:
        """How many `boxes` these signals have together."""
        return sum(1 for signal in signals for _ in self.boxes(signal.shape, patches))

    def regions(self, signal: Signal, patches: int) -> Iterator[tuple[Box, Array]]:
        """Each chunk with the samples under it. Only the rows still needed stay in memory."""
        blocks = signal.strips()
        rows, origin = next(blocks), 0
        first, count = self.axes[0], signal.shape[0]
        overhang = first.span(range(first.count(count)), count)[1] - count
        mirrored_from = count - overhang * self.mirror  # the last patch reaches back to this row
        for box in self.boxes(signal.shape, patches):
            start, stop = first.span(box[0], count)
            needed = min(max(stop, first.side), count)
            if origin + len(rows) < needed:
                dropped = min(max(0, min(start, mirrored_from) - origin), len(rows))
                held, origin = [rows[dropped:]] * (dropped < len(rows)), origin + dropped
                while origin + sum(map(len, held)) < needed:
                    held.append(next(blocks))
                rows = held[0] if len(held) == 1 else np.concatenate(held)
            region = rows[..., box[-1].start : box[-1].stop]
            for index, length in enumerate(signal.shape[:-1]):
                region = self._extend(region, index, box[index], length, 0 if index else origin)
            yield box, region

    def _extend(self, samples: Array, index: int, span: range, length: int, origin: int) -> Array:
        """The stretch of axis `index` under some patches, made up where the signal has ended.

        The axis has `length` samples, and `samples` holds it from sample `origin` on.
        """
        axis, lead = self.axes[index], (slice(None),) * index
        start, stop = axis.span(span, length)
        if start >= 0 and stop <= length:
            return samples[(*lead, slice(start - origin, stop - origin))]
        wanted = np.arange(start, stop)
        if self.mirror:
            wanted %= 2 * length
            wanted = np.minimum(wanted, 2 * length - 1 - wanted)
        picked: tuple[Any, ...] = (*lead, wanted.clip(0, length - 1) - origin)
        region = samples[picked]
        partial = 0 if self.mirror else length % axis.ratio.denominator
        if partial and stop > length:
            # Filling a partial block with the mean of its real samples leaves that mean as it is.
            region = region.astype(self.dtype, copy=False)
            real = region[(*lead, slice(length - partial - start, length - start))]
            region[(*lead, slice(length - start, None))] = real.mean(index, keepdims=True)
        return region

    def variants(self, box: Box, shape: tuple[int, ...]) -> Array:
        """The variant of each patch along each filtered axis, in the order of `split`."""
        _, *places = np.indices((len(box[-1]), *map(len, box[:-1])))
        rows = [
            axis.variants(span, length)[place.ravel()]
            for axis, span, length, place in zip(self.axes, box, shape, places, strict=False)
            if isinstance(axis, FilterAxis)
        ]
        return np.stack(rows)

    def split(self, region: Array, box: Box, shape: tuple[int, ...]) -> Array:
        """A chunk's patches as columns, by channel and then in C order. `shape` is its signal's."""
        d = len(self.axes)
        if self.has_variants:  # each patch has a matrix of its own, so its samples stay together
            planes = np.moveaxis(region, -1, 0).astype(self.dtype, order="C")
            starts = (a.starts(span, n) for a, span, n in zip(self.axes, box, shape, strict=False))
            corners = np.ix_(range(len(planes)), *(each - each[0] for each in starts))
            windows = sliding_window_view(planes, self.sides, tuple(range(1, d + 1)))
            return windows[corners].reshape(-1, math.prod(self.sides)).T
        windows = sliding_window_view(region, self.sides, tuple(range(d)))
        windows = windows[tuple(slice(None, None, axis.step) for axis in self.axes)]
        columns = windows.transpose(*range(d + 1, 2 * d + 1), d, *range(d))
        return columns.astype(self.dtype, order="C").reshape(math.prod(self.sides), -1)

    def real_parts(self, box: Box, shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
        """The outputs of a chunk that are neither cropped nor past the end of a signal of `shape`.

        Each part is an index into `by_patch`. No axis may blend.
        """
        by_axis = []
        for axis, span, length in zip(self.axes, box, shape, strict=False):
            step, margin = axis.out_step, axis.out(axis.margin)
            whole, rest = divmod(min(axis.out(length) - span.start * step, len(span) * step), step)
            parts = ((step, slice(whole)), (rest, slice(whole, whole + 1)))
            by_axis.append([(slice(margin, margin + n), at) for n, at in parts if n and at.stop])
        for part in itertools.product(*by_axis):
            inside, patches = zip(*part, strict=True)
            yield (*inside, slice(None), *patches)

    def by_patch(self, columns: Array, box: Box) -> Array:
        """Resampled patches with the shape (*out_sides, channels, *patches along each axis)."""
        return columns.reshape(*self.out_sides, len(box[-1]), *map(len, box[:-1]))

    def join(self, columns: Array, box: Box) -> Array:
        """Resampled patches as one region of shape (*axes, channels).

        A blended axis still has a fade at each end, to which the neighbouring chunks must be added.
        """
        d = len(self.axes)
        interleaved = (i for j in range(d) for i in (d + 1 + j, j))
        region = self.by_patch(columns, box).transpose(*interleaved, d)
        for index, axis in enumerate(self.axes):
            lead, count = (slice(None),) * index, len(box[index])
            step, margin, fade = axis.out_step, axis.out(axis.margin), axis.out(axis.fade)
            before, after = region.shape[:index], region.shape[index + 2 :]
            if axis.blend:
                merged = np.zeros((*before, count + 1, step, *after), region.dtype)
                merged[(*lead, slice(-1))] = region[(*lead, slice(None), slice(step))]
                tails = region[(*lead, slice(None), slice(step, None))]
                merged[(*lead, slice(1, None), slice(fade))] += tails
            else:
                merged = region[(*lead, slice(None), slice(margin, margin + step))]
            region = merged.reshape(*before, -1, *after)[(*lead, slice(count * step + fade))]
        return region
