import io
import json
import os
import pty
import re
import shutil
import signal
import subprocess
import tempfile
import threading
from pathlib import Path

import numpy as np
import pytest
import soundfile
from oracles import AUDIO, IMAGE, block_mean, wait_until
from PIL import Image

from qfres_cli.cli import pipes


@pytest.fixture(autouse=True)
def spool(_scratch_home, tmp_path_factory, monkeypatch):
    """The temporary folder, which every command must leave empty."""
    folder = tmp_path_factory.mktemp("spool")
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    yield folder
    assert not os.listdir(folder)


def shell(script):
    done = subprocess.run(["bash", "-o", "pipefail", "-ec", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["in.png", "in.wav", "in.npy"])
def test_a_pipe_gives_the_bytes_of_a_file(qfres, random, name):
    np.save("in.npy", random.random((8, 8)))
    shutil.copy(IMAGE, "in.png")
    shutil.copy(AUDIO, "in.wav")
    before = os.listdir()
    piped = qfres("down", "-", "-o", "-", "--seed", 1, stdin=Path(name).read_bytes())
    assert os.listdir() == before
    assert re.match(r"- \(.*\) -> - \(", piped.stderr)
    qfres("down", name, "--seed", 1)
    assert piped.stdout_bytes == Path(name.replace(".", ".down1.")).read_bytes()


def test_a_format_a_named_report_and_quiet(qfres):
    words = ("-o", "-", "--format", "tif", "--report", "run.json", "-q", "--exact")
    result = qfres("down", "-", *words, stdin=IMAGE.read_bytes())
    image = Image.open(io.BytesIO(result.stdout_bytes))
    assert (image.format, result.stderr, os.listdir()) == ("TIFF", "", ["run.json"])
    assert np.abs(block_mean(Image.open(IMAGE), 1, 1) - image).max() <= 0.5
    report = json.loads(Path("run.json").read_text())
    assert (report["input"]["path"], report["output"]["path"]) == ("-", "-")


def test_the_shells_other_names_for_pipes():
    shutil.copy(IMAGE, "in.png")
    shell("""
        cat in.png | qfres down /dev/stdin --exact -o /dev/stdout | cat > a.png
        qfres down <(cat in.png) --exact -o /dev/fd/5 5> b.png
        qfres down /dev/stdin --exact -o out/ < in.png
        ! qfres down - -o in.png < in.png
    """)
    assert Image.open("a.png").size == (192, 128)
    assert len({Path(name).read_bytes() for name in ("a.png", "b.png", "out/stdin.down1.png")}) == 1
    assert Path("in.png").read_bytes() == IMAGE.read_bytes()


@pytest.mark.parametrize("stream", ["/dev/fd/5 5", "/dev/stdout ", "- "])
def test_a_stream_that_the_shell_opened_to_append_keeps_its_start(qfres, stream):
    shutil.copy(IMAGE, "in.png")
    Path("log").write_bytes(b"earlier")
    shell(f"qfres down in.png --exact -o {stream}>> log")
    qfres("down", "in.png", "--exact")
    assert Path("log").read_bytes() == b"earlier" + Path("in.down1.png").read_bytes()


def test_a_wav_stream_of_unknown_length(qfres):
    stream = bytearray(AUDIO.read_bytes())
    size = stream.index(b"data") + 4
    stream[4:8] = stream[size : size + 4] = b"\xff" * 4
    result = qfres("up", "-", "-o", "-", "-q", "--method", "fourier", stdin=bytes(stream))
    assert result.stderr == ""
    frames = soundfile.info(io.BytesIO(result.stdout_bytes)).frames
    assert frames == 2 * soundfile.info(AUDIO).frames


def test_a_named_pipe_is_read_if_something_writes_to_it(qfres):
    os.mkfifo("pipe.png")
    threading.Thread(target=Path("pipe.png").write_bytes, args=[IMAGE.read_bytes()]).start()
    qfres("down", "pipe.png")
    assert Image.open("pipe.down1.png").size == (192, 128)


def test_a_named_pipe_without_a_writer_is_refused(qfres, monkeypatch):
    os.mkfifo("pipe.png")
    monkeypatch.setattr(pipes, "_WRITER_SECONDS", 0)
    assert "nothing writes to" in qfres.refusal("down", "pipe.png")


def test_an_output_can_be_thrown_away(qfres):
    assert qfres.report("down", IMAGE, "-o", os.devnull)["output"]["shape"] == [128, 192, 3]
    assert os.listdir() == []
    assert Path(os.devnull).is_char_device()


def test_a_file_named_like_stdin(qfres):
    shutil.copy(IMAGE, "-")
    qfres("down", "./-")
    assert Image.open("-.down1.png").size == (192, 128)


@pytest.mark.parametrize(
    ("words", "message", "status"),
    [
        ("-", "name it with -o", 2),
        ("- - -o out", "only once", 2),
        (". -o -", "takes one file", 2),
        ("- -o - --json", "share one stream", 2),
        ("- -o - --report .html", "--report run.html", 2),
        ("- -o -", "-: nothing came through the pipe", 1),
    ],
)
def test_refusals(qfres, words, message, status):
    assert message in qfres.refusal("down", *words.split(), status=status)


def test_a_failure_sends_nothing(qfres):
    assert qfres("down", "-", "-o", "-", stdin=IMAGE.read_bytes()[:99], status=1).stdout == ""


def test_a_dry_run_sends_nothing(qfres):
    result = qfres("down", IMAGE, "-o", "-", "--dry-run")
    assert (result.stdout, result.stderr[:8]) == ("", "dry run:")


@pytest.mark.parametrize(("end", "source"), [("stdin", "-"), ("stdout", IMAGE)])
def test_a_terminal_is_neither_read_nor_sent_data(qfres, end, source):
    _, terminal = pty.openpty()
    process = qfres.process("down", source, "-o", "-", **{end: terminal})
    assert "terminal: pipe" in process.communicate()[1]
    assert process.returncode == 2


def test_a_reader_that_has_gone_is_a_failure(qfres):
    reader, writer = os.pipe()
    os.close(reader)
    process = qfres.process("down", IMAGE, "-o", "-", "-q", "--exact", stdout=writer)
    (line,) = process.communicate()[1].splitlines()
    assert "did not take the whole output" in line
    assert process.returncode == 1


def test_an_interrupt_removes_the_temporary_files(qfres, spool):
    process = qfres.process("down", "-", "-o", "-", stdin=subprocess.PIPE)
    wait_until(lambda: list(spool.rglob("stdin")))
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
