"""Build a report from a run, and write it as JSON or as the command that repeats it."""

import json
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from qfres_cli import __version__
from qfres_cli.messages import flag_of
from qfres_cli.options import Options
from qfres_cli.pipeline.plan import Plan
from qfres_cli.pipeline.run import Run
from qfres_cli.pipeline.totals import Difference, Totals, psnr
from qfres_cli.report import cautions, outliers
from qfres_cli.report.schema import SCHEMA, Error, Errors, Outline, Output, Report, ShotError

_ROUNDING_UNITS = 64
"""An error within this many rounding units of the arithmetic is reported as none."""


def errors(run: Run, totals: Totals) -> Errors:
    """The errors of a run, by source."""
    source, plan = run.plan.source, run.plan
    size = max(source.full_scale, abs(source.low), abs(source.high)) * plan.encoding.headroom

    def entry(difference: Difference, precision: type[np.floating] = np.float64) -> Error:
        if difference.largest <= _ROUNDING_UNITS * np.finfo(precision).eps * size:
            return Error(rmse=0.0, max=0.0, psnr=None)
        rmse = difference.rmse
        return Error(rmse=rmse, max=difference.largest, psnr=psnr(rmse, source.full_scale))

    shot = ShotError(rmse=None, max=None, psnr=None, predicted_rmse=totals.predicted_rmse)
    if plan.backend.hardware is None:
        shot = ShotError(**entry(totals.shot), predicted_rmse=totals.predicted_rmse)
    return Errors(
        reference=plan.method.reference_name(
            plan.tiling.geometry.ratios, plan.options.operation.name
        ),
        full_scale=source.full_scale,
        circuit=entry(totals.circuit, plan.tiling.dtype),
        device=entry(totals.device) if totals.device.samples else None,
        shot=shot,
        rounding=entry(totals.rounding),
        total=entry(totals.total),
        without_shots=entry(totals.without_shots, plan.tiling.dtype),
    )


def outline(plan: Plan, path: str | None, output: Output, warnings: Iterable[str] = ()) -> Outline:
    """The part of a report that is known before the run. `path` is the input's."""
    source, options, program = plan.source, plan.options, plan.program
    return {
        "schema": SCHEMA,
        "version": __version__,
        "operation": options.operation.name,
        "method": plan.method.name,
        "backend": options.backend.name,
        "seed": options.seed,
        "options": options.repeatable(),
        "input": {
            "path": path,
            "kind": source.kind,
            "shape": list(source.shape),
            "sample_rate": source.sample_rate,
            "pages": source.pages,
        },
        "output": output,
        "patches": {
            "shape": list(plan.tiling.sides),
            "count": plan.patch_count,
            "qubits": program.width,
            "input_qubits": program.input_qubits + program.value.qubits,
            "output_qubits": program.output_qubits + program.value.qubits,
            "classical_values": plan.encoding.classical_values,
            "has_gates": program.has_gates,
        },
        # Every page of a file may give the same warning.
        "warnings": list(dict.fromkeys([*source.warnings, *plan.warnings, *warnings])),
    }


def finished(
    run: Run,
    totals: Totals,
    path: str | None,
    output: Output,
    seconds: float,
    warnings: Iterable[str] = (),
) -> Report:
    """The report of a run on the input at `path`, with any further warnings."""
    spent = totals.spent
    drowned = outliers.warnings(run.plan.source, run.plan.options, totals.shot.rmse)
    warnings = [*drowned, *cautions.after_run(run, totals), *warnings]
    rate = min(1.0, float(spent.accepted / spent.trials)) if spent.trials else 1.0
    return {
        **outline(run.plan, path, output, warnings),
        "shots": {
            "total": spent.shots,
            "circuit_runs": spent.runs,
            "reused": spent.reused,
            "calibration": spent.calibration,
            "acceptance_rate": rate,
        },
        "device": run.plan.backend.device.summary if run.plan.backend.device else None,
        "error": errors(run, totals),
        "seconds": seconds,
    }


def as_json(report: Mapping[str, Any], indent: int | None = None) -> str:
    """Strict JSON, on one line unless indented."""
    return json.dumps(report, indent=indent, allow_nan=False)


def as_flag(name: str, value: Any) -> list[str]:
    """An option of a report as it is typed, or nothing if it is typed by leaving it out."""
    if value is False:  # only a switch that can be on by default has a --no- form
        return [] if getattr(Options, name) is False else [flag_of(f"no_{name}")]
    if value is True or value is None:
        return [flag_of(name)] if value else []
    values = value if isinstance(value, list | tuple) else [value]
    return [flag_of(name), ",".join(map(str, values))]


def command(report: Report) -> str:
    """The shell command that repeats a run."""
    source, output = (
        f"./{path}" if path.startswith("-") and path != "-" else path
        for path in (str(report["input"]["path"]), str(report["output"]["path"]))
    )
    words = ["qfres", report["operation"], source, "-o", output]
    words += [word for option in report["options"].items() for word in as_flag(*option)]
    return shlex.join(words)
