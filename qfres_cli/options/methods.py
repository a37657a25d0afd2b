"""What --method names: a built-in method, or the user's own circuit or kernel."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import REAL_KINDS
from qfres_cli.errors import UsageError
from qfres_cli.methods import METHODS, Method, fill_registers, own_circuits
from qfres_cli.methods.kernels import LEAST_SUPPORT, Kernel
from qfres_cli.methods.stages import Register
from qfres_cli.options import user_code, values

_MOST_SUPPORT = 1e19
"""No signal is as long, since NumPy counts samples in 64 bits."""

_MOST_WEIGHT = np.float64(1e298)
"""Sums of larger weights, and the rounding in a kernel's digest, would overflow."""

_MOST_GROWTH = 1e6
"""A reference that grows the samples by more is surely wrong, and its errors could overflow."""


@dataclass(frozen=True)
class CircuitMethod:
    """Your own circuit as a method, for sizes that change by powers of two.

    Example:
        A circuit with no gates, which ignores the lowest qubits, gives the block mean.

        >>> from qiskit import QuantumCircuit
        >>> from qfres_cli import CircuitMethod, downsample
        >>> from qfres_cli.circuits import ResamplingCircuit
        >>> def ignore_lowest(n_inputs, n_outputs):
        ...     qubits = list(range(n_inputs))
        ...     n_ignored = n_inputs - n_outputs
        ...     return ResamplingCircuit(
        ...         QuantumCircuit(n_inputs),
        ...         input_qubits=qubits,
        ...         output_qubits=qubits[n_ignored:],
        ...         discarded_qubits=qubits[:n_ignored],
        ...         postselected_qubits=[],
        ...     )
        >>> method = CircuitMethod(ignore_lowest, like="haar")
        >>> downsample([1, 3, 5, 7], method=method, exact=True).samples.round(6)
        array([2., 6.])

        Against every second sample as its reference, the same circuit is off by 1.

        >>> method = CircuitMethod(ignore_lowest, like="haar", reference=lambda x, size: x[::2])
        >>> result = downsample([1, 3, 5, 7], method=method, exact=True)
        >>> round(result.report["error"]["circuit"]["rmse"], 6)
        1.0
    """

    build: Callable[[int, int], Any]
    """From one axis's input qubits and output qubits to its `ResamplingCircuit`."""

    like: str = "qft"
    """The built-in method whose default patch, encoding and classical reference apply."""

    name: str | None = None
    """What reports and plots call it. The default is the function's name."""

    reference: Callable[[Any, int], Any] | None = None
    """The classical filter that errors are measured against, in place of that of `like`.

    `reference(samples, outputs)` gets one line of a patch as a 1-D array, and returns that many
    outputs in the same units. It is applied along each resampled axis in turn, from the first.
    """


@dataclass(frozen=True)
class KernelMethod:
    """Your own kernel as a filter for any size, which runs as `lanczos` does.

    Example:
        A triangle interpolates linearly.

        >>> from qfres_cli import KernelMethod, resize
        >>> triangle = KernelMethod(lambda distance: 1 - abs(distance), support=1)
        >>> resize([4, 8], scale=2, method=triangle, exact=True).samples.round(6)
        array([4., 5., 7., 8.])
    """

    kernel: Callable[[Any], Any]
    """From an array of distances, in samples at the lower rate, to their weights."""

    support: float
    """From this distance on, the weight is 0."""

    name: str | None = None
    """What reports and plots call it. The default is the function's name."""


def read_method(name: str, value: object) -> Method:
    """Read the option of this `name`.

    Args:
        name: The option's keyword, for messages.
        value: A built-in method's name, a `CircuitMethod`, a `KernelMethod`, or FILE.py:NAME for
            code that gives one of those two.
    """
    if isinstance(value, Method):
        return value
    if isinstance(value, CircuitMethod | KernelMethod):
        return _own_method(value, code=None)
    if isinstance(value, str) and user_code.names_code(value):
        code = value.strip()
        loaded = user_code.load(name, code, "a CircuitMethod or a KernelMethod", _is_own_method)
        return _own_method(loaded, code)
    if callable(value):
        raise UsageError(
            "a function is no method yet: give CircuitMethod(f), or KernelMethod(f, support=...)"
        )
    return METHODS[values.choice(name, value, METHODS)]


def _is_own_method(value: object) -> bool:
    return isinstance(value, CircuitMethod | KernelMethod)


def _own_method(described: CircuitMethod | KernelMethod, code: str | None) -> Method:
    """The method that the user has described, and that any `code` has named."""
    function = described.build if isinstance(described, CircuitMethod) else described.kernel

    name = str(described.name or getattr(function, "__name__", "own"))
    if not described.name:
        name = name.strip("<>")  # a lambda is called "<lambda>"
    if name in METHODS:
        name += " (own)"

    label = None
    if code is not None:
        label = name if described.name else None
        name = code  # a report must name the code to repeat the run

    isolated = user_code.isolation_of(code)
    own_code = _OwnCode(f"the method {name}", function, isolated)
    if isinstance(described, KernelMethod):
        return replace(own_code.filter(name, described.support), label=label)

    own_reference = None
    if described.reference is not None:
        title = f"the reference of {name}"
        if not callable(described.reference):
            raise UsageError(
                f"{title} is of type {type(described.reference).__name__}: give a function "
                "f(samples, outputs), or name a built-in method with like="
            )
        own_reference = _OwnCode(title, described.reference, isolated).resample_lines

    with_stages = [method.name for method in METHODS.values() if not method.kernel]
    like = values.choice("like", described.like, with_stages)
    return replace(
        METHODS[like],
        name=name,
        label=label,
        like=like,
        own_register=own_code.register,
        own_reference=own_reference,
    )


class _OwnCode:
    """Calls the user's function. Each run gets a new one, so no cache outlives an edit."""

    def __init__(
        self, title: str, function: Callable[..., Any], isolated: user_code.Isolation
    ) -> None:
        self._title = title
        self._function = function
        self._isolated = isolated
        code_object = getattr(function, "__code__", None)
        self._file = getattr(code_object, "co_filename", None)

    def register(self, side: int, out_side: int) -> Register:
        """The user's circuit for one axis, from `side` samples to `out_side`."""
        if not fill_registers(side, out_side):
            raise UsageError(
                f"{self._title} takes 2, 4, 8, ... samples, not {side} and {out_side}: change the "
                "size by a power of two, or use a KernelMethod"
            )
        input_qubits = side.bit_length() - 1
        output_qubits = out_side.bit_length() - 1
        with self._isolated():  # the user's own gates may be defined only when they are read
            with user_code.blamed(self._title, self._file):
                block = self._function(input_qubits, output_qubits)
            return own_circuits.register(self._title, block, input_qubits, output_qubits)

    def resample_lines(self, lines: Array, size: int) -> Array:
        """The user's reference for each row of `lines`, as an array of shape (lines, size)."""
        copies = np.array(lines, dtype=float)  # the function may change what it is given
        with self._isolated(), user_code.blamed(self._title, self._file):
            returned = [np.array(self._function(line, size)) for line in copies]

        for outputs in returned:
            if outputs.dtype.kind not in REAL_KINDS:
                kind = "complex numbers" if outputs.dtype.kind == "c" else "no numbers"
                raise UsageError(f"{self._title} returned {kind}: return {size} real ones")
            if outputs.shape != (size,):
                raise UsageError(
                    f"{self._title} returned shape {outputs.shape} for {lines.shape[1]} samples "
                    f"and {size} outputs: return shape ({size},)"
                )

        resampled = np.array(returned, dtype=float)
        limit = _MOST_GROWTH * max(1.0, float(np.abs(lines).max()))
        if not (np.abs(resampled) <= limit).all():
            raise UsageError(
                f"{self._title} returned NaN, infinity or numbers far larger than the samples: "
                "return finite ones in the same units"
            )
        return resampled

    def weights(self, distances: Array) -> Array:
        """The user's kernel at a row of distances. It may give one number for all of them."""
        with self._isolated(), user_code.blamed(self._title, self._file):
            try:
                returned = self._function(distances)
            except (TypeError, ValueError):  # it may take one number at a time
                returned = [self._function(distance) for distance in distances.tolist()]

        weights = np.asarray(returned)
        is_real = weights.dtype.kind in REAL_KINDS
        has_shape = weights.shape in (distances.shape, ())
        if not (is_real and has_shape and np.isfinite(weights).all()):
            raise UsageError(f"{self._title} must give one finite, real weight for each distance")
        if (np.abs(weights) > _MOST_WEIGHT).any():
            raise UsageError(
                f"{self._title} gives weights above {_MOST_WEIGHT:g}, which are too large to add "
                "up: scale them down, as only their proportions matter"
            )
        return weights

    def filter(self, name: str, support: float) -> Method:
        """The filter of the user's kernel."""
        if not (isinstance(support, numbers.Real) and LEAST_SUPPORT <= support <= _MOST_SUPPORT):
            raise UsageError(
                f"support={support!r} is out of range: give a distance from {LEAST_SUPPORT} to "
                f"{_MOST_SUPPORT:g}"
            )
        kernel = Kernel(self.weights, float(support))
        kernel.digest()  # this calls the function, so that its faults show before any work
        return Method(name, smooth_name=f"{name} filter", kernel=kernel)
