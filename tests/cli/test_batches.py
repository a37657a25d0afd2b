import json
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
from oracles import ROOT
from PIL import Image


@pytest.fixture(autouse=True)
def _folder(_scratch_home):
    Path("in/deeper").mkdir(parents=True)
    for name in ("in/a.png", "in/b c.jpg", "in/deeper/a.png", "in/.hidden.png"):
        Image.linear_gradient("L").resize((8, 8)).save(name)
    soundfile.write("in/a.wav", np.zeros(64), 8000)
    Path("in/notes.txt").write_text("not a picture")


def listing(folder):
    return sorted(str(p.relative_to(folder)) for p in Path(folder).rglob("*") if p.is_file())


def test_a_folder_is_mirrored(qfres):
    result = qfres("down", "in", "-o", "out", "--no-report")
    assert listing("out") == ["a.down1.png", "a.down1.wav", "b c.down1.jpg", "deeper/a.down1.png"]
    assert result.stderr.startswith("4 done, 1 other file passed over")


@pytest.mark.parametrize("output", [(), ("-o", "in/small"), ("-o", "in")])
def test_a_second_run_leaves_its_own_results_alone(qfres, output):
    qfres("down", "in", *output)
    first = listing("in")
    assert len(qfres("down", "in", *output, "--json").stdout.splitlines()) == 4
    assert listing("in") == first


def test_outputs_in_a_folder_of_their_own_can_go_on(qfres):
    qfres("down", "in", "-o", "small")
    qfres("up", "small", "-o", "large", "--no-report")
    assert len(listing("large")) == 4


def test_a_failure_does_not_stop_the_others(qfres):
    Path("in/a.broken.png").write_bytes(Path("in/a.png").read_bytes()[:50])
    result = qfres("down", "gone.png", "in", "--json", "--quiet", status=1)
    lines = [json.loads(line) for line in result.stdout.splitlines()]
    is_failure = [set(line) == {"schema", "input", "failure"} for line in lines]
    assert is_failure == [True, True, False, False, False, False]
    assert lines[0]["input"] == {"path": "gone.png"}
    assert [line[:6] for line in result.stderr.splitlines()] == ["error:"] * 2


def test_inputs_that_would_share_an_output_are_refused(qfres):
    assert "both be written" in qfres.refusal(
        "down", "in/a.png", "in/deeper/a.png", "-o", "out", status=2
    )


def test_a_batch_refuses_one_output_file(qfres):
    assert "give a folder" in qfres.refusal("down", "in", "-o", "out.png", status=2)


@pytest.mark.parametrize("name", ["page.html", "out/.html"])
def test_a_batch_refuses_one_report_and_offers_one_beside_each_output(qfres, name):
    assert "give just --report .html to" in qfres.refusal("down", "in", "--report", name, status=2)


def test_an_input_that_is_named_twice_is_converted_once(qfres):
    assert qfres("down", "in/a.png", "./in/../in/a.png", "--json").stdout.count("\n") == 1


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_an_input_is_not_overwritten_under_another_name(qfres, link):
    link("in/a.png", "alias.png")
    assert "is an input" in qfres.refusal("down", "in/a.png", "-o", "alias.png", status=2)


def test_skip_existing(qfres):
    Path("in/a.down1.png").write_bytes(b"finished")
    result = qfres("down", "in", "--skip-existing", "--json")
    assert json.loads(result.stdout.splitlines()[0])["skipped"]
    assert Path("in/a.down1.png").read_bytes() == b"finished"


def test_an_output_is_otherwise_replaced_in_silence(qfres):
    Path("in/a.down1.png").write_bytes(b"finished")
    assert qfres("down", "in", "--quiet", "--exact").output == ""
    assert Image.open("in/a.down1.png").size == (4, 4)


def test_an_empty_folder_is_a_failure(qfres):
    Path("empty").mkdir()
    assert "holds no image" in qfres.refusal("down", "empty")


def test_a_closed_pipe_loses_no_file(qfres):
    reader, writer = os.pipe()
    os.close(reader)
    process = qfres.process("down", "in", "-o", "out", "--json", "--quiet", stdout=writer)
    assert (process.communicate()[1], process.returncode) == ("", 0)
    assert len(listing("out")) == 8


def test_the_example_script():
    script = ROOT / "examples/thumbnails.sh"
    done = subprocess.run(["sh", script, "in", "out"], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()[:2]) == (0, ["4", "files"])
    Path("in/bad.png").touch()
    done = subprocess.run(["sh", script, "in", "out"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (1, "1 failed: see out/log.jsonl\n")


@pytest.mark.parametrize(
    "words",
    [
        [""],
        ["in", ""],
        ["in", "-o", ""],
        ["in", "--output="],
        ["in/a.png", "--report", ""],
        ["in", "--checkpoint", ""],
    ],
)
def test_an_empty_path_is_not_the_current_folder(qfres, words):
    assert "is empty, as an unset shell variable" in qfres.refusal("down", *words, status=2)


def test_linked_folders_are_counted_and_not_followed(qfres):
    Path("outside").mkdir()
    Image.new("L", (8, 8)).save("outside/c.png")
    os.symlink("../outside", "in/link")
    os.symlink("..", "in/deeper/circle")
    assert "4 done, 2 linked folders passed over" in qfres("down", "in").stderr
    assert listing("outside") == ["c.png"]


def test_a_linked_folder_is_searched_only_if_it_is_named(qfres):
    Path("outside").mkdir()
    Image.new("L", (8, 8)).save("outside/c.png")
    Path("links").mkdir()
    os.symlink("../outside", "links/link")
    assert "(1 linked folder passed over)" in qfres.refusal("down", "links")
    qfres("down", "links/link", "--no-report")
    assert listing("outside") == ["c.down1.png", "c.png"]


def test_a_format_for_a_whole_batch(qfres):
    result = qfres("down", "in", "-o", "out", "--format", ".TIF", "--no-report")
    assert listing("out") == ["a.down1.tif", "a.down1.wav", "b c.down1.tif", "deeper/a.down1.tif"]
    assert Image.open("out/b c.down1.tif").format == "TIFF"
    assert "a.wav: --format tif cannot hold audio samples, so the output is .wav" in result.stderr


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--format docx", "use one of png, "),
        ("--format flac", "cannot hold image samples: use png, "),
        ("--format docx -o out.png", "drop it, as -o out.png already names the format"),
        ("--format jpg -o out.png", "name different formats"),
    ],
)
def test_a_wrong_format(qfres, words, message):
    assert message in qfres.refusal("down", "in/a.png", *words.split(), status=2)
