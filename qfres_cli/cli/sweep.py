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

Input = Annotated[
    Path,
    typer.Argument(
        metavar="INPUT", parser=flags.input_path, help="One image, recording, video or .npy array."
    ),
]

_LISTED_FLAGS = ("method", "encoding", "patch", "backend", "amplify", "budget")
"""The flags that take several values. The others hold for every curve."""


_EVERYDAY_PANEL = flags.FLAGS["output"].panel
"""The first panel of the help. It also has the lists, which are what a sweep is about."""


def _as_list(name: str, help: str) -> Flag:
    """A flag of the table, changed to take several values."""
    flag = flags.FLAGS[name]
    return replace(flag, metavar="LIST", help=help, repeatable=True, panel=_EVERYDAY_PANEL)


@flags.taking(
    *flags.EVERY_SIZE,
    Flag(
        "budget",
        metavar="LIST",
        help="The total shots of each run, such as 1e5,1e6. Default: a few round numbers, from a "
        "noisy output to one whose noise is hard to notice.",
        panel=_EVERYDAY_PANEL,
    ),
    _as_list(
        "method",
        "The circuits, such as qft,haar, or your own as FILE.py:NAME. Default: the one that down, "
        "up or resize would use.",
    ),
    _as_list(
        "encoding",
        "The ways in which samples become a state, such as probability,frqi,neqr. "
        "Default: by method.",
    ),
    _as_list(
        "patch",
        "The sides of a patch in samples, such as 8,16,8x32,full. Default: the method's own, and "
        "on the numpy backend also twice and four times that.",
    ),
    _as_list(
        "backend",
        "The simulators, such as numpy,fake:fez. With one budget, noise:1e-3,noise:1e-2 plots the "
        "error against the noise. Default: numpy, which is ideal.",
    ),
    _as_list(
        "amplify",
        "The most Grover rounds in a shot, such as off,4,auto. The error is then also plotted "
        "against runs of the circuit. Default: off.",
    ),
    "offset",
    "overlap",
    "mitigate",
    "calibrate",
    "copies",
    "seed",
    "sampler",
    "jobs",
    flags.saving(
        "Write the plot as .png, .pdf or .svg, every run's errors as .csv, or a page with the plot "
        "and the outputs as .html. Default: only print a table."
    ),
    Flag(
        "sheet",
        metavar="PATH",
        help="Draw the outputs side by side, as .png, .pdf or .svg. Default: no such picture.",
        panel=_EVERYDAY_PANEL,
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
    """Show how the error falls as the shots grow, and compare circuits.

    A shot is one run of a circuit with its measurement. The input is resampled on a simulator with
    several budgets of shots, and each output is compared with classical resampling. Each
    combination of the listed values is one curve. No resampled file is written.
    """
    from qfres_cli.core import figures
    from qfres_cli.core.atomic import identity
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
            rows, explanation = sweep_table.as_table(measured.points, width)
            terminal.table(rows)
            terminal.paragraph(explanation)
        if output:
            measured.save(output)
