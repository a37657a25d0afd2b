"""The commands: flags in, terminal out.

`flags` holds the table of flags, and `terminal` does all the printing. Each other command has a
module of its name, but `down`, `up` and `resize` share `resample`. That one gathers its inputs in
`batch`, works through them in `running`, and tells of each in `outcomes`.

Each command imports what it needs only when it runs, so that the others start quickly.
"""

from typing import Annotated

import typer

from qfres_cli import __version__
from qfres_cli.cli import advantage, backends, circuit, load, resample, sweep, terminal


def _examples(*commands: str) -> str:
    """The end of a command's help. A line with only a backspace keeps Typer from rewrapping."""
    lines = [f"qfres {command}" for command in commands]
    return "Examples:\n\n\b\n" + "\n".join(lines)


def _show_version(wanted: bool) -> None:
    if wanted:
        terminal.out(f"qfres {__version__}")
        raise typer.Exit


app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
    epilog=_examples(
        "down image.png --discard 2",
        "up audio.wav --pad 1 --method fourier",
        "resize image.png --size 200x",
        "down photos/ -o small/ --skip-existing",
    ),
)


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Resample images, audio, video and arrays with quantum circuits, and report every error."""


app.command(
    "down",
    help="Shrink images, audio, video and arrays by a power of two.",
    epilog=_examples(
        "down image.png --discard 2",
        "down audio.wav --method fourier --report page.html",
        "down image.png --backend fake:fez --budget 1e7",
        "down photos/ -o small/ --json > reports.jsonl",
    ),
)(resample.command("down"))
app.command(
    "up",
    help="Grow images, audio, video and arrays by a power of two.",
    epilog=_examples(
        "up audio.wav --pad 1",
        "up image.png --method cosine -o large.png",
        "up video.mp4 --pad 1,0,0 -o lossless.mkv",
    ),
)(resample.command("up"))
app.command(
    "resize",
    help="Give images, audio, video and arrays any size or sample rate.",
    epilog=_examples(
        "resize image.png --size 200x",
        "resize audio.wav --rate 16000",
        "resize samples.npy --scale 2/3",
        "resize media/ --size 800x600 --rate 44100 -o web/",
    ),
)(resample.command("resize"))
app.command(
    epilog=_examples(
        "sweep down image.png --discard 2 -o sweep.png",
        "sweep down image.png --method qft,haar --backend numpy,fake:fez",
    )
)(sweep.sweep)
app.command(
    epilog=_examples(
        "circuit down --qubits 3,3 --discard 1",
        "circuit up --qubits 3 --method fourier -o circuit.svg",
        "circuit down image.png --patch-index 5000 -o patch.qasm --json",
    )
)(circuit.circuit)
app.command(
    epilog=_examples(
        "load image.png --fidelity 0.98 -o image.qasm --preview loaded.png",
        "load field.npy --cnots 500 -o field.qpy --json",
    )
)(load.load)
app.command(epilog=_examples("advantage --dims 1 --bits 1 -o map.png"))(advantage.advantage)
app.command()(backends.backends)
