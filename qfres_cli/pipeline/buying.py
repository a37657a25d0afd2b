"""Gather all that a run asks of hardware, so that one answer can approve all its jobs."""

from typing import TYPE_CHECKING

import numpy as np

from qfres_cli.backends.protocol import Demand
from qfres_cli.backends.simulators.numpy_engine import NumpyBackend
from qfres_cli.core.arrays import Counts
from qfres_cli.core.frozen import frozen
from qfres_cli.pipeline.plan import Plan
from qfres_cli.shots.estimator import Outcomes

if TYPE_CHECKING:
    from qfres_cli.backends.devices.hardware import Hardware


@frozen
class Purchase:
    """The counts that hardware gave for a whole run."""

    chunks: list[Outcomes]
    """In the order of the run. Hardware tells only how many shots were reused in all, so the first
    chunk carries that number."""

    calibration: Counts | None


def demand_of(plan: Plan) -> tuple[Demand, list[int]]:
    """What the run wants, and how many columns each chunk has. Calibration states come last."""
    sites = plan.backend.sites
    states = []
    shots = []
    site_of = []
    for _, encoded in plan.encoder.chunks(plan.source, plan.chunk_patches):
        circuits = plan.estimator.circuits(encoded)
        states.append(circuits.states)
        shots.append(plan.estimator.first_shots(encoded))
        site_of.append(sites.of(circuits))
    chunk_columns = [len(of_chunk) for of_chunk in shots]

    n_calibration = 0
    if plan.calibration:
        n_states = plan.calibration.states.shape[1]
        n_calibration = sites.count * n_states
        states.append(np.tile(plan.calibration.states, sites.count))
        shots.append(plan.calibration.shots)
        site_of.append(np.arange(sites.count).repeat(n_states))

    circuit_of, copy_of = np.divmod(np.hstack(site_of), sites.copies)
    demand = Demand(
        states=np.hstack(states),
        wanted=np.hstack(shots),
        circuit_of=circuit_of,
        copy_of=copy_of,
        n_calibration=n_calibration,
        unrounded=plan.estimator.needs_unrounded_shots,
        budget=plan.options.budget,
        ideal=[NumpyBackend(program) for program in sites.programs(plan.program)],
    )
    return demand, chunk_columns


def buy(plan: Plan, hardware: "Hardware") -> Purchase:
    """Send the jobs that the checkpoint lacks, once they are approved, and wait for all counts."""
    demand, chunk_columns = demand_of(plan)
    counts, reused = hardware.measure(demand)

    *by_chunk, of_calibration = np.hsplit(counts, np.cumsum(chunk_columns))
    chunks = [Outcomes(counts=of_chunk) for of_chunk in by_chunk]
    chunks[0] = Outcomes(counts=by_chunk[0], reused=reused)
    return Purchase(chunks, calibration=of_calibration if plan.calibration else None)
