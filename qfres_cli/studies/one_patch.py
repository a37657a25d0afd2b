"""One patch of a real input as a complete experiment: preparation, resampling and measurement."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qfres_cli.backends.simulators.numpy_engine import NumpyBackend, chunk_patches
from qfres_cli.circuits.blocks import ResamplingCircuit, build, with_states
from qfres_cli.circuits.preparation import angles, experiment
from qfres_cli.core.arrays import Array
from qfres_cli.core.limits import MAX_DEVICE_QUBITS
from qfres_cli.core.signals import Source
from qfres_cli.encodings.base import Encoded
from qfres_cli.errors import InputError, UsageError
from qfres_cli.methods.stages import Program
from qfres_cli.methods.variants import Rounds
from qfres_cli.options import Options
from qfres_cli.pipeline.capacity import too_wide_for_gates
from qfres_cli.pipeline.choosing import draft_plan, offering_ways_out
from qfres_cli.pipeline.draft import Draft
from qfres_cli.shots.mitigation import Mitigator


def _patch(source: Source, plan: Draft, index: int) -> Encoded:
    """One patch's state. Patches are counted in C order over frames, axes and channels."""
    left = index
    for signal in source.signals:
        for box, region in plan.tiling.regions(signal, chunk_patches(plan.program)):
            *_, channels = sizes = list(map(len, box))
            if left < math.prod(sizes):  # within a chunk, patches go by channel first
                own = np.array([left % channels * math.prod(sizes[:-1]) + left // channels])
                encoded = plan.encoder.encode(region, box, signal.shape)[1]
                return replace(encoded.subset(own), states=encoded.states[:, own])
            left -= math.prod(sizes)
    raise UsageError(f"--patch-index {index} is out of range: use 0 to {index - left - 1}")


def _probabilities(program: Program, encoded: Encoded) -> Array:
    """Of the accepted outcomes, as (values, outputs), with a row for every value."""
    rows = NumpyBackend(program).probabilities(encoded.states)
    shares = Mitigator(program).accepted(rows)[..., 0]
    if encoded.values is None:
        return shares
    by_value = np.zeros((2**program.value.qubits, program.outputs))
    np.add.at(by_value, encoded.values[:, 0].astype(int), shares)
    return by_value


def patch_experiment(
    source: Source, options: Options, index: int, rounds: Rounds
) -> tuple[ResamplingCircuit, QuantumCircuit, dict[str, Any]]:
    """The block, the whole circuit with its angles, and what its outcomes should be and mean.

    The last holds fields of `qfres circuit --json`, which docs/studies.md describes.
    """
    plan = draft_plan(source, replace(options, amplify=rounds.count or None))
    program, encoding = plan.program, plan.encoding
    if not program.has_gates:
        with offering_ways_out(source, options):
            raise too_wide_for_gates(source, options)
    if max(program.input_qubits, program.value.qubits) > MAX_DEVICE_QUBITS:
        raise InputError(
            f"a register of {max(program.input_qubits, program.value.qubits)} qubits takes too "
            f"many gates or outcomes to write down: use a --patch of at most "
            f"{2**MAX_DEVICE_QUBITS:,} samples, and neqr for at most {MAX_DEVICE_QUBITS} bits"
        )
    encoded = _patch(source, plan, index)
    formula = encoding.formula(encoded)
    if rounds.count:
        if rounds.parity >= program.outputs:
            raise UsageError(
                f"--parity takes the output bits 0 to {program.output_qubits - 1} here"
            )
        program = replace(program, rounds=rounds)
        formula += f" before the rounds, which turn <Z> into cos({2 * rounds.count + 1} arccos <Z>)"
    if encoded.variants is not None:
        program = program.variant(encoded.variants.variant(encoded.variants.numbers[:, 0].tolist()))
    if not encoded.gain[0]:
        raise InputError(
            f"patch {index} is flat, so it has no state and takes no shots: choose another "
            "--patch-index"
        )
    shares, window = _probabilities(program, encoded), encoding.setting.reference.out_window
    facts = {
        "method": str(plan.options.method),
        "patch_index": index,
        "encoding": str(plan.options.encoding),
        "floor": float(encoded.offset[0]),
        "gain": float(encoded.gain[0]),
        "centre": float(encoded.centre[0]),
        "formula": formula,
        "output_shape": list(plan.tiling.out_sides),
        "margins": [axis.out(axis.margin) for axis in plan.tiling.axes],
        "acceptance_rate": min(1.0, float(shares.sum())),
        "probabilities": shares.ravel().tolist(),
        "window": None if window is None else window[:, 0].tolist(),
    }
    values = angles(program, encoded.states, encoded.values)[0]
    lists_states = options.operation.name == "resize" or any(program.filters)
    block = with_states(program) if lists_states else build(program)
    return block, experiment(program).assign_parameters(values), facts
