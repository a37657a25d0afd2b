"""What a run would cost, from the samples' intensities and the classical filter alone."""

import math
from dataclasses import replace

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Copies, Device, Quote, overall
from qfres_cli.circuits import export
from qfres_cli.circuits.preparation import experiment
from qfres_cli.core.limits import require_memory
from qfres_cli.core.signals import Source
from qfres_cli.errors import QfresError
from qfres_cli.methods.variants import Rounds
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.amplifying import amplified, rungs_for
from qfres_cli.pipeline.calibrating import Calibration, with_calibration
from qfres_cli.pipeline.demand import demand
from qfres_cli.pipeline.plan import Plan, encoded_chunks, sites_for, wanted_copies
from qfres_cli.pipeline.totals import Spent, psnr
from qfres_cli.report import cautions, document
from qfres_cli.report.schema import Forecast, Output
from qfres_cli.shots.counts import total
from qfres_cli.shots.expected_noise import ExpectedNoise
from qfres_cli.shots.sites import Sites
from qfres_cli.studies.bounds import shot_bounds

_PYTHON_BYTES = 50_000_000
"""The interpreter with NumPy and a decoder loaded."""
_NOISE_DECIDES = 1.5
"""A forecast that the device's noise changes by more than this factor is not relied on."""


def _chip(source: Source, plan: Plan) -> tuple[Sites, list[Device], list[str]]:
    """The sites that would run, their places by the device's snapshot, and any warning."""
    options, sites = plan.options, sites_for(source, plan)
    if sites.circuits == options.copies == 1 and not (options.calibrate and options.target_psnr):
        return sites, [], []
    wanted, programs = wanted_copies(source, plan), sites.programs(plan.program)
    devices, warnings = backends.expected_devices(options, programs, wanted)
    copies = devices[0].copies if devices else wanted.most
    return replace(sites, copies=copies), devices, warnings


def _quote(
    source: Source, plan: Plan, sites: Sites, calibration: Calibration | None
) -> Quote | None:
    """The jobs of a backend that runs every shot, packed as a real run packs them."""
    size = 16 * plan.program.amplitudes * plan.patch_count(source)
    require_memory(size, "holding every state", "use a smaller input")
    programs, copies = sites.programs(plan.program), wanted_copies(source, plan)
    hardware = backends.open_hardware(plan.options, programs, Checkpoint(), None, copies)
    wanted, _ = demand(source, plan, sites, calibration)
    return hardware.quote(wanted)


def _expected_noise(plan: Plan, sites: Sites, devices: list[Device]) -> ExpectedNoise | None:
    """The errors that the device states, if any. One circuit and one copy stand for all."""
    options = plan.options
    if not devices:
        first_program = sites.programs(plan.program)[:1]
        devices, _ = backends.expected_devices(options, first_program, Copies())
    if not devices:
        return None
    device = overall(devices)
    fidelity = 1.0 if device.fidelity is None else device.fidelity
    readout = device.readout_of(device.copies // 2)
    return ExpectedNoise(plan.program, fidelity, readout, options.mitigate, options.calibrate)


def _shots_and_noise(
    source: Source, plan: Plan, sites: Sites, noise: ExpectedNoise | None = None
) -> tuple[Spent, float]:
    """What the patches would take, and the RMSE left."""
    spent = Spent(by_site=np.zeros(sites.count))
    if plan.estimator.policy is None:
        return spent, 0.0

    def spreads() -> float:
        chunks = encoded_chunks(source, plan)
        return sum(
            plan.estimator.forecast(encoded, patches, noise)[2] for patches, encoded in chunks
        )

    estimator = plan.estimator.after_pilot(spreads)
    for patches, encoded in encoded_chunks(source, plan):
        each, variances, _ = estimator.forecast(encoded, patches, noise)
        unreliable, variance = estimator.unreliable_variance(each, variances)
        spent += Spent(
            total(each),
            by_site=sites.shots(estimator.circuits(encoded), each),
            runs=estimator.runs(each),
            variance=variance,
            unreliable_variance=unreliable,
        )
    outputs = plan.patch_count(source) * plan.encoding.outputs / plan.tiling.sharing
    return spent, math.sqrt(spent.variance / outputs)


def _forecast(
    source: Source, plan: Plan, sites: Sites, devices: list[Device], added_variance: float
) -> tuple[Spent, float, list[str]]:
    """The patches' shots and their RMSE under any device's noise, and warnings about those.

    The model of the noise is rough. So where it changes much, the forecast is said to be unknown.
    `added_variance` is that of a calibration's fit, as a share of the patches' own.
    """
    ideal_spent, ideal_rmse = _shots_and_noise(source, plan, sites)
    if not (plan.options.backend.is_device and ideal_spent.shots):
        return ideal_spent, ideal_rmse, []
    widening = math.sqrt(1 + added_variance)
    unknown = "the shots that a target takes" if plan.options.target_psnr else "the shot noise"
    try:
        noise = _expected_noise(plan, sites, devices)
        spent, rmse = _shots_and_noise(source, plan, sites, noise)
    except QfresError as refusal:
        warning = f"the forecast of {unknown} leaves out the device's noise, as {refusal}"
        return ideal_spent, ideal_rmse * widening, [warning]
    rmse *= widening
    if noise is None:
        warning = f"the forecast of {unknown} leaves out the device's noise, which is unknown"
        return spent, rmse, [warning]
    # A target fixes the RMSE and leaves the shots open. The other policies do the reverse.
    noisy = spent.shots if plan.options.target_psnr else rmse
    ideal = ideal_spent.shots if plan.options.target_psnr else ideal_rmse
    if ideal / _NOISE_DECIDES <= noisy <= ideal * _NOISE_DECIDES:
        return spent, rmse, []
    warning = (
        f"the device's noise decides {unknown}, so the true figure is unknown and the forecast "
        "may be many times off: measure it with a run on a small part of the input"
    )
    return spent, rmse, [warning]


def dry_run(
    source: Source, plan: Plan, path: str | None, output: Output, resident_bytes: int
) -> Forecast:
    """The report of a run that is not made. The files keep `resident_bytes` in memory."""
    if plan.options.amplify:
        plan = amplified(source, plan, rungs_for(source, plan))
    sites, devices, warnings = _chip(source, plan)
    backend, device = plan.options.backend, overall(devices) if devices else None
    calibration, spent, added_variance = None, Spent(), 0.0
    if plan.options.calibrate:
        plan, calibration = with_calibration(source, plan, sites, device, Checkpoint())
        if calibration and calibration.each:
            shots = np.full(sites.count * calibration.states.shape[1], calibration.each)
            spent = Spent(total(shots), calibration=total(shots), runs=plan.estimator.runs(shots))
            added_variance = calibration.added_variance
    on_patches, rmse, doubts = _forecast(source, plan, sites, devices, added_variance)
    spent += on_patches
    warnings += doubts
    rough = cautions.rough_prediction(plan, spent)
    if rough:
        warnings.append(rough)
    gates = export.gate_counts(plan.program) if plan.program.has_gates else None
    bounds = None
    if rmse:
        bounds = {name: v / rmse**2 for name, v in shot_bounds(source, plan.tiling).items()}
    shot = {"predicted_rmse": rmse, "predicted_psnr": psnr(rmse, source.full_scale)}
    workers = capacity.workers(plan.options, plan.program)
    working = capacity.working_memory(source, plan.tiling, plan.program, workers)
    seconds, is_known, quote = None, False, None
    try:
        quote = _quote(source, plan, sites, calibration) if backend.runs_every_shot else None
    except QfresError as refusal:
        warnings.append(f"there is no quote, as the run would stop: {refusal}")
    if gates and not backend.is_from_other_vendor:
        name = backend.name if backend.given else backend.device_name
        cnots = float(gates["with_preparation_cnots"])
        if spent.runs > spent.shots:  # the mean shot has half a round for each further run
            with_round = export.size(experiment(plan.program.variant(Rounds(parity=1, count=1))))[
                "cnots"
            ]
            cnots += (with_round - cnots) * (spent.runs / spent.shots - 1) / 2
        guess, is_known = timing.guess_shot_seconds(name, cnots, plan.options.rep_delay)
        each = [device.shot_seconds for device in devices] or [guess] * sites.circuits
        seconds = timing.run_seconds(sites.executions(spent.by_site, spent.calibration), each)
        seconds = quote.seconds if quote else seconds
        if backend.is_device and not is_known:
            warnings.append(
                f"the device time is a guess for an IBM Heron, as no device is known for "
                f"{backend.name} offline: a Nighthawk such as ibm:miami takes 16 times as long"
            )
    return {
        **document.outline(source, plan, path, output, warnings),
        "dry_run": True,
        "gates": gates,
        "shots": {
            "total": spent.shots,
            "circuit_runs": spent.runs,
            "calibration": spent.calibration,
            "paper_bounds": bounds,
        },
        "error": {"full_scale": source.full_scale, "shot": shot},
        "memory_bytes": _PYTHON_BYTES + resident_bytes + working,
        "device_known": is_known,
        "device_copies": sites.copies,
        "device_seconds": seconds,
        "quote": {"jobs": quote.jobs, "circuits": quote.circuits, "shots": quote.shots}
        if quote
        else None,
    }
