"""`qfres down` and `qfres up`."""

from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from qfres_cli.cli import flags, terminal
from qfres_cli.cli.flags import CIRCUIT, OUTPUT, RUNNING, SHOTS, one_of, option
from qfres_cli.errors import UsageError
from qfres_cli.options import RESCALES, read_options
from qfres_cli.options.operations import FACTOR_NAMES

Inputs = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...", readable=False, help="Images, audio, .npy arrays or folders."
    ),
]
Output = Annotated[
    str | None,
    flags.saving(
        "A file, whose extension picks the format, or a folder. Default: beside the input."
    ),
]
SkipExisting = Annotated[
    bool, option("--skip-existing", about="Leave finished outputs alone.", panel=OUTPUT)
]
Rescale = Annotated[
    str,
    one_of(
        "--rescale",
        RESCALES,
        "intensity (default), or peak: the most frequent outcome becomes full scale.",
        CIRCUIT,
    ),
]
Shots = Annotated[
    str | None, option("--shots", metavar="N", about="N shots for each patch.", panel=SHOTS)
]
Budget = Annotated[
    str | None,
    option("--budget", metavar="N", about="At most N shots for a file, such as 1e6.", panel=SHOTS),
]
TargetPsnr = Annotated[
    str | None,
    option(
        "--target-psnr",
        metavar="DB",
        about="Measure until shot noise is this far below full scale. The default, at 54 for "
        "8-bit data and 96 for the rest.",
        panel=SHOTS,
    ),
]
Exact = Annotated[bool, option("--exact", about="The infinite-shot limit.", panel=SHOTS)]
Backend = Annotated[
    str,
    one_of(
        "--backend",
        ("numpy", "aer", "fake:fez", "ibm:least-busy"),
        "numpy (default), aer, fake:NAME or ibm:NAME.",
        RUNNING,
    ),
]
Scheduler = Annotated[
    str | None,
    option("--scheduler", metavar="ADDRESS", about="Use this Dask cluster.", panel=RUNNING),
]
CheckpointFolder = Annotated[
    str | None,
    option(
        "--checkpoint",
        metavar="DIR",
        about="Keep job ids and counts, to resume or to add shots. Always on for ibm backends.",
        panel=RUNNING,
    ),
]
Reports = Annotated[
    list[str] | None,
    option(
        "--report",
        metavar="PATH",
        about="A .json or .html file, or just the extension for one beside each output. "
        "Repeatable. Default: OUTPUT.report.json.",
        panel=OUTPUT,
    ),
]
NoReport = Annotated[bool, option("--no-report", about="Write no report.", panel=OUTPUT)]
DryRun = Annotated[
    bool, option("--dry-run", about="Show the cost and write nothing.", panel=RUNNING)
]
Yes = Annotated[bool, option("--yes", about="Spend device time without asking.", panel=RUNNING)]
Quiet = Annotated[bool, option("--quiet", about="Print only errors and warnings.", panel=OUTPUT)]


def command(operation: str) -> Callable[..., None]:
    """The command for one direction. The two differ only in the name of K."""
    factor_flag = option(
        f"--{FACTOR_NAMES[operation]}", metavar="K", about=flags.FACTOR_HELP[operation]
    )

    def resample(
        inputs: Inputs,
        factor: Annotated[str, factor_flag] = "1",
        method: flags.Method = "qft",
        patch: flags.Patch = None,
        offset: flags.Offset = "patch",
        encoding: flags.Encoding = None,
        overlap: flags.Overlap = None,
        rescale: Rescale = "intensity",
        shots: Shots = None,
        budget: Budget = None,
        target_psnr: TargetPsnr = None,
        exact: Exact = False,
        backend: Backend = "numpy",
        mitigate: flags.Mitigate = True,
        seed: flags.Seed = None,
        jobs: flags.Jobs = None,
        scheduler: Scheduler = None,
        checkpoint: CheckpointFolder = None,
        dry_run: DryRun = False,
        yes: Yes = False,
        output: Output = None,
        skip_existing: SkipExisting = False,
        report: Reports = None,
        no_report: NoReport = False,
        as_json: flags.Json = False,
        quiet: Quiet = False,
    ) -> None:
        from qfres_cli import backends
        from qfres_cli.cli.batch import gather
        from qfres_cli.cli.running import Manner, run_batch

        with terminal.reporting():
            options = read_options(
                operation,
                factor,
                method=method,
                patch=patch,
                offset=offset,
                encoding=encoding,
                overlap=overlap,
                rescale=rescale,
                shots=shots,
                budget=budget,
                target_psnr=target_psnr,
                exact=exact,
                backend=backend,
                mitigate=mitigate,
                seed=seed,
                jobs=jobs,
                scheduler=scheduler,
                checkpoint=checkpoint,
                yes=yes,
            )
            if report and no_report:
                raise UsageError("--report and --no-report exclude each other: keep one")
            backends.max_width(options.backend)  # an unknown name is refused once, not per file
            batch = gather(inputs, output, [] if no_report else report or [".json"], options)
            raise typer.Exit(
                run_batch(batch, options, Manner(skip_existing, dry_run, as_json, quiet))
            )

    return resample
