import json
import os
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PIL import Image

from qfres_cli.files import converting


@pytest.fixture(autouse=True)
def _inputs(_scratch_home, random):
    Image.fromarray(random.integers(0, 256, (40, 72, 3), np.uint8)).save("a.png")
    soundfile.write("a.wav", random.uniform(-0.5, 0.5, (5000, 2)), 8000)
    np.save("a.npy", random.random((6, 8, 10)))


def kept_warnings(qfres, *words):
    record = qfres.report(*words, "--skip-existing")
    assert record["skipped"]
    return " | ".join(record.get("warnings", []))


@pytest.mark.parametrize("name", ["a.png", "a.wav", "a.npy"])
@pytest.mark.parametrize(
    "words", ["", "--method cosine", "--budget 1e7 --seed 3", "--exact --patch full --rescale peak"]
)
def test_the_same_command_keeps_its_output_without_a_warning(qfres, name, words):
    qfres("down", name, *words.split())
    assert kept_warnings(qfres, "down", name, *words.split(), "--jobs", 1) == ""


@pytest.mark.parametrize(
    ("first", "second", "named"),
    [
        ("--shots 4", "--shots 400", "(--shots 4)"),
        ("--shots 4", "", "--shots 4"),
        ("", "--budget 1e7", "no --budget"),
        ("--method haar", "", "(--method haar)"),
        ("--patch 16", "", "(--patch 16,16)"),
        ("--encoding amplitude", "", "(--encoding amplitude)"),
        ("--target-psnr 20", "", "(--target-psnr 20"),
        ("--method cosine --no-overlap", "--method cosine", "--no-overlap"),
        ("--seed 1", "--seed 2", "(--seed 1)"),
        ("--discard 1", "--discard 2", "--discard 1"),
    ],
)
def test_an_output_of_other_options_is_kept_with_a_warning(qfres, first, second, named):
    qfres("down", "a.png", "-o", "out.png", *first.split())
    assert named in kept_warnings(qfres, "down", "a.png", "-o", "out.png", *second.split())


def test_an_output_of_another_input_or_operation_is_kept_with_a_warning(qfres):
    qfres("down", "a.png", "-o", "out.npy")
    assert "made from a.png" in kept_warnings(qfres, "down", "a.npy", "-o", "out.npy")
    assert "made by qfres down" in kept_warnings(qfres, "up", "a.png", "-o", "out.npy")
    assert "no such input" in kept_warnings(qfres, "down", "gone/a.png", "-o", "out.npy")


def test_an_output_that_is_older_than_its_input_is_warned_of_even_when_quiet(qfres):
    qfres("down", "a.png", "-o", "out.npy")
    os.utime("out.npy", (1e9, 1e9))
    said = qfres("down", "a.png", "-o", "out.npy", "--skip-existing", "-q").stderr
    assert said.startswith("warning: a.png: out.npy is older than its input")


@pytest.mark.parametrize("content", ["", "[1]", '{"schema": 1, "options": 2}', "\udcff"])
def test_a_damaged_report_does_not_stop_a_skip(qfres, content):
    qfres("down", "a.png")
    Path("a.down1.png.report.json").write_bytes(os.fsencode(content))
    assert kept_warnings(qfres, "down", "a.png") == ""


def test_an_empty_output_is_made_again(qfres):
    Path("a.down1.png").touch()
    qfres("down", "a.png", "--skip-existing")
    assert Image.open("a.down1.png").size == (36, 20)


def test_no_report_outlives_its_output(qfres):
    qfres("down", "a.npy", "--report", ".json", "--report", ".html")
    assert "a.down1.npy.report.html, which" in qfres("down", "a.npy", "--seed", 5).stdout
    assert [json.loads(p.read_text())["seed"] for p in Path().glob("*.report.*")] == [5]
    qfres("down", "a.npy", "--no-report")
    assert not list(Path().glob("*.report.*"))


def test_only_reports_of_qfres_are_removed_and_only_with_their_output(qfres, monkeypatch):
    Path("a.down1.png.report.html").write_text("<title>my notes</title>")
    qfres("down", "a.png")
    qfres("down", "a.png", "--no-report", "--dry-run")
    monkeypatch.setattr(converting.document, "finished", lambda *given: bytearray(2**62))
    assert "memory ran out" in qfres.refusal("down", "a.png", "--no-report")
    assert len(list(Path().glob("*.report.*"))) == 2
