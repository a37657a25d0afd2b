"""One table of flags, from which each command takes the rows that it needs.

To add a flag, write a `Flag` into one of the groups below. The group decides the panel of the help
in which it shows, and `down`, `up` and `resize` take every flag of every panel.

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


_PER_AXIS = "One K, or one for each axis, as in 0,2. For video, three include time. Default: 1."

_SIZE_GROUP = (
    Flag(
        "discard",
        metavar="K",
        help=f"Shrink each axis by 2^K. {_PER_AXIS}",
    ),
    Flag(
        "pad",
        metavar="K",
        help=f"Grow each axis by 2^K. {_PER_AXIS}",
    ),
    Flag(
        "size",
        metavar="WxH",
        help="For pictures: fit inside 800x600, or give one side as 800x, x600 or 720p. "
        "'800x600!' ignores the aspect, and '800x600>' never enlarges.",
    ),
    Flag(
        "rate",
        metavar="HZ",
        help="For audio: the new sample rate, such as 44100.",
    ),
    Flag(
        "scale",
        metavar="RATIO",
        help="For any file: 2/3, 0.75 or 75%. One, or one for each axis in array order.",
    ),
)

_CIRCUIT_GROUP = (
    Flag(
        "method",
        metavar="NAME",
        help=f"{', '.join(METHODS)}, or your own as FILE.py:NAME. Default: qft, the paper's; to "
        "resize, lanczos for pictures and video, fourier for audio and cosine for arrays.",
        completions=METHODS,
    ),
    Flag(
        "patch",
        metavar="N",
        help="Patch side in input samples; N,M by axis; or full for one patch. A power of two, "
        "except to resize. For the filters, such as lanczos, in output samples.",
    ),
    Flag(
        "offset",
        metavar="NAME",
        help="patch (default) subtracts each patch's floor; global is the paper's way.",
        completions=OFFSETS,
    ),
    Flag(
        "encoding",
        metavar="NAME",
        help=f"What a sample becomes in the state: {', '.join(ENCODINGS)}. "
        "Default: the method's own.",
        completions=ENCODINGS,
    ),
    Flag(
        "overlap",
        spellings=("--overlap/--no-overlap",),
        help="Overlap patches to hide seams. Default: on for fourier and cosine.",
    ),
    Flag(
        "rescale",
        metavar="NAME",
        help="intensity (default), or peak: the most frequent outcome becomes full scale.",
        completions=RESCALES,
    ),
)

_SHOTS_GROUP = (
    Flag(
        "shots",
        metavar="N",
        help="N shots for each patch.",
    ),
    Flag(
        "budget",
        metavar="N",
        help="At most N shots for a file, such as 1e6.",
    ),
    Flag(
        "target_psnr",
        metavar="DB",
        help="Measure until shot noise is this far below full scale. The default, at 54 for 8-bit "
        "data and 96 for the rest, or more if a few samples dwarf the others.",
    ),
    Flag(
        "exact",
        help="The infinite-shot limit.",
    ),
)

_RUNNING_GROUP = (
    Flag(
        "backend",
        metavar="NAME",
        help="numpy (default), aer, noise:1e-3, fake:NAME, ibm:NAME, or FILE.py:NAME for any "
        "Qiskit backend or noise model.",
        completions=("numpy", "aer", "noise:1e-3", "fake:fez", "ibm:least-busy"),
    ),
    Flag(
        "amplify",
        metavar="N",
        help="Amplitude estimation, for far fewer shots of longer circuits: at most N Grover "
        "rounds, or auto for as many as pay.",
        completions=("auto",),
    ),
    Flag(
        "mitigate",
        spellings=("--mitigate/--no-mitigate",),
        help="Correct a device's readout error. Default: on.",
    ),
    Flag(
        "calibrate",
        help="Learn a device's gate noise from known states, and correct it. Their shots come out "
        "of a --budget.",
    ),
    Flag(
        "copies",
        metavar="N",
        help="Run N patches side by side on a device, or auto for all that fit well. Default: 1.",
        completions=("auto",),
    ),
    Flag(
        "rep_delay",
        metavar="MICROSECONDS",
        help="IBM's pause between shots. Shorter is cheaper and noisier. Default: the device's.",
    ),
    Flag(
        "max_shots",
        metavar="N",
        help="Another vendor's limit for one circuit, if its backend does not say.",
    ),
    Flag(
        "max_circuits",
        metavar="N",
        help="The same for the circuits of one job.",
    ),
    Flag(
        "run_options",
        metavar="KEY=VALUE",
        help="An option of that backend's run method, or of IBM's Sampler. Repeatable.",
        repeatable=True,
    ),
    Flag(
        "seed",
        metavar="N",
        help="Same seed and options, same samples.",
    ),
    Flag(
        "sampler",
        metavar="NAME",
        help="How a simulator draws shots: inverse, or numpy. Default: inverse, but numpy with a "
        "--seed of your own.",
        completions=SAMPLERS,
    ),
    Flag(
        "jobs",
        metavar="N",
        help="Local workers. Default: all cores.",
    ),
    Flag(
        "scheduler",
        metavar="ADDRESS",
        help="Use this Dask cluster.",
    ),
    Flag(
        "checkpoint",
        metavar="DIR",
        help="Keep job ids and counts, to resume or to add shots. Always on for hardware.",
    ),
    Flag(
        "yes",
        help="Spend device time without asking.",
    ),
    Flag(
        "dry_run",
        help="Show the cost and write nothing.",
    ),
)

_OUTPUT_GROUP = (
    Flag(
        "output",
        spellings=("-o", "--output"),
        metavar="PATH",
        help="A file, whose extension picks the format, a folder, or - for stdout. "
        "Default: beside the input.",
        repeatable=True,
        read=_one_output,
    ),
    Flag(
        "output_format",
        spellings=("--format",),
        metavar="EXT",
        help="The format for stdout or for a whole batch, such as png or flac. "
        "Default: the input's.",
    ),
    Flag(
        "quality",
        metavar="N",
        help="1 to 100, for lossy pictures and video. Higher is better and larger.",
    ),
    Flag(
        "videos",
        help="Take video files in a folder too. Default: pass them over.",
    ),
    Flag(
        "skip_existing",
        help="Leave finished outputs alone.",
    ),
    Flag(
        "report",
        metavar="PATH",
        help="A .json or .html file, or just the extension for one beside each output. "
        "Repeatable. Default: OUTPUT.report.json.",
        repeatable=True,
    ),
    Flag(
        "no_report",
        help="Write no report.",
    ),
    Flag(
        "as_json",
        spellings=("--json",),
        help="Print JSON, and nothing else, on stdout.",
    ),
    Flag(
        "quiet",
        spellings=("-q", "--quiet"),
        help="Print only errors and warnings.",
    ),
)

OUTPUT_PANEL = "Output"

_PANELS = {
    None: _SIZE_GROUP,  # these stand first, among Typer's own options
    "Circuit": _CIRCUIT_GROUP,
    "Shots (choose one)": _SHOTS_GROUP,
    "Running": _RUNNING_GROUP,
    OUTPUT_PANEL: _OUTPUT_GROUP,
}
"""The groups by their titles, in the order of the help."""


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
        metavar="|".join(SIZE_FLAGS), autocompletion=lambda: list(SIZE_FLAGS), help="What to do."
    ),
]
"""The first argument of the commands that study any operation."""


def for_operation(operation: str) -> list[Flag]:
    """The whole table, for `down`, `up` or `resize`.

    The size flags of the other two are hidden. They are taken only to point to their command.
    """
    rows = []
    for flag in FLAGS.values():
        is_foreign = flag.name in EVERY_SIZE and flag.name not in SIZE_FLAGS[operation]
        rows.append(replace(flag, hidden=True) if is_foreign else flag)
    return rows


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
