"""The `ibm:` backend on the tests' stand-in for IBM's service."""

import contextlib
import math
import sys
import tempfile
from functools import partial
from itertools import repeat
from pathlib import Path
from typing import Any

import pytest
import stand_in

from benchmarks.devices import CROP
from benchmarks.publishing import SAMPLES, table
from qfres_cli import QfresError, downsample, resample_file
from qfres_cli.backends.protocol import StopSending
from qfres_cli.core.wording import duration_text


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
    options: dict[str, Any] = {"budget": 1.5e7, "calibrate": True, "copies": "auto"}
    rows = []
    for pause in (None, 20):
        report, jobs = halved("ibm:fez", ("gates", "readout"), rep_delay=pause, **options)
        billed, rmse = sum(job.seconds for job in jobs), report["error"]["total"]["rmse"]
        rows.append([pause or "none", len(jobs), f"{billed:.0f} s", f"{rmse:.2f}"])
    table(["`--rep-delay`", "jobs", "billed time", "RMSE of the PNG"], rows)


def bias(errors: tuple[str, ...], calibrate: bool) -> float:
    """The RMSE of a small picture, less the shot noise that its report predicts."""
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patched:
        stand_in.Service(Path(name) / "cloud", patched, [stand_in.PAID], errors)
        options: dict[str, Any] = {"method": "haar", "backend": "ibm:fez", "budget": 4e7}
        result = downsample(CROP, calibrate=calibrate, checkpoint=name, yes=True, **options)
    error = result.report["error"]
    return max(0, error["total"]["rmse"] ** 2 - error["shot"]["predicted_rmse"] ** 2) ** 0.5


def calibration_under_worse_errors() -> None:
    """How much of the gain of --calibrate survives errors that the noise models lack."""
    cases = {
        "random gate and readout errors": ("gates", "readout"),
        "those and coherent errors": ("gates", "readout", "coherent"),
        "all of those and drift": ("gates", "readout", "coherent", "drift"),
    }
    rows = [
        [name, *(f"{bias(errors, calibrate):.2f}" for calibrate in (False, True))]
        for name, errors in cases.items()
    ]
    table(["the chip has", "bias", "with `--calibrate`"], rows)


def rounded_shares() -> None:
    """What it costs to round a budget's shares to whole parameter sets."""
    rows = []
    for budget in ("1e5", "1e6", "1.5e7"):
        rounded, jobs = halved("ibm:fez", budget=budget, mitigate=False)
        reports = rounded, halved("numpy", budget=budget)[0]
        noise = (f"{report['error']['shot']['predicted_rmse']:.3g}" for report in reports)
        rows.append([budget, len(jobs), f"{sum(job.rows for job in jobs):,}", *noise])
    header = ["`--budget`", "jobs", "parameter sets", "predicted shot RMSE", "unrounded"]
    table(header, rows)


def _stopped_and_rerun(options: dict[str, Any], surcharge: int, rows: float) -> list[str]:
    """The quote and the bill of the same command, for each time that it has to be given."""
    cells = []
    with tempfile.TemporaryDirectory() as name, pytest.MonkeyPatch.context() as patched:
        service = stand_in.Service(Path(name) / "cloud", patched, [stand_in.PAID])
        service.surcharges = repeat(surcharge)
        service.rows_per_sub_job = rows
        options = options | {"method": "haar", "backend": "ibm:fez", "checkpoint": name}
        run = partial(resample_file, SAMPLES / "image.png", name, discard=1, **options)

        is_finished = False
        while not is_finished:
            with pytest.raises(QfresError, match="would submit") as unapproved:
                run()
            quoted = str(unapproved.value).split(", about ")[1].split(" of device time")[0]
            before = service.billed
            with contextlib.suppress(StopSending):
                is_finished = bool(run(yes=True))
            cells += [quoted, duration_text(service.billed - before)]
        assert service.shots <= options["budget"]
    return cells


def wrong_estimates() -> None:
    """What the sample picture costs where IBM's formula is wrong."""
    small = {"budget": 1e5}
    whole = {"budget": 1.5e7, "calibrate": True, "copies": "auto"}
    rows = []
    for name, options, surcharge, sub_job_rows in (
        ("1e5, billed as estimated", small, 1, math.inf),
        ("1e5, in sub-jobs of 500 circuits", small, 1, 500),
        ("1e5, billed five times over", small, 5, math.inf),
        ("the whole picture, billed five times over", whole, 5, math.inf),
    ):
        cells = _stopped_and_rerun(options, surcharge, sub_job_rows)
        rows.append([name, *cells, "", ""][:5])
    table(["`--budget`", "quote", "bill", "the rerun's quote", "its bill"], rows)


if __name__ == "__main__":
    asked_for = sys.argv[1:]
    for part in (whole_picture, wrong_estimates, rounded_shares, calibration_under_worse_errors):
        if not asked_for or part.__name__ in asked_for:
            part()
