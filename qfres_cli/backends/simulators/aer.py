"""Run the real Qiskit circuit on Aer's statevector simulator.

A whole chunk goes into one state. Index qubits above the circuit's own say which patch an amplitude
belongs to; no gate touches them, so each patch evolves as it would alone.
Grover rounds undo each patch's own preparation, so they take one run of Aer for each patch.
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
from qfres_cli.core.arrays import Array
from qfres_cli.core.limits import require_memory
from qfres_cli.methods.filters import Filter
from qfres_cli.methods.stages import Program, ValueRegister
from qfres_cli.methods.variants import ColumnVariants, Variant
from qfres_cli.shots.sites import by_group

_BYTES_AN_AMPLITUDE = 112
"""Seven complex copies are alive while a state is handed to Aer."""
_MERGED_QUBITS = 8
_PATCHES_TO_BUILD = 30
"""Building a circuit with rounds takes about as long as running it on so many patches."""


@lru_cache(maxsize=64)
def _merged(stage: Filter) -> UnitaryGate:
    """Qiskit's product of a filter's gates. A whole row or column of patches shares it."""
    return UnitaryGate(Operator(FilterGate(stage)), check_input=False)


@lru_cache(maxsize=8)
def _circuit(program: Program) -> tuple[list[int], QuantumCircuit]:
    block = build(program)
    for place, item in enumerate(block.circuit.data if any(program.filters) else ()):
        if item.operation.num_qubits <= _MERGED_QUBITS:
            block.circuit.data[place] = item.replace(operation=_merged(item.operation.stage))
    gates = export.opened(block.circuit)
    if program.own_gates:  # Aer lacks some of Qiskit's gates
        basis = ["u", "cx", "cp", "swap"]
        gates = transpile(
            gates, basis_gates=basis, optimization_level=0, qubits_initially_zero=False
        )
    return block.measured_qubits, gates


def _with_rounds(program: Program, states: Array) -> Array:
    circuit = export.opened(experiment(program).remove_final_measurements(inplace=False))
    circuit.append(SaveProbabilities(program.measured_qubits), build(program).measured_qubits)
    return simulate(circuit, angles(program, states)).T * states.any(axis=0)


class AerBackend:
    """An ideal simulator that shares no arithmetic with the `numpy` backend."""

    def __init__(self, program: Program) -> None:
        # Only as many value qubits are simulated as it takes to tell the branches apart.
        program = replace(program, value=ValueRegister((program.branches - 1).bit_length()))
        require_memory(_BYTES_AN_AMPLITUDE << program.width, "Aer's state", "use a smaller --patch")
        self._program = program
        self.chunk_patches = max(1, 2**16 >> program.width)

    def probabilities(self, states: Array, variants: ColumnVariants | None = None) -> Array:
        """Run one job for each variant."""
        if variants is None:
            return self._run(states, self._program.rounds)
        distinct, which = np.unique(variants.numbers, axis=1, return_inverse=True)
        which = which.ravel()
        jobs = [
            (states[:, which == number], variants.variant(numbers))
            for number, numbers in enumerate(distinct.T.tolist())
        ]
        costs = [self._cost(*job) for job in jobs]
        results = [self._run(*job) for job in pace.timed(jobs, costs)]
        return by_group(which, lambda number, columns: results[number])

    def _cost(self, states: Array, variant: Variant) -> int:
        """In proportion to a job's time. Each round runs the circuit backwards and forwards."""
        runs = 1 + 2 * self._program.variant(variant).rounds.count
        return runs * (_PATCHES_TO_BUILD + states.shape[1])

    def _run(self, states: Array, variant: Variant) -> Array:
        if (program := self._program.variant(variant)).rounds.count:
            return _with_rounds(program, states)
        measured, gates = _circuit(program)
        patches = states.shape[1]
        width = program.width
        index = (patches - 1).bit_length()
        norm = np.linalg.norm(states)
        accepted = np.zeros((program.branches * program.outputs, patches))
        if norm > 0:
            joint = np.zeros((2**index, 2**width), complex)
            branches = np.arange(program.branches)[:, None] << program.input_qubits
            joint[:patches, (branches | program.input_states()).ravel()] = states.T / norm
            circuit = QuantumCircuit(width + index)
            circuit.append(SetStatevector(joint.ravel()), circuit.qubits)
            circuit.compose(gates, range(width), inplace=True)
            kept = [*measured, *range(width, width + index)]
            circuit.append(SaveProbabilities(len(kept)), kept)
            by_patch = simulate(circuit).reshape(2**index, -1)[:patches]
            accepted = by_patch[:, program.accepted_outcomes()].T * norm**2
        return with_rejected(self._program, accepted, states)
