"""Open a backend by its name. Qiskit loads only for those that use it."""

import sys
from collections.abc import Sequence
from typing import Any

from qfres_cli.backends.devices import snapshots
from qfres_cli.backends.protocol import Backend, Copies
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.limits import MAX_DEVICE_QUBITS, MAX_NOISY_QUBITS
from qfres_cli.methods.stages import Program

_ROUTING_QUBITS = 3
"""The most spare qubits that routing was seen to pass through. Narrow circuits need no trial."""


def is_ibm(backend: Any) -> bool:
    """Whether this name or object spends time on IBM's devices."""
    if isinstance(backend, str):
        return backend.startswith("ibm:")
    runtime = sys.modules.get("qiskit_ibm_runtime")
    return runtime is not None and isinstance(backend, runtime.IBMBackend)


def is_hardware(backend: Any) -> bool:
    """Whether every shot is really run, and the probabilities stay unknown."""
    return not isinstance(backend, str) or is_ibm(backend)


def is_modelled(backend: Any) -> bool:
    """Whether this names a simulation of a device's noise."""
    return isinstance(backend, str) and backend.startswith("fake:")


def require_known(backend: Any) -> None:
    """Refuse a modelled device that has no snapshot, before any input is opened."""
    if is_modelled(backend):
        snapshots.require(backend)


def is_noisy(backend: Any) -> bool:
    """Whether this is a device, real or modelled. Its outcomes are all values of the bits."""
    return is_hardware(backend) or is_modelled(backend)


def max_width(backend: Any) -> int | None:
    """The most qubits that a circuit may have here, if the backend sets a limit of its own."""
    if not isinstance(backend, str):
        return min(MAX_DEVICE_QUBITS, backend.num_qubits or MAX_DEVICE_QUBITS)
    if is_modelled(backend):
        return min(MAX_NOISY_QUBITS, snapshots.require(backend).num_qubits)
    return MAX_DEVICE_QUBITS if is_ibm(backend) else None


def spreads_too_far(backend: Any, program: Program) -> bool:
    """Whether routing on a `fake:` device touches more qubits than can be simulated with noise."""
    if not is_modelled(backend) or program.width + _ROUTING_QUBITS <= MAX_NOISY_QUBITS:
        return False
    from qfres_cli.backends.devices import compiling

    compiled = compiling.compile_for(snapshots.require(backend), program)
    return len(compiling.used_qubits(compiled)) > MAX_NOISY_QUBITS


def open_simulator(name: str, program: Program, threads: int, copies: Copies) -> Sequence[Backend]:
    """The backend `numpy`, `aer` or `fake:NAME`, ready for this circuit, once for each copy."""
    if name == "numpy":
        return [NumpyBackend(program, threads)]
    if name == "aer":
        from qfres_cli.backends.simulators.aer import AerBackend

        return [AerBackend(program)]
    from qfres_cli.backends.simulators.fake import open_fake

    return open_fake(snapshots.require(name), program, copies)
