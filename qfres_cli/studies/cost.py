"""What a run would cost, from the samples' intensities and the classical filter alone."""

import math
from collections.abc import Iterator

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices import snapshots, timing
from qfres_cli.backends.protocol import Device
from qfres_cli.circuits import export
from qfres_cli.core.signals import Array, Source
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.calibrating import patches_to_learn_from, with_calibration
from qfres_cli.pipeline.plan import Plan, encoded_chunks, wanted_copies
from qfres_cli.pipeline.totals import psnr
from qfres_cli.report import document
from qfres_cli.report.schema import Forecast, Output
from qfres_cli.shots.copies import shots_by_copy
from qfres_cli.shots.counts import as_counts, total
from qfres_cli.shots.mitigation import Plain
from qfres_cli.shots.policies import Piloted, Target
from qfres_cli.studies.bounds import shot_bounds

_PYTHON_BYTES = 50_000_000
"""The interpreter with NumPy and a decoder loaded."""


def _chip(source: Source, plan: Plan) -> tuple[int, Device | None, list[str]]:
    """The copies that would run and their device, by its snapshot, and any warning."""
    options = plan.options
    if options.copies == 1 and not (options.calibrate and isinstance(plan.policy, Target)):
        return 1, None, []
    from qfres_cli.backends.devices import placement

    wanted, warnings = wanted_copies(source, plan), []
    chip = options.backend
    if isinstance(chip, str):
        name = chip.partition(":")[2]
        chip = snapshots.find(name)
    if chip is None:
        if not wanted.auto:
            return wanted.most, None, []
        chip = snapshots.require("fez")
        warnings = [f"the number of copies is a guess for ibm_fez, as {name} has no snapshot"]
    device = placement.placed(chip, plan.program, wanted, ibm=chip is not options.backend).device
    return device.copies, device, warnings


def _shots_and_noise(source: Source, plan: Plan, copies: int) -> tuple[int, float, float]:
    """The shots that the policy would take, those of the busiest copy, and the RMSE left."""
    encoding, policy = plan.encoding, plan.policy
    if policy is None:
        return 0, 0.0, 0.0

    def guessed_variances() -> Iterator[tuple[Array, Array, Array]]:
        """Each chunk's gains and first shots, and its variances at one shot."""
        for patches, encoded in encoded_chunks(source, plan):
            assert plan.policy is not None
            first = plan.policy.first(encoding, encoded)
            guessed = Plain(encoding.guess_shares(encoded, patches))
            yield encoded.gain, first, encoding.variance(encoded, guessed, first)

    if isinstance(policy, Piloted):
        policy = policy.knowing(sum(policy.spread(v).sum() for *_, v in guessed_variances()))
    shots, by_copy, variance = 0, np.zeros(copies), 0.0
    for gain, each, at_one_shot in guessed_variances():
        if isinstance(policy, Target):
            each = np.maximum(each, as_counts(policy.needed(at_one_shot)))
        elif isinstance(policy, Piloted):
            each = policy.in_all(policy.spread(at_one_shot))
        shots += total(each)
        by_copy += shots_by_copy(gain, each, copies)
        variance += float((at_one_shot / np.maximum(each, 1)).sum())
    outputs = plan.patch_count(source) * encoding.outputs / plan.tiling.sharing
    return shots, float(by_copy.max()), math.sqrt(variance / outputs)


def dry_run(source: Source, plan: Plan, path: str, output: Output, held_bytes: int) -> Forecast:
    """The report of a run that is not made. The files themselves keep `held_bytes` in memory."""
    copies, device, warnings = _chip(source, plan)
    known_shots, added_variance = 0, 0.0
    if plan.options.calibrate:
        known = patches_to_learn_from(source, plan)
        plan, calibration = with_calibration(source, plan, known, copies, device)
        if calibration and calibration.each:
            known_shots = calibration.each * known.shape[1] * copies
            added_variance = calibration.added_variance
    shots, busiest, rmse = _shots_and_noise(source, plan, copies)
    rmse *= math.sqrt(1 + added_variance)
    gates = export.gate_counts(plan.program) if plan.program.has_gates else None
    bounds = None
    if rmse:
        bounds = {name: v / rmse**2 for name, v in vars(shot_bounds(source, plan.tiling)).items()}
    shot = {"predicted_rmse": rmse, "predicted_psnr": psnr(rmse, source.full_scale)}
    workers = capacity.workers(plan.options, plan.program)
    working = capacity.working_memory(source, plan.tiling, plan.program, workers)
    backend = plan.options.backend_name
    seconds, guess = None, None
    if gates:
        cnots = gates["with_preparation_cnots"]
        seconds, guess = timing.estimate_seconds(backend, busiest, cnots)
        if known_shots:
            seconds += timing.estimate_seconds(backend, known_shots / copies, cnots)[0]
    warnings += [guess] if guess and backends.is_noisy(backend) else []
    return {
        **document.outline(source, plan, path, output, warnings),
        "dry_run": True,
        "gates": gates,
        "shots": {"total": shots + known_shots, "calibration": known_shots, "paper_bounds": bounds},
        "error": {"full_scale": source.full_scale, "shot": shot},
        "memory_bytes": _PYTHON_BYTES + held_bytes + working,
        "device_copies": copies,
        "device_seconds": seconds,
    }
