"""One patch of a real input as a complete experiment: preparation, resampling and measurement.

This is what `qfres circuit` hands out when it is given an input. The input is planned and encoded
just as a run would do it. With the circuit comes all that is needed to run it elsewhere: the
probabilities to expect, and the formula that turns counts back into samples.
"""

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
from qfres_cli.messages import Option
from qfres_cli.methods.stages import Program
from qfres_cli.methods.variants import Rounds
from qfres_cli.options import Options
from qfres_cli.pipeline.capacity import too_wide_for_gates
from qfres_cli.pipeline.choosing import draft_plan, offering_ways_out
from qfres_cli.pipeline.draft import Draft
from qfres_cli.shots.mitigation import Mitigator


def patch_experiment(
    source: Source, options: Options, index: int, rounds: Rounds
) -> tuple[ResamplingCircuit, QuantumCircuit, dict[str, Any]]:
    """Make the experiment of one patch.

    Args:
        source: The input.
        options: Those of the run that the patch belongs to.
        index: The patch's number, counted in C order over frames, axes and channels.
        rounds: Any Grover rounds that follow the circuit.

    Returns:
        The resampling circuit alone, the whole circuit with the patch's angles, and the fields of
        `qfres circuit --json` that say what its outcomes mean. The manual describes those.

    Raises:
        QfresError: If there is no such patch or parity, the patch is flat, or its circuit is too
            large to write down.
    """
    amplify = rounds.count if rounds.count else None
    draft = draft_plan(source, replace(options, amplify=amplify))
    if not draft.program.has_gates:
        with offering_ways_out(source, options):
            raise too_wide_for_gates(source, options)
    _require_narrow_registers(draft.program)

    encoded = _encoded_patch(source, draft, index)
    program = _variant_for(draft.program, encoded, rounds)
    if encoded.gain[0] == 0:
        raise InputError(
            f"patch {index} is flat, so it has no state and takes no shots: choose another ",
            Option("patch_index"),
        )

    # Where the samples may not fill the basis states, the block also lists those that they use.
    if options.operation.name == "resize" or any(program.filters):
        block = with_states(program)
    else:
        block = build(program)

    patch_angles = angles(program, encoded.states, encoded.values)[0]
    circuit = experiment(program).assign_parameters(patch_angles)
    return block, circuit, _description(draft, program, encoded, index)


def _require_narrow_registers(program: Program) -> None:
    widest = max(program.input_qubits, program.value.qubits)
    if widest > MAX_DEVICE_QUBITS:
        raise InputError(
            f"a register of {widest} qubits takes too many gates or outcomes to write down: use a ",
            Option("patch"),
            f" of at most {2**MAX_DEVICE_QUBITS:,} samples, ",
            f"and neqr for at most {MAX_DEVICE_QUBITS} bits",
        )


def _encoded_patch(source: Source, draft: Draft, index: int) -> Encoded:
    """Encode the chunk that holds a patch, and give that patch alone."""
    n_passed = 0
    for signal in source.signals:
        for box, region in draft.tiling.regions(signal, chunk_patches(draft.program)):
            n_patches = math.prod(len(span) for span in box)
            if index >= n_passed + n_patches:
                n_passed += n_patches
                continue

            # The index has the channel last, but a chunk's columns have it first.
            n_channels = len(box[-1])
            n_places = n_patches // n_channels
            place, channel = divmod(index - n_passed, n_channels)
            column = np.array([channel * n_places + place])

            _, encoded = draft.encoder.encode(region, box, signal.shape)
            return replace(encoded.subset(column), states=encoded.states[:, column])

    raise UsageError(Option("patch_index", index), f" is out of range: use 0 to {n_passed - 1}")


def _variant_for(program: Program, encoded: Encoded, rounds: Rounds) -> Program:
    """The program with these rounds, or with the filter's weights for this patch's place."""
    if rounds.count:
        if rounds.parity >= program.outputs:
            raise UsageError(
                Option("parity"), f" takes the output bits 0 to {program.output_qubits - 1} here"
            )
        program = program.variant(rounds)

    if encoded.variants is not None:
        numbers = encoded.variants.numbers[:, 0].tolist()
        program = program.variant(encoded.variants.variant(numbers))
    return program


def _description(draft: Draft, program: Program, encoded: Encoded, index: int) -> dict[str, Any]:
    """The fields of `qfres circuit --json` that belong to the patch."""
    formula = draft.encoding.formula(encoded)
    if program.rounds.count:
        circuit_runs = 2 * program.rounds.count + 1
        formula += f" before the rounds, which turn <Z> into cos({circuit_runs} arccos <Z>)"

    shares = _accepted_shares(program, encoded)
    window = draft.encoding.setting.reference.out_window
    return {
        "method": str(draft.options.method),
        "patch_index": index,
        "encoding": str(draft.options.encoding),
        "floor": float(encoded.offset[0]),  # this field's name for the offset
        "gain": float(encoded.gain[0]),
        "centre": float(encoded.centre[0]),
        "formula": formula,
        "output_shape": list(draft.tiling.out_sides),
        "margins": [axis.out(axis.margin) for axis in draft.tiling.axes],
        "acceptance_rate": min(1.0, float(shares.sum())),
        "probabilities": shares.ravel().tolist(),
        "window": None if window is None else window[:, 0].tolist(),
    }


def _accepted_shares(program: Program, encoded: Encoded) -> Array:
    """The accepted outcomes' probabilities, as (values of the value register, outputs)."""
    probabilities = NumpyBackend(program).probabilities(encoded.states)
    by_branch = Mitigator(program).accepted(probabilities)[..., 0]
    if encoded.values is None:  # only neqr's branches differ from patch to patch
        return by_branch

    # The simulator has a branch only for each value that occurs, but a device has them all.
    by_value = np.zeros((2**program.value.qubits, program.outputs))
    value_of_branch = encoded.values[:, 0].astype(int)
    np.add.at(by_value, value_of_branch, by_branch)
    return by_value
