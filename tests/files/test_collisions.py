"""Names that would lose a file are refused, with a way out that works."""

import os
from pathlib import Path

import numpy as np
import pytest
from PIL import Image


def save_picture(name):
    Image.new("L", (8, 8)).save(name, format="png")


def test_an_input_that_is_its_own_output_is_told_only_to_write_elsewhere(qfres):
    save_picture("a.png")
    refusal = qfres.refusal("down", "a.png", "-o", "a.png", status=2)
    assert refusal.endswith("would overwrite it: write elsewhere with -o")
    qfres("down", "a.png", "-o", "b.png")


def test_an_input_that_is_anothers_output_can_also_be_left_out(qfres):
    save_picture("a.png")
    save_picture("a.down1.png")
    refusal = qfres.refusal("down", "a.png", "a.down1.png", status=2)
    assert refusal.endswith("leave it out, or write elsewhere with -o")
    qfres("down", "a.png", "a.down1.png", "-o", "out/")
    qfres("down", "a.png")


def test_an_input_that_is_named_as_the_report_is_told_to_rename_the_report(qfres):
    save_picture("a.json")
    refusal = qfres.refusal("down", "a.json", "-o", "b.png", "--report", "a.json", status=2)
    assert refusal.endswith("would overwrite it: name another file with --report")
    qfres("down", "a.json", "-o", "b.png", "--report", "b.json")


def test_names_that_differ_only_in_case(qfres, monkeypatch):
    for folder, name in (("one", "Photo.npy"), ("two", "photo.npy")):
        Path(folder).mkdir()
        np.save(f"{folder}/{name}", np.arange(8.0))
    words = ("down", "one", "two", "--no-report", "-o")
    if not Path("ONE").exists():  # this disk tells them apart
        qfres(*words, "both/")
        assert sorted(os.listdir("both")) == ["Photo.down1.npy", "photo.down1.npy"]

    def exists_in_any_case(path):
        folder, name = os.path.split(os.path.abspath(path))
        return os.path.isdir(folder) and name.lower() in map(str.lower, os.listdir(folder))

    monkeypatch.setattr(os.path, "exists", exists_in_any_case)
    assert "would both be written to" in qfres.refusal(*words, "out/", status=2)


def test_an_input_is_not_overwritten_by_way_of_a_missing_folder(qfres):
    Image.new("L", (8, 8)).save("a.png")
    assert "is an input" in qfres.refusal("down", "a.png", "-o", "missing/../a.png", status=2)


@pytest.mark.parametrize(
    "command", ["load v.png --preview", "circuit down v.png -o", "sweep down v.png --sheet"]
)
def test_no_study_overwrites_its_input_by_way_of_a_missing_folder(qfres, command):
    save_picture("v.png")
    before = Path("v.png").read_bytes()
    assert "names the input" in qfres.refusal(*command.split(), "missing/../v.png", status=2)
    assert Path("v.png").read_bytes() == before
