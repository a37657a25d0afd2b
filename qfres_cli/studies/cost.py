"""What a run would cost, from the samples' intensities and the classical filter alone."""

import contextlib
import math

import numpy as np

from qfres_cli.backends.devices import jobs, snapshots
from qfres_cli.circuits import export
from qfres_cli.circuits.blocks import build
from qfres_cli.circuits.preparation import tree_size
from qfres_cli.core.signals import Source
from qfres_cli.errors import UsageError
from qfres_cli.pipeline.plan import Plan, encoded_chunks, working_memory
from qfres_cli.report import document
from qfres_cli.shots import policies as shots
from qfres_cli.studies.bounds import shot_bounds

_CNOT_SECONDS = 150e-9
"""A Heron two-qubit gate, with its share of routing and of single-qubit gates."""
_PYTHON_BYTES = 50_000_000


def _shots_and_noise(source: Source, plan: Plan) -> tuple[int, float]:
    codec, policy = plan.codec, plan.policy
    if policy is None:
        return 0, 0.0
    total, variance = 0, 0.0
    for patches, encoded in encoded_chunks(source, plan):
        frequencies = codec.frequencies_of(encoded, plan.reference(patches))
        each = policy.first(codec, encoded)
        if isinstance(policy, shots.Target):
            each = np.maximum(each, shots.whole(policy.needed(codec, encoded, frequencies, each)))
        total += shots.total(each)
        variance += float((codec.variance(encoded, frequencies, each) / np.maximum(each, 1)).sum())
    return total, math.sqrt(variance * codec.sharing / (plan.patch_count(source) * codec.outputs))


def _device_seconds(backend: str, total: int, cnots: int) -> float:
    snapshot = None
    if ":" in backend:
        with contextlib.suppress(UsageError):
            snapshot = snapshots.find(backend.partition(":")[2])
    each = jobs.shot_seconds(snapshot, cnots * _CNOT_SECONDS)
    return jobs.device_seconds(math.ceil(total / jobs.MAX_EXECUTIONS), total, each)


def dry_run(source: Source, plan: Plan, shape: tuple[int, ...], held: int) -> document.Report:
    """The report of a run that is not made. `held` bytes of the files stay in memory."""
    total, rmse = _shots_and_noise(source, plan)
    size = export.size(build(plan.program).circuit)
    rotations, cnots = tree_size(plan.program.input_qubits)
    bounds = None
    if rmse:
        bounds = {name: v / rmse**2 for name, v in vars(shot_bounds(source, plan.tiling)).items()}
    shot = {"predicted_rmse": rmse, "predicted_psnr": document.psnr(rmse, source.full_scale)}
    return document.outline(source, plan, shape) | {
        "dry_run": True,
        "gates": {
            "resampling": size["gates"],
            "resampling_cnots": size["cnots"],
            "with_preparation": size["gates"] + rotations + cnots,
            "with_preparation_cnots": size["cnots"] + cnots,
        },
        "shots": {"total": total, "paper_bounds": bounds},
        "error": {"full_scale": source.full_scale, "shot": shot},
        "memory_bytes": _PYTHON_BYTES + held + working_memory(source, plan.options, plan.tiling),
        "device_seconds": _device_seconds(plan.options.backend_name, total, size["cnots"] + cnots),
    }
