"""A dry run: what a run would cost in shots, gates, memory and device time.

No circuit is simulated or sent. The outcomes are guessed from the samples and the reference,
and a device's noise from the errors that it states. The run's own estimator then takes the counts
that one would expect. Where that guess cannot be relied on, a warning says so.
"""

import math

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices import timing
from qfres_cli.backends.devices.checkpoint import Checkpoint
from qfres_cli.backends.protocol import Copies, Quote, combined_device
from qfres_cli.circuits import export
from qfres_cli.circuits.preparation import experiment
from qfres_cli.core.frozen import frozen
from qfres_cli.core.limits import require_memory
from qfres_cli.errors import QfresError
from qfres_cli.messages import Message, Option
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
from qfres_cli.shots.policies import Budget
from qfres_cli.studies.bounds import shot_bounds

_PYTHON_BYTES = 50_000_000
"""The interpreter with NumPy and a decoder loaded."""

_BYTES_PER_AMPLITUDE = 16
"""Two doubles: the allowance for each amplitude while all states are held for a quote."""

_NOISE_DECIDES = 1.5
"""A forecast that the device's noise changes by more than this factor is not relied on."""

_ROUNDING_SPREAD = 1e-6
"""As a share of full scale. A spread is the root of a variance, so a double's rounding of 1e-16
leaves one of about 1e-8 where there is no noise at all."""


@frozen
class _Shots:
    """The forecast for the patches, without any calibration."""

    spent: Spent

    rmse: float
    """The shot noise that is left."""

    warning: str | None = None
    """Why a device's noise makes this forecast doubtful, if it does."""


def dry_run(draft: Draft, path: str | None, output: Output, resident_bytes: int) -> Forecast:
    """The report of a run that is not made.

    Args:
        draft: The input and the options, as a run would have them.
        path: The input's file, or None for an array.
        output: What the report says of the output that a run would write.
        resident_bytes: The memory that the reader and the writer would hold.

    Raises:
        QfresError: If the run would be refused while it is planned.
    """
    with offering_ways_out(draft.source, draft.given):
        plan = dry_plan(draft)
    source = plan.source
    backend = plan.options.backend

    on_calibration, added_variance = _calibration_cost(plan)
    on_patches = _patch_shots(plan, added_variance)
    spent = on_calibration + on_patches.spent
    rmse = on_patches.rmse
    doubts = [
        on_patches.warning,
        _circuit_unlike_reference(plan, on_patches),
        _pilot_without_noise(plan, on_patches),
        cautions.rough_prediction(plan, spent),
    ]
    warnings = [doubt for doubt in doubts if doubt]

    quote = None
    if backend.runs_every_shot:
        try:
            quote = _quote(plan)
        except QfresError as refusal:
            warnings.append(Message("there is no quote, as the run would stop: ", refusal.message))

    gates = export.gate_counts(plan.program) if plan.program.has_gates else None
    device_seconds = None
    is_device_known = False
    if gates and not backend.is_from_other_vendor:
        device_seconds, is_device_known = _device_time(plan, spent, gates["with_preparation_cnots"])
        if quote:
            device_seconds = quote.seconds
        if backend.is_device and not is_device_known:
            warnings.append(
                f"the device time is a guess for an IBM Heron, as no device is known for "
                f"{backend.name} offline: a Nighthawk such as ibm:miami takes 16 times as long"
            )
    warnings += outliers.warnings(source, plan.options, rmse)

    report: Forecast = {
        **document.outline(plan, path, output, warnings),
        "dry_run": True,
        "gates": gates,
        "shots": {
            "total": spent.shots,
            "circuit_runs": spent.runs,
            "calibration": spent.calibration,
            "paper_bounds": _paper_bounds(plan, rmse),
        },
        "error": {
            "full_scale": source.full_scale,
            "shot": {"predicted_rmse": rmse, "predicted_psnr": psnr(rmse, source.full_scale)},
        },
        "memory_bytes": _PYTHON_BYTES + resident_bytes + _working_bytes(plan),
        "device_known": is_device_known,
        "device_copies": plan.backend.sites.copies,
        "device_seconds": device_seconds,
        "device_seconds_at_most": quote.most_seconds if quote else None,
        "quote": None,
    }
    if quote:
        report["quote"] = {"jobs": quote.jobs, "circuits": quote.circuits, "shots": quote.shots}
    return report


def _calibration_cost(plan: Plan) -> tuple[Spent, float]:
    """Any calibration's shots, and the variance that its fit adds, as a share of the patches'."""
    calibration = plan.calibration
    if not (calibration and calibration.shots_each):
        return Spent(), 0.0
    n_shots = total(calibration.shots)
    spent = Spent(shots=n_shots, calibration=n_shots, runs=plan.estimator.runs(calibration.shots))
    return spent, calibration.added_variance


def _patch_shots(plan: Plan, added_variance: float) -> _Shots:
    """The patches' shots and their RMSE, under any device's noise.

    The model of the noise is rough. So where it changes much, the forecast is said to be unknown.
    `added_variance` is that of `_calibration_cost`.
    """
    ideal = _forecast_chunks(plan, noise=None)
    if not (plan.options.backend.is_device and ideal.spent.shots):
        return ideal

    widening = math.sqrt(1 + added_variance)  # of the RMSE, by the calibration's own noise
    figure = _open_figure(plan)
    noise_left_out = f"the forecast of {figure} leaves out the device's noise"
    try:
        noise = _expected_noise(plan)
        noisy = _forecast_chunks(plan, noise)
    except QfresError as refusal:
        warning = Message(noise_left_out, ", as ", refusal.message)
        return _Shots(ideal.spent, ideal.rmse * widening, warning)

    rmse = noisy.rmse * widening
    if noise is None:
        return _Shots(noisy.spent, rmse, f"{noise_left_out}, which is unknown")

    # Compare the figure that the policy leaves open.
    with_noise = noisy.spent.shots if plan.options.target_psnr else rmse
    without_noise = ideal.spent.shots if plan.options.target_psnr else ideal.rmse
    if without_noise / _NOISE_DECIDES <= with_noise <= without_noise * _NOISE_DECIDES:
        return _Shots(noisy.spent, rmse)
    return _Shots(noisy.spent, rmse, _decided_by("the device's noise", figure))


def _circuit_unlike_reference(plan: Plan, forecast: _Shots) -> str | None:
    """A warning if the circuit's probabilities can be far from what the reference suggests."""
    if not forecast.spent.shots:
        return None
    method = plan.options.method
    assert method is not None  # a plan has chosen one
    if method.own_register:
        circuit = Message("your own circuit")
    elif method.name == "qft-bare":  # without the H gates, it gives a poor block mean
        circuit = Option("method", method)
    elif method.smooth and plan.options.encoding == "probability":  # it filters the samples' roots
        circuit = Message(Option("method", method), " with ", Option("encoding", "probability"))
    else:
        return None
    return _decided_by(Message("the circuit error of ", circuit), _open_figure(plan))


def _pilot_without_noise(plan: Plan, forecast: _Shots) -> str | None:
    """A warning if a budget's pilot is expected to find no noise.

    The rest of the budget is shared in proportion to the spreads, however small they are. So a
    rounding error in the run decides whether all of it is spent, or none.
    """
    policy = plan.estimator.policy
    if not (isinstance(policy, Budget) and policy.pilot):
        return None
    shots_per_patch = forecast.spent.shots / policy.survey.patches
    rmse_at_one_shot = forecast.rmse * math.sqrt(shots_per_patch)
    if rmse_at_one_shot > _ROUNDING_SPREAD * plan.source.full_scale:
        return None
    pilot_shots = policy.pilot * policy.survey.patches
    return Message(
        "no shot noise is expected, so the number of shots is unknown: the run may stop after a "
        f"pilot of {pilot_shots:,}, or spend all of ",
        Option("budget"),
        ", so give a smaller one if that is too much",
    )


def _open_figure(plan: Plan) -> str:
    """What the policy leaves to be forecast. A target fixes the noise, and the others the shots."""
    return "the shots that a target takes" if plan.options.target_psnr else "the shot noise"


def _decided_by(cause: str, figure: str) -> Message:
    """The warning that something which a dry run cannot see decides one of its figures."""
    return Message(
        cause,
        f" decides {figure}, so the true figure is unknown and the forecast may be many times off: "
        "measure it with a run on a small part of the input",
    )


def _forecast_chunks(plan: Plan, noise: ExpectedNoise | None) -> _Shots:
    """The sum of the estimator's forecasts for all chunks."""
    sites = plan.backend.sites
    spent = Spent(by_site=np.zeros(sites.count))
    if plan.estimator.policy is None:
        return _Shots(spent, rmse=0.0)

    def summed_spreads() -> float:
        return sum(
            plan.estimator.forecast(encoded, patches, noise).total_spread
            for patches, encoded in plan.encoded_chunks()
        )

    estimator = plan.estimator.after_pilot(summed_spreads)
    for patches, encoded in plan.encoded_chunks():
        shots, variance, _ = estimator.forecast(encoded, patches, noise)
        unreliable_variance, summed_variance = estimator.unreliable_variance(shots, variance)
        spent += Spent(
            shots=total(shots),
            by_site=sites.shots(estimator.circuits(encoded), shots),
            runs=estimator.runs(shots),
            variance=summed_variance,
            unreliable_variance=unreliable_variance,
        )
    n_outputs = plan.patch_count * plan.encoding.outputs / plan.tiling.sharing
    return _Shots(spent, rmse=math.sqrt(spent.variance / n_outputs))


def _expected_noise(plan: Plan) -> ExpectedNoise | None:
    """The errors that the device states, if any. One circuit and one copy stand for all."""
    options = plan.options
    devices = plan.backend.devices
    if not devices:
        first_program = plan.backend.sites.programs(plan.program)[:1]
        devices, _ = backends.expected_devices(options, first_program, Copies())
    if not devices:
        return None

    device = combined_device(devices)
    return ExpectedNoise(
        program=plan.program,
        fidelity=1.0 if device.fidelity is None else device.fidelity,
        readout=device.readout_of(device.copies // 2),
        mitigate=options.mitigate,
        calibrate=options.calibrate,
    )


def _quote(plan: Plan) -> Quote | None:
    """The jobs of a backend that runs every shot, packed as a real run packs them."""
    n_bytes = _BYTES_PER_AMPLITUDE * plan.program.amplitudes * plan.patch_count
    require_memory(n_bytes, "holding every state", "use a smaller input")
    programs = plan.backend.sites.programs(plan.program)
    copies = wanted_copies(plan)
    hardware = backends.open_hardware(plan.options, programs, Checkpoint(), None, copies)
    demand, _ = demand_of(plan)
    return hardware.quote(demand)


def _device_time(plan: Plan, spent: Spent, plain_cnots: int) -> tuple[float, bool]:
    """The seconds on a device, and whether a snapshot of that device gave them.

    `plain_cnots` are those of the preparation and the circuit, without any rounds.
    """
    backend = plan.options.backend
    sites = plan.backend.sites

    mean_cnots = float(plain_cnots)
    if spent.runs > spent.shots:
        one_round = plan.program.variant(Rounds(parity=1, count=1))
        cnots_per_round = export.size(experiment(one_round))["cnots"] - mean_cnots
        mean_rounds = (spent.runs / spent.shots - 1) / 2  # k rounds take 2k + 1 circuit runs
        mean_cnots += cnots_per_round * mean_rounds

    name = backend.name if backend.given else backend.device_name
    guess, is_known = timing.guess_shot_seconds(name, mean_cnots, plan.options.rep_delay)
    shot_seconds = [device.shot_seconds for device in plan.backend.devices]
    if not shot_seconds:
        shot_seconds = [guess] * sites.circuits
    executions = sites.executions(spent.by_site, spent.calibration)
    return timing.run_seconds(executions, shot_seconds), is_known


def _paper_bounds(plan: Plan, rmse: float) -> dict[str, float] | None:
    """The shots that the paper's bounds ask for the same RMSE, or None if there is no noise."""
    if not rmse:
        return None
    at_rmse_one = shot_bounds(plan.source, plan.tiling)
    return {name: shots / rmse**2 for name, shots in at_rmse_one.items()}


def _working_bytes(plan: Plan) -> int:
    """The memory that the workers would hold."""
    workers = capacity.workers(plan.options, plan.program)
    return capacity.working_memory(plan.source, plan.tiling, plan.program, workers)
