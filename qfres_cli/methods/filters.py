"""Any kernel at any ratio, as a corner of a unitary (a block encoding).

On one axis, a patch is T outputs and the W inputs that they touch. Its weights are a T x W matrix
A, each of whose rows adds up to 1. With g the largest singular value of A, the T rows

    [ A / g | sqrt(I - A A^T / g^2) | 0 ]

are orthonormal, and so the first rows of a unitary on ceil(log2(W + T)) qubits. The shots that end
in one of its first T states see A / g, which is called the *corner*. The others are rejected.

A depends on the patch's place, so each axis has variants. `core.axis.FilterAxis` numbers them, and
`kernels` gives the weights.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np

from qfres_cli.core import pace
from qfres_cli.core.arrays import Array, PerPatch
from qfres_cli.core.axis import FilterAxis
from qfres_cli.core.frozen import frozen
from qfres_cli.core.geometry import qubits_for
from qfres_cli.errors import UsageError
from qfres_cli.methods.kernels import Kernel

_CACHED_AXES = 8
"""Axes whose corners are kept. This covers a run's axes, and bounds the memory of a batch."""

_CACHED_ENTRIES = 2**22
"""Of one axis's corners together, which is 32 MB."""

_LEAST_CACHED_VARIANTS = 4
"""Kept however large they are, so that a signal's ends do not push out the variant between them."""

_USES_OF_A_CORNER = 3
"""A chunk needs each corner for its g, for the reference and for the circuit."""

_WORTH_GATHERING = 8
"""A copy of its corner for each patch pays while it is at most this many times the patch's size."""

_PATCHES_TRANSPOSED_AT_ONCE = 16
"""Transposing a whole chunk at once would miss the processor's cache."""

_LEAST_WEIGHT_SUM = 1e-9
"""As a share of the largest weight. Dividing by a smaller sum would blow up rounding errors."""


@frozen
class Filter:
    """The stage that applies the unitary of one variant to all qubits of its register."""

    kernel: Kernel
    axis: FilterAxis

    variant: int = 0
    """The place of the patch, as `FilterAxis.variants` numbers it."""

    @classmethod
    def along(cls, kernel: Kernel, ratio: Fraction, outputs: int, lengths: set[int]) -> "Filter":
        """The first variant of a filter along one axis.

        Args:
            kernel: What gives the weights.
            ratio: The outputs for each input.
            outputs: T, the outputs of a patch.
            lengths: The inputs along this axis, for each of the source's signals.
        """
        reach = kernel.reach(spacing=float(1 / ratio))
        return cls(kernel, FilterAxis.of(ratio, outputs, reach, kernel.centred, lengths))

    @property
    def qubits(self) -> int:
        """The qubits of the unitary, ceil(log2(W + T))."""
        return qubits_for(self.axis.side + self.axis.outputs)

    def corner(self) -> tuple[Array, float]:
        """A / g of shape (T, W), and g. The array is shared, so do not write to it."""
        corner_of = _cached_corners(self.kernel, self.axis)
        return corner_of(self.variant)

    def rows(self) -> Array:
        """The first T rows of the unitary, as (T, 2^qubits)."""
        corner, _ = self.corner()

        # Rounding may leave an eigenvalue just below zero, which has no root.
        remainder = np.eye(len(corner)) - corner @ corner.T
        eigenvalues, eigenvectors = np.linalg.eigh(remainder)
        root = (eigenvectors * np.sqrt(eigenvalues.clip(0))) @ eigenvectors.T

        rows = np.hstack([corner, root])
        n_zeros = 2**self.qubits - rows.shape[1]
        return np.pad(rows, ((0, 0), (0, n_zeros)))

    def apply(self, samples: Array, distinct: Array, which: Array) -> Array:
        """Multiply each patch by its own corner.

        Args:
            samples: Of shape (patches, before, W, after), where the third axis is this filter's.
            distinct: The variants that occur.
            which: For each patch, the index of its variant in `distinct`.

        Returns:
            An array of shape (patches, before, T, after).
        """
        n_patches, before, _, after = samples.shape
        corner_of = _cached_corners(self.kernel, self.axis)
        # They are made one at a time, as large ones may not all fit in memory.
        corners = (corner_of(variant)[0] for variant in distinct.tolist())

        if self.axis.outputs <= _WORTH_GATHERING * before * after:
            matrices = np.stack(list(corners), dtype=samples.dtype)
            if after == 1:
                # From the right this is one product for each patch, and not one for each line.
                transposed = np.ascontiguousarray(matrices.mT)
                return (samples[..., 0] @ transposed[which])[..., None]
            return matrices[which, None] @ samples

        outputs = np.empty((n_patches, before, self.axis.outputs, after), samples.dtype)
        for index, corner in enumerate(corners):
            patches = slice(None) if len(distinct) == 1 else which == index  # a slice saves a copy
            outputs[patches] = np.tensordot(samples[patches], corner, axes=(2, 1)).swapaxes(2, 3)
        return outputs


def _corner(kernel: Kernel, axis: FilterAxis, variant: int) -> tuple[Array, float]:
    """A / g and g of one variant."""
    places, n_inputs = axis.places(variant)
    weights = np.zeros((axis.outputs, axis.side))
    weights[:, :n_inputs] = kernel.weights(places, n_inputs, spacing=float(1 / axis.ratio))

    sums = weights.sum(axis=1, keepdims=True)
    if (np.abs(sums) <= _LEAST_WEIGHT_SUM * np.abs(weights).max()).any():
        raise UsageError("the kernel's weights add up to 0 for some output: widen its support")
    weights /= sums

    largest_eigenvalue = np.linalg.eigvalsh(weights @ weights.T)[-1]
    norm = math.sqrt(largest_eigenvalue)
    return weights / norm, norm


def _n_cached_variants(axis: FilterAxis) -> int:
    entries = axis.side * axis.outputs
    return max(_LEAST_CACHED_VARIANTS, _CACHED_ENTRIES // entries)


@lru_cache(maxsize=_CACHED_AXES)
def _cached_corners(kernel: Kernel, axis: FilterAxis) -> Callable[[int], tuple[Array, float]]:
    """`_corner` for one axis. The latest are kept, as rows of patches share them."""

    @lru_cache(maxsize=_n_cached_variants(axis))
    def corner_of(variant: int) -> tuple[Array, float]:
        return _corner(kernel, axis, variant)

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
        """The filters of some columns."""
        return ColumnFilters(self.filters, self.numbers[:, columns])

    def variant(self, numbers: Sequence[int]) -> FilterVariant:
        """The variant that one column of `numbers` stands for."""
        return FilterVariant(tuple(numbers))

    @cached_property
    def _groups(self) -> list[tuple[Array, Array]]:
        """For each filter, its distinct variants, and which of those each column has."""
        return [np.unique(numbers, return_inverse=True) for numbers in self.numbers]

    @cached_property
    def norms(self) -> PerPatch:
        """The product of each column's g over the axes."""
        stages = [stage for stage in self.filters if stage]
        product = np.ones(self.numbers.shape[1])

        for stage, (distinct, which) in zip(stages, self._groups, strict=True):
            # Making the corners can take most of a chunk's time, so the forecast of the run's time
            # is told. Unless all stay cached, each use computes them again.
            all_stay_cached = len(distinct) <= _n_cached_variants(stage.axis)
            repeats = 1 if all_stay_cached else _USES_OF_A_CORNER
            variants = pace.timed(distinct.tolist(), costs=[1] * len(distinct), repeats=repeats)

            corner_of = _cached_corners(stage.kernel, stage.axis)
            norms = np.array([corner_of(variant)[1] for variant in variants])
            product *= norms[which]
        return product

    def apply(self, columns: Array, sides: Sequence[int]) -> Array:
        """Apply A / g along each axis that has a filter.

        Args:
            columns: Of shape (branches * inputs, patches). They are quickest in Fortran order, as
                each patch has its own matrix.
            sides: The shape of a patch.

        Returns:
            An array of shape (branches * outputs, patches), in C order.
        """
        n_patches = columns.shape[1]
        groups = iter(self._groups)
        samples = columns.T
        before = len(columns) // math.prod(sides)  # the branches, and then the axes that are done

        for side, stage in zip(sides, self.filters, strict=True):
            samples = samples.reshape(n_patches, before, side, -1)
            if stage:
                distinct, which = next(groups)
                samples = stage.apply(samples, distinct, which)
            before *= samples.shape[2]
        return _transposed(samples.reshape(n_patches, -1))


def _transposed(by_patch: Array) -> Array:
    """A copy of a (patches, samples) array as (samples, patches)."""
    n_patches, n_samples = by_patch.shape
    columns = np.empty((n_samples, n_patches), by_patch.dtype)
    for start in range(0, n_patches, _PATCHES_TRANSPOSED_AT_ONCE):
        patches = slice(start, start + _PATCHES_TRANSPOSED_AT_ONCE)
        columns[:, patches] = by_patch[patches].T
    return columns
