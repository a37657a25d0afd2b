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
    """The command for "down", "up" or "resize". They differ only in the flags that set the size."""

    @flags.taking(*flags.for_operation(operation))
    def resample(
        inputs: Inputs,
        *,
        output: str | None,
        output_format: str | None,
        report: list[str] | None,
        no_report: bool,
        keep_names: bool,
        videos: bool,
        skip_existing: bool,
        dry_run: bool,
        as_json: bool,
        quiet: bool,
        **run_flags: Any,
    ) -> None:
        from qfres_cli import backends
        from qfres_cli.cli import batch, outcomes, pipes, running, terminal

        options = flags.options_of(operation, **run_flags)
        if report and no_report:
            raise UsageError("--report and --no-report exclude each other: keep one")
        with terminal.Bar(total=1, quiet=quiet):  # it shows only if a device has to be loaded
            backends.require_known(options.backend)
        if as_json and output and pipes.names_stream(output):
            raise UsageError(
                f"--json and -o {output} would share one stream: use --report NAME.json instead"
            )

        if report:
            reports = report
        elif no_report or pipes.names_no_file(output):
            reports = []
        else:
            reports = [".json"]
        settings = outcomes.Settings(
            skip_existing=skip_existing,
            dry_run=dry_run,
            as_json=as_json,
            quiet=quiet,
            writes_reports=bool(reports),
        )

        with pipes.Spool(dry_run=dry_run) as spool:
            gathered = batch.gather(
                inputs,
                options,
                spool,
                output=output,
                output_format=output_format,
                reports=reports,
                keep_names=keep_names,
                videos=videos,
            )
            with spool.keeping_stdout_clean():
                status = running.run_batch(gathered, options, settings)
            if status == 0:
                spool.deliver()
        raise typer.Exit(status)

    return resample
