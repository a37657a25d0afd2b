import os
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import soundfile
from oracles import AUDIO, IMAGE, block_mean
from PIL import Image
from playwright.sync_api import sync_playwright

from qfres_cli import KernelMethod, resample_file
from qfres_cli.circuits import drawings
from qfres_cli.report import panels
from qfres_cli.report.excerpts import Excerpt

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
HOSTILE = "<img src=x onerror=alert(1)> & $x^$ " + "long" * 20 + ".png"


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("Chromium is not installed")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE)


@pytest.mark.parametrize(
    ("name", "pictures", "players"), [(HOSTILE, 9, 0), ("in.wav", 5, 3), ("in.npy", 5, 0)]
)
def test_the_page_works_in_a_browser(qfres, browser, random, name, pictures, players):
    shutil.copy(IMAGE, HOSTILE)
    shutil.copy(AUDIO, "in.wav")
    np.save("in.npy", random.random((6, 20, 30)))
    qfres("down", name, "--report", "page.html")
    page = browser.new_page()
    trouble = []
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda message: trouble.append(message))
    page.goto(Path("page.html").absolute().as_uri())  # waits for the pictures and sounds' lengths
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True] * pictures
    lengths = page.evaluate("[...document.querySelectorAll('audio')].map(a => a.duration)")
    assert lengths == pytest.approx([3] * players)
    assert name in page.inner_text("h1")
    for width in (1280, 375):
        page.set_viewport_size({"width": width, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert trouble == []
    page.close()


@pytest.mark.parametrize("name", ["noise.png", "noise.wav"])
def test_the_page_is_one_small_file_even_for_noise(qfres, random, name):
    Image.fromarray(random.integers(256, size=(1024, 1024, 4), dtype=np.uint8)).save("noise.png")
    soundfile.write("noise.wav", random.uniform(-1, 1, (900_000, 2)), 96_000)
    qfres("down", name, "--report", "page.html")
    assert os.path.getsize("page.html") < 5e6
    assert not re.search(r'(src|href)="(?!data:)', Path("page.html").read_text())


@pytest.mark.parametrize(
    ("words", "verdict"),
    [
        ("up one.npy --exact", "equals the classical reference"),
        ("down line.npy --shots 9", "Shot noise dominates"),
        ("down line.npy --patch 64", "own error dominates"),
        ("down line.npy --backend fake:manila", "Device noise dominates"),
        ("down cmyk.tif --exact", "Rounding and clipping dominate"),
        ("down tiny.wav --discard 5 --shots 1", "dominates"),
    ],
)
def test_the_page_names_the_dominant_error(qfres, random, monkeypatch, words, verdict):
    np.save("one.npy", [1.0])
    np.save("line.npy", random.random(100))
    Image.open(IMAGE).convert("CMYK").resize((9, 1)).save("cmyk.tif")
    soundfile.write("tiny.wav", random.uniform(-1, 1, 70), 8000)
    monkeypatch.setattr(drawings, "MAX_DRAWN_GATES", 0)  # other tests draw the circuit
    qfres(*words.split(), "--report", "page.html")
    assert verdict in Path("page.html").read_text()


def test_the_page_finds_the_loudest_moment_in_any_channel_and_far_from_the_middle(
    qfres, monkeypatch
):
    sound = np.zeros((30 * 8000, 2))
    sound[100, 0] = 0.9  # a click in the leading silence
    sound[200_000:200_800, 1] = 0.5 * np.hanning(800) * np.cos(np.arange(-400, 400) * 0.2)
    soundfile.write("late.wav", sound, 8000)
    drawn = {}
    plot = panels.plot

    def keep_and_plot(figure, title, *args, **keywords):
        drawn.setdefault(title, figure)
        return plot(figure, title, *args, **keywords)

    monkeypatch.setattr(panels, "plot", keep_and_plot)
    qfres("down", "late.wav", "--seed", 0, "--report", "page.html")
    axes, _ = drawn["Samples and errors"].axes
    for line in axes.lines:
        assert line.get_xdata()[line.get_ydata().argmax()] == pytest.approx(25.05, abs=2e-4)
    assert [line.get_ydata().max() for line in axes.lines] == pytest.approx([0.5] * 3, abs=0.02)
    assert "Channel 2" in Path("page.html").read_text()


def test_a_methods_name_stays_text(random):
    np.save("in.npy", random.random(16))
    method = KernelMethod(lambda x: 1 - abs(x), support=1, name="a<script>b")
    resample_file("in.npy", discard=1, method=method, report="page.html")
    assert "<script>" not in Path("page.html").read_text()


def test_each_picture_has_its_own_proportions(qfres, random):
    np.save("in.npy", random.random((16, 16)))
    qfres("down", "in.npy", "--discard", "1,0", "--report", "page.html")
    found = re.findall(r'style="aspect-ratio:([\d.]+)', Path("page.html").read_text())
    assert list(map(float, found)) == [1, 2, 2, 2]


def test_a_circuit_that_is_too_long_to_draw_does_not_cost_the_run(qfres, random, monkeypatch):
    monkeypatch.setattr(drawings, "MAX_DRAWN_GATES", 2)
    np.save("in.npy", random.random(16))
    qfres("down", "in.npy", "--report", "page.html")
    assert "too many gates to draw" in Path("page.html").read_text()


def test_an_excerpt_is_the_mean_of_its_bins(random):
    samples = random.random((40, 30, 3))
    excerpt = Excerpt([range(3, 34), range(5, 20)], range(2), 8)
    for rows in np.array_split(samples, 7):
        excerpt.add(rows)
    np.testing.assert_allclose(excerpt.samples, block_mean(samples[3:34, 5:20, :2], 2, 1))


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        ("resize grid.npy --scale 3/2,1/2", "<b>Output</b> 12x4"),
        ("resize line.npy --scale 1031/600", "nothing to draw"),
        ("down grid.npy --encoding neqr", "Value: q4 q5"),
    ],
)
def test_the_page_for_other_ratios_and_encodings(qfres, random, words, expected):
    np.save("grid.npy", random.integers(4, size=(8, 8)))
    np.save("line.npy", random.random(600))
    qfres(*words.split(), "--report", "page.html")
    assert expected in Path("page.html").read_text()


@pytest.mark.parametrize("method", ["haar", "fourier", "cosine", "lanczos", "sinc"])
def test_plotted_outputs_lie_on_the_curve_of_the_input(monkeypatch, method):
    def wave(places):
        return np.sin(2 * np.pi * places / 256)

    figures = []
    monkeypatch.setattr(panels, "plot", lambda figure, *words: figures.append(figure) or "")
    np.save("wave.npy", wave(np.arange(2048)))
    resample_file("wave.npy", discard=1, method=method, exact=True, report="page.html")

    (figure,) = figures
    _, _, outputs = figure.axes[0].lines
    places, samples = outputs.get_data()
    is_clear_of_ends = (places > 240) & (places < 1800)
    errors = (samples - wave(places))[is_clear_of_ends]
    assert np.abs(errors).max() < 0.003  # half an input sample to the side would give 0.012
