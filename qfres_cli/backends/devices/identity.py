"""Tell apart simulators that share a name and differ in their noise."""

import hashlib
import json
from typing import Any

from qfres_cli.options.backend import BackendChoice


def _without_ids(model: Any) -> list[dict[str, Any]]:
    """A noise model's errors. Aer gives each a random id, which says nothing about it."""
    return [error | {"id": None} for error in model.to_dict(serializable=True)["errors"]]


def noise_digest(backend: BackendChoice) -> str | None:
    """A digest of a given simulator's noise. A real device drifts, and is known by its name."""
    if not backend.is_given_simulator:
        return backend.digest
    from qiskit_aer.backends.aerbackend import AerBackend

    # Qiskit's and IBM's fake backends make a model from their target when they first run.
    model = backend.given.options.noise_model if isinstance(backend.given, AerBackend) else None
    target = backend.given.target
    gates = sorted(
        (name, qubits or (), known.error or 0, known.duration or 0)
        for name, places in target.items()
        for qubits, known in places.items()
        if known is not None
    )
    decay = [known and (known.t1, known.t2) for known in target.qubit_properties or ()]
    text = json.dumps([model and _without_ids(model), gates, decay], default=repr, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:16]
