"""One patch of a real input as a complete experiment: preparation, resampling and measurement."""

import itertools
import math
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli.backends.simulators.numpy_engine import NumpyBackend, chunk_patches
from qfres_cli.circuits.blocks import ResamplingCircuit, build
from qfres_cli.circuits.preparation import angles, experiment
from qfres_cli.core.limits import MAX_DEVICE_QUBITS
from qfres_cli.core.signals import Array, Source
from qfres_cli.errors import InputError, UsageError
from qfres_cli.options import Options
from qfres_cli.pipeline.plan import Plan, make_plan


def _patch(source: Source, plan: Plan, index: int) -> Array:
    """Patches are counted in C order over frames, axes and channels, as chunks come."""
    tiling, size, left = plan.tiling, chunk_patches(plan.program), index
    chunks = itertools.chain.from_iterable(tiling.regions(s, size) for s in source.signals)
    for box, region in chunks:
        sizes = list(map(len, box))
        if left < math.prod(sizes):
            by_channel = tiling.split(region).reshape(-1, sizes[-1], math.prod(sizes[:-1]))
            return by_channel[:, left % sizes[-1], left // sizes[-1], None]
        left -= math.prod(sizes)
    raise UsageError(f"--patch-index {index} is out of range: use 0 to {index - left - 1}")


def patch_experiment(
    source: Source, options: Options, index: int
) -> tuple[ResamplingCircuit, QuantumCircuit, dict[str, Any]]:
    """The block, the whole circuit with its angles, and what its outcomes should be and mean."""
    plan = make_plan(source, options)
    if plan.program.input_qubits > MAX_DEVICE_QUBITS:
        raise InputError(
            f"preparing {plan.program.input_qubits} qubits takes too many gates to write down: "
            f"use a --patch of at most {2**MAX_DEVICE_QUBITS:,} samples"
        )
    encoded = plan.encoding.encode(_patch(source, plan, index))
    if not encoded.gain[0]:
        raise InputError(
            f"patch {index} is flat, so it has no state and takes no shots: choose another "
            "--patch-index"
        )
    accepted = NumpyBackend(plan.program).probabilities(encoded.states)[: plan.program.outputs]
    found = {
        "patch_index": index,
        "encoding": plan.options.encoding,
        "floor": float(encoded.offset[0]),
        "gain": float(encoded.gain[0]),
        "acceptance_rate": min(1.0, float(np.sum(accepted))),
        "probabilities": accepted[:, 0].tolist(),
    }
    circuit = experiment(plan.program).assign_parameters(angles(plan.program, encoded.states)[0])
    return build(plan.program), circuit, found
