import json
import os
import pty
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import soundfile
from oracles import AUDIO, IMAGE, block_mean, rmse
from PIL import Image

from qfres_cli import __version__


@pytest.fixture(autouse=True)
def _samples(_scratch_home):
    for sample in (IMAGE, AUDIO):
        shutil.copy(sample, ".")


def test_the_first_command_gives_the_block_mean_and_a_true_report(qfres):
    assert "averages each block" in qfres("down", "image.png", "--discard", 2, "--seed", 0).stdout
    errors = np.asarray(Image.open("image.down2.png")) - block_mean(Image.open("image.png"), 2, 2)
    assert rmse(errors, 0) < 0.65
    report = json.loads(Path("image.down2.png.report.json").read_text(), parse_constant=pytest.fail)
    assert report["error"]["total"]["rmse"] == pytest.approx(rmse(errors, 0))
    assert report["error"]["total"]["max"] == pytest.approx(np.abs(errors).max())
    assert report["error"]["circuit"] == {"rmse": 0, "max": 0, "psnr": None}
    assert report["patches"].items() >= {"shape": [8, 8], "count": 4608, "qubits": 6}.items()
    assert (report["schema"], report["seed"], report["error"]["device"]) == (1, 0, None)
    assert (report["input"]["shape"], report["output"]["shape"]) == ([256, 384, 3], [64, 96, 3])


def test_the_second_command_doubles_the_sample_rate(qfres):
    qfres("up", "audio.wav", "--pad", 1)
    after = soundfile.info("audio.up1.wav")
    assert (after.samplerate, after.duration) == (88_200, soundfile.info("audio.wav").duration)
    assert Path("audio.up1.wav.report.json").exists()


def test_a_partial_block_is_as_in_pillows_reduce(qfres):
    Image.open("image.png").crop((0, 0, 101, 203)).save("odd.png")
    qfres("down", "odd.png", "--discard", "1,2", "--exact", "-o", "out.png")
    reduced = np.asarray(Image.open("odd.png").reduce((4, 2)), int)
    assert np.abs(reduced - Image.open("out.png")).max() <= 1


def test_spellings(qfres):
    words = ("--method", "HAAR", "--patch", "FULL", "--offset", "Global", "--backend", "NumPy")
    for shots in ("1e6", "1_000_000", " 1000000.0 "):
        report = qfres.report("down", "image.png", *words, "--shots", shots, "-o", "OUT.PNG")
        assert report["shots"]["total"] == 3_000_000


def test_the_reports_command_repeats_the_run(qfres):
    shutil.copy("image.png", "-it's $HOME.png")
    report = qfres.report("up", "./-it's $HOME.png", "--method", "cosine", "--budget", "1e9")
    first = Path(report["output"]["path"]).read_bytes()
    Path(report["output"]["path"]).unlink()
    qfres.repeat(report)
    assert Path(report["output"]["path"]).read_bytes() == first


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--patch 12", "--patch 12 is not a power of two: use --patch 8, or use --patch 16"),
        ("--patch 4 --discard 2", "use --patch 8"),
        ("--patch 1", "use --patch 4"),
        ("--patch 8,", "lacks a number"),
        ("--patch 8,8,8", "3 values for 2 axes"),
        ("--discard -1", "at least 0"),
        ("--discard 99", "at most 27"),
        ("--discard 1e999999999", "at most 27"),
        ("--shots 0", "at least 1"),
        ("--shots 1e19", "at most 1e+18"),
        ("--shots 1,000", "not a whole number"),
        ("--shots nan", "not a whole number"),
        ("--target-psnr inf", "up to 200"),
        ("--shots 5 --exact", "--shots and --exact exclude each other"),
        ("--budget 5 --target-psnr 30", "exclude each other"),
        ("--rescale peak", "use --patch full"),
        ("--method bicubic", "use one of qft, qft-bare"),
        ("--backend gpu", "use numpy, aer"),
        ("--seed -1", "at least 0"),
        ("--jobs 0", "at least 1"),
        ("--report r.json --no-report", "exclude each other"),
        ("--report r.txt", ".json or .html"),
        ("-o out.wav", "end -o with .png"),
        ("-o out.xyz", "end -o with .png"),
        ("-o image.png", "is an input"),
    ],
)
def test_wrong_usage(qfres, words, message):
    assert message in qfres.refusal("down", "image.png", *words.split(), status=2)


def test_a_bad_file_is_refused(qfres):
    assert "missing.png: there is no such file" in qfres.refusal("down", "missing.png")
    Path("text.png").write_text("hello")
    assert "not recognised" in qfres.refusal("down", "text.png")
    assert "not a regular file" in qfres.refusal("down", os.devnull)


def test_a_method_that_only_goes_down_is_refused_going_up(qfres):
    assert "only goes down" in qfres.refusal("up", "image.png", "--method", "qft-bare", status=2)


def test_too_small_a_budget_is_refused(qfres):
    assert "minimum is" in qfres.refusal("down", "image.png", "--budget", 10)


def test_a_file_name_cannot_act_on_the_terminal(qfres):
    name = os.fsdecode(b"[red]\x1b[2J\n\xff.png")
    shutil.copy("image.png", name)
    result = qfres("down", name, "gone\x1b]0;x\x07.png", status=1)
    assert "[red]\\x1b[2J\\n" in result.stdout
    assert "\x1b" not in result.stdout + result.stderr


def test_the_version(qfres):
    assert qfres("--version").stdout == f"qfres {__version__}\n"


def test_each_help_has_examples(qfres):
    for command in ("", "down", "up", "resize", "sweep", "circuit", "advantage"):
        assert "Examples" in qfres(*command.split(), "--help").stdout


def test_the_shell_completes_a_value(qfres):
    asking = {
        "_QFRES_COMPLETE": "complete_bash",
        "COMP_WORDS": "qfres up --method f",
        "COMP_CWORD": "3",
    }
    assert qfres.process(env=os.environ | asking).communicate()[0].split() == ["fourier"]


def test_a_plain_run_imports_nothing_heavy():
    for words in ("down image.png", "up audio.wav --method cosine"):
        command = [sys.executable, "-X", "importtime", "-m", "qfres_cli", *words.split()]
        log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        imported = {line.split("|")[-1].strip().split(".")[0] for line in log.splitlines()}
        assert "numpy" in imported
        assert not imported & {"qiskit", "qiskit_aer", "matplotlib", "scipy", "distributed"}


@pytest.mark.parametrize("no_colour", ["", "1"])
def test_a_terminal_gets_a_bar_and_colour_unless_told(no_colour):
    ours, theirs = pty.openpty()
    at_once = "from qfres_cli.cli import app, terminal; terminal._BAR_DELAY = 0; app()"
    command = [sys.executable, "-c", at_once, "down", "audio.wav"]
    environment = os.environ | {"NO_COLOR": no_colour, "TERM": "xterm"}
    subprocess.run(command, stderr=theirs, env=environment, check=True)
    screen = os.read(ours, 2**16).decode()
    assert "100%" in screen
    assert ("\x1b[33m" in screen or "\x1b[35m" in screen) == (not no_colour)
