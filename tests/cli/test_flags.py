from dataclasses import fields
from pathlib import Path

import pytest
from oracles import IMAGE

from qfres_cli.cli import flags
from qfres_cli.encodings import ENCODINGS
from qfres_cli.messages import flag_of
from qfres_cli.methods import METHODS
from qfres_cli.options import Options, read_options
from qfres_cli.options.backend import BackendChoice

# Each option as it is typed, with a value that is not its default.

TYPED = {
    "--method haar": {"method": METHODS["haar"]},
    "--patch 4,16": {"patch": (4, 16)},
    "--offset global": {"offset": "global"},
    "--encoding amplitude": {"encoding": "amplitude"},
    "--overlap": {"overlap": True},
    "--no-overlap": {"overlap": False},
    "--rescale peak --patch full": {"rescale": "peak", "patch": "full"},
    "--shots 7": {"shots": 7},
    "--budget 1e6": {"budget": 10**6},
    "--target-psnr 30.5": {"target_psnr": 30.5},
    "--exact": {"exact": True},
    "--backend aer": {"backend": BackendChoice("aer", "aer")},
    "--no-mitigate": {"mitigate": False},
    "--calibrate": {"calibrate": True},
    "--copies auto": {"copies": "auto"},
    "--quality 80": {"quality": 80},
    "--seed 0": {"seed": 0},
    "--sampler numpy": {"sampler": "numpy"},
    "--jobs 3": {"jobs": 3},
    "--scheduler tcp://unused": {"scheduler": "tcp://unused"},
    "--checkpoint kept": {"checkpoint": Path("kept")},
    "--yes": {"yes": True},
}


@pytest.fixture
def options_of(qfres, monkeypatch):
    """The options that a command line gives. The command is stopped once it has read them."""
    seen = []

    def read_and_stop(*arguments, **given):
        seen.append(read_options(*arguments, **given))
        raise SystemExit

    def run(*words):
        qfres(*words)
        return seen.pop()

    monkeypatch.setattr(flags, "read_options", read_and_stop)
    return run


def test_every_option_has_a_flag():
    assert {field.name for field in fields(Options)} - flags.FLAGS.keys() == {"operation"}


@pytest.mark.parametrize("command", ["down", "up", "resize", "sweep down", "circuit up"])
def test_every_flag_reaches_the_options(qfres, options_of, command):
    offered = qfres(*command.split(), "--help").stdout.split()
    for words, expected in TYPED.items():
        listed = words.startswith("--budget") and "sweep" in command  # a sweep's own flag
        if not listed and (" " not in command or flag_of(next(iter(expected))) in offered):
            typed = words.replace("4,16", "4x16") if "sweep" in command else words
            if command == "resize":
                typed += " --scale 2/3"
            options = options_of(*command.split(), IMAGE, *typed.split())
            assert vars(options).items() >= expected.items()


def test_an_option_that_is_not_given_keeps_its_default(options_of):
    options = options_of("down", IMAGE)
    assert options == Options(options.operation)
    assert options.method is None


def test_overlap_changes_the_run(qfres):
    words = ("down", IMAGE, "-o", "out.png", "--method", "fourier", "--dry-run")
    patches = [qfres.report(*words, flag)["patches"] for flag in ("--overlap", "--no-overlap")]
    assert patches[0]["count"] > patches[1]["count"]


def test_the_help_lists_every_encoding(qfres):
    shown = qfres("down", "--help").stdout
    assert all(name in shown for name in ENCODINGS)


@pytest.mark.parametrize(
    "command", [("down", IMAGE), ("sweep", "up", IMAGE), ("circuit", "up", IMAGE), ("advantage",)]
)
def test_a_repeated_output_is_refused(qfres, command):
    line = qfres.refusal(*command, "-o", "a.png", "--output", "b.png", status=2)
    assert "more than once (a.png, b.png)" in line
