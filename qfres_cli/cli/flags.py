"""One table of flags, from which each command takes the rows that it needs.

To add a flag, write a `Flag` into one of the groups below. The group decides the panel of the help
in which it shows, and `down`, `up` and `resize` take every flag of every panel. The manual's
reference is made of the same help, so each text must stand alone and state any default.

A flag that is not given arrives as None, so defaults live in `Options` alone. Values arrive as
text, and `read_options` checks them.
"""

import functools
import inspect
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

from qfres_cli.cli import terminal
from qfres_cli.core.frozen import frozen
from qfres_cli.encodings import ENCODINGS
from qfres_cli.errors import UsageError
from qfres_cli.messages import flag_of
from qfres_cli.methods import METHODS
from qfres_cli.options import Options, read_options
from qfres_cli.options.checked import OFFSETS, RESCALES
from qfres_cli.options.operations import Resize
from qfres_cli.options.values import choice, path_text
from qfres_cli.shots.samplers import SAMPLERS

Command = Callable[..., None]


@frozen
class Flag:
    """How one flag is spelled, explained and completed."""

    name: str
    """The keyword under which the command gets the value."""

    help: str
    """What --help says of it."""

    metavar: str | None = None
    """What the help calls the value. A switch has none. "PATH" and "DIR" are checked as paths."""

    completions: Collection[str] = ()
    """What the shell offers as values."""

    spellings: tuple[str, ...] = ()
    """The flag as it is typed, the short form first, if that does not follow from its name."""

    repeatable: bool = False
    """Whether it may be given several times. Its value is then the list of all that were given."""

    read: Callable[[Any], Any] | None = None
    """Checks and converts a given value that `read_options` will not see."""

    panel: str | None = None
    """The title under which the help lists it. In the table, its group sets this."""

    hidden: bool = False
    """Whether the help leaves it out."""

    def checked(self, value: Any) -> Any:
        """A given value, as the command gets it."""
        if self.metavar in ("PATH", "DIR"):
            paths = value if self.repeatable else [value]
            for path in paths:
                path_text(self.name, path)
        return self.read(value) if self.read else value

    def parameter(self) -> inspect.Parameter:
        """The flag as Typer finds it in a function's signature."""
        spellings = self.spellings or (flag_of(self.name),)
        option = typer.Option(
            *spellings,
            help=self.help,
            metavar=self.metavar,
            rich_help_panel=self.panel,
            show_default=False,
            hidden=self.hidden,
            autocompletion=(lambda: list(self.completions)) if self.completions else None,
        )

        value_type: Any = bool
        if self.repeatable:
            value_type = list[str]
        elif self.metavar:
            value_type = str
        return inspect.Parameter(
            self.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[value_type | None, option],
        )


def _one_output(outputs: list[str]) -> str:
    """The value of -o. Typer would silently keep only the last of several."""
    if len(set(outputs)) > 1:
        raise UsageError(
            f"-o is given more than once ({', '.join(outputs)}): keep one, and run the command "
            "again for each other output"
        )
    return outputs[0]


_PER_AXIS = (
    "Give one K, or one for each axis, as in 0,2; for video, three include time. Default: 1."
)

_METHOD_HELP = (
    f"The circuit that resamples each patch: {', '.join(METHODS)}, or your own as FILE.py:NAME."
)
_RESIZE_METHODS = "lanczos for pictures and video, fourier for audio and cosine for arrays"

_SIZE_GROUP = (
    Flag(
        "discard",
        metavar="K",
        help=f"Shrink each axis by 2^K, by discarding K qubits. {_PER_AXIS}",
    ),
    Flag(
        "pad",
        metavar="K",
        help=f"Grow each axis by 2^K, by adding K qubits. {_PER_AXIS}",
    ),
    Flag(
        "size",
        metavar="WxH",
        help="Resize a picture to fit inside 800x600, or give one side as 800x, x600 or 720p. "
        "'800x600!' ignores the aspect, and '800x600>' never enlarges. No default.",
    ),
    Flag(
        "rate",
        metavar="HZ",
        help="Resize audio to this sample rate. No default.",
    ),
    Flag(
        "scale",
        metavar="RATIO",
        help="Resize any file by a ratio such as 2/3, 0.75 or 75%, or by one for each axis in "
        "array order. No default.",
    ),
)

_EVERYDAY_GROUP = (
    Flag(
        "output",
        spellings=("-o", "--output"),
        metavar="PATH",
        help="Where to write: a file, whose extension picks the format, a folder, or - for stdout. "
        "Default: beside the input, with the change in its name.",
        repeatable=True,
        read=_one_output,
    ),
    Flag(
        "output_format",
        spellings=("--format",),
        metavar="EXT",
        help="The output's format, such as png or flac, where -o names no file. "
        "Default: the input's.",
    ),
    Flag(
        "quality",
        metavar="N",
        help="The quality of lossy pictures and video, from 1 to 100. Default: set by the format.",
    ),
    Flag(
        "method",
        metavar="NAME",
        help=f"{_METHOD_HELP} Default: qft; to resize, {_RESIZE_METHODS}.",
        completions=METHODS,
    ),
    Flag(
        "seed",
        metavar="N",
        help="The same seed and options give the same samples. Default: a random one.",
    ),
    Flag(
        "dry_run",
        help="Show what the run would cost, and write nothing.",
    ),
)

_BATCH_GROUP = (
    Flag(
        "keep_names",
        help="With -o FOLDER, give each output its input's name. An input is never overwritten.",
    ),
    Flag(
        "skip_existing",
        help="Skip each input whose output already exists.",
    ),
    Flag(
        "videos",
        help="Also take the videos in a folder.",
    ),
)

_SHOTS_GROUP = (
    Flag(
        "target_psnr",
        metavar="DB",
        help="Take shots until their noise is DB decibels below full scale. Default: 54 for 8-bit "
        "data, else 96, or more if a few samples dwarf the others.",
    ),
    Flag(
        "shots",
        metavar="N",
        help="Take N shots for each patch. Default: as many as --target-psnr needs.",
    ),
    Flag(
        "budget",
        metavar="N",
        help="Take at most N shots for each file, such as 1e6. Default: no limit.",
    ),
    Flag(
        "exact",
        help="Simulate infinitely many shots, so with no shot noise.",
    ),
)

_OUTPUT_GROUP = (
    Flag(
        "report",
        metavar="PATH",
        help="Write a report to a .json or .html file. A bare extension puts one beside each "
        "output. Repeatable. Default: OUTPUT.report.json.",
        repeatable=True,
    ),
    Flag(
        "no_report",
        help="Write no report.",
    ),
    Flag(
        "as_json",
        spellings=("--json",),
        help="Print JSON on stdout, in place of the summary.",
    ),
    Flag(
        "quiet",
        spellings=("-q", "--quiet"),
        help="Print only errors and warnings.",
    ),
)

_CIRCUIT_GROUP = (
    Flag(
        "patch",
        metavar="N",
        help="The side of a patch in samples, N,M by axis, or full for one patch. A power of two, "
        "except to resize. A filter such as lanczos counts outputs. Default: by method.",
    ),
    Flag(
        "encoding",
        metavar="NAME",
        help=f"How samples become a state: {', '.join(ENCODINGS)}. Default: by method.",
        completions=ENCODINGS,
    ),
    Flag(
        "offset",
        metavar="NAME",
        help="What is subtracted before encoding: a number for each patch, or one global number. "
        "Default: patch.",
        completions=OFFSETS,
    ),
    Flag(
        "overlap",
        spellings=("--overlap/--no-overlap",),
        help="Overlap patches to hide their seams. Default: on for the methods fourier and cosine.",
    ),
    Flag(
        "rescale",
        metavar="NAME",
        help="intensity keeps the brightness; peak makes the most frequent outcome full scale. "
        "Default: intensity.",
        completions=RESCALES,
    ),
    Flag(
        "amplify",
        metavar="N",
        help="Take far fewer shots of longer circuits, with at most N Grover rounds, or auto for "
        "as many as pay. Default: off.",
        completions=("auto",),
    ),
)

_DEVICE_GROUP = (
    Flag(
        "backend",
        metavar="NAME",
        help="Where the circuits run: the simulators numpy, aer, noise:1e-3 and fake:NAME, IBM's "
        "hardware as ibm:NAME, or your own as FILE.py:NAME. Default: numpy.",
        completions=("numpy", "aer", "noise:1e-3", "fake:fez", "ibm:least-busy"),
    ),
    Flag(
        "mitigate",
        spellings=("--mitigate/--no-mitigate",),
        help="Correct for a device's misread bits. Default: on.",
    ),
    Flag(
        "calibrate",
        help="Learn a device's gate noise from known states, and correct it. Those shots count "
        "towards --budget.",
    ),
    Flag(
        "copies",
        metavar="N",
        help="Run N patches side by side on a device, or auto for all that fit well. Default: 1.",
        completions=("auto",),
    ),
    Flag(
        "checkpoint",
        metavar="DIR",
        help="Keep jobs and counts in DIR, to resume or to add shots. Default: none, but "
        "hardware always keeps one.",
    ),
    Flag(
        "yes",
        help="Spend time on real hardware without asking first.",
    ),
    Flag(
        "rep_delay",
        metavar="MICROSECONDS",
        help="An IBM device's pause between shots. Shorter is cheaper and noisier. "
        "Default: the device's.",
    ),
    Flag(
        "max_shots",
        metavar="N",
        help="The most shots for one circuit, on a backend that is not IBM's. "
        "Default: the limit that it states.",
    ),
    Flag(
        "max_circuits",
        metavar="N",
        help="The most circuits in one job, on a backend that is not IBM's. "
        "Default: the limit that it states.",
    ),
    Flag(
        "run_options",
        metavar="KEY=VALUE",
        help="An option of IBM's Sampler, or of another backend's run method. Repeatable. "
        "Default: none.",
        repeatable=True,
    ),
)

_COMPUTING_GROUP = (
    Flag(
        "jobs",
        metavar="N",
        help="The workers on this computer. Default: one for each core.",
    ),
    Flag(
        "scheduler",
        metavar="ADDRESS",
        help="Compute on this Dask cluster. Default: on this computer.",
    ),
    Flag(
        "sampler",
        metavar="NAME",
        help="How a simulator draws shots: inverse or numpy. Default: inverse, but numpy with a "
        "--seed of your own.",
        completions=SAMPLERS,
    ),
)

OUTPUT_PANEL = "Other output"

_PANELS = {
    "Options": _SIZE_GROUP + _EVERYDAY_GROUP,
    "Folders and batches": _BATCH_GROUP,
    "Shots (choose one)": _SHOTS_GROUP,
    OUTPUT_PANEL: _OUTPUT_GROUP,
    "Circuit": _CIRCUIT_GROUP,
    "Devices, simulated or real": _DEVICE_GROUP,
    "Computing": _COMPUTING_GROUP,
}
"""The groups by their titles, in the order of the help."""

PANEL_TITLES = tuple(_PANELS)
"""The first one also holds the flags that name no panel."""


def _flags_by_name() -> dict[str, Flag]:
    table = {}
    for title, group in _PANELS.items():
        for flag in group:
            table[flag.name] = replace(flag, panel=title)
    return table


FLAGS = _flags_by_name()

SIZE_FLAGS = {"down": ("discard",), "up": ("pad",), "resize": ("size", "rate", "scale")}
"""For each operation, the flags that set the output's size."""

EVERY_SIZE = tuple(flag.name for flag in _SIZE_GROUP)

Operation = Annotated[
    str,
    typer.Argument(
        metavar="|".join(SIZE_FLAGS),
        autocompletion=lambda: list(SIZE_FLAGS),
        help="The command whose circuit is meant.",
    ),
]
"""The first argument of the commands that study any operation."""


def for_operation(operation: str) -> list[Flag]:
    """The whole table, for `down`, `up` or `resize`.

    The size flags of the other two are hidden. They are taken only to point to their command.
    """
    default_method = _RESIZE_METHODS if operation == "resize" else "qft"
    rows = dict(FLAGS)
    rows["method"] = replace(rows["method"], help=f"{_METHOD_HELP} Default: {default_method}.")
    for name in EVERY_SIZE:
        if name not in SIZE_FLAGS[operation]:
            rows[name] = replace(rows[name], hidden=True)
    return list(rows.values())


def saving(help: str) -> Flag:
    """-o with its own help, for a command that writes one file. Its value is a `Path`."""
    return replace(FLAGS["output"], help=help, read=lambda outputs: Path(_one_output(outputs)))


def input_path(text: str) -> Path:
    """Typer's `parser` for an INPUT. Path("-") is stdin, so a file ./- gets its full path."""
    with terminal.reporting():
        path_text("INPUT", text)
    path = Path(text)
    if str(path) == "-" and text != "-":
        return path.absolute()
    return path


def taking(*wanted: str | Flag) -> Callable[[Command], Command]:
    """A decorator that gives a command its flags, and turns its errors into one message.

    The command's positional parameters are its arguments. It gets each flag as a keyword, so it
    names those that it acts on itself, and hands the rest to `options_of`.

    Args:
        wanted: Rows of the table by name, or rows of the command's own, in the order of its help.
    """
    rows = [FLAGS[flag] if isinstance(flag, str) else flag for flag in wanted]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**values: Any) -> None:
            with terminal.reporting():
                for flag in rows:
                    if values[flag.name] is not None:
                        values[flag.name] = flag.checked(values[flag.name])
                command(**values)

        # Typer learns what a command takes from its signature and its annotations.
        parameters = _arguments_of(command) + [flag.parameter() for flag in rows]
        vars(with_flags)["__signature__"] = inspect.Signature(parameters)
        with_flags.__annotations__ = {
            parameter.name: parameter.annotation for parameter in parameters
        }
        return with_flags

    return decorate


def _arguments_of(command: Command) -> list[inspect.Parameter]:
    """A command's positional parameters."""
    parameters = inspect.signature(command).parameters.values()
    positional = inspect.Parameter.POSITIONAL_OR_KEYWORD
    return [parameter for parameter in parameters if parameter.kind is positional]


def options_of(operation: str, **values: Any) -> Options:
    """Check the flags of a run.

    Args:
        operation: "down", "up" or "resize", as it was typed.
        values: Those of the size flags, and of any flags that are fields of `Options`.

    Raises:
        UsageError: If a value is wrong, flags clash, or a size flag is another operation's.
    """
    operation = choice("the operation", operation, SIZE_FLAGS)

    sizes = {}
    for name in EVERY_SIZE:
        value = values.pop(name, None)
        if value is not None:
            sizes[name] = value
    _refuse_foreign_sizes(operation, sizes)

    if operation == "resize":
        return read_options(operation, Resize.read(**sizes), **values)
    (qubits_flag,) = SIZE_FLAGS[operation]
    return read_options(operation, sizes.get(qubits_flag, 1), **values)


def _refuse_foreign_sizes(operation: str, sizes: dict[str, str]) -> None:
    """Point to the right command if a size flag belongs to another operation."""
    for other_operation, names in SIZE_FLAGS.items():
        for name in names:
            if name in sizes and other_operation != operation:
                own_flags = " or ".join(map(flag_of, SIZE_FLAGS[operation]))
                raise UsageError(
                    f"{operation} takes {own_flags}: for {flag_of(name)} {sizes[name]}, "
                    f"use qfres {other_operation}"
                )
