"""One table of flags, from which each command takes the rows that it needs.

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

CIRCUIT, SHOTS, RUNNING, OUTPUT = "Circuit", "Shots (choose one)", "Running", "Output"
"""The panels of a command's help."""


@frozen
class Flag:
    """How one flag is spelled, explained and completed."""

    name: str
    """The keyword under which the command gets the value."""
    metavar: str | None
    """What the help calls the value. A switch has none."""
    about: str
    panel: str | None = None
    words: Collection[str] = ()
    """What the shell offers as values."""
    spelling: str | None = None
    """Only where it does not follow from the name."""
    repeatable: bool = False
    """The value is then the list of all that were given."""
    read: Callable[[Any], Any] | None = None
    """Checks and converts a given value that `read_options` will not see."""
    hidden: bool = False

    @property
    def spellings(self) -> list[str]:
        """The flag as it is typed, the short form first."""
        return (self.spelling or flag_of(self.name)).split()

    def checked(self, value: Any) -> Any:
        """A given value, as the command gets it."""
        if self.metavar in ("PATH", "DIR"):
            for text in value if self.repeatable else [value]:
                path_text(self.name, text)
        return self.read(value) if self.read else value

    def parameter(self) -> inspect.Parameter:
        """The flag as Typer finds it in a function's signature."""
        option = typer.Option(
            *self.spellings,
            help=self.about,
            metavar=self.metavar,
            rich_help_panel=self.panel,
            show_default=False,
            hidden=self.hidden,
            autocompletion=(lambda: list(self.words)) if self.words else None,
        )
        kind = list[str] if self.repeatable else str if self.metavar else bool
        annotation = Annotated[kind | None, option]  # type: ignore[valid-type]
        keyword = inspect.Parameter.KEYWORD_ONLY
        return inspect.Parameter(self.name, keyword, default=None, annotation=annotation)


def input_path(text: str) -> Path:
    """Typer's `parser` for an INPUT. Path("-") is stdin, so a file ./- gets its full path."""
    with terminal.reporting():
        path_text("INPUT", text)
    path = Path(text)
    return path.absolute() if str(path) == "-" and text != "-" else path


def _one_output(given: list[str]) -> str:
    if len(set(given)) > 1:
        raise UsageError(
            f"-o is given more than once ({', '.join(given)}): keep one, and run the command again "
            "for each other output"
        )
    return given[0]


_PER_AXIS = "One K, or one for each axis, as in 0,2. For video, three include time. Default: 1."
# fmt: off
_TABLE = (
    Flag("discard", "K", f"Shrink each axis by 2^K. {_PER_AXIS}"),
    Flag("pad", "K", f"Grow each axis by 2^K. {_PER_AXIS}"),
    Flag("size", "WxH", "For pictures: fit inside 800x600, or give one side as 800x, x600 or 720p. "
         "'800x600!' ignores the aspect, and '800x600>' never enlarges."),
    Flag("rate", "HZ", "For audio: the new sample rate, such as 44100."),
    Flag("scale", "RATIO", "For any file: 2/3, 0.75 or 75%. One, or one for each axis in array "
         "order."),

    Flag("method", "NAME", f"{', '.join(METHODS)}, or your own as FILE.py:NAME. Default: qft, the "
         "paper's; to resize, lanczos for pictures and video, fourier for audio and cosine for "
         "arrays.", CIRCUIT, METHODS),
    Flag("patch", "N", "Patch side in input samples; N,M by axis; or full for one patch. A power "
         "of two, except to resize. For the filters, such as lanczos, in output samples.", CIRCUIT),
    Flag("offset", "NAME", "patch (default) subtracts each patch's floor; global is the paper's "
         "way.", CIRCUIT, OFFSETS),
    Flag("encoding", "NAME", f"What a sample becomes in the state: {', '.join(ENCODINGS)}. "
         "Default: the method's own.", CIRCUIT, ENCODINGS),
    Flag("overlap", None, "Overlap patches to hide seams. Default: on for fourier and cosine.",
         CIRCUIT, spelling="--overlap/--no-overlap"),
    Flag("rescale", "NAME", "intensity (default), or peak: the most frequent outcome becomes full "
         "scale.", CIRCUIT, RESCALES),

    Flag("shots", "N", "N shots for each patch.", SHOTS),
    Flag("budget", "N", "At most N shots for a file, such as 1e6.", SHOTS),
    Flag("target_psnr", "DB", "Measure until shot noise is this far below full scale. The default, "
         "at 54 for 8-bit data and 96 for the rest, or more if a few samples dwarf the others.",
         SHOTS),
    Flag("exact", None, "The infinite-shot limit.", SHOTS),

    Flag("backend", "NAME", "numpy (default), aer, noise:1e-3, fake:NAME, ibm:NAME, or "
         "FILE.py:NAME for any Qiskit backend or noise model.", RUNNING,
         ("numpy", "aer", "noise:1e-3", "fake:fez", "ibm:least-busy")),
    Flag("amplify", "N", "Amplitude estimation, for far fewer shots of longer circuits: at most N "
         "Grover rounds, or auto for as many as pay.", RUNNING, ("auto",)),
    Flag("mitigate", None, "Correct a device's readout error. Default: on.", RUNNING,
         spelling="--mitigate/--no-mitigate"),
    Flag("calibrate", None, "Learn a device's gate noise from known states, and correct it. Their "
         "shots come out of a --budget.", RUNNING),
    Flag("copies", "N", "Run N patches side by side on a device, or auto for all that fit well. "
         "Default: 1.", RUNNING, ("auto",)),
    Flag("rep_delay", "MICROSECONDS", "IBM's pause between shots. Shorter is cheaper and noisier. "
         "Default: the device's.", RUNNING),
    Flag("max_shots", "N", "Another vendor's limit for one circuit, if its backend does not say.",
         RUNNING),
    Flag("max_circuits", "N", "The same for the circuits of one job.", RUNNING),
    Flag("run_options", "KEY=VALUE", "An option of that backend's run method. Repeatable.", RUNNING,
         repeatable=True),
    Flag("seed", "N", "Same seed and options, same samples.", RUNNING),
    Flag("sampler", "NAME", "How a simulator draws shots: inverse, or numpy. Default: inverse, but "
         "numpy with a --seed of your own.", RUNNING, SAMPLERS),
    Flag("jobs", "N", "Local workers. Default: all cores.", RUNNING),
    Flag("scheduler", "ADDRESS", "Use this Dask cluster.", RUNNING),
    Flag("checkpoint", "DIR", "Keep job ids and counts, to resume or to add shots. Always on for "
         "hardware.", RUNNING),
    Flag("yes", None, "Spend device time without asking.", RUNNING),
    Flag("dry_run", None, "Show the cost and write nothing.", RUNNING),

    Flag("output", "PATH", "A file, whose extension picks the format, a folder, or - for stdout. "
         "Default: beside the input.", OUTPUT, spelling="-o --output", repeatable=True,
         read=_one_output),
    Flag("output_format", "EXT", "The format for stdout or for a whole batch, such as png or flac. "
         "Default: the input's.", OUTPUT, spelling="--format"),
    Flag("quality", "N", "1 to 100, for lossy pictures and video. Higher is better and larger.",
         OUTPUT),
    Flag("videos", None, "Take video files in a folder too. Default: pass them over.", OUTPUT),
    Flag("skip_existing", None, "Leave finished outputs alone.", OUTPUT),
    Flag("report", "PATH", "A .json or .html file, or just the extension for one beside each "
         "output. Repeatable. Default: OUTPUT.report.json.", OUTPUT, repeatable=True),
    Flag("no_report", None, "Write no report.", OUTPUT),
    Flag("as_json", None, "Print JSON, and nothing else, on stdout.", OUTPUT, spelling="--json"),
    Flag("quiet", None, "Print only errors and warnings.", OUTPUT, spelling="-q --quiet"),
)
# fmt: on
FLAGS = {flag.name: flag for flag in _TABLE}

SIZE_FLAGS = {"down": ("discard",), "up": ("pad",), "resize": ("size", "rate", "scale")}
"""For each operation, the flags that set the output's size."""
EVERY_SIZE = tuple(name for names in SIZE_FLAGS.values() for name in names)

Operation = Annotated[
    str,
    typer.Argument(
        metavar="|".join(SIZE_FLAGS), autocompletion=lambda: list(SIZE_FLAGS), help="What to do."
    ),
]


def in_panels(*panels: str) -> list[str]:
    """The names of all flags in these panels."""
    return [flag.name for flag in _TABLE if flag.panel in panels]


def sizes_for(operation: str) -> list[Flag]:
    """Every size flag. Those of other operations are hidden, and only point to their command."""
    return [replace(FLAGS[name], hidden=name not in SIZE_FLAGS[operation]) for name in EVERY_SIZE]


def saving(about: str) -> Flag:
    """`-o` for a command that writes one file. Its value is a `Path`."""
    return replace(FLAGS["output"], about=about, read=lambda given: Path(_one_output(given)))


def taking(*wanted: str | Flag) -> Callable[[Command], Command]:
    """Give a command these flags: rows of the table by name, or rows of its own.

    The command's positional parameters are its arguments. It gets each flag as a keyword, so it
    names those that it acts on itself, and hands the rest to `options_of`.
    """
    rows = [FLAGS[flag] if isinstance(flag, str) else flag for flag in wanted]

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def with_flags(**given: Any) -> None:
            with terminal.reporting():
                for flag in rows:
                    if given[flag.name] is not None:
                        given[flag.name] = flag.checked(given[flag.name])
                command(**given)

        own = inspect.signature(command).parameters.values()
        arguments = [p for p in own if p.kind is p.POSITIONAL_OR_KEYWORD]
        signature = inspect.Signature([*arguments, *(flag.parameter() for flag in rows)])
        vars(with_flags).update(__signature__=signature)
        with_flags.__annotations__ = {p.name: p.annotation for p in signature.parameters.values()}
        return with_flags

    return decorate


def options_of(operation: str, **given: Any) -> Options:
    """The checked options of an operation, from its size flags and any flags of `Options`."""
    operation = choice("the operation", operation, SIZE_FLAGS)
    sizes = {name: value for name in EVERY_SIZE if (value := given.pop(name, None)) is not None}
    own = SIZE_FLAGS[operation]
    for other, names in SIZE_FLAGS.items():
        if other != operation and (strays := [name for name in names if name in sizes]):
            raise UsageError(
                f"{operation} takes {' or '.join(map(flag_of, own))}: for "
                f"--{strays[0]} {sizes[strays[0]]}, use qfres {other}"
            )
    size = Resize.read(**sizes) if operation == "resize" else sizes.get(own[0], 1)
    return read_options(operation, size, **given)
