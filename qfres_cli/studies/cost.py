"""What a run would cost, from the samples' intensities and the classical filter alone."""

import math

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Copies, Quote, overall
from qfres_cli.circuits import export
from qfres_cli.circuits.preparation import experiment
from qfres_cli.core.limits import require_memory
from qfres_cli.errors import QfresError
from qfres_cli.methods.variants import Rounds
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.buying import demand_of
from qfres_cli.pipeline.choosing import offering_ways_out
from qfres_cli.pipeline.draft import Draft
from qfres_cli.pipeline.finishing import dry_plan
from qfres_cli.pipeline.opening import wanted_copies
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.totals import Spent, psnr
from qfres_cli.report import cautions, document, outliers
from qfres_cli.report.schema import Forecast, Output
from qfres_cli.shots.counts import total
from qfres_cli.shots.expected_noise import ExpectedNoise
from qfres_cli.studies.bounds import shot_bounds

_PYTHON_BYTES = 50_000_000
"""The interpreter with NumPy and a decoder loaded."""
_NOISE_DECIDES = 1.5
"""A forecast that the device's noise changes by more than this factor is not relied on."""


def _quote(plan: Plan) -> Quote | None:
    """The jobs of a backend that runs every shot, packed as a real run packs them."""
    size = 16 * plan.program.amplitudes * plan.patch_count
    require_memory(size, "holding every state", "use a smaller input")
    programs, copies = plan.backend.sites.programs(plan.program), wanted_copies(plan)
    hardware = backends.open_hardware(plan.options, programs, Checkpoint(), None, copies)
    demand, _ = demand_of(plan)
    return hardware.quote(demand)


def _expected_noise(plan: Plan) -> ExpectedNoise | None:
    """The errors that the device states, if any. One circuit and one copy stand for all."""
    options, sites, devices = plan.options, plan.backend.sites, plan.backend.devices
    if not devices:
        first_program = sites.programs(plan.program)[:1]
        devices, _ = backends.expected_devices(options, first_program, Copies())
    if not devices:
        return None
    device = overall(devices)
    fidelity = 1.0 if device.fidelity is None else device.fidelity
    readout = device.readout_of(device.copies // 2)
    return ExpectedNoise(plan.program, fidelity, readout, options.mitigate, options.calibrate)


def _shots_and_noise(plan: Plan, noise: ExpectedNoise | None = None) -> tuple[Spent, float]:
    """What the patches would take, and the RMSE left."""
    sites = plan.backend.sites
    spent = Spent(by_site=np.zeros(sites.count))
    if plan.estimator.policy is None:
        return spent, 0.0

    def spreads() -> float:
        chunks = plan.encoded_chunks()
        return sum(
            plan.estimator.forecast(encoded, patches, noise)[2] for patches, encoded in chunks
        )

    estimator = plan.estimator.after_pilot(spreads)
    for patches, encoded in plan.encoded_chunks():
        each, variances, _ = estimator.forecast(encoded, patches, noise)
        unreliable, variance = estimator.unreliable_variance(each, variances)
        spent += Spent(
            total(each),
            by_site=sites.shots(estimator.circuits(encoded), each),
            runs=estimator.runs(each),
            variance=variance,
            unreliable_variance=unreliable,
        )
    outputs = plan.patch_count * plan.encoding.outputs / plan.tiling.sharing
    return spent, math.sqrt(spent.variance / outputs)


def _forecast(plan: Plan, added_variance: float) -> tuple[Spent, float, list[str]]:
    """The patches' shots and their RMSE under any device's noise, and warnings about those.

    The model of the noise is rough. So where it changes much, the forecast is said to be unknown.
    `added_variance` is that of a calibration's fit, as a share of the patches' own.
    """
    ideal_spent, ideal_rmse = _shots_and_noise(plan)
    if not (plan.options.backend.is_device and ideal_spent.shots):
        return ideal_spent, ideal_rmse, []
    widening = math.sqrt(1 + added_variance)
    unknown = "the shots that a target takes" if plan.options.target_psnr else "the shot noise"
    try:
        noise = _expected_noise(plan)
        spent, rmse = _shots_and_noise(plan, noise)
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


def dry_run(draft: Draft, path: str | None, output: Output, resident_bytes: int) -> Forecast:
    """The report of a run that is not made. The files keep `resident_bytes` in memory."""
    with offering_ways_out(draft.source, draft.given):
        plan = dry_plan(draft)
    source, sites, devices = plan.source, plan.backend.sites, plan.backend.devices
    backend, spent, added_variance = plan.options.backend, Spent(), 0.0
    warnings: list[str] = []
    if plan.calibration and plan.calibration.shots_each:
        shots = plan.calibration.shots
        spent = Spent(total(shots), calibration=total(shots), runs=plan.estimator.runs(shots))
        added_variance = plan.calibration.added_variance
    on_patches, rmse, doubts = _forecast(plan, added_variance)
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
        quote = _quote(plan) if backend.runs_every_shot else None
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
    warnings += outliers.warnings(source, plan.options, rmse)
    return {
        **document.outline(plan, path, output, warnings),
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
