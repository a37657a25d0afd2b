import json
import os
from pathlib import Path

import films
import numpy as np
import pytest
import soundfile
from PIL import Image


@pytest.fixture(autouse=True)
def _folder(_scratch_home, random):
    Path("in").mkdir()
    pixels = random.integers(0, 256, (20, 30, 3), np.uint8)
    for name in ("in/photo.jpg", "in/scan.png", "in/scan.2024.png"):
        Image.fromarray(pixels).save(name)
    for name in ("in/song.wav", "in/song.2024.wav"):
        soundfile.write(name, random.uniform(-0.5, 0.5, (1200, 2)), 12_000, "PCM_24")
    np.save("in/field.npy", random.random((6, 9, 12)))


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("in/photo.jpg --size 12x12", "photo.12x8.jpg"),
        ("in/photo.jpg --size x30", "photo.45x30.jpg"),
        ("in/scan.png --size 7x40!", "scan.7x40.png"),
        ("in/scan.png --scale 50%,2/3", "scan.20x10.png"),
        ("in/song.wav --rate 8000", "song.8000.wav"),
        ("in/song.wav --scale 0.75 --format flac", "song.9000.flac"),
        ("in/field.npy --scale 2/3", "field.4x6x8.npy"),
    ],
)
def test_an_output_is_named_by_the_size_that_it_has(qfres, words, name):
    report = qfres.report("resize", *words.split(), "-o", "out/")
    output = Path("out", name)
    if name.startswith("song"):
        size = [soundfile.info(output).samplerate]
    else:
        size = np.load(output).shape if name.startswith("field") else Image.open(output).size
    assert "x".join(map(str, size)) == name.split(".")[1]
    first = output.read_bytes()
    output.unlink()
    qfres.repeat(report)
    assert (report["operation"], output.read_bytes()) == ("resize", first)


@pytest.mark.parametrize("reports", [(), ("--no-report",)])
def test_a_second_run_passes_over_its_outputs_and_nothing_else(qfres, reports):
    qfres("resize", "in", "--scale", "2/3", *reports)
    first = sorted(os.listdir("in"))
    assert {"scan.2024.20x13.png", "song.2024.8000.wav"} < set(first)
    said = qfres("resize", "in", "--scale", "2/3", "--skip-existing", *reports).stderr
    assert "6 skipped, 6 earlier outputs passed over" in said
    assert "warning" not in said
    assert "6 done, 6 earlier" in qfres("resize", "in", "--scale", "1/3", *reports).stderr
    assert ("18 done" if reports else "6 done") in qfres("down", "in", "-o", "out").stderr


def test_a_users_file_with_an_outputs_name_is_not_overwritten(qfres):
    assert "song.2024.wav is an input" in qfres.refusal("resize", "in", "--rate", 2024, status=2)


def test_files_that_get_no_size_are_passed_over_in_a_folder(qfres):
    both = qfres("resize", "in", "--size", "15x", "--rate", 8000, "-o", "out").stderr
    assert "5 done, 1 array file passed over" in both
    assert ", 3 image files passed over" in qfres("resize", "in", "--rate", 8000, "-o", "a").stderr


def test_a_named_file_that_gets_no_size_is_refused(qfres):
    assert "give --size" in qfres.refusal("resize", "in/scan.png", "--rate", 8000, status=2)


def test_a_folder_in_which_no_file_gets_a_size_is_refused(qfres):
    Path("pictures").mkdir()
    os.rename("in/scan.png", "pictures/scan.png")
    assert "for --rate (1 image file" in qfres.refusal("resize", "pictures", "--rate", 8000)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("down --rate 8000", "down takes --discard: for --rate 8000, use qfres resize"),
        ("down --size 8x8", "use qfres resize"),
        ("up --scale 2", "use qfres resize"),
        ("up --discard 2", "use qfres down"),
        ("resize --pad 1", "use qfres up"),
        ("resize", "the size is missing"),
        ("resize --scale 2 --rate 8000", "exclude each other"),
    ],
)
def test_a_flag_points_to_its_command(qfres, words, message):
    assert message in qfres.refusal(*words.split(), "in", status=2)


@pytest.mark.parametrize(
    ("name", "copy"), [("photo.jpg", "photo.30x20.jpg"), ("song.wav", "song.12000.wav")]
)
def test_a_file_that_has_the_size_is_copied(qfres, name, copy):
    words = ("resize", f"in/{name}", "--size", "30x30", "--rate", 12_000, "--shots", 1)
    assert "gates" not in qfres(*words, "--dry-run").stdout
    result = qfres(*words, "--backend", "aer", "--report", ".json", "--report", ".html")
    assert Path("in", copy).read_bytes() == Path("in", name).read_bytes()
    assert "copied unchanged" in result.stderr
    assert "circuit" not in result.stdout
    assert "copied unchanged" in Path("in", f"{copy}.report.html").read_text()
    report = json.loads(Path("in", f"{copy}.report.json").read_text())
    assert (report["shots"]["total"], report["patches"]["count"]) == (0, 0)
    assert (report["error"]["total"]["max"], report["output"]["lossy"]) == (0, False)
    assert "warning" not in qfres(*words, "--skip-existing").stderr


def test_a_file_that_only_changes_format_loses_nothing(qfres):
    words = ("--scale", 1, "--shots", 1, "--encoding", "frqi")
    report = qfres.report("resize", "in/scan.png", "-o", "out.tif", *words)
    assert np.array_equal(Image.open("out.tif"), Image.open("in/scan.png"))
    assert (report["shots"]["total"], report["options"]["exact"]) == (0, True)
    assert "only its format changes" in qfres.warnings(
        "resize", "in/song.wav", "-o", "out.flac", *words
    )
    assert np.array_equal(soundfile.read("out.flac")[0], soundfile.read("in/song.wav")[0])


def test_a_damaged_file_is_not_copied(qfres):
    Path("cut.png").write_bytes(Path("in/scan.png").read_bytes()[:100])
    assert "cut" in qfres.refusal("resize", "cut.png", "--size", "30x20").removeprefix("error: cut")


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("--size 15x9!", "a.16x10.mp4"),
        ("--size 15x9! --format mkv", "a.15x9.mkv"),
        ("--size 15x9! --format npy", "a.15x9.npy"),
        ("--scale 3/2,1,1", "a.32x16-time3over2.mp4"),
        ("--scale 2,1/2,1/2", "a.16x8-time2.mp4"),
    ],
)
def test_a_video_is_named_by_what_it_holds_and_is_no_input_of_the_next_run(qfres, words, name):
    Path("clips").mkdir()
    films.save("clips/a.mp4", np.zeros((4, 16, 32, 3), "u1"), given="rgb24", stored="yuv420p")
    for _ in range(2):
        qfres("resize", "clips", "--videos", "--no-report", *words.split())
        assert set(os.listdir("clips")) == {"a.mp4", name}


def test_a_rate_that_leaves_the_sound_of_a_video_alone_is_warned_of(qfres):
    films.save("a.mp4", sound="aac")
    assert "--rate" not in qfres.warnings("resize", "a.mp4", "--size", "8x8!")
    assert "--rate" in qfres.warnings("resize", "a.mp4", "--size", "8x8!", "--rate", "8000")


def test_the_extension_of_a_report_needs_no_dot_as_for_format(qfres):
    qfres("resize", "in/scan.png", "--size", "15x", "-o", "a.png", "--report", "json")
    assert json.loads(Path("a.png.report.json").read_text())["output"]["path"] == "a.png"


def test_a_pipe_refuses_a_report_by_its_extension_alone(qfres):
    refusal = qfres.refusal("down", "in/scan.png", "-o", "-", "--report", "json", status=2)
    assert "pipe" in refusal
    assert "such as --report run.json" in refusal
