"""Build a report from a run, and write it as JSON or as the command that repeats it.

`outline` gives what a run and a dry run share, and `finished` adds the shots and the errors.
`schema.py` describes the fields.
"""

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
"""An error within this many rounding units of the arithmetic is reported as none. That is about
1e-14 of full scale, or 0.002 levels where 8-bit samples run in single precision."""


def outline(plan: Plan, path: str | None, output: Output, warnings: Iterable[str] = ()) -> Outline:
    """The part of a report that is known before the run.

    Args:
        plan: That of a run or of a dry run.
        path: The input's name, or None for an array.
        output: What is written, or would be.
        warnings: Any that follow those of the source and of the plan.
    """
    source = plan.source
    options = plan.options
    program = plan.program

    # Every page of a file may give the same warning.
    all_warnings = [*source.warnings, *plan.warnings, *warnings]
    distinct_warnings = list(dict.fromkeys(all_warnings))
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
        "warnings": distinct_warnings,
    }


def finished(
    run: Run,
    totals: Totals,
    path: str | None,
    output: Output,
    seconds: float,
    warnings: Iterable[str] = (),
) -> Report:
    """The report of a run.

    Args:
        run: One that has been executed.
        totals: What `Run.execute` returned.
        path: The input's name, or None for an array.
        output: What was written.
        seconds: The time that the run took.
        warnings: Any that only the caller knows of, such as the writer's. They come last.
    """
    plan = run.plan
    spent = totals.spent
    device = plan.backend.device
    run_warnings = [
        *outliers.warnings(plan.source, plan.options, totals.shot.rmse),
        *cautions.after_run(run, totals),
        *warnings,
    ]

    acceptance_rate = 1.0
    if spent.trials:
        # A sum of probabilities may pass 1 through rounding.
        acceptance_rate = min(1.0, float(spent.accepted / spent.trials))
    return {
        **outline(plan, path, output, run_warnings),
        "shots": {
            "total": spent.shots,
            "circuit_runs": spent.runs,
            "reused": spent.reused,
            "calibration": spent.calibration,
            "acceptance_rate": acceptance_rate,
        },
        "device": device.summary if device else None,
        "error": errors(run, totals),
        "seconds": seconds,
    }


def errors(run: Run, totals: Totals) -> Errors:
    """The errors of a run by their cause, from the totals that `Run.execute` returned."""
    plan = run.plan
    if plan.backend.hardware is None:
        shot = ShotError(**_error(plan, totals.shot), predicted_rmse=totals.predicted_rmse)
    else:
        shot = ShotError(rmse=None, max=None, psnr=None, predicted_rmse=totals.predicted_rmse)

    device = None
    if totals.device.samples:
        device = _error(plan, totals.device)

    ratios = plan.tiling.geometry.ratios
    return Errors(
        reference=plan.method.reference_name(ratios, plan.options.operation.name),
        full_scale=plan.source.full_scale,
        circuit=_error(plan, totals.circuit, precision=plan.tiling.dtype),
        device=device,
        shot=shot,
        rounding=_error(plan, totals.rounding),
        total=_error(plan, totals.total),
        without_shots=_error(plan, totals.without_shots, precision=plan.tiling.dtype),
    )


def _error(plan: Plan, difference: Difference, precision: type[np.floating] = np.float64) -> Error:
    """A difference for the report. It is zero if arithmetic in this precision explains it."""
    source = plan.source
    largest_sample = max(source.full_scale, abs(source.low), abs(source.high))
    largest_number = largest_sample * plan.encoding.headroom
    tolerance = _ROUNDING_UNITS * np.finfo(precision).eps * largest_number
    if difference.largest <= tolerance:
        return Error(rmse=0.0, max=0.0, psnr=None)

    rmse = difference.rmse
    return Error(rmse=rmse, max=difference.largest, psnr=psnr(rmse, source.full_scale))


def as_json(report: Mapping[str, Any], indent: int | None = None) -> str:
    """Strict JSON, with no NaN or Infinity. It is one line unless it is indented."""
    return json.dumps(report, indent=indent, allow_nan=False)


def as_flag(name: str, value: Any) -> list[str]:
    """The words that give one of a report's options on the command line.

    Args:
        name: The option's keyword, such as "target_psnr".
        value: As the report's `options` hold it.

    Returns:
        Words that are not yet quoted for a shell. There are none if leaving the option out gives
        this value.
    """
    if value is None:
        return []
    if value is True:
        return [flag_of(name)]
    if value is False:
        # Only a switch that can be on by default has a --no- form.
        is_off_by_default = getattr(Options, name) is False
        return [] if is_off_by_default else [flag_of(f"no_{name}")]
    if isinstance(value, list | tuple):
        return [flag_of(name), ",".join(map(str, value))]
    return [flag_of(name), str(value)]


def command(report: Report) -> str:
    """The shell command that repeats a run."""
    input_path = _as_argument(str(report["input"]["path"]))
    output_path = _as_argument(str(report["output"]["path"]))
    words = ["qfres", report["operation"], input_path, "-o", output_path]
    for name, value in report["options"].items():
        words += as_flag(name, value)
    return shlex.join(words)


def _as_argument(path: str) -> str:
    """A path that cannot be taken for a flag. A lone dash is a pipe, and stays."""
    if path.startswith("-") and path != "-":
        return f"./{path}"
    return path
