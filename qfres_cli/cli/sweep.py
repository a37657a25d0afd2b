"""`qfres sweep`."""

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
_BUDGETS = Flag("budget", "LIST", "Total shots, such as 1e5,1e6. Default: powers of ten.")
_SHEET = Flag(
    "sheet",
    "PATH",
    "Draw the outputs by method and budget, as .png, .pdf or .svg.",
    flags.OUTPUT,
    read=Path,
)
_WORDS_ON_TERMS = (
    "No shots: each patch flat, from its classical numbers. Floor: circuit and device error, which "
    "no number of shots removes."
)


def _as_list(name: str, about: str) -> Flag:
    """A flag of the table, changed to take several values."""
    return replace(flags.FLAGS[name], metavar="LIST", about=about, repeatable=True)


@flags.taking(
    *flags.EVERY_SIZE,
    _BUDGETS,
    _as_list("method", "Such as qft,haar. Default: that of down, up or resize."),
    _as_list("encoding", "Such as probability,frqi,neqr. Default: each method's own."),
    _as_list(
        "patch",
        "Such as 8,16,8x32,full. Default: each method's own, and on numpy alone twice and four "
        "times that.",
    ),
    _as_list("backend", "Such as numpy,fake:fez or noise:1e-3,noise:1e-2. Default: numpy."),
    _as_list("amplify", "Such as off,4,auto. Default: off."),
    *("offset", "overlap", "mitigate", "calibrate", "copies", "seed", "sampler", "jobs"),
    flags.saving("Write every point as .csv, a plot as .png, .pdf or .svg, or a page as .html."),
    _SHEET,
    "as_json",
)
def sweep(
    operation: flags.Operation,
    source: Input,
    *,
    output: Path | None,
    sheet: Path | None,
    as_json: bool,
    **given: Any,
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
        listed = ("method", "encoding", "patch", "backend", "amplify", "budget")
        lists = {key: given.pop(key) for key in listed}
        choices = Choices.read(partial(flags.options_of, operation, **given), **lists)
        with terminal.Bar(1) as bar:
            found = study.measure(spool.readable(source), source.name, choices, sheet, bar.show)
        for note in found.notes:
            terminal.warning(f"{source}: {note}")
        if as_json:
            terminal.out("\n".join(document.as_json(asdict(point)) for point in found.points))
        else:
            width = shutil.get_terminal_size().columns
            rows, legend = sweep_table.as_table(found.points, width)
            terminal.table(rows)
            terminal.paragraph(f"{legend} {_WORDS_ON_TERMS}")
        if output:
            found.save(output)
