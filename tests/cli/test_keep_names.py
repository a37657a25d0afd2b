import os
from pathlib import Path

import pytest
from PIL import Image

from qfres_cli import QfresError, resample_file


@pytest.fixture(autouse=True)
def _inputs_stay_untouched(_scratch_home):
    Path("in/deeper").mkdir(parents=True)
    originals = {}
    for name in ("in/a.png", "in/b.v2.JPG", "in/deeper/a.png"):
        Image.linear_gradient("L").resize((8, 8)).save(name)
        originals[name] = Path(name).read_bytes()
    yield
    assert {name: Path(name).read_bytes() for name in originals} == originals


def listing(folder):
    return sorted(str(path.relative_to(folder)) for path in Path(folder).rglob("*.*"))


@pytest.mark.parametrize("words", ["down", "up", "resize --size 5x", "resize --size 8x"])
def test_outputs_have_their_inputs_names(qfres, words):
    qfres(*words.split(), "in", "-o", "out", "--keep-names", "--no-report")
    assert listing("out") == listing("in")


def test_another_format_changes_only_the_extension(qfres):
    qfres("down", "in", "-o", "out", "--keep-names", "--format", "tif", "--no-report")
    assert listing("out") == ["a.tif", "b.v2.tif", "deeper/a.tif"]


def test_a_new_folder_may_have_a_dot_in_its_name(qfres):
    qfres("down", "in/a.png", "-o", "small.v2", "--keep-names")
    assert listing("small.v2") == ["a.png", "a.png.report.json"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("in", "needs a folder for the outputs"),
        ("in/a.png -o out.png", "names one file: give a folder"),
        ("in -o out.png", "names one file: give a folder"),
        ("in/a.png -o -", "no name to keep"),
        ("in/a.png -o /dev/null", "no name to keep"),
        ("- -o out/", "no name to keep"),
        ("in -o in", "is an input"),
        ("in -o in --skip-existing", "is an input"),
        ("in -o in --format png", "is an input"),
        ("in/a.png -o in/deeper/..", "is an input"),
        ("in/a.png -o missing/../in", "is an input"),
        ("in/a.png in/deeper/a.png -o out", "would both be written"),
        ("in -o in/deeper", "lies among the inputs"),
    ],
)
def test_a_refusal(qfres, words, message):
    assert message in qfres.refusal("down", *words.split(), "--keep-names", status=2)


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_link_to_an_input_is_not_written_through(qfres, link):
    Path("out").mkdir()
    link(Path("in/deeper/a.png").absolute(), "out/a.png")
    assert "is an input" in qfres.refusal("down", "in", "-o", "out", "--keep-names", status=2)


def test_a_link_to_the_inputs_folder_is_refused(qfres):
    os.symlink("in", "out")
    assert "is an input" in qfres.refusal("down", "in", "-o", "out", "--keep-names", status=2)


@pytest.mark.parametrize("report", ["--no-report", "--report=.json"])
@pytest.mark.parametrize("folder", ["out", "in/small"])
def test_a_batch_can_run_again(qfres, folder, report):
    for _ in range(2):
        assert "3 done" in qfres("down", "in", "-o", folder, "--keep-names", report).stderr
    assert Image.open(f"{folder}/a.png").size == (4, 4)


def test_a_kept_output_of_another_size_is_warned_of(qfres):
    words = ("down", "in/a.png", "-o", "out", "--keep-names")
    qfres(*words)
    assert "other options (--discard 1" in qfres(*words, "--discard", 2, "--skip-existing").stderr


def test_python_keeps_a_name():
    report = resample_file("in/a.png", "out", discard=1, keep_names=True)
    assert report["output"]["path"] == "out/a.png"


def test_pythons_refusal_names_keywords():
    with pytest.raises(QfresError, match=r"keep_names=True needs .* add output='resampled/'"):
        resample_file("in/a.png", discard=1, keep_names=True)
