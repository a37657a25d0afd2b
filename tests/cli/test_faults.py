"""Whatever stops a run, inputs and earlier outputs stay whole and no partial file gets a name."""

import os
import signal
from pathlib import Path

import numpy as np
import pytest
import soundfile
from oracles import AUDIO, IMAGE, wait_until
from typer.testing import CliRunner

from qfres_cli.cli import app
from qfres_cli.core import limits


@pytest.mark.parametrize(
    ("sent", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143), (signal.SIGKILL, -9)]
)
def test_a_signal(qfres, random, sent, status):
    soundfile.write("in.wav", random.uniform(-1, 1, 500_000), 8000)
    original = Path("in.wav").read_bytes()
    Path("out.wav").write_bytes(b"earlier")
    process = qfres.process("up", "in.wav", "--pad", 7, "-o", "out.wav")
    wait_until(lambda: any(part.stat().st_size > 1000 for part in Path().glob(".*.part")))
    process.send_signal(sent)
    assert "Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert (Path("in.wav").read_bytes(), Path("out.wav").read_bytes()) == (original, b"earlier")
    left = [name for name in os.listdir() if sent != signal.SIGKILL or name[0] != "."]
    assert sorted(left) == ["in.wav", "out.wav"]


@pytest.mark.parametrize(
    "suffix", ["png", "jpg", "tif", "bmp", "ppm", "npy", "wav", "flac", "ogg", "mp3"]
)
def test_a_disk_that_fills_up(qfres, suffix):
    source = AUDIO if suffix in ("wav", "flac", "ogg", "mp3") else IMAGE
    output = Path(f"out.{suffix}")
    output.write_bytes(b"earlier")
    process = qfres.process("down", source, "-o", output, shell_setup="ulimit -f 8")
    (line,) = process.communicate()[1].splitlines()
    assert f"cannot write {output} (" in line
    assert (process.returncode, output.read_bytes(), os.listdir()) == (1, b"earlier", [output.name])


@pytest.mark.parametrize("flag", ["-o out.png --report", "-o"])
def test_an_unwritable_folder_costs_no_work(qfres, monkeypatch, flag):
    monkeypatch.setattr("qfres_cli.files.converting.started", None)
    Path("file").touch()  # root may write anywhere, but not below a file
    target = "file/out.png" if flag == "-o" else "file/report.json"
    assert f"cannot write {target}" in qfres.refusal("down", IMAGE, *flag.split(), target)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("up", IMAGE, "--pad", 12, "-o", "out.png"), "smaller --pad"),
        (("up", IMAGE, "--pad", 6, "-o", "out.png"), "of memory"),
        (("down", "in.npy", "--patch", 2**27), "of memory"),
        (("up", "in.npy", "--patch", 2**28), "limit on numpy is 28"),
    ],
)
def test_too_much_is_refused_under_a_memory_limit(qfres, words, message):
    np.save("in.npy", np.arange(8.0))
    process = qfres.process(*words, shell_setup="ulimit -v 1000000")
    (line,) = process.communicate()[1].splitlines()
    assert message in line
    assert (process.returncode, os.listdir()) == (1, ["in.npy"])


def test_the_limits_lie_above_real_use():
    limits.require_pixels(4 * 250_000_000, "a large image, doubled", "")
    with pytest.raises(ValueError, match="limit is 1,100"):
        limits.require_pixels(1_100_000_001, "an image", "")


def test_an_unexpected_fault_says_how_to_get_its_traceback(monkeypatch):
    monkeypatch.setattr("qfres_cli.files.converting.draft_plan", lambda *given: 1 / 0)
    words = ["down", str(IMAGE), "-o", "out.png"]
    (line,) = CliRunner().invoke(app, words).stderr.splitlines()
    assert "unexpected ZeroDivisionError" in line
    assert "QFRES_TRACEBACK=1" in line
    traced = CliRunner().invoke(app, words, env={"QFRES_TRACEBACK": "1"})
    assert (traced.exit_code, traced.stderr.splitlines()[-1]) == (1, line)
    assert "in <lambda>" in traced.stderr
