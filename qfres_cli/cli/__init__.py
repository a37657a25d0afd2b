"""The commands: flags in, terminal out.

`flags` holds the table of flags, `help` lays them out, and `terminal` does all other printing. Each
command has a module of its name, but `down`, `up` and `resize` share `resample`. That one gathers
its inputs in `batch`, works through them in `running`, and tells of each in `outcomes`.

Each command imports what it needs only when it runs, so that the others start quickly.
"""

from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from qfres_cli import __version__
from qfres_cli.cli import advantage, backends, circuit, flags, load, resample, sweep, terminal


class _OwnHelp:
    """Gives one of Typer's commands the layout of `help.py`."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from qfres_cli.cli import help

        formatter.write(help.text(self, ctx))


class _Command(_OwnHelp, TyperCommand):
    """One command, such as `qfres down`."""


class _Group(_OwnHelp, TyperGroup):
    """`qfres` itself."""


def _examples(*commands: str) -> str:
    """Whole commands, one on a line. Typer keeps them as the `epilog`."""
    return "\n".join(f"qfres {command}" for command in commands)


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.out(f"qfres {__version__}")
        raise typer.Exit


app = typer.Typer(
    cls=_Group,
    rich_markup_mode=None,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=_examples(
        "down image.png --discard 2",
        "up audio.wav --pad 1",
        "resize image.png --size 200x",
        "down photos/ -o small/ --keep-names",
        "down --help",
    ),
)


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the version and exit."
        ),
    ] = False,
) -> None:
    """Resample images, audio, video and arrays with quantum circuits, and report every error.

    The circuits are simulated on this computer, unless --backend names real hardware.
    """


def _add(
    name: str, command: flags.Command, *, examples: list[str], help: str | None = None
) -> None:
    """Register a command. Its `help` is by default its docstring."""
    app.command(name, cls=_Command, help=help, epilog=_examples(*examples))(command)


_HOW_IT_RUNS = (
    "The input is cut into patches. Each becomes a quantum state, passes through a circuit and is "
    "measured many times; one measurement is a shot. All of this is simulated by default."
)

_add(
    "down",
    resample.command("down"),
    help=f"Shrink images, audio, video and arrays by a power of two.\n\n{_HOW_IT_RUNS}",
    examples=[
        "down image.png --discard 2",
        "down photos/ -o small/ --keep-names",
        "down audio.wav --method fourier --report page.html",
        "down image.png --backend fake:fez --budget 1e7",
    ],
)
_add(
    "up",
    resample.command("up"),
    help=f"Grow images, audio, video and arrays by a power of two.\n\n{_HOW_IT_RUNS}",
    examples=[
        "up audio.wav --pad 1",
        "up image.png --method cosine -o large.png",
        "up video.mp4 --pad 1,0,0 -o lossless.mkv",
    ],
)
_add(
    "resize",
    resample.command("resize"),
    help=f"Give images, audio, video and arrays any size or sample rate.\n\n{_HOW_IT_RUNS}",
    examples=[
        "resize image.png --size 200x",
        "resize audio.wav --rate 16000",
        "resize samples.npy --scale 2/3",
        "resize media/ --size 800x600 --rate 44100 -o web/ --keep-names",
    ],
)
_add(
    "sweep",
    sweep.sweep,
    examples=[
        "sweep down image.png --discard 2 -o sweep.png",
        "sweep down image.png --method qft,haar --backend numpy,fake:fez",
    ],
)
_add(
    "circuit",
    circuit.circuit,
    examples=[
        "circuit down --qubits 3,3 --discard 1",
        "circuit up --qubits 3 --method fourier -o circuit.svg",
        "circuit down image.png --patch-index 5000 -o patch.qasm --json",
    ],
)
_add(
    "load",
    load.load,
    examples=[
        "load image.png --fidelity 0.98 -o image.qasm --preview loaded.png",
        "load field.npy --cnots 500 -o field.qpy --json",
    ],
)
_add(
    "advantage",
    advantage.advantage,
    examples=["advantage", "advantage --dims 1 --bits 1 -o map.png"],
)
_add("backends", backends.backends, examples=["backends"])
