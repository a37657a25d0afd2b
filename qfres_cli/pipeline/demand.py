"""Gather all that a run asks of hardware, so that one answer can approve all its jobs."""

import numpy as np

from qfres_cli.backends.protocol import Demand
from qfres_cli.core.arrays import Array
from qfres_cli.core.signals import Source
from qfres_cli.pipeline.calibrating import Calibration
from qfres_cli.pipeline.plan import Plan, encoded_chunks
from qfres_cli.shots.sites import Sites


def demand(
    source: Source,
    plan: Plan,
    sites: Sites,
    calibration: Calibration | None,
    patches: int = 0,
) -> tuple[Demand, Array]:
    """The demand, and the column at which each of `encoded_chunks` ends. Known states come last."""
    parts, known = [], 0
    for _, encoded in encoded_chunks(source, plan, patches):
        circuits = plan.estimator.circuits(encoded)
        parts.append((circuits.states, plan.estimator.first_shots(encoded), sites.of(circuits)))
    if calibration:
        site_of = np.arange(sites.count).repeat(calibration.states.shape[1])
        known = len(site_of)
        states = np.tile(calibration.states, sites.count)
        parts.append((states, np.full(known, calibration.each), site_of))
    ends = np.cumsum([len(shots) for _, shots, _ in parts])
    states, wanted, site_of = map(np.hstack, zip(*parts, strict=True))
    circuit_of, copy_of = np.divmod(site_of, sites.copies)
    exact = bool(plan.options.amplify)  # a rung that is rounded away leaves a wrong answer
    return Demand(states, wanted, circuit_of, copy_of, known, exact), ends
