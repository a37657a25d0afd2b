"""What a run would cost, from the samples' intensities and the classical filter alone."""

import math
from collections.abc import Iterator

import numpy as np

from qfres_cli import backends
from qfres_cli.backends.devices import timing
from qfres_cli.circuits import export
from qfres_cli.core.signals import Array, Source
from qfres_cli.pipeline import capacity
from qfres_cli.pipeline.plan import Plan, encoded_chunks
from qfres_cli.report import document
from qfres_cli.report.schema import Forecast, Output
from qfres_cli.shots.counts import as_counts, total
from qfres_cli.shots.mitigation import Plain
from qfres_cli.shots.policies import Piloted, Target
from qfres_cli.studies.bounds import shot_bounds

_PYTHON_BYTES = 50_000_000
"""The interpreter with NumPy and a decoder loaded."""


def _shots_and_noise(source: Source, plan: Plan) -> tuple[int, float]:
    """The shots that the policy would take, and the RMSE that they would leave."""
    encoding, policy = plan.encoding, plan.policy
    if policy is None:
        return 0, 0.0

    def guessed_variances() -> Iterator[tuple[Array, Array]]:
        """Each chunk's first shots, and its variances at one shot."""
        for patches, encoded in encoded_chunks(source, plan):
            assert plan.policy is not None
            first = plan.policy.first(encoding, encoded)
            guessed = Plain(encoding.guess_shares(encoded, patches))
            yield first, encoding.variance(encoded, guessed, first)

    if isinstance(policy, Piloted):
        policy = policy.knowing(sum(policy.spread(v).sum() for _, v in guessed_variances()))
    shots, variance = 0, 0.0
    for each, at_one_shot in guessed_variances():
        if isinstance(policy, Target):
            each = np.maximum(each, as_counts(policy.needed(at_one_shot)))
        elif isinstance(policy, Piloted):
            each = policy.in_all(policy.spread(at_one_shot))
        shots += total(each)
        variance += float((at_one_shot / np.maximum(each, 1)).sum())
    outputs = plan.patch_count(source) * encoding.outputs / plan.tiling.sharing
    return shots, math.sqrt(variance / outputs)


def dry_run(source: Source, plan: Plan, path: str, output: Output, held_bytes: int) -> Forecast:
    """The report of a run that is not made. The files themselves keep `held_bytes` in memory."""
    shots, rmse = _shots_and_noise(source, plan)
    gates = export.gate_counts(plan.program) if plan.program.has_gates else None
    bounds = None
    if rmse:
        bounds = {name: v / rmse**2 for name, v in vars(shot_bounds(source, plan.tiling)).items()}
    shot = {"predicted_rmse": rmse, "predicted_psnr": document.psnr(rmse, source.full_scale)}
    workers = capacity.workers(plan.options, plan.program)
    working = capacity.working_memory(source, plan.tiling, plan.program, workers)
    backend = plan.options.backend_name
    seconds, guess = None, None
    if gates:
        seconds, guess = timing.estimate_seconds(backend, shots, gates["with_preparation_cnots"])
    warnings = [guess] if guess and backends.is_noisy(backend) else []
    return {
        **document.outline(source, plan, path, output, warnings),
        "dry_run": True,
        "gates": gates,
        "shots": {"total": shots, "paper_bounds": bounds},
        "error": {"full_scale": source.full_scale, "shot": shot},
        "memory_bytes": _PYTHON_BYTES + held_bytes + working,
        "device_seconds": seconds,
    }
