"""`qfres down`, `qfres up` and `qfres resize`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qfres_cli.cli import flags
from qfres_cli.errors import UsageError

Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...",
        parser=flags.input_path,
        help="Images, audio, video, .npy arrays, folders, or - for stdin.",
    ),
]


def command(operation: str) -> flags.Command:
    """The command for one operation. They differ only in the flags that set the size."""

    @flags.taking(*flags.for_operation(operation))
    def resample(
        inputs: Inputs,
        *,
        output: str | None,
        output_format: str | None,
        report: list[str] | None,
        no_report: bool,
        videos: bool,
        skip_existing: bool,
        dry_run: bool,
        as_json: bool,
        quiet: bool,
        **given: Any,
    ) -> None:
        from qfres_cli import backends
        from qfres_cli.cli import batch, outcomes, pipes, running

        options = flags.options_of(operation, **given)
        if report and no_report:
            raise UsageError("--report and --no-report exclude each other: keep one")
        backends.require_known(options.backend)
        if as_json and pipes.names_stream(output or ""):
            raise UsageError(
                f"--json and -o {output} would share one stream: use --report NAME.json instead"
            )
        reports = report or ([] if no_report or pipes.names_no_file(output) else [".json"])
        settings = outcomes.Settings(skip_existing, dry_run, as_json, quiet)
        with pipes.Spool(dry_run) as spool:
            found = batch.gather(inputs, output, output_format, reports, options, spool, videos)
            with spool.keeping_stdout_clean():
                status = running.run_batch(found, options, settings)
            if status == 0:
                spool.deliver()
        raise typer.Exit(status)

    return resample
