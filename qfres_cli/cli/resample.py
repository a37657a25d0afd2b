"""`qfres down` and `qfres up`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qfres_cli.cli import flags
from qfres_cli.cli.flags import CIRCUIT, OUTPUT, RUNNING, SHOTS
from qfres_cli.errors import UsageError

Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...", readable=False, help="Images, audio, .npy arrays or folders."
    ),
]


def command(operation: str) -> flags.Command:
    """The command for one operation. They differ only in the flags that set the size."""

    @flags.taking(*flags.SIZE_FLAGS[operation], *flags.in_panels(CIRCUIT, SHOTS, RUNNING, OUTPUT))
    def resample(
        inputs: Inputs,
        *,
        output: str | None,
        report: list[str] | None,
        no_report: bool,
        skip_existing: bool,
        dry_run: bool,
        as_json: bool,
        quiet: bool,
        **given: Any,
    ) -> None:
        from qfres_cli import backends
        from qfres_cli.cli.batch import gather
        from qfres_cli.cli.running import Manner, run_batch

        options = flags.options_of(operation, **given)
        if report and no_report:
            raise UsageError("--report and --no-report exclude each other: keep one")
        backends.max_width(options.backend)  # an unknown name is refused once, not per file
        batch = gather(inputs, output, [] if no_report else report or [".json"], options)
        raise typer.Exit(run_batch(batch, options, Manner(skip_existing, dry_run, as_json, quiet)))

    return resample
