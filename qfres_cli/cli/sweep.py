"""`qfres sweep`."""

import itertools
from dataclasses import asdict, astuple, replace
from pathlib import Path
from typing import Annotated, Any

import typer

from qfres_cli.cli import flags, pipes, terminal
from qfres_cli.cli.flags import Flag
from qfres_cli.core import atomic
from qfres_cli.core.signals import Source
from qfres_cli.errors import UsageError
from qfres_cli.options import Options, fresh_seed
from qfres_cli.options.values import integers

Input = Annotated[Path, typer.Argument(metavar="INPUT", parser=flags.input_path, help="One file.")]
_BUDGETS = Flag("budget", "LIST", "Total shots, such as 1e5,1e6. Default: powers of ten.")


def _as_list(name: str, about: str) -> Flag:
    """A flag of the table, changed to take several values."""
    return replace(flags.FLAGS[name], metavar="LIST", about=about, repeatable=True)


def _listed(values: list[str] | None) -> list[str]:
    """A flag may be repeated, or list its values with commas."""
    return list(dict.fromkeys(part.strip() for value in values or [] for part in value.split(",")))


def _with_larger_patches(source: Source, options: Options) -> list[Options]:
    from qfres_cli.pipeline.layout import tiling_for

    sides = tiling_for(source, options).sides
    factors = (1, 2, 4) if len(sides) <= 3 else (1,)
    return [replace(options, patch=tuple(side * f for side in sides)) for f in factors]


@flags.taking(
    *flags.EVERY_SIZE,
    _BUDGETS,
    _as_list("method", "Such as qft,haar. Default: qft."),
    _as_list(
        "patch",
        "Such as 8,16,8x32,full. Default: each method's own, and on numpy alone twice and four "
        "times that.",
    ),
    _as_list("backend", "Such as numpy,fake:fez. Default: numpy."),
    *("offset", "encoding", "overlap", "mitigate", "seed", "jobs"),
    flags.saving("Write the table as .csv, or a plot as .png or .svg."),
    "as_json",
)
def sweep(
    operation: flags.Operation,
    source: Input,
    *,
    budget: str | None,
    method: list[str] | None,
    patch: list[str] | None,
    backend: list[str] | None,
    seed: str | None,
    output: Path | None,
    as_json: bool,
    **given: Any,
) -> None:
    """Measure the error against total shots, for several methods, patches and backends."""
    from qfres_cli import media
    from qfres_cli.report.document import as_json as to_json
    from qfres_cli.studies import sweep as study

    with terminal.reporting(source), pipes.Spool() as spool:
        suffix = flags.output_suffix(output, (".csv", ".png", ".svg"), source)
        budgets = None if budget is None else sorted(integers("--budget", budget, 1, 10**30))
        backends = _listed(backend) or ["numpy"]
        if any(name.lower().startswith("ibm:") for name in backends):
            raise UsageError("a sweep redraws shots from a simulation: use fake:NAME, not ibm:NAME")
        patches: list[str | None] = [side.lower().replace("x", ",") for side in _listed(patch)]
        seed = str(fresh_seed()) if seed is None else seed  # one for all curves
        runs = [
            flags.options_of(operation, method=name, patch=side, backend=engine, seed=seed, **given)
            for name, side, engine in itertools.product(
                _listed(method) or ["qft"], patches or [None], backends
            )
        ]
        signals = media.read_source(spool.readable(source))
        for warning in signals.warnings:
            terminal.warning(f"{source}: {warning}")
        if not patches and all(run.backend == "numpy" for run in runs):
            runs = [larger for run in runs for larger in _with_larger_patches(signals, run)]
        points, bar = [], terminal.Bar(len(runs))
        try:
            for number, run in enumerate(runs):
                for point in study.sweep(signals, run, budgets):
                    points.append(point)
                    bar.show(number, f"{point.method} {point.patch} on {point.backend}")
        finally:
            bar.hide()
        if as_json:
            terminal.out("\n".join(to_json(asdict(point)) for point in points))
        else:
            header = [
                "method",
                "patch",
                "backend",
                "shots",
                "total",
                "shot",
                "predicted",
                "floor",
                "bound",
            ]
            rows = (astuple(point)[: len(header)] for point in points)
            cells = ([v if isinstance(v, str) else f"{v:.3g}" for v in row] for row in rows)
            terminal.table(header, cells, left=3)
            terminal.out(
                f"RMSE at seed {runs[0].seed}. Floor: circuit and device. Bound: the paper's."
            )
        if output and suffix == ".csv":
            atomic.write_bytes(output, study.as_csv(points))
        elif output:
            title = f"{source.name}, {runs[0].operation}"
            atomic.write_bytes(output, study.as_plot(points, title, suffix))
