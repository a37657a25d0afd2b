"""Notice counts whose bits have come back in reverse order.

Services differ in which end of a bit string holds the first qubit, and a provider can get that
wrong. The output would look plausible, and be scrambled. So the counts are held to three
explanations: the ideal circuit, the ideal circuit with its bits reversed, and plain noise, which
gives every outcome alike. The ideal probabilities only serve this check. No output is made of them.

An explanation with the probabilities p is judged by a column's n shots, with the frequencies f:

    misfit    n sum((f - p)^2) - (1 - sum(p^2)), a squared distance less what shot noise adds to it
    support   n sum(f log((p + u) / 2u)), where u are the probabilities of plain noise

The support is the log-likelihood of a device that is half noise, against that of plain noise. The
misfit says whether reversal explains the counts, and the support whether that could be luck.
Noise draws the counts towards u, and reversal leaves a symmetric p as it is, so neither is mistaken
for it. A device that leaves less than about two thirds of the signal cannot be judged.
"""

from collections.abc import Sequence

import numpy as np

from qfres_cli.backends.devices.jobs import IDLE, Job
from qfres_cli.backends.protocol import Demand
from qfres_cli.core.arrays import Array, Counts, Probabilities
from qfres_cli.core.frozen import frozen
from qfres_cli.methods.stages import Program

_LEAST_MISFIT = 0.04
"""The least misfit of the ideal circuit that counts, per shot and times the number of outcomes. The
frequencies are then off by a fifth of the mean probability. Less could come from one qubit's poor
readout."""

_BETTER_FIT = 3
"""Reversal must fit so many times better than either other explanation."""

_LEAST_SUPPORT = 16
"""By how much reversal must lead both other explanations. Luck does that once in e^16 = 9e6."""


@frozen
class Evidence:
    """What one job says about the order of the bits."""

    shots: int

    least_misfit: float
    """Below this, the counts are not far from the ideal ones."""

    misfits: Array
    """Those of the ideal circuit, its reversal and plain noise, summed over the columns."""

    supports: Array
    """Those of the same three explanations, summed likewise."""


def is_reversed(evidence: Sequence[Evidence]) -> bool:
    """Whether these jobs together are far from the ideal counts, and fit them once reversed."""
    if not any(of_job.shots for of_job in evidence):
        return False
    least_misfit = sum(of_job.least_misfit for of_job in evidence)
    misfits = np.sum([of_job.misfits for of_job in evidence], axis=0)
    ideal_misfit, reversal_misfit, noise_misfit = misfits
    is_far_from_ideal = ideal_misfit > least_misfit
    fits_reversed = _BETTER_FIT * reversal_misfit < min(ideal_misfit, noise_misfit)

    supports = np.sum([of_job.supports for of_job in evidence], axis=0)
    ideal_support, reversal_support, noise_support = supports
    is_beyond_luck = reversal_support > max(ideal_support, noise_support) + _LEAST_SUPPORT
    return bool(is_far_from_ideal and fits_reversed and is_beyond_luck)


def evidence_of(job: Job, counts: Counts, demand: Demand, program: Program) -> Evidence:
    """Hold a job's counts to the three explanations.

    Args:
        job: What was sent.
        counts: What came back, with a column for each of the job's `distinct_patches`.
        demand: It has the states that were prepared, and their ideal simulators.
        program: Any of the run's distinct circuits, as all have the same outcomes.
    """
    n_outcomes = len(counts)
    as_read = _with_rejected_as_one(counts, program)
    turned_round = _with_rejected_as_one(counts[_reversed_outcomes(program)], program)

    noise = _with_rejected_as_one(np.full((n_outcomes, 1), 1 / n_outcomes), program)
    ideal = _ideal_probabilities(job.distinct_patches, demand, len(noise))
    explanations = [
        (as_read, ideal),
        (turned_round, _of_opposite_copies(ideal, job, noise)),
        (turned_round, noise),
    ]

    shots = counts.sum(axis=0)
    misfits = []
    supports = []
    for observed, expected in explanations:
        frequencies = observed / np.maximum(shots, 1)
        distances = np.sum((frequencies - expected) ** 2, axis=0)
        shot_noise = 1 - np.sum(expected**2, axis=0)
        misfits.append(np.sum(shots * distances - shot_noise, where=shots > 0))
        supports.append(np.sum(observed * np.log((expected + noise) / (2 * noise))))

    n_shots = int(shots.sum())
    return Evidence(
        shots=n_shots,
        least_misfit=_LEAST_MISFIT * n_shots / len(noise),
        misfits=np.array(misfits),
        supports=np.array(supports),
    )


def _reversed_outcomes(program: Program) -> Array:
    """For each outcome, the one with its bits in reverse order."""
    n_bits = program.measured_qubits
    one_axis_per_bit = np.arange(2**n_bits).reshape([2] * n_bits)
    return one_axis_per_bit.transpose().ravel()


def _with_rejected_as_one(by_outcome: Array, program: Program) -> Array:
    """A device's outcomes as an ideal simulator lists them: the accepted, and then all others."""
    accepted = by_outcome[program.accepted_outcomes()]
    if not program.rejects:
        return accepted
    rejected = by_outcome.sum(axis=0) - accepted.sum(axis=0)
    return np.vstack([accepted, rejected])


def _ideal_probabilities(patches: Array, demand: Demand, n_entries: int) -> Probabilities:
    """What these columns of the demand give without noise, as (n_entries, patches)."""
    ideal = np.empty((n_entries, len(patches)))
    circuits = demand.circuit_of[patches]
    for circuit in np.unique(circuits):
        simulator = demand.ideal[circuit]
        columns = np.flatnonzero(circuits == circuit)
        for start in range(0, len(columns), simulator.chunk_patches):
            chunk = columns[start : start + simulator.chunk_patches]
            states = demand.states.take(patches[chunk], axis=1)
            ideal[:, chunk] = simulator.probabilities(states)
    return ideal


def _of_opposite_copies(ideal: Probabilities, job: Job, noise: Probabilities) -> Probabilities:
    """For each patch, the mean probabilities of the patches whose bits reversal would give it.

    All copies share one bit string, so reversal also swaps the first copy with the last. What an
    idle copy gives is taken for noise.
    """
    patches = job.distinct_patches
    is_busy = job.patches_by_copy != IDLE
    columns = np.searchsorted(patches, job.patches_by_copy[is_busy])
    opposite = job.patches_by_copy[:, ::-1][is_busy]

    with_idle = np.hstack([ideal, noise])
    opposite_columns = np.searchsorted(patches, opposite)
    opposite_columns[opposite == IDLE] = len(patches)

    sums = [np.bincount(columns, weights=entry[opposite_columns]) for entry in with_idle]
    return np.array(sums) / np.bincount(columns)
