"""The `ibm:` backend on the tests' stand-in for IBM's service: two tables of docs/devices.md."""

import tempfile
from pathlib import Path
from typing import Any

import pytest
import stand_in

from benchmarks.publishing import SAMPLES, table
from qfres_cli import resample_file


def halved(backend: str, errors: tuple[str, ...] = (), **options: Any) -> tuple[Any, list[Any]]:
    """The report for the sample picture, and the jobs that the service took."""
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patched:
        folder = Path(name)
        service = stand_in.Service(folder / "cloud", patched, [stand_in.PAID], errors)
        options |= {"method": "haar", "backend": backend, "checkpoint": folder, "seed": 1}
        report = resample_file(SAMPLES / "image.png", folder, discard=1, yes=True, **options)
        return report, service.accepted


def whole_picture() -> None:
    """With copies and calibration, on a chip that has gate and readout errors."""
    errors = ("gates", "readout")
    report, jobs = halved("ibm:fez", errors, budget=1.5e7, calibrate=True, copies="auto")
    billed, rmse = sum(job.seconds for job in jobs), report["error"]["total"]["rmse"]
    row = [report["device"]["copies"], len(jobs), f"{billed:.0f} s", f"{rmse:.2f}"]
    table("devices.md", ["copies", "jobs", "billed time", "RMSE of the PNG"], [row])


def rounded_shares() -> None:
    """What it costs to round a budget's shares to whole rows."""
    rows = []
    for budget in ("1e5", "1e6", "1.5e7"):
        rounded, jobs = halved("ibm:fez", budget=budget, mitigate=False)
        reports = rounded, halved("numpy", budget=budget)[0]
        noise = (f"{report['error']['shot']['predicted_rmse']:.3g}" for report in reports)
        rows.append([budget, len(jobs), f"{sum(job.rows for job in jobs):,}", *noise])
    table("devices.md", ["`--budget`", "jobs", "rows", "predicted shot RMSE", "unrounded"], rows)


if __name__ == "__main__":
    whole_picture()
    rounded_shares()
