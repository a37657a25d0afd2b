import json
import os
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import soundfile
from PIL import Image

from qfres_cli.errors import InputError, UsageError
from qfres_cli.files import resample_file


@pytest.fixture(autouse=True)
def _inputs(_scratch_home, random):
    Image.fromarray(random.integers(0, 256, (24, 36), np.uint8)).save("a.png")
    soundfile.write("a.wav", random.uniform(-0.5, 0.5, 1200), 12_000)


@pytest.mark.parametrize(
    ("keywords", "words", "name"),
    [
        ({"discard": (0, 2)}, "down a.png --discard 0,2", "a.down0x2.png"),
        ({"pad": 1, "shots": 9}, "up a.png --shots 9", "a.up1.png"),
        ({"size": "24x"}, "resize a.png --size 24x", "a.24x16.png"),
        ({"rate": 8000}, "resize a.wav --rate 8000", "a.8000.wav"),
        ({"scale": Fraction(3, 4)}, "resize a.wav --scale 3/4", "a.9000.wav"),
    ],
)
def test_it_writes_what_the_command_writes_in_silence(qfres, capfd, keywords, words, name):
    report = resample_file(Path(words.split()[1]), seed=1, **keywords)
    assert capfd.readouterr() == ("", "")
    assert report["output"]["path"] == name
    assert json.loads(Path(f"{name}.report.json").read_text())["error"] == report["error"]
    qfres(*words.split(), "--seed", 1, "-o", "command/")
    assert Path(name).read_bytes() == Path("command", name).read_bytes()


def test_outputs_and_reports_can_be_named():
    resample_file("a.png", "folder/", discard=1, report=False)
    resample_file("a.png", Path("folder/b.tif"), discard=1, report=[Path("folder/r.json"), ".json"])
    assert sorted(os.listdir("folder")) == ["a.down1.png", "b.tif", "b.tif.report.json", "r.json"]
    assert Image.open("folder/b.tif").format == "TIFF"


def test_warnings_name_keywords():
    (warning,) = resample_file("a.png", discard=0, exact=True)["warnings"]
    assert warning.startswith("discard=0 ")


def test_notices_about_the_output_name_keywords():
    report = resample_file("a.png", "b.tif", scale=1, quality=50)
    warnings = " | ".join(report["warnings"])
    assert "with exact=True," in warnings
    assert "`quality` does not apply" in warnings


@pytest.mark.parametrize(
    ("arguments", "keywords", "message"),
    [
        (["a.png"], {}, "exactly one operation"),
        (["a.png"], {"discard": 1, "scale": 2}, "exactly one operation"),
        (["a.png"], {"discard": 1, "patch": 12}, "patch=12 is not a power of two"),
        (["a.png"], {"rate": 8000}, "give `size` or `scale`"),
        (["a.png", "./a.png"], {"pad": 1}, "is an input.* with `output`"),
        (["a.png", ""], {"pad": 1}, "output='' is empty"),
        ([""], {"pad": 1}, "input='' is empty"),
        (["a.png"], {"pad": 1, "report": "r.txt"}, "report='r.txt' is not a known"),
    ],
)
def test_wrong_usage_names_keywords_and_writes_nothing(arguments, keywords, message):
    with pytest.raises(UsageError, match=message):
        resample_file(*arguments, **keywords)
    assert sorted(os.listdir()) == ["a.png", "a.wav"]


def test_a_bad_input_is_named():
    with pytest.raises(InputError, match=r"gone\.png: there is no such file"):
        resample_file("gone.png", discard=1)


def test_a_flag_inside_a_files_name_stays_as_it_is():
    with pytest.raises(InputError, match=r"^take --patch 8\.png: there is no such file"):
        resample_file("take --patch 8.png", discard=1)
