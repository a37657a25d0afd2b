"""What --method names: a built-in method, or the user's own circuit or kernel."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qfres_cli.core.arrays import Array
from qfres_cli.errors import UsageError
from qfres_cli.methods import METHODS, Method, fill_registers, own_circuits
from qfres_cli.methods.kernels import LEAST_SUPPORT, Kernel
from qfres_cli.methods.stages import Register
from qfres_cli.options import user_code, values

_MOST_SUPPORT = 1e19
"""No signal is as long, since NumPy counts samples in 64 bits."""
_MOST_WEIGHT = np.float64(1e298)
"""Sums of larger weights, and the rounding in a kernel's digest, would overflow."""


@dataclass(frozen=True)
class CircuitMethod:
    """Your own circuit as a method, for sizes that change by powers of two."""

    build: Callable[[int, int], Any]
    """From one axis's input qubits and output qubits to its `ResamplingCircuit`."""
    like: str = "qft"
    """The built-in method whose classical reference, default patch and encoding apply."""
    name: str | None = None
    """What reports and plots call it. The default is the function's name."""


@dataclass(frozen=True)
class KernelMethod:
    """Your own kernel as a filter for any size, which runs as `lanczos` does."""

    kernel: Callable[[Any], Any]
    """From an array of distances, in samples at the lower rate, to their weights."""
    support: float
    """From this distance on, the weight is 0."""
    name: str | None = None
    """What reports and plots call it. The default is the function's name."""


def read_method(flag: str, value: object) -> Method:
    """From a built-in method's name, FILE.py:NAME, a `CircuitMethod` or a `KernelMethod`."""
    code, kinds = None, (CircuitMethod, KernelMethod)
    if isinstance(value, str) and user_code.names_code(value):
        wanted, code = "a CircuitMethod or a KernelMethod", value.strip()
        value = user_code.load(flag, code, wanted, lambda found: isinstance(found, kinds))
    if not isinstance(value, kinds):
        if callable(value):
            raise UsageError(
                "a function is no method yet: give CircuitMethod(f) or KernelMethod(f)"
            )
        return value if isinstance(value, Method) else METHODS[values.choice(flag, value, METHODS)]
    function = value.build if isinstance(value, CircuitMethod) else value.kernel
    name = code or str(value.name or getattr(function, "__name__", "own")).strip("<>")
    name += " (own)" if name in METHODS else ""
    own = _OwnCode(f"the method {name}", function, user_code.isolation_of(code))
    if isinstance(value, KernelMethod):
        return own.filter(name, value.support)
    like = values.choice("like", value.like, [n for n, m in METHODS.items() if not m.kernel])
    return replace(METHODS[like], name=name, own_register=own.register)


class _OwnCode:
    """Calls the user's function. Each run gets a new one, so no cache outlives an edit."""

    def __init__(
        self, title: str, function: Callable[..., Any], isolated: user_code.Isolation
    ) -> None:
        self._title = title
        self._function = function
        self._isolated = isolated
        self._file = getattr(getattr(function, "__code__", None), "co_filename", None)

    def register(self, side: int, out_side: int) -> Register:
        if not fill_registers(side, out_side):
            raise UsageError(
                f"{self._title} takes 2, 4, 8, ... samples, not {side} and {out_side}: change the "
                "size by a power of two, or use a KernelMethod"
            )
        qubits = side.bit_length() - 1, out_side.bit_length() - 1
        with self._isolated():  # the user's own gates may be defined only when they are read
            with user_code.blamed(self._title, self._file):
                block = self._function(*qubits)
            return own_circuits.register(self._title, block, *qubits)

    def weights(self, distances: Array) -> Array:
        with self._isolated(), user_code.blamed(self._title, self._file):
            try:
                found = self._function(distances)
            except (TypeError, ValueError):  # it may take one number at a time
                found = [self._function(x) for x in distances.tolist()]
        found = np.asarray(found)
        usable = found.dtype.kind in "biuf" and found.shape in (distances.shape, ())
        if not (usable and np.isfinite(found).all()):
            raise UsageError(f"{self._title} must give one finite, real weight for each distance")
        if (np.abs(found) > _MOST_WEIGHT).any():
            raise UsageError(
                f"{self._title} gives weights above {_MOST_WEIGHT:g}, which are too large to add "
                "up: scale them down, as only their proportions matter"
            )
        return found

    def filter(self, name: str, support: float) -> Method:
        if not (isinstance(support, numbers.Real) and LEAST_SUPPORT <= support <= _MOST_SUPPORT):
            raise UsageError(
                f"support={support!r} is out of range: give a distance from {LEAST_SUPPORT} to "
                f"{_MOST_SUPPORT:g}"
            )
        kernel = Kernel(self.weights, float(support))
        kernel.digest()  # which calls the function, so that its faults show before any work
        return Method(name, smooth_name=f"{name} filter", kernel=kernel)
