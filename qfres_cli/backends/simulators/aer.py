"""Run the real Qiskit circuit on Aer's statevector simulator.

Each job of Aer's has a fixed cost, so a whole chunk goes into one state. Index qubits above the
circuit's own say which patch an amplitude belongs to:

    sum over patches p of |p> |state of p> / norm

No gate may touch the index qubits. Each patch then evolves as it would alone, and its probabilities
are those of the outcomes with its index, times norm^2.

Grover rounds undo each patch's own preparation, so they cannot share a state. They take one run of
the whole experiment for each patch.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import UnitaryGate
from qiskit.quantum_info import Operator
from qiskit_aer.library import SaveProbabilities, SetStatevector

from qfres_cli.backends.simulators.aer_jobs import simulate
from qfres_cli.backends.simulators.numpy_engine import with_rejected
from qfres_cli.circuits import export
from qfres_cli.circuits.blocks import build
from qfres_cli.circuits.isometry import FilterGate
from qfres_cli.circuits.preparation import angles, experiment
from qfres_cli.core import pace
from qfres_cli.core.arrays import Probabilities, States
from qfres_cli.core.geometry import qubits_for
from qfres_cli.core.limits import require_memory
from qfres_cli.messages import Message, Option
from qfres_cli.methods.filters import Filter
from qfres_cli.methods.stages import Program, ValueRegister
from qfres_cli.methods.variants import ColumnVariants, Variant
from qfres_cli.shots.sites import by_group

_CHUNK_AMPLITUDES = 2**16
"""In the state of a whole chunk. Changing it changes what a seed gives."""

_BYTES_AN_AMPLITUDE = 112
"""Seven complex copies, of 16 bytes each, are alive while a state is handed to Aer."""

_MOST_MERGED_QUBITS = 8
"""Up to this width a filter's gates go to Aer as one matrix. That spares it many small gates, but
each further qubit makes the matrix four times as large."""

_PATCHES_TO_BUILD = 30
"""Building a circuit with rounds takes about as long as running it on so many patches."""


class AerBackend:
    """An ideal `Simulator` of a program, which shares no arithmetic with the `numpy` backend."""

    def __init__(self, program: Program) -> None:
        # Only as many value qubits are simulated as it takes to tell the branches apart.
        branch_qubits = qubits_for(program.branches)
        self._program = replace(program, value=ValueRegister(branch_qubits))

        patch_amplitudes = 2**self._program.width
        remedy = Message("use a smaller ", Option("patch"))
        require_memory(_BYTES_AN_AMPLITUDE * patch_amplitudes, "Aer's state", remedy)
        self.chunk_patches = max(1, _CHUNK_AMPLITUDES // patch_amplitudes)

    def probabilities(
        self, states: States, variants: ColumnVariants | None = None
    ) -> Probabilities:
        """See `Simulator.probabilities`. Each variant takes one job."""
        if variants is None:
            return self._run(states, self._program.rounds)

        distinct, job_of_column = np.unique(variants.numbers, axis=1, return_inverse=True)
        job_of_column = job_of_column.ravel()
        jobs = []
        costs = []
        for job, numbers in enumerate(distinct.T.tolist()):
            job_states = states[:, job_of_column == job]
            variant = variants.variant(numbers)
            jobs.append((job_states, variant))
            costs.append(self._cost(job_states, variant))

        results = []
        for job_states, variant in pace.timed(jobs, costs):
            results.append(self._run(job_states, variant))
        return by_group(job_of_column, lambda job, columns: results[job])

    def _cost(self, states: States, variant: Variant) -> int:
        """A number in proportion to a job's time."""
        circuit_runs = 2 * self._program.variant(variant).rounds.count + 1
        return circuit_runs * (_PATCHES_TO_BUILD + states.shape[1])

    def _run(self, states: States, variant: Variant) -> Probabilities:
        program = self._program.variant(variant)
        if program.rounds.count:
            return _run_each_patch(program, states)
        accepted = _run_as_one_state(program, states)
        return with_rejected(self._program, accepted, states)


def _run_each_patch(program: Program, states: States) -> Probabilities:
    """Run the whole experiment, with its preparation and its rounds, once for each column."""
    unmeasured = experiment(program).remove_final_measurements(inplace=False)
    circuit = export.opened(unmeasured)
    circuit.append(SaveProbabilities(program.measured_qubits), build(program).measured_qubits)

    by_patch = simulate(circuit, angles(program, states))
    has_state = states.any(axis=0)
    return by_patch.T * has_state


def _run_as_one_state(program: Program, states: States) -> Probabilities:
    """The accepted outcomes' probabilities, from one state with index qubits."""
    n_patches = states.shape[1]
    norm = np.linalg.norm(states)
    if norm == 0:  # every patch is flat
        return np.zeros((program.branches * program.outputs, n_patches))

    n_index_qubits = qubits_for(n_patches)
    index_qubits = range(program.width, program.width + n_index_qubits)

    # The value register lies just above the positions.
    branch_bits = np.arange(program.branches)[:, None] << program.input_qubits
    basis_states = (branch_bits | program.input_states()).ravel()
    joint_state = np.zeros((2**n_index_qubits, 2**program.width), complex)
    joint_state[:n_patches, basis_states] = states.T / norm

    gates, measured_qubits = _gates_for_aer(program)
    saved_qubits = [*measured_qubits, *index_qubits]
    circuit = QuantumCircuit(program.width + n_index_qubits)
    circuit.append(SetStatevector(joint_state.ravel()), circuit.qubits)
    circuit.compose(gates, range(program.width), inplace=True)
    circuit.append(SaveProbabilities(len(saved_qubits)), saved_qubits)

    by_index = simulate(circuit).reshape(2**n_index_qubits, -1)
    by_patch = by_index[:n_patches]
    return by_patch[:, program.accepted_outcomes()].T * norm**2


@lru_cache(maxsize=8)
def _gates_for_aer(program: Program) -> tuple[QuantumCircuit, list[int]]:
    """The program's stages in gates that Aer has, and the qubits that are measured."""
    block = build(program)
    if any(program.filters):  # then each instruction is one axis's `FilterGate`
        for position, instruction in enumerate(block.circuit.data):
            if instruction.operation.num_qubits <= _MOST_MERGED_QUBITS:
                merged = _merged_filter(instruction.operation.stage)
                block.circuit.data[position] = instruction.replace(operation=merged)

    gates = export.opened(block.circuit)
    if program.own_gates:  # Aer lacks some of Qiskit's gates
        gates = transpile(
            gates,
            basis_gates=["u", "cx", "cp", "swap"],
            optimization_level=0,
            qubits_initially_zero=False,
        )
    return gates, block.measured_qubits


@lru_cache(maxsize=64)
def _merged_filter(stage: Filter) -> UnitaryGate:
    """Qiskit's product of a filter's gates. Many variants of a program share it."""
    return UnitaryGate(Operator(FilterGate(stage)), check_input=False)
