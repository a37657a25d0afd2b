"""The JSON report. docs/report.md explains every field."""

import json
import math
import shlex
from typing import Any

import numpy as np

from qfres_cli import __version__, backends
from qfres_cli.backends.protocol import Device
from qfres_cli.core.limits import MAX_SHOTS
from qfres_cli.core.signals import Source
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.totals import Difference, Totals

SCHEMA = 1
Report = dict[str, Any]


def psnr(rmse: float, full_scale: float) -> float | None:
    """Decibels below full scale, or None for no error."""
    return 20 * math.log10(full_scale / rmse) if rmse else None


def _errors(source: Source, plan: Plan, totals: Totals) -> Report:
    size = max(source.full_scale, abs(source.low), abs(source.high)) * plan.codec.headroom

    def entry(difference: Difference, precision: type[np.floating] = np.float64) -> Report:
        # What the arithmetic cannot resolve is no error of the circuit's.
        if difference.largest <= 64 * np.finfo(precision).eps * size:
            difference = Difference()
        rmse = math.sqrt(difference.squares / totals.samples)
        return {"rmse": rmse, "max": difference.largest, "psnr": psnr(rmse, source.full_scale)}

    errors = totals.errors
    shot = entry(errors["shot"])
    if backends.is_hardware(plan.options.backend):  # the true distribution is not known
        shot = dict.fromkeys(shot)
    return {
        "reference": plan.method.reference_name(plan.options.operation),
        "full_scale": source.full_scale,
        "circuit": entry(errors["circuit"], plan.tiling.dtype),
        "device": entry(errors["device"]) if "device" in errors else None,
        "shot": {**shot, "predicted_rmse": math.sqrt(totals.variance / totals.samples)},
        "rounding": entry(errors["rounding"]),
        "total": entry(errors["total"]),
    }


def outline(source: Source, plan: Plan, shape: tuple[int, ...]) -> Report:
    """The part of a report that is known before the run, for an output of this shape."""
    options, program = plan.options, plan.program
    offsets = (options.offset == "patch") * (1 if plan.codec.window is None else 2)
    return {
        "schema": SCHEMA,
        "version": __version__,
        "operation": options.operation,
        "method": options.method,
        "backend": options.backend_name,
        "seed": options.seed,
        "options": options.repeatable(),
        "input": {
            "path": None,
            "kind": source.kind,
            "shape": list(source.shape),
            "sample_rate": source.sample_rate,
            "pages": source.pages,
        },
        "output": {
            "path": None,
            "shape": list(shape),
            "sample_rate": None,
            "pages": len(source.signals),
        },
        "patches": {
            "shape": list(plan.tiling.sides),
            "count": plan.patch_count(source),
            "qubits": program.width,
            "input_qubits": program.input_qubits,
            "output_qubits": program.output_qubits,
            "classical_values": offsets + (options.rescale == "intensity"),
        },
        "warnings": [*source.warnings, *plan.warnings],
    }


def finished(
    source: Source, plan: Plan, shape: tuple[int, ...], totals: Totals, device: Device | None
) -> Report:
    """The report of a run, but for its paths and its time."""
    report, spent = outline(source, plan, shape), totals.spent
    report["output"] |= {"clipped": 0, "lossy": False}
    rate = min(1.0, float(spent.accepted / spent.trials)) if spent.trials else 1.0
    report["shots"] = {"total": spent.shots, "reused": spent.reused, "acceptance_rate": rate}
    report["device"] = device and device.summary
    report["error"] = _errors(source, plan, totals)
    if spent.most >= MAX_SHOTS and not plan.options.shots:
        report["warnings"].append(
            f"some patches stopped at the limit of {MAX_SHOTS:g} shots: use --exact, or a smaller "
            "--patch"
        )
    report["warnings"] += device.warnings if device else []
    if device and device.readout is None and plan.options.mitigate:
        report["warnings"].append("the backend gives no readout calibration, so none was applied")
    if plan.options.budget and spent.shots > plan.options.budget:
        report["warnings"].append(
            f"the checkpoint already held {spent.reused:,} shots, which are all used, so the total "
            "is above --budget"
        )
    return report


def failure(path: str, message: str) -> Report:
    """What stands for the report of an input that failed."""
    return {"schema": SCHEMA, "input": {"path": path}, "failure": message}


def skipped(path: str, output: str) -> Report:
    """What stands for the report of an input whose output was left alone."""
    return {"schema": SCHEMA, "input": {"path": path}, "output": {"path": output}, "skipped": True}


def as_json(report: Report, indent: int | None = None) -> str:
    """Strict JSON, on one line unless indented."""
    return json.dumps(report, indent=indent, allow_nan=False)


def command(report: Report) -> str:
    """The shell command that repeats a run."""

    def path(side: str) -> str:
        name = report[side]["path"]
        return f"./{name}" if name.startswith("-") else name

    words = ["qfres", report["operation"], path("input"), "-o", path("output")]
    for name, value in report["options"].items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words += [f"--{flag}"] if value else [] if name == "exact" else [f"--no-{flag}"]
        elif value is not None:
            words += [f"--{flag}", ",".join(map(str, np.atleast_1d(value).tolist()))]
    return shlex.join(words)
