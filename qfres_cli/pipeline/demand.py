"""Gather all that a run asks of hardware, so that one answer can approve all its jobs."""

import numpy as np

from qfres_cli.backends.protocol import Demand
from qfres_cli.core.signals import Array, Source
from qfres_cli.pipeline.calibrating import Calibration
from qfres_cli.pipeline.plan import Plan, encoded_chunks
from qfres_cli.shots.stations import Stations


def demand(
    source: Source,
    plan: Plan,
    stations: Stations,
    calibration: Calibration | None,
    patches: int = 0,
) -> tuple[Demand, Array]:
    """The demand, and the column at which each of `encoded_chunks` ends. Known states come last."""
    parts, known = [], 0
    for _, encoded in encoded_chunks(source, plan, patches):
        circuits = plan.readout.circuits(encoded)
        parts.append((circuits.states, plan.readout.first_shots(encoded), stations.of(circuits)))
    if calibration:
        station_of = np.arange(stations.count).repeat(calibration.states.shape[1])
        known = len(station_of)
        states = np.tile(calibration.states, stations.count)
        parts.append((states, np.full(known, calibration.each), station_of))
    ends = np.cumsum([len(shots) for _, shots, _ in parts])
    states, wanted, station_of = map(np.hstack, zip(*parts, strict=True))
    circuit_of, copy_of = np.divmod(station_of, stations.copies)
    exact = bool(plan.options.amplify)  # a rung that is rounded away leaves a wrong answer
    return Demand(states, wanted, circuit_of, copy_of, known, exact), ends
