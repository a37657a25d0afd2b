"""`qfres sweep`: the flags and the table of `studies/sweep.py`."""

import shutil
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from qfres_cli.cli import flags, pipes, terminal
from qfres_cli.cli.flags import Flag
from qfres_cli.errors import UsageError
from qfres_cli.options.values import output_suffix

Input = Annotated[Path, typer.Argument(metavar="INPUT", parser=flags.input_path, help="One file.")]

_LISTED_FLAGS = ("method", "encoding", "patch", "backend", "amplify", "budget")
"""The flags that take several values. The others hold for every curve."""

_TERMS_OF_TABLE = (
    "No shots: each patch flat, from its classical numbers. Floor: circuit and device error, which "
    "no number of shots removes."
)


def _as_list(name: str, help: str) -> Flag:
    """A flag of the table, changed to take several values."""
    return replace(flags.FLAGS[name], metavar="LIST", help=help, repeatable=True)


@flags.taking(
    *flags.EVERY_SIZE,
    Flag(
        "budget",
        metavar="LIST",
        help="Total shots, such as 1e5,1e6. Default: powers of ten.",
    ),
    _as_list("method", "Such as qft,haar. Default: that of down, up or resize."),
    _as_list("encoding", "Such as probability,frqi,neqr. Default: each method's own."),
    _as_list(
        "patch",
        "Such as 8,16,8x32,full. Default: each method's own, and on numpy alone twice and four "
        "times that.",
    ),
    _as_list("backend", "Such as numpy,fake:fez or noise:1e-3,noise:1e-2. Default: numpy."),
    _as_list("amplify", "Such as off,4,auto. Default: off."),
    "offset",
    "overlap",
    "mitigate",
    "calibrate",
    "copies",
    "seed",
    "sampler",
    "jobs",
    flags.saving("Write every point as .csv, a plot as .png, .pdf or .svg, or a page as .html."),
    Flag(
        "sheet",
        metavar="PATH",
        help="Draw the outputs by method and budget, as .png, .pdf or .svg.",
        panel=flags.OUTPUT_PANEL,
        read=Path,
    ),
    "as_json",
)
def sweep(
    operation: flags.Operation,
    source: Input,
    *,
    output: Path | None,
    sheet: Path | None,
    as_json: bool,
    **run_flags: Any,
) -> None:
    """Measure the error against shots or noise, by method, encoding, patch and backend."""
    from qfres_cli.core import figures
    from qfres_cli.files.collisions import identity
    from qfres_cli.report import document, sweep_table
    from qfres_cli.studies import sweep as study
    from qfres_cli.studies.combinations import Choices

    with terminal.reporting(source), terminal.announcing(), pipes.Spool() as spool:
        output_suffix("output", output, study.SUFFIXES, source)
        output_suffix("sheet", sheet, figures.SUFFIXES, source)
        if output and sheet and identity(output) == identity(sheet):
            raise UsageError(f"-o and --sheet both name {output}: give each a file of its own")

        lists = {name: run_flags.pop(name) for name in _LISTED_FLAGS}
        read_options = partial(flags.options_of, operation, **run_flags)
        choices = Choices.read(read_options, **lists)

        with terminal.Bar(total=1) as bar:
            measured = study.measure(spool.readable(source), source.name, choices, sheet, bar.show)

        for note in measured.notes:
            terminal.warning(f"{source}: {note}")
        if as_json:
            lines = [document.as_json(asdict(point)) for point in measured.points]
            terminal.out("\n".join(lines))
        else:
            width = shutil.get_terminal_size().columns
            rows, legend = sweep_table.as_table(measured.points, width)
            terminal.table(rows)
            terminal.paragraph(f"{legend} {_TERMS_OF_TABLE}")
        if output:
            measured.save(output)
