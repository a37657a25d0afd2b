"""The rare large errors of --amplify, and their cures."""

from typing import Any

import numpy as np

from benchmarks.publishing import table
from qfres_cli import downsample

SEEDS = range(10)
CASES: dict[str, dict[str, Any]] = {
    "none": {},
    "`--amplify auto`": {"amplify": "auto"},
    "`--amplify 18`": {"amplify": 18},
    "`--amplify auto --target-psnr 120`": {"amplify": "auto", "target_psnr": 120},
}
COLUMNS = [
    "flags",
    "shots a run",
    "RMSE",
    "outputs a run beyond five standard errors",
    "worst error in levels",
]


def measured(options: dict[str, Any]) -> list[str]:
    """One row's figures, against the exact block means."""
    errors = []
    far_off = []
    shots = []
    for seed in SEEDS:
        samples = np.random.default_rng(seed).integers(2**16, size=80_000, dtype=np.uint16)
        result = downsample(samples, seed=seed, **options)
        error = np.abs(result.samples - samples.reshape(-1, 2).mean(axis=1))
        errors.append(error)
        far_off.append(np.sum(error > 5 * result.stderr + 1e-9))
        shots.append(result.report["shots"]["total"])
    rmse = np.sqrt(np.mean(np.square(errors)))
    worst = np.max(errors)
    return [f"{np.mean(shots):.1e}", f"{rmse:.2f}", f"{np.mean(far_off):.1f}", f"{worst:.1f}"]


if __name__ == "__main__":
    table(COLUMNS, [[flags, *measured(options)] for flags, options in CASES.items()])
