"""What a run would cost, from the samples' intensities and the classical filter alone."""

import math
from dataclasses import replace

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices import timing
from qfres_cli.backends.protocol import Device, overall
from qfres_cli.circuits import export
from qfres_cli.core.signals import Array, Source
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.calibrating import patches_to_learn_from, with_calibration
from qfres_cli.pipeline.plan import Plan, encoded_chunks, stations_for, wanted_copies
from qfres_cli.pipeline.totals import psnr
from qfres_cli.report import document
from qfres_cli.report.schema import Forecast, Output
from qfres_cli.shots.counts import total
from qfres_cli.shots.stations import Stations
from qfres_cli.studies.bounds import shot_bounds

_PYTHON_BYTES = 50_000_000
"""The interpreter with NumPy and a decoder loaded."""


def _chip(source: Source, plan: Plan) -> tuple[Stations, Device | None, list[str]]:
    """The stations that would run and their device, by its snapshot, and any warning."""
    options, stations = plan.options, stations_for(source, plan)
    if options.copies == 1 and not (options.calibrate and options.target_psnr):
        return stations, None, []
    wanted, programs = wanted_copies(source, plan), stations.programs(plan.program)
    devices, warnings = backends.expected_devices(options.backend, programs, wanted)
    device = overall(devices) if devices else None
    return replace(stations, copies=device.copies if device else wanted.most), device, warnings


def _shots_and_noise(source: Source, plan: Plan, stations: Stations) -> tuple[int, Array, float]:
    """The shots that the patches would take, those of each station, and the RMSE left."""
    shots, by_station, variance = 0, np.zeros(stations.count), 0.0
    if plan.readout.policy is None:
        return shots, by_station, variance

    def spreads() -> float:
        chunks = encoded_chunks(source, plan)
        return sum(plan.readout.forecast(encoded, patches)[2] for patches, encoded in chunks)

    readout = plan.readout.after_pilot(spreads)
    for patches, encoded in encoded_chunks(source, plan):
        each, variances, _ = readout.forecast(encoded, patches)
        shots += total(each)
        by_station += stations.shots(readout.circuits(encoded), each)
        variance += float(variances.sum())
    outputs = plan.patch_count(source) * plan.encoding.outputs / plan.tiling.sharing
    return shots, by_station, math.sqrt(variance / outputs)


def dry_run(
    source: Source, plan: Plan, path: str | None, output: Output, held_bytes: int
) -> Forecast:
    """The report of a run that is not made. The files themselves keep `held_bytes` in memory."""
    stations, device, warnings = _chip(source, plan)
    known_shots, added_variance = 0, 0.0
    if plan.options.calibrate:
        known = patches_to_learn_from(source, plan)
        plan, calibration = with_calibration(source, plan, known, stations, device)
        if calibration and calibration.each:
            known_shots = calibration.each * known.shape[1] * stations.count
            added_variance = calibration.added_variance
    shots, by_station, rmse = _shots_and_noise(source, plan, stations)
    rmse *= math.sqrt(1 + added_variance)
    gates = export.gate_counts(plan.program) if plan.program.has_gates else None
    bounds = None
    if rmse:
        bounds = {name: v / rmse**2 for name, v in vars(shot_bounds(source, plan.tiling)).items()}
    shot = {"predicted_rmse": rmse, "predicted_psnr": psnr(rmse, source.full_scale)}
    workers = capacity.workers(plan.options, plan.program)
    working = capacity.working_memory(source, plan.tiling, plan.program, workers)
    seconds, is_known = None, False
    if gates:
        backend, cnots = plan.options.backend, gates["with_preparation_cnots"]
        each, is_known = timing.guess_shot_seconds(backend.device_name, cnots)
        executions = stations.executions(by_station, known_shots)
        seconds = timing.run_seconds(executions, [each] * stations.circuits)
        if backend.is_device and not is_known:
            warnings.append(
                f"the device time is a guess for an IBM Heron, as no device is known for "
                f"{backend.name} offline: a Nighthawk such as ibm:miami takes 16 times as long"
            )
    return {
        **document.outline(source, plan, path, output, warnings),
        "dry_run": True,
        "gates": gates,
        "shots": {"total": shots + known_shots, "calibration": known_shots, "paper_bounds": bounds},
        "error": {"full_scale": source.full_scale, "shot": shot},
        "memory_bytes": _PYTHON_BYTES + held_bytes + working,
        "device_known": is_known,
        "device_copies": stations.copies,
        "device_seconds": seconds,
    }
