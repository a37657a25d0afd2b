"""An output's name, size and format follow from one look at the input."""

import os
from pathlib import Path

import av
import numpy as np
import pytest
import soundfile
from films import decoded, noise, save
from PIL import Image

from qfres_cli.media import formats


def test_an_input_is_probed_once(qfres, monkeypatch):
    save("in.mp4", sound="aac")
    Path("folder").mkdir()
    save("folder/in.avi", codec="mpeg4")
    recognise = formats.recognise
    av_open = av.open
    probes = []
    modes = []

    def counting_recognise(path, *arguments, **keywords):
        probes.append(path)
        return recognise(path, *arguments, **keywords)

    def counting_open(file, mode, *arguments, **keywords):
        modes.append(mode)
        return av_open(file, mode, *arguments, **keywords)

    monkeypatch.setattr(formats, "recognise", counting_recognise)
    monkeypatch.setattr(av, "open", counting_open)
    qfres("resize", "in.mp4", "--size", "12x")
    # For the format, the size, the frames' times, the frames themselves, and the other tracks.
    assert (len(probes), modes.count("r")) == (1, 5)
    qfres("resize", "folder", "--videos", "--size", "12x")
    assert (len(probes), modes.count("r")) == (2, 10)


@pytest.mark.parametrize(
    ("words", "name", "size"),
    [
        ("--size 34x18", "in.32x18.mp4", (32, 18)),
        ("--size 20p", "in.36x20.mp4", (36, 20)),
        ("--size 24p", "in.42x24.mp4", (42, 24)),
        ("--size 43x", "in.42x24.mp4", (42, 24)),
        ("--scale 2/3", "in.42x24.mp4", (42, 24)),
        ("--scale 2/3 --format webm", "in.43x24.webm", (43, 24)),
    ],
)
def test_resize_picks_even_sides_where_players_need_them(qfres, words, name, size):
    save("in.mp4", noise(2, 36, 64))
    assert "even sides" not in qfres.warnings("resize", "in.mp4", *words.split())
    assert (decoded(name)[0].width, decoded(name)[0].height) == size
    assert "warning" not in qfres("resize", "in.mp4", *words.split(), "--skip-existing").stderr


def test_a_size_that_never_enlarges_copies_what_is_small(qfres):
    Path("folder").mkdir()
    Image.new("L", (9, 5)).save("folder/small.png")
    Image.new("L", (40, 20)).save("folder/large.png")
    qfres("resize", "folder", "--size", "16x16>", "-o", "out/", "--no-report")
    assert sorted(os.listdir("out")) == ["large.16x8.png", "small.9x5.png"]
    assert Path("out/small.9x5.png").read_bytes() == Path("folder/small.png").read_bytes()


@pytest.mark.parametrize(("name", "sound"), [("in.mp4", "aac"), ("in.mkv", "flac")])
@pytest.mark.parametrize(
    ("words", "output"),
    [
        ("resize --rate 24000 -o s.wav", "s.wav"),
        ("resize --rate 24000 --format flac", "in.24000.flac"),
        ("resize . --rate 24000 --videos --format wav -o ./", "in.24000.wav"),
        ("down -o s.wav", "s.wav"),
    ],
)
def test_an_audio_output_takes_the_sound_of_a_video(qfres, name, sound, words, output):
    qfres(*words.split(), save(name, sound=sound), "--exact")
    samples, rate = soundfile.read(output)
    assert (rate, len(samples)) == (24_000, pytest.approx(4800, abs=512))
    assert samples[500:4000] == pytest.approx(np.sin(np.arange(500, 4000) / 10) / 2, abs=0.05)


def test_refusals_about_the_sound_of_a_video(qfres):
    save("in.mp4")
    assert "has no sound" in qfres.refusal("resize", "in.mp4", "--rate", 8000, "-o", "s.wav")
    assert "-o with .wav" in qfres.refusal("resize", "in.mp4", "--rate", 8000, status=2)


def test_quality_says_where_it_does_nothing(qfres):
    save("in.mp4", sound="aac")
    for output in ("out.mkv", "out.npy", "out.mp3"):
        warnings = qfres.warnings("down", "in.mp4", "-o", output, "--quality", 50)
        assert "--quality does not apply" in warnings
