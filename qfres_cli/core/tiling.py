"""Cut a signal into patches, a chunk at a time, and join the resampled patches again.

A chunk's patches are the columns of one array of shape (samples in a patch, patches), so that every
step works on long contiguous rows however small a patch is. A column is the patch in C order.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from qfres_cli.core.signals import Array, Signal

Box = tuple[range, ...]
"""A chunk: a range of patches along each axis, then a range of channels."""


@dataclass(frozen=True)
class Axis:
    """Patch j of an axis covers `side` samples from j * step - margin."""

    side: int
    shift: int
    margin: int = 0
    blend: bool = False
    """Whether neighbours are windowed and added. Otherwise their margins are cropped."""

    @property
    def step(self) -> int:
        """The distance between neighbouring patches."""
        return self.side // 2 if self.blend else self.side - 2 * self.margin

    def out(self, length: int) -> int:
        """A length in input samples as one in output samples."""
        return length << self.shift if self.shift >= 0 else -(-length >> -self.shift)

    def count(self, length: int) -> int:
        """How many patches cover `length` samples."""
        return -(-length // self.step) + self.blend


@dataclass(frozen=True)
class Tiling:
    """How signals are cut. Past its ends a signal is mirrored, or else held at its last value."""

    axes: tuple[Axis, ...]
    mirror: bool
    dtype: type[np.floating]

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape of a patch."""
        return tuple(axis.side for axis in self.axes)

    @property
    def out_sides(self) -> tuple[int, ...]:
        """The shape of a resampled patch."""
        return tuple(axis.out(axis.side) for axis in self.axes)

    def grid(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The patches along each axis of a signal, then its channels."""
        return (*map(Axis.count, self.axes, shape), shape[-1])

    def out_shape(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """The shape of a resampled signal."""
        return (*map(Axis.out, self.axes, shape), shape[-1])

    def window(self) -> Array | None:
        """A column of Hann weights, which sum to one over the patches that share a sample."""
        if not any(axis.blend for axis in self.axes):
            return None
        weights = np.ones(1)
        for axis in self.axes:
            hann = np.sin(np.pi * (np.arange(axis.side) + 0.5) / axis.side) ** 2
            weights = np.outer(weights, hann if axis.blend else np.ones(axis.side)).ravel()
        return weights[:, None]

    def chunk_shape(self, shape: tuple[int, ...], patches: int) -> tuple[int, ...]:
        """The largest box of at most `patches` patches that fills the last axes first."""
        sizes = []
        for count in reversed(self.grid(shape)):
            sizes.append(max(1, min(count, patches)))
            patches //= count
        return tuple(reversed(sizes))

    def boxes(self, shape: tuple[int, ...], patches: int) -> Iterator[Box]:
        """A signal's chunks in order: band by band down the first axis."""
        spans = [
            [range(start, min(start + size, count)) for start in range(0, count, size)]
            for count, size in zip(self.grid(shape), self.chunk_shape(shape, patches), strict=True)
        ]
        return itertools.product(*spans)

    def regions(self, signal: Signal, patches: int) -> Iterator[tuple[Box, Array]]:
        """Each chunk with the samples under it. Only the rows still needed stay in memory."""
        blocks = signal.blocks()
        rows, origin = next(blocks), 0
        first = self.axes[0]
        for box in self.boxes(signal.shape, patches):
            start, stop = _span(first, box[0])
            needed = min(max(stop, first.side), signal.shape[0])
            if origin + len(rows) < needed:
                # The mirror image at the end reaches back by up to one patch.
                dropped = min(max(0, start - first.side - origin), len(rows))
                held, origin = [rows[dropped:]], origin + dropped
                while origin + sum(map(len, held)) < needed:
                    held.append(next(blocks))
                rows = np.concatenate(held)
            region = rows[..., box[-1].start : box[-1].stop]
            for index, length in enumerate(signal.shape[:-1]):
                region = self._extend(region, index, box[index], length, 0 if index else origin)
            yield box, region

    def _extend(self, samples: Array, index: int, span: range, length: int, origin: int) -> Array:
        """The stretch of one axis under some patches, made up where the signal has ended."""
        axis, lead = self.axes[index], (slice(None),) * index
        start, stop = _span(axis, span)
        if start >= 0 and stop <= length:
            return samples[(*lead, slice(start - origin, stop - origin))]
        wanted = np.arange(start, stop)
        if self.mirror:
            wanted %= 2 * length
            wanted = np.minimum(wanted, 2 * length - 1 - wanted)
        picked: tuple[Any, ...] = (*lead, wanted.clip(0, length - 1) - origin)
        region = samples[picked]
        partial = length % 2**-axis.shift if axis.shift < 0 and not self.mirror else 0
        if partial and stop > length:
            # Filling a partial block with the mean of its real samples leaves that mean as it is.
            region = region.astype(self.dtype, copy=False)
            real = region[(*lead, slice(length - partial - start, length - start))]
            region[(*lead, slice(length - start, None))] = real.mean(index, keepdims=True)
        return region

    def split(self, region: Array) -> Array:
        """A region's patches as columns, by channel and then in C order."""
        d = len(self.axes)
        windows = sliding_window_view(region, self.sides, tuple(range(d)))
        windows = windows[tuple(slice(None, None, axis.step) for axis in self.axes)]
        columns = windows.transpose(*range(d + 1, 2 * d + 1), d, *range(d))
        return columns.astype(self.dtype, order="C").reshape(math.prod(self.sides), -1)

    def join(self, columns: Array, box: Box) -> Array:
        """Resampled patches as one region of shape (*axes, channels), with its blended rims."""
        d = len(self.axes)
        patches = columns.reshape(*self.out_sides, len(box[-1]), *map(len, box[:-1]))
        region = patches.transpose(*(i for j in range(d) for i in (d + 1 + j, j)), d)
        for index, axis in enumerate(self.axes):
            lead, step = (slice(None),) * index, axis.out(axis.step)
            before, after = region.shape[:index], region.shape[index + 2 :]
            if axis.blend:
                merged = np.zeros((*before, len(box[index]) + 1, step, *after), region.dtype)
                merged[(*lead, slice(-1))] = region[(*lead, slice(None), slice(step))]
                merged[(*lead, slice(1, None))] += region[(*lead, slice(None), slice(step, None))]
            else:
                margin = axis.out(axis.margin)
                merged = region[(*lead, slice(None), slice(margin, margin + step))]
            region = merged.reshape(*before, -1, *after)
        return region


def _span(axis: Axis, patches: range) -> tuple[int, int]:
    start = patches.start * axis.step - axis.margin
    return start, start + (len(patches) - 1) * axis.step + axis.side


class Bands:
    """Gathers joined chunks, in order, into finished runs of output rows."""

    def __init__(self, tiling: Tiling, shape: tuple[int, ...]) -> None:
        self._axes = tiling.axes
        self._grid = tiling.grid(shape)
        self._shape = tiling.out_shape(shape)
        self._band: dict[str, Array] = {}
        self._carry: dict[str, Array] = {}

    def add(self, box: Box, regions: dict[str, Array]) -> dict[str, Array] | None:
        """Take a chunk's named regions. Return the rows that it completes, if there are any."""
        steps = [axis.out(axis.step) for axis in self._axes]
        across = list(zip(box[1:], self._grid[1:], strict=True))
        if all(len(span) == count for span, count in across):
            self._band = regions
        else:
            self._place(box, regions, steps)
        if any(span.stop < count for span, count in across):
            return None
        band, self._band = self._band, {}
        if self._axes[0].blend:
            for name, rim in self._carry.items():
                band[name][: steps[0]] += rim
            self._carry = {name: rows[-steps[0] :] for name, rows in band.items()}
        leads = [step * axis.blend for step, axis in zip(steps, self._axes, strict=True)]
        top = box[0].start * steps[0] - leads[0]
        rows = slice(max(0, -top), min(len(box[0]) * steps[0], self._shape[0] - top))
        if rows.stop <= rows.start:
            return None
        real = [slice(a, a + n) for a, n in zip(leads[1:], self._shape[1:-1], strict=True)]
        return {name: values[(rows, *real)] for name, values in band.items()}

    def _place(self, box: Box, regions: dict[str, Array], steps: list[int]) -> None:
        inner = list(zip(self._axes, steps, self._grid, box, strict=False))[1:]
        extent = [(count + axis.blend) * step for axis, step, count, _ in inner]
        place = [slice(span.start * s, (span.stop + axis.blend) * s) for axis, s, _, span in inner]
        for name, region in regions.items():
            if name not in self._band:
                self._band[name] = np.zeros((len(region), *extent, self._grid[-1]), region.dtype)
            self._band[name][(slice(None), *place, slice(box[-1].start, box[-1].stop))] += region
