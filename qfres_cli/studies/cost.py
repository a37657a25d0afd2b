"""What a run would cost, from the samples' intensities and the classical filter alone."""

import contextlib
import math

import numpy as np

from qfres_cli.backends.devices import jobs, snapshots
from qfres_cli.circuits import export, preparation
from qfres_cli.circuits.blocks import build
from qfres_cli.core.signals import Source
from qfres_cli.errors import UsageError
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.plan import Plan, encoded_chunks
from qfres_cli.report import document
from qfres_cli.report.schema import Forecast, Output
from qfres_cli.shots.counts import as_counts, total
from qfres_cli.shots.mitigation import Plain
from qfres_cli.shots.policies import Target
from qfres_cli.studies.bounds import shot_bounds

_CNOT_SECONDS = 150e-9
"""A Heron two-qubit gate, with its share of routing and of single-qubit gates."""
_PYTHON_BYTES = 50_000_000
"""The interpreter with NumPy and a decoder loaded."""


def _shots_and_noise(source: Source, plan: Plan) -> tuple[int, float]:
    """The shots that the policy would take, and the RMSE that they would leave."""
    encoding, policy = plan.encoding, plan.policy
    if policy is None:
        return 0, 0.0
    shots, variance = 0, 0.0
    for patches, encoded in encoded_chunks(source, plan):
        guessed = Plain(encoding.guess_shares(encoded, patches))
        each = policy.first(encoding, encoded)
        if isinstance(policy, Target):
            needed = policy.needed(encoding.variance(encoded, guessed, each))
            each = np.maximum(each, as_counts(needed))
        shots += total(each)
        variance += float((encoding.variance(encoded, guessed, each) / np.maximum(each, 1)).sum())
    outputs = plan.patch_count(source) * encoding.outputs / plan.tiling.sharing
    return shots, math.sqrt(variance / outputs)


def _device_seconds(backend: str, total: int, cnots: int) -> float:
    snapshot = None
    if ":" in backend:
        with contextlib.suppress(UsageError):
            snapshot = snapshots.find(backend.partition(":")[2])
    each = jobs.shot_seconds(snapshot, cnots * _CNOT_SECONDS)
    return jobs.device_seconds(math.ceil(total / jobs.MAX_EXECUTIONS), total, each)


def dry_run(source: Source, plan: Plan, path: str, output: Output, held_bytes: int) -> Forecast:
    """The report of a run that is not made. The files themselves keep `held_bytes` in memory."""
    shots, rmse = _shots_and_noise(source, plan)
    size = export.size(build(plan.program).circuit)
    rotations, cnots = preparation.size(plan.program)
    bounds = None
    if rmse:
        bounds = {name: v / rmse**2 for name, v in vars(shot_bounds(source, plan.tiling)).items()}
    shot = {"predicted_rmse": rmse, "predicted_psnr": document.psnr(rmse, source.full_scale)}
    workers = capacity.workers(plan.options, plan.program)
    working = capacity.working_memory(source, plan.tiling, plan.program, workers)
    return {
        **document.outline(source, plan, path, output),
        "dry_run": True,
        "gates": {
            "resampling": size["gates"],
            "resampling_cnots": size["cnots"],
            "with_preparation": size["gates"] + rotations + cnots,
            "with_preparation_cnots": size["cnots"] + cnots,
        },
        "shots": {"total": shots, "paper_bounds": bounds},
        "error": {"full_scale": source.full_scale, "shot": shot},
        "memory_bytes": _PYTHON_BYTES + held_bytes + working,
        "device_seconds": _device_seconds(plan.options.backend_name, shots, size["cnots"] + cnots),
    }
