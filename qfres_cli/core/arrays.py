"""Names for the layouts of the arrays that pass between packages.

All are NumPy arrays, and a type checker does not tell them apart. The names tell the reader the
axes. Inside a chunk the patches are always the last axis, so that even patches of four samples give
NumPy long runs of memory to work on.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
"""Any array. Where it is used, a docstring gives the shape."""

Rows: TypeAlias = NDArray[Any]
"""Consecutive rows of a signal, or a part of them, as (rows, *other axes, channels)."""

Patches: TypeAlias = NDArray[Any]
"""The input samples of a chunk's patches, as (inputs, patches). Each patch is in C order."""

Outputs: TypeAlias = NDArray[Any]
"""A number for each output sample of a chunk's patches, as (outputs, patches)."""

PerPatch: TypeAlias = NDArray[Any]
"""One number for each patch, as (patches,)."""

States: TypeAlias = NDArray[Any]
"""Real amplitudes, as (branches * inputs, columns). A column has length 1, or is all zeros."""

Probabilities: TypeAlias = NDArray[Any]
"""The chance or the frequency of each outcome, as (outcomes, columns)."""

Counts: TypeAlias = NDArray[Any]
"""How often each outcome came, as 64-bit integers of shape (outcomes, columns)."""

Shots: TypeAlias = NDArray[Any]
"""The shots of each column, as (columns,)."""

Shares: TypeAlias = NDArray[Any]
"""The accepted outcomes' shares of all shots, as (branches, outputs, patches)."""
