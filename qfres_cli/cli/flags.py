"""The flags that several commands share. Their values are checked in `qfres_cli.options`."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import UsageError
from qfres_cli.methods import METHODS
from qfres_cli.options import OFFSETS
from qfres_cli.options.operations import FACTOR_NAMES
from qfres_cli.options.values import choice


def option(*names: str, about: str, metavar: str = "", panel: str | None = None) -> Any:
    """A flag whose help text states its default."""
    return typer.Option(
        *names, help=about, metavar=metavar, rich_help_panel=panel, show_default=False
    )


def completing(words: Iterable[str]) -> Callable[[str], list[str]]:
    """Shell completion from a list."""

    def complete(incomplete: str) -> list[str]:
        return [word for word in words if word.startswith(incomplete.lower())]

    return complete


def one_of(name: str, words: Iterable[str], about: str, panel: str | None = None) -> Any:
    """A flag whose value the shell can complete."""
    flag = option(name, about=about, metavar="NAME", panel=panel)
    flag.autocompletion = completing(words)
    return flag


CIRCUIT, SHOTS, RUNNING, OUTPUT = "Circuit", "Shots (choose one)", "Running", "Output"
FACTOR_HELP = {
    "down": "Shrink each axis by 2^K. One K, or one for each axis, as in 0,2. Default: 1.",
    "up": "Grow each axis by 2^K. One K, or one for each axis, as in 0,2. Default: 1.",
}

Operation = Annotated[
    str,
    typer.Argument(metavar="down|up", autocompletion=completing(FACTOR_NAMES), help="Which way."),
]
Discard = Annotated[str | None, option("--discard", metavar="K", about=FACTOR_HELP["down"])]
Pad = Annotated[str | None, option("--pad", metavar="K", about=FACTOR_HELP["up"])]
Method = Annotated[
    str, one_of("--method", METHODS, f"{', '.join(METHODS)}. Default: qft, the paper's.", CIRCUIT)
]
Patch = Annotated[
    str | None,
    option(
        "--patch",
        metavar="N",
        about="Patch side in input samples, a power of two; N,M by axis; or full for one patch.",
        panel=CIRCUIT,
    ),
]
Offset = Annotated[
    str,
    one_of(
        "--offset",
        OFFSETS,
        "patch (default) subtracts each patch's floor; global is the paper's way.",
        CIRCUIT,
    ),
]
Encoding = Annotated[
    str | None,
    one_of(
        "--encoding",
        ENCODINGS,
        "probability, or amplitude (the default for fourier and cosine).",
        CIRCUIT,
    ),
]
Overlap = Annotated[
    bool | None,
    option(
        "--overlap/--no-overlap",
        about="Overlap patches to hide seams. Default: on for fourier and cosine.",
        panel=CIRCUIT,
    ),
]
Mitigate = Annotated[
    bool,
    option(
        "--mitigate/--no-mitigate",
        about="Correct a device's readout error. Default: on.",
        panel=RUNNING,
    ),
]
Seed = Annotated[
    str | None,
    option("--seed", metavar="N", about="Same seed and options, same samples.", panel=RUNNING),
]
Jobs = Annotated[
    str | None,
    option("--jobs", metavar="N", about="Local workers. Default: all cores.", panel=RUNNING),
]
Json = Annotated[
    bool, option("--json", about="Print JSON, and nothing else, on stdout.", panel=OUTPUT)
]


def saving(about: str) -> Any:
    """The flag that names an output."""
    return option("-o", "--output", metavar="PATH", about=about, panel=OUTPUT)


def direction(operation: str, discard: str | None, pad: str | None) -> tuple[str, str]:
    """The operation and its K, for a command that takes either direction."""
    operation = choice("the direction", operation, FACTOR_NAMES)
    factor, other = (discard, pad) if operation == "down" else (pad, discard)
    if other is not None:
        raise UsageError(f"{operation} takes --{FACTOR_NAMES[operation]}: drop the other flag")
    return operation, "1" if factor is None else factor


def output_suffix(output: Path | None, suffixes: Iterable[str], source: Path | None = None) -> str:
    """The extension of `-o`, which must be one of `suffixes` and must not name the input."""
    if output is None:
        return ""
    if source and output.exists() and source.exists() and output.samefile(source):
        raise UsageError(f"-o {output} is the input, which is never overwritten: choose another")
    if output.suffix.lower() not in suffixes:
        raise UsageError(f"-o {output} has no known format: end it with {', '.join(suffixes)}")
    return output.suffix.lower()
