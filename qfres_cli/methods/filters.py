"""Any kernel at any ratio, as a corner of a unitary (a block encoding).

On one axis, a patch is T outputs and the W inputs that they touch. Its weights are a T x W matrix
A, each of whose rows adds up to 1. With g the largest singular value of A, the T rows

    [ A / g | sqrt(I - A A^T / g^2) | 0 ]

are orthonormal, and so the first rows of a unitary on ceil(log2(W + T)) qubits. The shots that end
in one of its first T states see A / g. A depends on the patch's place, so each axis has variants.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from qfres_cli.core import pace
from qfres_cli.core.arrays import Array
from qfres_cli.core.axis import FilterAxis
from qfres_cli.core.frozen import frozen
from qfres_cli.errors import UsageError
from qfres_cli.methods.kernels import Kernel

_CACHED_ENTRIES = 2**22
"""Of one axis's matrices together: 32 MB."""
_WORTH_GATHERING = 8
"""A copy of its matrix for each patch pays while it is at most this many times the patch's size."""


@frozen
class Filter:
    """The stage that applies the unitary of one variant to all qubits of its register."""

    kernel: Kernel
    axis: FilterAxis
    variant: int = 0

    @classmethod
    def along(cls, kernel: Kernel, ratio: Fraction, outputs: int, lengths: set[int]) -> "Filter":
        """For patches of so many outputs, on signals of these lengths."""
        reach = kernel.reach(float(1 / ratio))
        return cls(kernel, FilterAxis.of(ratio, outputs, reach, kernel.centred, lengths))

    @property
    def qubits(self) -> int:
        """Those of the unitary."""
        return (self.axis.side + self.axis.outputs - 1).bit_length()

    def corner(self) -> tuple[Array, float]:
        """A / g, and g."""
        return _corners(self.kernel, self.axis)(self.variant)

    def rows(self) -> Array:
        """The first T rows of the unitary."""
        corner, _ = self.corner()
        squares, vectors = np.linalg.eigh(np.eye(len(corner)) - corner @ corner.T)
        rows = np.hstack([corner, vectors * np.sqrt(squares.clip(0)) @ vectors.T])
        return np.pad(rows, ((0, 0), (0, 2**self.qubits - rows.shape[1])))

    def apply(self, samples: Array, distinct: Array, which: Array) -> Array:
        """Each patch's own A / g on the third axis of (patches, before, W, after).

        Patch p has the variant `distinct[which[p]]`.
        """
        corner_of = _corners(self.kernel, self.axis)
        corners = (corner_of(variant)[0] for variant in distinct.tolist())
        patches, before, _, after = samples.shape
        if self.axis.outputs <= _WORTH_GATHERING * before * after:
            matrices = np.stack(list(corners), dtype=samples.dtype)
            if after == 1:
                return (samples[..., 0] @ np.ascontiguousarray(matrices.mT)[which])[..., None]
            return matrices[which, None] @ samples
        result = np.empty((patches, before, self.axis.outputs, after), samples.dtype)
        for number, corner in enumerate(corners):
            own = slice(None) if len(distinct) == 1 else which == number
            result[own] = np.tensordot(samples[own], corner, (2, 1)).swapaxes(2, 3)
        return result


def _cached_variants(axis: FilterAxis) -> int:
    return max(4, _CACHED_ENTRIES // (axis.side * axis.outputs))


@lru_cache(maxsize=8)
def _corners(kernel: Kernel, axis: FilterAxis) -> Callable[[int], tuple[Array, float]]:
    """From a variant to its A / g and g. The latest are kept, as rows of patches share them."""

    @lru_cache(maxsize=_cached_variants(axis))
    def corner_of(variant: int) -> tuple[Array, float]:
        places, inputs = axis.places(variant)
        weights = np.zeros((axis.outputs, axis.side))
        weights[:, :inputs] = kernel.weights(places, inputs, float(1 / axis.ratio))
        sums = weights.sum(axis=1, keepdims=True)
        if (np.abs(sums) <= 1e-9 * np.abs(weights).max()).any():
            raise UsageError("the kernel's weights add up to 0 for some output: widen its support")
        weights /= sums
        norm = math.sqrt(np.linalg.eigvalsh(weights @ weights.T)[-1])
        return weights / norm, norm

    return corner_of


@frozen
class FilterVariant:
    """One circuit of a program with filters."""

    numbers: tuple[int, ...]
    """The variant of each axis that has a filter, as `FilterAxis.variants` gives it."""


@frozen
class ColumnFilters:
    """The filters of each column of a chunk."""

    filters: Sequence[Filter | None]
    """One for each axis, or None where it stays as it is."""

    numbers: Array
    """Each column's `FilterVariant`, as (axes that have a filter, columns)."""

    def subset(self, columns: Array | slice) -> "ColumnFilters":
        """Those of some columns."""
        return ColumnFilters(self.filters, self.numbers[:, columns])

    def variant(self, numbers: Sequence[int]) -> FilterVariant:
        """The variant that one column of `numbers` stands for."""
        return FilterVariant(tuple(numbers))

    @cached_property
    def _groups(self) -> list[tuple[Array, Array]]:
        """For each filter, its distinct variants, and which of those each column has."""
        return [np.unique(numbers, return_inverse=True) for numbers in self.numbers]

    @cached_property
    def norms(self) -> Array:
        """The product of each column's g over the axes."""
        product = np.ones(self.numbers.shape[1])
        for stage, (distinct, which) in zip(filter(None, self.filters), self._groups, strict=True):
            corner_of = _corners(stage.kernel, stage.axis)
            # Unless all stay cached, the reference and the circuit each compute the matrices again.
            repeats = 1 if len(distinct) <= _cached_variants(stage.axis) else 3
            steps = pace.timed(distinct.tolist(), costs=[1] * len(distinct), repeats=repeats)
            product *= np.array([corner_of(variant)[1] for variant in steps])[which]
        return product

    def apply(self, columns: Array, sides: Sequence[int]) -> Array:
        """Apply A / g along each axis that has a filter.

        Args:
            columns: Of shape (branches * inputs, patches). They are quickest in Fortran order.
            sides: The shape of a patch.
        """
        samples, before, groups = columns.T, len(columns) // math.prod(sides), iter(self._groups)
        for side, stage in zip(sides, self.filters, strict=True):
            samples = samples.reshape(len(samples), before, side, -1)
            if stage:
                samples = stage.apply(samples, *next(groups))
            before *= samples.shape[2]
        by_patch = samples.reshape(len(samples), -1)
        result = np.empty(by_patch.shape[::-1], by_patch.dtype)
        for start in range(0, len(by_patch), 16):  # all at once would miss the cache
            result[:, start : start + 16] = by_patch[start : start + 16].T
        return result
