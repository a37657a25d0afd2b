import json
from pathlib import Path

import pytest
from films import save
from PIL import Image, PngImagePlugin

NAMES = ("a.png", "b.png", "c.png")


@pytest.fixture(autouse=True)
def _pictures_with_private_chunks(_scratch_home):
    for name in NAMES:
        chunks = PngImagePlugin.PngInfo()
        chunks.add(chunk_of(name).encode(), b"private")
        Image.new("L", (8, 8)).save(name, pnginfo=chunks)


def chunk_of(name):
    return f"prV{name[0].upper()}"


def warnings_of(result):
    return [line for line in result.stderr.splitlines() if line.startswith("warning:")]


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_batch_tells_of_lost_metadata_in_one_line(qfres, jobs):
    (line,) = warnings_of(qfres("down", *NAMES, "--jobs", jobs))
    assert "a.png and 2 other files have tags" in line
    assert "each file's report" in line


def test_each_report_keeps_its_own_warning(qfres):
    qfres("down", *NAMES)
    for name in NAMES:
        report = json.loads(Path(f"{name[0]}.down1.png.report.json").read_text())
        (warning,) = report["warnings"]
        assert chunk_of(name) in warning


@pytest.mark.parametrize("flag", ["--no-report", "--dry-run"])
def test_without_reports_the_line_offers_a_way_that_works(qfres, flag):
    (line,) = warnings_of(qfres("down", *NAMES, flag))
    assert "add --json" in line
    printed = qfres("down", *NAMES, flag, "--json").stdout
    assert all(chunk_of(name) in printed for name in NAMES)


def test_a_single_file_names_what_it_lost(qfres):
    (line,) = warnings_of(qfres("down", "a.png"))
    assert chunk_of("a.png") in line


def test_a_lost_sound_track_is_never_taken_for_metadata(qfres):
    save("film.mp4", sound="aac")
    result = qfres("down", *NAMES, "film.mp4", "--format", "npy", "--exact")
    assert any("film.mp4" in line and "sound track" in line for line in warnings_of(result))
