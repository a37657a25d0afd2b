"""The notice that fewer samples gave a larger file."""

import json
from pathlib import Path

import films
import numpy as np
import pytest
import soundfile
from PIL import Image
from scipy import ndimage

from qfres_cli import resample_file

NOTICE = "but the file is larger"
SMALLER = ("--scale", "5/6")


def photograph():
    noise = np.random.default_rng(0).random((96, 96, 3))
    smooth = ndimage.gaussian_filter(noise, (1, 1, 0))
    return Image.fromarray((255 * (smooth - smooth.min()) / np.ptp(smooth)).astype(np.uint8))


def save_chart(name="chart.png"):
    chart = np.full((96, 96, 3), 230, np.uint8)
    for left in range(6, 90, 18):
        chart[left:, left : left + 9] = 40, 90, 160
    Image.fromarray(chart).save(name, lossless=True)
    return name


def save_jpeg():
    photograph().save("photo.jpg", quality=50)
    return "photo.jpg"


def save_palette_photograph():
    photograph().quantize(16).save("palette.png")
    return "palette.png"


def save_tone():
    soundfile.write("tone.flac", np.sin(np.arange(24_000) / 50) / 2, 48_000, "PCM_24")
    return "tone.flac"


def save_video():
    return films.save("film.mp4", films.noise(6, 48, 48), options={"crf": "45"})


def output_bytes(report):
    return Path(report["output"]["path"]).stat().st_size


@pytest.mark.parametrize(
    ("save", "advice"),
    [
        (save_chart, ["--exact"]),
        (lambda: save_chart("chart.webp"), ["--exact"]),
        (save_tone, ["--exact"]),
        (save_jpeg, ["--quality", 50]),
        (save_video, ["--quality", 20]),
        (save_palette_photograph, ["--format", "webp"]),
    ],
)
def test_the_option_that_is_named_makes_the_file_much_smaller(qfres, save, advice):
    name = save()
    first = qfres.report("resize", name, *SMALLER, "-o", "first/")
    (notice,) = [warning for warning in first["warnings"] if NOTICE in warning]
    assert advice[0] in notice
    assert notice.count("--") == 1
    second = qfres.report("resize", name, *SMALLER, "-o", "second/", *advice)
    assert output_bytes(second) < 0.6 * output_bytes(first)
    assert NOTICE not in " ".join(second["warnings"])


@pytest.mark.parametrize(
    ("save", "words"),
    [
        (save_chart, ["--scale", 2]),
        (save_chart, [*SMALLER, "--shots", 1000]),
        (save_chart, [*SMALLER, "--format", "bmp"]),
        (save_chart, [*SMALLER, "--format", "jpg"]),
        (save_jpeg, [*SMALLER, "--format", "png"]),
        (save_jpeg, [*SMALLER, "--format", "npy"]),
        (save_jpeg, [*SMALLER, "--quality", 100]),
        (save_tone, [*SMALLER, "--format", "wav"]),
        (save_video, [*SMALLER, "--format", "mkv"]),
    ],
)
def test_a_larger_file_that_was_asked_for_gets_no_notice(qfres, save, words):
    name = save()
    report = qfres.report("resize", name, *words)
    assert output_bytes(report) > Path(name).stat().st_size
    assert NOTICE not in " ".join(report["warnings"])


def test_python_is_told_of_a_keyword_that_it_has():
    name = save_palette_photograph()
    first = resample_file(name, scale="5/6")
    assert "a lossy .webp `output`" in " ".join(first["warnings"])
    second = resample_file(name, "out.webp", scale="5/6")
    assert output_bytes(second) < 0.6 * output_bytes(first)


def test_a_smaller_file_gets_no_notice(qfres):
    photograph().save("photo.png")
    assert not qfres.warnings("down", "photo.png")


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_batch_gives_the_notice_once_and_each_report_keeps_it(qfres, jobs):
    names = [save_chart("a.png"), save_chart("b.png"), save_jpeg()]
    result = qfres("resize", *names, *SMALLER, "--json", "--jobs", jobs)
    (line,) = [line for line in result.stderr.splitlines() if NOTICE in line]
    assert "2 other files" in line
    assert line.count("--exact") == line.count("--quality") == 1
    reports = map(json.loads, result.stdout.splitlines())
    assert [NOTICE in " ".join(report["warnings"]) for report in reports] == [True] * 3
